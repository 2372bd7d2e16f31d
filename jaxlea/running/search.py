"""Ask and tell, for a lab or a cluster of the user's own."""

from typing import Any, Self

import numpy as np

from jaxlea.core import bounds as boxes
from jaxlea.core import checks, settings
from jaxlea.core.errors import InputError
from jaxlea.core.problem import Problem
from jaxlea.core.snapshots import Snapshots
from jaxlea.optimizers.registry import Factory
from jaxlea.running.batch import unfinished
from jaxlea.running.cells import algorithm_name, make_cell
from jaxlea.running.dialogue import Dialogue
from jaxlea.running.execute import Call
from jaxlea.running.pareto_result import pareto_result_of
from jaxlea.running.request import split_request
from jaxlea.running.result import result_of

_OF_THE_PROBLEM = ("lower", "upper", "start", "scale", "integers", "maximize", "stochastic", "objectives", "name")
_NOT_OFFERED = {
    "callback": "your own loop is one",
    "max_seconds": "leave your loop when the time is up",
    "constraints": "give their amounts to tell(values, violations=...)",
    "equalities": "give their amounts to tell(values, violations=...)",
}


class Search:
    """A run whose points you evaluate yourself. With the same seed it gives what `minimize` gives.

    Args:
        algorithm: a name from `algorithms()`, or a factory.
        bounds: as for `Problem`. So are `lower`, `upper`, `integers`, `maximize`, `objectives` and `stochastic`;
            or give `start` and `scale` for a problem without bounds.
        constrained: `tell` will be given violations. The first `tell` may also say so by giving them.
        checkpoint: a file that every `tell` is written to, and from which the same call goes on.
        keywords: the others of `minimize`, such as `max_evaluations` and `seed`.

    Example:
        >>> with Search("cmaes", bounds=[(-5, 5)] * 2, max_evaluations=600) as search:
        ...     while not search.done:
        ...         search.tell([sum(point**2) for point in search.ask()])
        >>> search.result.fun < 1e-6
        True
    """

    def __init__(
        self,
        algorithm: str | Factory = "auto",
        *,
        bounds: Any = None,
        constrained: bool = False,
        checkpoint: Any = None,
        **keywords: Any,
    ) -> None:
        for name in keywords.keys() & _NOT_OFFERED:
            raise InputError(f"Search takes no {name}: {_NOT_OFFERED[name]}.")
        own = [name for name in _OF_THE_PROBLEM if name in keywords and (name != "scale" or "start" in keywords)]
        self._space = {name: keywords.pop(name) for name in own} | ({} if bounds is None else {"bounds": bounds})
        self._algorithm = algorithm
        self._request, self._options = split_request(keywords | {"checkpoint": checkpoint}, algorithm)
        self._asked = False
        try:
            self._open(checks.flag("constrained", constrained))
        except InputError as refusal:
            if constrained or checkpoint is None or not self._request.checkpoint.exists():
                raise
            try:  # its first tell may have made it a constrained search
                self._open(True)
            except InputError:
                raise refusal from None

    def __repr__(self) -> str:
        return f"Search({algorithm_name(self._cell.factory)!r}, dim={self._cell.problem.dim}, done={self.done})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        """Every `tell` has been saved already, and nothing is held open."""

    @property
    def done(self) -> bool:
        return self._dialogue is None

    @property
    def result(self) -> Any:
        """The `Result` so far; or with several objectives, the `ParetoResult`."""
        with settings.for_a_run(self._request.dtype):
            if (dialogue := self._dialogue) is not None and dialogue.batch.told:
                self._batches[dialogue.index] = dialogue.batch._replace(shown=dialogue.cut_short().outcome)
            execution = self._call.so_far("running")
            if self._cell.problem.objectives > 1:
                return pareto_result_of([[self._cell]], self._request, execution)
            return result_of(self._cell, 0, self._request, execution)

    def ask(self) -> Any:
        """The points to evaluate next: an array `(n, D)`, or a list of n dicts. Until a `tell`, they are the same."""
        points, problem = self._points(), self._cell.problem
        self._asked = True
        if isinstance(problem.lower, np.ndarray):
            return boxes.unflatten(points.copy(), problem.lower)
        return [problem.point_at(point.copy()) for point in points]

    def tell(self, values: Any, violations: Any = None) -> None:
        """Give one value for each point of the last `ask`, in its order. NaN or None marks a failed evaluation.

        Args:
            violations: for each point, the amount or amounts by which it breaks constraints; 0 or less is feasible.
        """
        if not self._asked:
            raise InputError("No points are waiting for values: each tell follows an ask. This one was not recorded.")
        count, objectives = len(self._points()), self._cell.problem.objectives
        values = _rows("values", _with_whole_failures(values, objectives), count)
        if values.shape[1] != objectives:
            wanted = f"{objectives} value{'s' * (objectives > 1)}"
            raise InputError(f"tell needs {wanted} for each point, not {values.shape[1]}. Tell them again.")
        broken = np.zeros(count) if violations is None else np.maximum(_rows("violations", violations, count), 0).sum(1)
        if violations is not None and not self._cell.problem.model.constrained:
            self._become_constrained(broken)
        assert self._dialogue is not None
        columns = self._cell.problem.model.columns  # type: ignore[attr-defined]
        with settings.for_a_run(self._request.dtype):
            self._asked = False
            self._dialogue.tell(np.column_stack([values, *[broken] * (columns - objectives)]))
            self._move_on()
            self._call.checkpoint.save()

    def _points(self) -> np.ndarray:
        if self._dialogue is None or self._dialogue.points is None:
            raise InputError(f"The search is done, and its answer is search.result. {self.result.message}")
        return self._dialogue.points

    def _open(self, constrained: bool) -> None:
        problem = Problem.from_python(_told, constraints=_told if constrained else None, **self._space)
        cell = make_cell(problem, self._algorithm, self._options, Snapshots(self._request.dtype))
        with settings.for_a_run(self._request.dtype):
            call = Call([cell], self._request)
            self._job, self._batches = call.next_job()
            self._cell, self._call = cell, call
            self._dialogue: Dialogue | None = None
            self._move_on()

    def _move_on(self) -> None:
        """To the next question, or to the end."""
        while self._dialogue is None or self._dialogue.points is None:
            if not (waiting := unfinished(self._job, self._batches)):
                self._dialogue = None
                return
            if self._dialogue is None or self._dialogue.index != waiting[0]:
                self._dialogue = Dialogue(self._job, waiting[0], self._batches)
            self._dialogue.begin_step()

    def _become_constrained(self, broken: np.ndarray) -> None:
        before, points = dict(vars(self)), self._points()
        if not self._batches:
            self._open(constrained=True)
            if self._points().shape == points.shape and np.allclose(self._points(), points, 1e-6, 0):
                return
            vars(self).update(before)
        if (broken != 0).any():
            raise InputError(
                "This search began without constraints, so it cannot take violations now. Tell NaN for the points that "
                "break them, or begin another with constrained=True. This tell was not recorded."
            )


def _told(x: Any) -> float:
    """Stands for the functions of a problem whose values come from `tell`."""
    return 0.0


def _with_whole_failures(values: Any, objectives: int) -> Any:
    """With several objectives, one None or NaN stands for a point's whole row."""
    if objectives == 1 or not np.iterable(values) or isinstance(values, str | dict | set):
        return values
    return [[np.nan] * objectives if row is None or (np.isscalar(row) and row != row) else row for row in values]


def _rows(name: str, given: Any, count: int) -> np.ndarray:
    try:
        array = np.asarray([*given] if np.iterable(given) and not isinstance(given, str | dict | set) else [given])
        if array.dtype.kind not in ("iufO" if name == "violations" else "biufO"):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be real numbers, a row for each point, not {given!r}. Tell them again."
        ) from None
    if len(array) != count:
        raise InputError(f"The last ask gave {count} points, and tell got {len(array)} {name}. Tell them again.")
    return array.reshape(count, -1)
