"""Constraints as users give them: functions, lists of them, and SciPy's objects. `xp` is NumPy or jax.numpy."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlea.core.errors import InputError


def checked(name: str, given: Any) -> Any:
    """One constraint, a tuple of them, or None."""
    for term in _terms(given):
        is_dict = isinstance(term, Mapping) and term.get("type") in ("eq", "ineq") and callable(term.get("fun"))
        if not (callable(term) or is_dict or _has_limits(term)):
            raise InputError(
                f"{name} must be a function of a point, a LinearConstraint, a NonlinearConstraint, or a list of "
                f"those, not {term!r}."
            )
    return _terms(given) or None if isinstance(given, list | tuple) else given


def residuals(
    xp: Any, constraints: Any, equalities: Any, x: Any, args: tuple[Any, ...], batch: tuple[int, ...]
) -> tuple[list[Any], list[Any]]:
    """Arrays `(*batch, n)`: those that must be at most 0, and those that must be 0."""
    below: list[Any] = []
    zero: list[Any] = []
    rows = functools.partial(_rows, xp, batch)
    for given, kind in ((constraints, below), (equalities, zero)):
        for term in _terms(given):
            if callable(term):
                kind += rows(term(x, *args))
            elif isinstance(term, Mapping):  # SciPy's inequalities are at least 0
                values = rows(term["fun"](x, *term.get("args", ())))
                (zero if term["type"] == "eq" else below).extend(-value for value in values)
            else:
                values = xp.concatenate(rows(term.fun(x) if hasattr(term, "fun") else _linear(xp, term, x, batch)), -1)
                values = values.astype(float)
                low, high = _limits(term, values.shape[-1])
                for into, chosen, amounts in (
                    (zero, low == high, values - high),
                    (below, (low != high) & (low > -np.inf), low - values),
                    (below, (low != high) & (high < np.inf), values - high),
                ):
                    into += [amounts[..., np.flatnonzero(chosen)]] if chosen.any() else []
    return below, zero


def violation(xp: Any, below: list[Any], zero: list[Any], tolerance: float, batch: tuple[int, ...]) -> Any:
    excess = below + [abs(part) - tolerance for part in zero]
    return sum((xp.maximum(part, 0).sum(-1).astype(float) for part in excess), xp.zeros(batch))


def side_by_side(xp: Any, parts: list[Any], batch: tuple[int, ...]) -> Any:
    return xp.concatenate([xp.zeros((*batch, 0)), *(part.astype(float) for part in parts)], -1)


def _terms(given: Any) -> tuple[Any, ...]:
    return () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)


def _has_limits(term: Any) -> bool:
    return hasattr(term, "lb") and hasattr(term, "ub") and (hasattr(term, "A") or hasattr(term, "fun"))


def _rows(xp: Any, batch: tuple[int, ...], returned: Any) -> list[Any]:
    arrays = [xp.asarray(leaf) for leaf in jax.tree.leaves(returned)]
    if not arrays:
        raise InputError("A constraint function returned nothing: it must return numbers.")
    if any(array.dtype == bool for array in arrays):
        raise InputError("A constraint function must return amounts (<= 0 where feasible), not True or False.")
    if any(array.shape[: len(batch)] != batch for array in arrays):
        raise InputError(f"A batched constraint must return one row for each of its {batch[0]} points.")
    return [array.reshape(*batch, -1) for array in arrays]


def _linear(xp: Any, term: Any, x: Any, batch: tuple[int, ...]) -> Any:
    matrix = np.atleast_2d(term.A.toarray() if hasattr(term.A, "toarray") else np.asarray(term.A, float))
    if getattr(x, "shape", None) != (*batch, matrix.shape[1]):
        raise InputError(
            f"A LinearConstraint with {matrix.shape[1]} columns needs points that are vectors of that length."
        )
    return (x[..., None, :].astype(float) * matrix).sum(-1)


def _limits(term: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (np.broadcast_to(np.asarray(side, float), count) for side in (term.lb, term.ub))
    except ValueError:
        raise InputError(f"A {type(term).__name__} has {count} values, and lb and ub must have as many.") from None
    if not (low <= high).all():
        raise InputError(f"In a {type(term).__name__}, lb must not exceed ub, and neither may be NaN or None.")
    return low, high
