"""One call from a problem to a result."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxlea.core.errors import InputError
from jaxlea.core.problem import Problem
from jaxlea.core.snapshots import Snapshots
from jaxlea.optimizers.registry import Factory
from jaxlea.running.cells import make_cell
from jaxlea.running.doubts import doubt_the_box
from jaxlea.running.execute import Execution, execute
from jaxlea.running.request import given_keywords, split_request
from jaxlea.running.result import Result, result_of


def minimize(
    problem: Problem,
    algorithm: str | Factory = "auto",
    *,
    trials: int = 1,
    seed: Any = 0,
    iterations: int | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    callback: Callable[[Result], Any] | None = None,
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
) -> Result:
    """Run independent trials of an algorithm on a problem, over all cores or devices.

    Ctrl-C raises `Interrupted`, whose `result` is the result so far.

    Args:
        algorithm: a name from `algorithms()`, or a factory `factory(problem, **options)`.
        seed: a whole number or a JAX key. Trial k draws from `jax.random.fold_in(jax.random.key(seed), k)`.
        iterations, max_evaluations: the limits of each trial. With no limit at all, 500 iterations.
        max_seconds: stop after running so long. Compiling does not count.
        target: each trial stops once it has a feasible value this good.
        callback: gets the result so far, on this thread, and returns True to stop.
        x0, population: a point, or several, that the first population holds.
        population_size: by default, the algorithm's own.
        rescale: False searches in the problem's own coordinates, and not in [-100, 100]^D.
        dtype: "float64" or "float32". No global JAX setting changes.
        checkpoint: a file in which the run is kept as it goes, and from which the same call resumes.
        cache: True, or a folder, keeps compiled programs on disk for the next process.
        progress: show a bar on standard error.
        batch_size: the trials in one vectorized batch. By default, what suits the cores and the memory.
        threads: the batches that run at once. By default, one for each core.
        options: the algorithm's own.

    Example:
        >>> result = minimize(Problem(lambda x: (x[0] - 1) ** 2, bounds=[(-5, 5)]), max_evaluations=1000)
        >>> round(float(result.x[0]), 3)
        1.0
    """
    keywords = given_keywords(locals(), "problem", "algorithm")
    return _minimize([problem], algorithm, keywords, lambda results: results[0])


def minimize_each(problems: Sequence[Problem], algorithm: str | Factory, **keywords: Any) -> list[Result]:
    """`minimize` for each problem. Those that differ only in their data run as one batch."""
    return _minimize(problems, algorithm, keywords, lambda results: results) if len(problems) else []


def _minimize(problems: Sequence[Problem], algorithm: str | Factory, keywords: Any, pick: Callable[..., Any]) -> Any:
    request, options = split_request(keywords, algorithm)
    for count in {problem.objectives for problem in problems if isinstance(problem, Problem)} - {1}:
        raise InputError(f"This problem has {count} objectives: solve it with jaxlea.pareto.")
    snapshots = Snapshots(request.dtype)
    cells = [make_cell(problem, algorithm, options, snapshots) for problem in problems]

    def present(execution: Execution) -> Any:
        results = [result_of(cell, place, request, execution) for place, cell in enumerate(cells)]
        for cell, result in zip(cells, results, strict=True) if execution.reason != "running" else ():
            doubt_the_box(cell.optimizer.gate, result)
        return pick(results)

    return execute(cells, request, present)
