"""What `minimize` returns."""

import textwrap
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlea.core import bounds
from jaxlea.core.problem import Problem
from jaxlea.running.cells import Cell, algorithm_name
from jaxlea.running.execute import Execution
from jaxlea.running.extras import extras_at
from jaxlea.running.portable import Portable
from jaxlea.running.request import Request

ENDINGS = {
    "target": "The target value was reached.",
    "max_evaluations": "The budget of evaluations was spent.",
    "iterations": "The limit on iterations was reached.",
    "finished": "The optimizer finished within its budget.",
    "max_seconds": "The limit on time was reached.",
    "callback": "The callback stopped the run.",
    "interrupted": "The run was interrupted.",
    "running": "The run goes on.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Portable):
    """NumPy arrays whose leading axes run over the trials, and in a sweep over the grid before them."""

    problem: Problem
    best_x: Any  # in the structure of the bounds
    best_value: np.ndarray  # the objective at best_x, without any penalty; infinite where none gave a number
    feasible: np.ndarray  # best_x gave a number and meets the constraints
    violation: np.ndarray
    evaluations: np.ndarray
    iterations: np.ndarray
    stop_reason: np.ndarray  # a key of ENDINGS
    history: np.ndarray  # best_value so far, at up to 501 even steps of the run's limit
    history_evaluations: np.ndarray  # the evaluations spent at each of those
    compile_seconds: float
    run_seconds: float
    layout: dict[str, Any]  # bits repeat only for the same batch_size, devices, hardware and versions
    _: KW_ONLY
    coordinates: Any = None  # best_x as flat numbers, in which a Choice is the position of its option
    standard_errors: Any = None  # of best_value, where the problem is stochastic
    population: Any = None  # the last one of each trial, where the algorithm keeps one

    def history_at(self, evaluations: ArrayLike) -> np.ndarray:
        """Each run's best value within each number of evaluations; NaN before its first population was complete."""
        length = self.history.shape[-1]
        spent, history = self.history_evaluations.reshape(-1, length), self.history.reshape(-1, length)
        values = [
            np.concatenate([[np.nan], best])[np.searchsorted(costs, evaluations, side="right")]
            for costs, best in zip(spent, history, strict=True)
        ]
        return np.reshape(values, self.best_value.shape + np.shape(evaluations))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Runs):
    """All trials of one `minimize`, and the best of them under SciPy's names.

    Example:
        >>> result = minimize(cec2022(1), "de", iterations=10)
        >>> result.x.shape, result.nit, result.success
        ((10,), 10, True)
    """

    _: KW_ONLY
    standing: Any = None  # under noise, a second estimate of each trial's score, so that choosing does not bias `fun`
    aux: Any = None  # with `has_aux`, the extras of `x`
    methods: Any = None  # what ran: for each method's name, the evaluations that it spent in each trial

    @property
    def best_trial(self) -> int:
        score = -self.best_value if self.problem.maximize else self.best_value
        if self.standing is not None:
            score = np.where(np.isfinite(score) & ~np.isnan(self.standing), self.standing, score)
        return int(np.lexsort((score, self.violation))[0])

    @property
    def standard_error(self) -> float | None:
        """Of `fun`, where the problem is stochastic. It is infinite while there is no fresh estimate."""
        return None if self.standard_errors is None else float(self.standard_errors[self.best_trial])

    @property
    def x(self) -> Any:
        if self.coordinates is None:
            return jax.tree.map(lambda leaf: leaf[self.best_trial], self.best_x)
        return self.problem.point_at(self.coordinates[self.best_trial])

    @property
    def fun(self) -> float:
        return float(self.best_value[self.best_trial])

    @property
    def nfev(self) -> int:
        return int(self.evaluations[self.best_trial])

    @property
    def nit(self) -> int:
        return int(self.iterations[self.best_trial])

    @property
    def success(self) -> bool:
        """Whether `x` is feasible and `fun` finite. It is no proof of an optimum."""
        return bool(self.feasible[self.best_trial] and np.isfinite(self.fun))

    @property
    def message(self) -> str:
        best, trials = self.best_trial, len(self.best_value)
        overflow = " It may overflow float32: try float64." if self.best_value.dtype == np.float32 else ""
        if not self.evaluations.any():
            return f"{ENDINGS[self.stop_reason[best]]} No point has been evaluated."
        if not np.isfinite(self.fun):
            if self.problem.stochastic and not self.feasible[best]:
                return (
                    f"The objective gave NaN or infinity in some draws at the best point, so it has no mean.{overflow}"
                )
            if self.feasible[best]:
                return f"The objective returned {self.fun}: it is unbounded, or overflowed.{overflow}"
            return f"No finite value was found: the problem gave NaN or infinity at every point tried.{overflow}"
        if not self.feasible[best]:
            return f"No feasible point was found: the best breaks the constraints by {self.violation[best]:.3g}."
        failures = np.count_nonzero(~(self.feasible & np.isfinite(self.best_value)))
        note = f" {failures} of {trials} trials found no feasible point with a finite value." if failures else ""
        return ENDINGS[self.stop_reason[best]] + note

    def __repr__(self) -> str:
        with np.printoptions(precision=6, threshold=10):
            x = textwrap.shorten(str(self.x), 120, placeholder=" ...")
        error = "" if self.standard_error is None else f", standard_error={self.standard_error:.3g}"
        ran = {name: int(spent[self.best_trial]) for name, spent in (self.methods or {}).items()}
        counts = f"nfev={self.nfev}, methods={ran}, trials={len(self.best_value)}"
        return f"Result(x={x}, fun={self.fun!r}{error}, {counts}, message={self.message!r})"


