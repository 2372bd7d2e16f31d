"""What "auto" means for several objectives."""

from typing import Unpack

from jaxlea.core import checks
from jaxlea.core.gate import RunOptions
from jaxlea.core.optimizer import Optimizer
from jaxlea.core.pareto_gate import ParetoGate
from jaxlea.core.problem import Problem
from jaxlea.optimizers.pareto.mix import pareto_mix
from jaxlea.optimizers.pareto.nsga3 import nsga3

_MOST_BY_HYPERVOLUME = 7  # beyond, a few rays no longer measure a volume
_LEAST_GENERATIONS = 25


def auto(problem: Problem, *, population_size: int | None = None, **run: Unpack[RunOptions]) -> Optimizer:
    """`pareto_mix` for up to seven objectives and `nsga3` beyond, with 100 points, or fewer for a small budget."""
    gate = ParetoGate(problem, **run)
    if population_size is None:
        budget = gate.max_evaluations
        affordable = 100 if budget is None or checks.is_traced(budget) else budget // _LEAST_GENERATIONS
        population_size = max(min(100, affordable), 12, 2 * gate.objectives)
    factory = pareto_mix if gate.objectives <= _MOST_BY_HYPERVOLUME else nsga3
    return factory(problem, population_size=population_size, **run)
