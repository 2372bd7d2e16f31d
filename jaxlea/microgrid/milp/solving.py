"""From a program to a schedule whose numbers are exact, and a bound on the cost of any other."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import numpy as np

from jaxlea.microgrid.cost import grid_prices, renewable_upkeep
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.milp.formulation import Formulation
from jaxlea.microgrid.milp.program import Arrays
from jaxlea.microgrid.milp.windows import improve
from jaxlea.microgrid.model import IDLE_KW, Model, SiteSchedule

_OPTIMAL, _INFEASIBLE = 0, 2  # SciPy's statuses
_SMALL, _LARGE = 200, 1000  # binaries
_SHARE_FOR_SOLVING = 0.85  # of the time: HiGHS overruns, and the numbers are still to be made exact
_SHORTEST_SECONDS = 5.0  # for the small solves that turn an answer into a schedule
_VISIBLE_IDLE_KW = 1e-3  # a trickle that HiGHS can tell from nothing


@dataclass(frozen=True)
class Solution:
    """`bound` is inf where no schedule exists, and -inf where the time ran out before anything was known."""

    bound: float
    timed_out: bool
    schedule: SiteSchedule | None


def solve(form: Formulation, seconds: float, gap: float | None = None, objective: np.ndarray | None = None) -> Solution:
    """Minimise the cost, or `objective`, until the relative `gap` or for about `seconds`."""
    deadline, arrays = time.monotonic() + _SHARE_FOR_SOLVING * seconds, form.program.assembled()
    arrays = arrays if objective is None else replace(arrays, cost=objective)
    # It seldom pays to charge and discharge at once but at a negative price, and those binaries double the time.
    lazy = np.zeros_like(arrays.integer)
    for direction in form.directions:
        lazy[direction] = grid_prices(form.model, form.forecast)[0] >= 0
    gap = _usual_gap(form.model, arrays.relaxing(lazy)) if gap is None else gap

    bound, timed_out, found = _race(form, arrays, lazy, deadline, gap)
    x = _cheapest(form, arrays, lazy, found)
    if found and not timed_out and (x is None or arrays.cost @ x - bound > 1.2 * gap * abs(bound) + 1e-4):
        again, timed_out, more = _race(form, arrays, np.zeros_like(lazy), deadline, gap)
        bound, x = max(bound, again), _cheapest(form, arrays, lazy, found + more)
        if x is None and more:  # a unit was to idle where nothing can take its trickle
            strict = _with_trickle(form, arrays)
            x = _cheapest(form, arrays, lazy, _race(form, strict, np.zeros_like(lazy), deadline, gap)[2])
    if objective is None:
        bound += form.forecast.dt * renewable_upkeep(form.model, form.forecast).sum()
    return Solution(float(bound), timed_out, None if x is None else form.schedule(x))


def nearest_miss(model: Model, forecast: Forecast, seconds: float) -> SiteSchedule | None:
    """For a day that has no schedule, one that breaks the rules as little as it can."""
    form = Formulation(model, forecast, elastic=True)
    return solve(form, seconds, 0.01, form.program.weights(*form.misses)).schedule


def _usual_gap(model: Model, arrays: Arrays) -> float:
    """The last tenth of a percent takes most of the time, and only a small program can afford it."""
    return 2e-5 if model.version == 1 else 1e-4 if arrays.integer.sum() <= _SMALL else 1.5e-3


def _race(
    form: Formulation, arrays: Arrays, lazy: np.ndarray, deadline: float, gap: float
) -> tuple[float, bool, list[np.ndarray]]:
    """The bound, whether time ran out, and the points found. Where HiGHS is slow, windows are solved beside it."""
    left = deadline - time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        whole = pool.submit(arrays.relaxing(lazy).solve, left, gap)
        wait([whole], timeout=max(left, 0) * (0.1 if arrays.integer.sum() > _LARGE else 0.6))
        bound, x = (-np.inf, None) if whole.done() else improve(form, arrays, deadline, whole.done)
        result = whole.result()
    if result.status == _INFEASIBLE:
        return np.inf, False, []
    if result.status == _OPTIMAL:
        return result.fun if result.mip_dual_bound is None else result.mip_dual_bound, False, [result.x]
    proven = -np.inf if result.mip_dual_bound is None else result.mip_dual_bound
    return max(bound, proven), True, [each for each in (result.x, x) if each is not None]


def _cheapest(form: Formulation, arrays: Arrays, lazy: np.ndarray, points: list[np.ndarray]) -> np.ndarray | None:
    exact = (_exact(form, arrays, lazy, x) for x in points)
    return min((x for x in exact if x is not None), key=lambda x: arrays.cost @ x, default=None)


def _exact(form: Formulation, arrays: Arrays, lazy: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """`x` solved again with its binaries held, since HiGHS lets each stray, which times 300 kW breaks a rule."""
    x, held = x.copy(), arrays.fixing(arrays.integer & ~lazy, x)
    for unit, output, on in zip(form.model.generators, form.outputs, form.on, strict=True):
        held.lower[output] = np.round(x[on]) * max(unit.min_kw, IDLE_KW)
    if any(np.minimum(x[into], x[out]).max() > IDLE_KW for into, out in form.flows):
        if (x := held.solve(_SHORTEST_SECONDS, 1e-4).x) is None:
            return None
    else:
        for direction, (into, out) in zip(form.directions, form.flows, strict=True):
            x[direction] = x[into] > x[out]
    if (exact := held.fixing(held.integer, x).solve().x) is not None:
        return exact
    x = held.solve(_SHORTEST_SECONDS, 1e-4).x  # a trickle may need a battery to turn round
    return None if x is None else held.fixing(held.integer, x).solve().x


def _with_trickle(form: Formulation, arrays: Arrays) -> Arrays:
    for unit, output, on in zip(form.model.generators, form.outputs, form.on, strict=True):
        form.program.require((1, output), (-min(_VISIBLE_IDLE_KW, unit.max_kw), on), low=0)
    return replace(form.program.assembled(), cost=arrays.cost)
