"""Objectives that JAX cannot trace. They get NumPy points, and each point's answer is one row of numbers."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import bounds, handover
from jaxlea.core.bounds import PyTree
from jaxlea.core.errors import InputError
from jaxlea.core.model import Measurement, Model


@dataclasses.dataclass(frozen=True, eq=False)
class HostModel(Model):
    """A row holds the values, the violation, and the constraints one by one where their `counts` are known."""

    args: tuple[Any, ...] = ()
    batched: bool = False
    executor: Executor | None = None
    counts: tuple[int, int] | None = None  # of inequalities and equalities
    calls_python = True

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        try:
            is_concrete = bounds.is_concrete(self.args)
        except Exception:  # no pytree, such as a list that holds itself or a dict with keys of two types
            is_concrete = True
        if not is_concrete:
            raise InputError("The args of Problem.from_python stay on the host, so they cannot be traced values.")
        if self.executor is not None and (self.batched or not hasattr(self.executor, "submit")):
            raise InputError("executor must be a concurrent.futures executor, and cannot go with batched=True.")

    @property
    def columns(self) -> int:
        return self.objectives + 1 + sum(self.counts or ())

    def with_counts(self, point: np.ndarray, like: PyTree) -> "HostModel":
        """Learn how many constraints there are, by calling them, but not the objective, at one point."""
        silent = dataclasses.replace(self, fn=lambda *_: 0.0, has_aux=False, objectives=1)
        batch = (1,) if self.batched else ()
        measured, _ = silent._measured(point.reshape(*batch, -1), like, batch)
        return dataclasses.replace(self, counts=(measured.inequalities.shape[-1], measured.equalities.shape[-1]))

    def answer(self, points: np.ndarray, like: PyTree, take: Callable[[np.ndarray, Any], None]) -> None:
        """Call `take(row, extras)` for each of the flat points, in order. No iterator may swallow a StopIteration."""
        like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, points.dtype), like)
        if self.batched:
            rows, extras = self._rows(points, like, (len(points),))
            for place, row in enumerate(rows):
                take(row, jax.tree.map(lambda leaf, k=place: _of_point(leaf, k, len(points)), extras, is_leaf=_is_list))
        elif self.executor is None:
            for point in points:
                take(*self._rows(point, like, ()))
        else:
            sent = dataclasses.replace(self, executor=None)
            futures = [self.executor.submit(_rows_elsewhere, sent, point, like) for point in points]
            try:
                for future in futures:
                    take(*future.result())
            finally:
                for future in futures:
                    future.cancel()

    def measure(self, points: jax.Array, wanted: jax.Array, like: PyTree, hands_over: bool) -> Measurement:
        done = None
        if hands_over:
            rows, done = handover.ask(points, wanted, self.columns)
        elif bounds.is_concrete((points, wanted)):
            rows = jnp.asarray(self._answer_wanted(np.asarray(points), np.asarray(wanted), like))
        else:
            rows = self._call_back(points, wanted, like)
        value = rows[:, 0] if self.objectives == 1 else rows[:, : self.objectives]
        if not self.constrained:
            return Measurement(value, done=done)
        residuals = rows[:, self.objectives + 1 :]
        parts = jnp.split(residuals, [self.counts[0]], axis=1) if self.counts else (None, None)
        return Measurement(value, rows[:, self.objectives], parts[0], parts[1], done)

    def _measured(self, flat: np.ndarray, like: PyTree, batch: tuple[int, ...]) -> tuple[Measurement, Any]:
        """Each function gets a copy, since it may write into its argument."""
        return self.evaluated(
            np, lambda: self.space.concrete(bounds.unflatten(flat.copy(), like)), (), self.args, batch
        )

    def _rows(self, flat: np.ndarray, like: PyTree, batch: tuple[int, ...]) -> tuple[np.ndarray, Any]:
        measured, extras = self._measured(flat, like, batch)
        rows = np.zeros((*batch, self.columns))
        rows[..., : self.objectives] = measured.value.reshape(*batch, -1)
        if self.constrained:
            rows[..., self.objectives] = measured.violation
        if self.counts:
            if (measured.inequalities.shape[-1], measured.equalities.shape[-1]) != self.counts:
                raise InputError("This algorithm needs constraints that return as many values at every point.")
            rows[..., self.objectives + 1 :] = np.concatenate([measured.inequalities, measured.equalities], -1)
        return rows, extras

    def _answer_wanted(self, points: np.ndarray, wanted: np.ndarray, like: PyTree) -> np.ndarray:
        rows: list[np.ndarray] = []
        measured = np.full((*wanted.shape, self.columns), np.nan, points.dtype)
        if wanted.any():
            with jax.enable_x64(points.dtype == np.float64):
                self.answer(points[wanted], like, lambda row, _: rows.append(row))
            with np.errstate(over="ignore"):
                measured[wanted] = rows
        return measured

    def _call_back(self, points: jax.Array, wanted: jax.Array, like: PyTree) -> jax.Array:
        """For a user's own `jit`. Callbacks run without x64, which would cut float64 short, so words travel."""
        dtype = points.dtype
        like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, dtype), like)

        def on_host(words: Any, wanted: Any) -> np.ndarray:
            wanted = np.asarray(wanted)
            points = np.ascontiguousarray(words).reshape(*wanted.shape, -1).view(dtype)
            return self._answer_wanted(points, wanted, like).view(np.uint32)

        result = jax.ShapeDtypeStruct((len(points), self.columns * dtype.itemsize // 4), np.uint32)
        words = jax.pure_callback(on_host, result, points.view(np.uint32), wanted, vmap_method="broadcast_all")
        return words.view(dtype)


def _rows_elsewhere(model: HostModel, point: np.ndarray, like: PyTree) -> tuple[np.ndarray, Any]:
    with jax.enable_x64(point.dtype == np.float64):  # an executor's thread or process does not inherit it
        return model._rows(point, like, ())


def _is_list(node: Any) -> bool:
    return isinstance(node, list)


def _of_point(extra: Any, place: int, count: int) -> Any:
    has_rows = isinstance(extra, list) or np.ndim(extra) > 0
    return extra[place] if has_rows and len(extra) == count else extra
