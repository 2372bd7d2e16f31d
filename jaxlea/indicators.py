"""How good a set of objective vectors is: its hypervolume, and its distance from a known front."""

import bisect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxlea.core.errors import InputError

__all__ = ["hypervolume", "igd_plus", "nondominated"]

_RAYS = 2**16
_BLOCK = 2**18  # the pairs that are in memory at once


def hypervolume(values: ArrayLike, reference: ArrayLike, *, maximize: bool | Sequence[bool] = False) -> float:
    """The volume that the rows of `values` dominate, up to the point `reference`. Larger is better.

    It is exact for two and three objectives. Beyond, it is integrated along 65,536 fixed rays from the reference
    point, so the same set always gives the same estimate. A row that does not beat the reference in every objective
    adds nothing, and an empty set has 0.

    Args:
        values: `(n, M)`, a row for each point.
        reference: `(M,)`, a little worse in each objective than any value of interest.
        maximize: whether larger is better, for all objectives or for each.

    >>> hypervolume([[1, 2], [2, 1]], reference=[3, 3])
    3.0
    """
    corner = _numbers("reference", reference)
    if corner.ndim != 1 or not corner.size or not np.isfinite(corner).all():
        raise InputError(f"reference must hold one finite number for each objective, not {reference!r}.")
    depths = (corner - _rows("values", values, len(corner))) * _signs(maximize, len(corner))
    depths = depths[(depths > 0).all(1)]
    if not len(depths):
        return 0.0
    if np.isinf(depths).any():
        return np.inf
    exact: dict[int, Callable[[np.ndarray], Any]] = {1: np.max, 2: _area, 3: _volume}
    return float(exact.get(len(corner), _volume_along_rays)(depths))


def igd_plus(values: ArrayLike, front: ArrayLike, *, maximize: bool | Sequence[bool] = False) -> float:
    """IGD+ (Ishibuchi and others, 2015): how far `values` lag behind a known `front`. Smaller is better.

    It is the mean, over the rows of `front`, of the distance to the nearest row of `values`, counting only the
    objectives in which that row is worse. An empty set is infinitely far. Give the objectives like scales first.

    >>> igd_plus([[1, 2]], front=[[1, 1], [2, 0]])
    1.5
    """
    targets = _rows("front", front)
    if not targets.size or not np.isfinite(targets).all():
        raise InputError("front must hold at least one row, and finite numbers only.")
    signs = _signs(maximize, targets.shape[1])
    points = _rows("values", values, len(signs)) * signs
    if not len(points):
        return np.inf
    lags = (np.maximum(points - block[:, None], 0) for block in _blocks(targets * signs, len(points)))
    return float(np.concatenate([np.hypot.reduce(lag, axis=2).min(1) for lag in lags]).mean())


def nondominated(values: ArrayLike, *, maximize: bool | Sequence[bool] = False) -> np.ndarray:
    """A mask of the rows that no other row dominates. Of equal rows, it keeps the first.

    >>> nondominated([[1, 2], [2, 1], [2, 2]]).tolist()
    [True, True, False]
    """
    points = _rows("values", values)
    kept = np.zeros(len(points), bool)
    if not len(points):
        return kept
    points = points * _signs(maximize, points.shape[1])
    order = np.lexsort(points.T[::-1])  # a row can now be dominated by earlier rows only
    if points.shape[1] == 2:
        second = points[order, 1]
        kept[order] = np.r_[True, second[1:] < np.minimum.accumulate(second)[:-1]]
        return kept
    columns = np.ascontiguousarray(points[order].T)
    while len(order):
        kept[order[0]] = True
        escapes = (columns < columns[:, :1]).any(0)
        order, columns = order[escapes], columns[:, escapes]
    return kept


def _area(depths: np.ndarray) -> float:
    """The area of a union of rectangles that share a corner. Each row holds the sides of one."""
    widths, heights = depths[np.argsort(-depths[:, 0])].T
    return widths @ np.diff(np.maximum.accumulate(heights), prepend=0)


def _volume(depths: np.ndarray) -> float:
    """The same for boxes: from the deepest on, each adds its depth times the area that it adds to a staircase."""
    widths, heights, volume = [0.0, np.inf], [np.inf, 0.0], 0.0  # the steps, ever wider and lower
    for width, height, depth in depths[np.argsort(-depths[:, 2])].tolist():
        end = bisect.bisect_left(widths, width)
        if heights[end] >= height:
            continue
        start, right = end, width
        while heights[start] < height:
            volume += depth * (right - widths[start - 1]) * (height - heights[start])
            start, right = start - 1, widths[start - 1]
        covered = slice(start + 1, end + (widths[end] == width))
        widths[covered], heights[covered] = [width], [height]
    return volume


def _volume_along_rays(depths: np.ndarray) -> float:
    """Scaled into the unit cube, the union holds the share t^M of the thin cone around a ray that leaves it at t."""
    count, sides = depths.shape[1], depths.max(0)
    depths = depths[nondominated(-depths)] / sides
    root = 2.0
    for _ in range(64):  # Roberts's sequence spreads the rays evenly, by the root of x^M = x + 1
        root = (1 + root) ** (1 / count)
    on_face = (0.5 + np.arange(1, _RAYS // count + 2)[:, None] / root ** np.arange(1, count)) % 1
    rays = np.concatenate([np.insert(on_face, face, 1, axis=1) for face in range(count)])[:_RAYS]
    total = 0.0
    for block in _blocks(1 / rays, len(depths)):
        reach = np.full((len(block), len(depths)), np.inf)
        for slowness, depth in zip(block.T, depths.T, strict=True):
            np.minimum(reach, slowness[:, None] * depth, out=reach)
        total += (reach.max(1) ** count).sum()
    return total / len(rays) * sides.prod()


def _blocks(rows: np.ndarray, partners: int) -> list[np.ndarray]:
    step = max(1, _BLOCK // partners)
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        if not np.iscomplexobj(given):
            return np.asarray(given, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, such as front.values, not {type(given).__name__}.")


def _rows(name: str, given: Any, objectives: int | None = None) -> np.ndarray:
    rows = _numbers(name, given)
    if rows.shape == (0,):
        return rows.reshape(0, objectives or 0)
    if rows.ndim != 2 or not rows.shape[1] or objectives not in (None, rows.shape[1]):
        raise InputError(f"{name} must have a row for each point, shape (n, {objectives or 'M'}), not {rows.shape}.")
    if np.isnan(rows).any():
        raise InputError(f"Row {np.isnan(rows).any(1).argmax()} of {name} holds NaN: leave out the points that failed.")
    return rows


def _signs(maximize: Any, objectives: int) -> np.ndarray:
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.shape not in ((), (objectives,)):
        raise InputError(f"maximize must be True, False, or one of them for each of the {objectives} objectives.")
    return np.broadcast_to(np.where(flags, -1.0, 1.0), objectives)
