"""The default algorithm, chosen from what may be known of a problem before the run."""

from typing import Unpack

from jaxlea.core.gate import Gate, RunOptions
from jaxlea.core.optimizer import Optimizer
from jaxlea.core.problem import Problem
from jaxlea.optimizers.cmaes import cmaes
from jaxlea.optimizers.lshade import lshade
from jaxlea.optimizers.noisy import for_noise
from jaxlea.optimizers.sep_cmaes import sep_cmaes


def auto(problem: Problem, *, population_size: int | None = None, **run: Unpack[RunOptions]) -> Optimizer:
    """The default: it chooses by the dimension, noise, integers and constraints."""
    dim = Gate(problem, **run).dim
    if problem.stochastic:
        return for_noise(problem, population_size, **run)
    if dim > 300:
        return sep_cmaes(problem, population_size=population_size, **run)
    is_plain = problem.integers is None and problem.constraints is None and problem.equalities is None
    return (cmaes if is_plain else lshade)(problem, population_size=population_size, **run)
