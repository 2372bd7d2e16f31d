"""What `auto` chooses before the run: by noise, the dimension and the budget."""

import dataclasses
import math
from typing import Unpack

from jaxlea.core import checks
from jaxlea.core.gate import Gate, RunOptions
from jaxlea.core.optimizer import Optimizer
from jaxlea.core.problem import Problem
from jaxlea.optimizers.auto.evolution import Evolution
from jaxlea.optimizers.auto.lagrangian import LagrangianGate
from jaxlea.optimizers.auto.rounds import Rounds
from jaxlea.optimizers.love.alea import Phases, alea
from jaxlea.optimizers.noisy import for_noise
from jaxlea.optimizers.pareto.auto import auto as for_several
from jaxlea.optimizers.parts.descent import Descender
from jaxlea.optimizers.parts.probes import Probes
from jaxlea.optimizers.sep_cmaes import sep_cmaes

MOST_DIMENSIONS = 300  # for a descent, whose memory is quadratic
LARGEST_GENERATION = 60
FIRST_SIGMA = 0.25


def auto(problem: Problem, *, population_size: int | None = None, **run: Unpack[RunOptions]) -> Optimizer:
    """The default: quasi-Newton descents while the function is smooth, ALEA for the rest, and a descent to finish.

    It uses values alone, and follows constraints by sequential quadratic programming. A stochastic problem, or one of
    more than 300 dimensions, gets an evolution strategy instead. `result.methods` says what ran.

    Args:
        population_size: the points of one generation, rounded down to an even number. By default it grows with the
            root of the budget, up to 60.

    Example:
        >>> problem = Problem(lambda x: (x**2).sum(), [0, 0], [1, 1], equalities=lambda x: x.sum() - 1)
        >>> round(minimize(problem, auto, max_evaluations=100).fun, 3)
        0.5
    """
    if getattr(problem, "objectives", 1) > 1:
        return for_several(problem, population_size=population_size, **run)
    gate = Gate(problem, **run)
    if problem.stochastic:
        return for_noise(problem, population_size, **run)
    if gate.dim > MOST_DIMENSIONS:
        return dataclasses.replace(sep_cmaes(problem, population_size=population_size, **run), method="sep_cmaes")
    size = _generation(gate) if population_size is None else checks.size("population_size", population_size, 4)
    gate = LagrangianGate(problem, adapts_steps=True, reads_constraints=True, **run)
    probes, params = Probes(gate), dataclasses.replace(alea(problem).params, sigma=FIRST_SIGMA * gate.first_share)
    rounds = Rounds(gate, Descender(probes), Evolution(probes, Phases(gate, size // 2), params))
    return Optimizer(gate, {}, rounds.start, rounds.advance, rounds.welcome)


def _generation(gate: Gate) -> int:
    budget = gate.max_evaluations
    if budget is None or checks.is_traced(budget):
        return LARGEST_GENERATION
    return max(4 + int(3 * math.log(gate.dim)), min(round(math.sqrt(budget) / 2.9), LARGEST_GENERATION))
