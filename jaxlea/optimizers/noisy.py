"""What `auto` runs on a stochastic problem."""

import math
from typing import Unpack

from jaxlea.core import checks
from jaxlea.core.gate import Gate, RunOptions
from jaxlea.core.optimizer import Optimizer
from jaxlea.core.problem import Problem
from jaxlea.optimizers.cmaes import cmaes
from jaxlea.optimizers.sep_cmaes import sep_cmaes

MOST_DIMENSIONS_IN_FULL = 40


def for_noise(problem: Problem, population_size: int | None, **run: Unpack[RunOptions]) -> Optimizer:
    """An evolution strategy whose population grows with the budget, since a larger one averages more noise away."""
    gate = Gate(problem, **run)
    if population_size is None:
        budget = gate.max_evaluations
        wished = 32 if budget is None or checks.is_traced(budget) else min(int(math.sqrt(budget) / 3), 128)
        population_size = max(4 + int(3 * math.log(gate.dim)), min(wished, 40_000_000 // gate.dim))
    if gate.dim <= MOST_DIMENSIONS_IN_FULL:
        return cmaes(problem, population_size=population_size, doublings=2, **run)
    return sep_cmaes(problem, population_size=population_size, **run)
