"""A good schedule for a program too large to solve: round its relaxation, then solve a few hours at a time."""

import itertools
import time
from collections.abc import Callable

import numpy as np

from jaxlea.microgrid.commitment import keeping_times
from jaxlea.microgrid.milp.formulation import Formulation
from jaxlea.microgrid.milp.program import Arrays

_BINARIES = 120  # in a window of the first sweep; each later sweep's are longer
_FEWEST_STEPS = 8
_WINDOW_GAP = 2e-3  # of the window's own share of the cost


def improve(
    form: Formulation, arrays: Arrays, deadline: float, is_moot: Callable[[], bool]
) -> tuple[float, np.ndarray | None]:
    """The relaxation's bound and the best point, at `deadline` or as soon as `is_moot()`."""

    def left() -> float:
        return 0.0 if is_moot() else deadline - time.monotonic()

    relaxed = arrays.relaxing(True).solve(left())
    if not relaxed.success:
        return -np.inf, None
    x = _rounded(form, arrays, relaxed.x, left() / 3)
    if x is None and (x := arrays.solve(left() / 2, gap=1e3).x) is None:
        return relaxed.fun, None

    steps = form.program.steps
    step_of = np.arange(len(x)) % steps
    shortest = max(_BINARIES * steps / max(arrays.integer.sum(), 1), _FEWEST_STEPS)
    for sweep in itertools.count():
        width = min(round(shortest * 1.3**sweep), steps)
        starts = range(-(sweep % 2) * width // 2, steps, max(2 * width // 3, 1))
        for done, start in enumerate(starts):
            if left() <= 0:
                return relaxed.fun, x
            window = arrays.fixing((step_of < start) | (step_of >= start + width), x)
            seconds = min(left(), max(left() / (len(starts) - done), 0.5))
            x = _better(arrays, x, window.solve(seconds, _WINDOW_GAP * width / steps).x)
        x = _better(arrays, x, arrays.fixing(arrays.integer, x).solve(left()).x)  # energy moves between windows
        if width == steps:
            break
    return relaxed.fun, x


def _rounded(form: Formulation, arrays: Arrays, relaxed: np.ndarray, seconds: float) -> np.ndarray | None:
    """Each generator runs where the relaxation has a quarter of it running, since too few would leave load unserved."""
    x, is_on = relaxed.copy(), np.zeros_like(arrays.integer)
    for unit, on in zip(form.model.generators, form.on, strict=True):
        x[on], is_on[on] = keeping_times(unit, form.forecast.dt, relaxed[on] > 0.25), True
    return arrays.fixing(is_on, x).solve(seconds, gap=0.05).x


def _better(arrays: Arrays, x: np.ndarray, other: np.ndarray | None) -> np.ndarray:
    return other if other is not None and arrays.cost @ other < arrays.cost @ x else x