def result_of(cell: Cell, place: int, request: Request, execution: Execution) -> Result:
    """Of the cell at `place` among those of the execution."""
    problem, runs = cell.optimizer.gate.problem, slice(place * request.trials, (place + 1) * request.trials)
    fields = fields_of([cell], runs, request, execution, (request.trials,))
    standing = execution.outcome.report.get("standing")
    if standing is not None:
        standing = np.where(np.isfinite(fields["standard_errors"]), standing[runs], np.nan)
    spent = {name: rows[runs] for name, rows in execution.outcome.report.items() if name.startswith("spent/")}
    methods = {name.removeprefix("spent/"): np.nan_to_num(rows).astype(np.int64) for name, rows in spent.items()}
    alone = {cell.optimizer.method or algorithm_name(cell.factory): fields["evaluations"]}
    result = Result(**fields, standing=standing, methods=methods or alone)
    if problem.model.has_aux and result.nfev:
        best = result.coordinates[[result.best_trial]]
        object.__setattr__(result, "aux", extras_at(cell, best, request, execution)[0])
    return result


def fields_of(
    cells: Sequence[Cell], runs: slice, request: Request, execution: Execution, shape: tuple[int, ...]
) -> dict[str, Any]:
    """The fields of `Runs`, for `runs` of the execution, which are the trials of these cells on one problem."""
    problem = cells[0].optimizer.gate.problem
    own, unfinished = jax.tree.map(
        lambda field: np.array(field[runs]).reshape(shape + field.shape[1:]), (execution.outcome, execution.unfinished)
    )
    evaluations = own.history_evaluations[..., -1].copy()
    sign = -1 if problem.maximize else 1
    feasible = (own.violation == 0) & (sign * own.best_value < np.inf)

    def limit(name: str) -> np.ndarray:
        return np.reshape([getattr(cell.optimizer.gate, name) or np.inf for cell in cells], (*shape[:-1], 1))

    endings = {
        "target": feasible & (sign * own.best_value <= sign * (np.nan if request.target is None else request.target)),
        "max_evaluations": evaluations >= limit("max_evaluations"),
        "iterations": own.iterations >= limit("iterations"),
    } | {execution.reason: unfinished}
    coordinates = own.best_x[..., : problem.dim]
    errors = own.report.get("standard_error", np.full(shape, np.inf)) if problem.stochastic else None
    return {
        "problem": problem,
        "best_x": problem.point_at(coordinates),
        "best_value": own.best_value,
        "feasible": feasible,
        "violation": own.violation,
        "evaluations": evaluations,
        "iterations": own.iterations,
        "stop_reason": np.select([*endings.values()], [*endings], "finished"),
        "history": own.history,
        "history_evaluations": own.history_evaluations,
        "compile_seconds": execution.compile_seconds,
        "run_seconds": execution.run_seconds,
        "layout": execution.layout,
        "coordinates": coordinates,
        "standard_errors": errors,
        "population": _population(problem, own.report.get("population")),
    }


def _population(problem: Problem, flat: np.ndarray | None) -> Any:
    if flat is None or not (kept := ~np.isnan(flat[..., 0]).reshape(-1, flat.shape[-2]).all(0)).any():
        return None
    flat = flat[..., kept, : problem.dim]
    if isinstance(problem.lower, np.ndarray):
        return bounds.unflatten(flat, problem.lower)

    def of_each_trial(flat: np.ndarray) -> Any:
        if flat.ndim > 2:
            return [of_each_trial(part) for part in flat]
        return problem.point_at(flat[~np.isnan(flat[:, 0])])

    return of_each_trial(flat)
