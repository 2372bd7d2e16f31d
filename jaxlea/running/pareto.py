"""One call from a problem with several objectives to its fronts."""

from collections.abc import Callable
from typing import Any

from jaxlea.core.errors import InputError
from jaxlea.core.problem import Problem
from jaxlea.optimizers.registry import Factory
from jaxlea.running.cells import make_cell
from jaxlea.running.execute import execute
from jaxlea.running.pareto_result import ParetoResult, pareto_result_of
from jaxlea.running.request import given_keywords, split_request


def pareto(
    problem: Problem,
    algorithm: str | Factory = "auto",
    *,
    trials: int = 1,
    seed: Any = 0,
    iterations: int | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[ParetoResult], Any] | None = None,
    x0: Any = None,
    population: Any = None,
    population_size: int | None = None,
    rescale: bool | None = None,
    dtype: Any = "float64",
    checkpoint: Any = None,
    cache: Any = None,
    progress: bool = False,
    batch_size: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> ParetoResult:
    """Find the Pareto front of a problem with several objectives, in independent trials.

    The keywords are those of `minimize`, but for `target`.

    Args:
        algorithm: a name from `algorithms(objectives=2)`, or a factory.
        population_size: also the most points that a trial's front can have.

    Example:
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), bounds=[(-5, 5)], objectives=2)
        >>> pareto(problem, max_evaluations=5000).fronts[0].values.shape
        (100, 2)
    """
    request, options = split_request(given_keywords(locals(), "problem", "algorithm"), algorithm)
    if isinstance(problem, Problem) and problem.objectives == 1:
        raise InputError(
            "This problem has one objective: solve it with jaxlea.minimize. If its function returns several, declare "
            "them with Problem(..., objectives=2)."
        )
    cell = make_cell(problem, algorithm, options, request.dtype)
    return execute([cell], request, lambda execution: pareto_result_of([[cell]], request, execution))
