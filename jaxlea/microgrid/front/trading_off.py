"""The Pareto front of cost against emissions, as audited plans."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jaxlea.core import checks
from jaxlea.core.errors import InputError, warn
from jaxlea.microgrid.cost import has_emissions
from jaxlea.microgrid.front.searching import WEIGHTS, searched
from jaxlea.microgrid.horizon import State, checked_state, model_for
from jaxlea.microgrid.plan import Horizon, Plan
from jaxlea.microgrid.plants import AnyPlant
from jaxlea.microgrid.scheduling import METHODS, Days, checked_cache, prepared, solved
from jaxlea.microgrid.search.searching import ALGORITHMS, EVALUATIONS, Search
from jaxlea.running.machine import cores

_SHARE_FOR_THE_CHEAPEST = 0.2  # of the time
_DIGITS = 4  # plans that differ by less are one


def emissions_front(
    day: Days,
    plant: AnyPlant,
    *,
    method: str = "auto",
    state: State | None = None,
    time_limit: float = 60.0,
    gap: float | None = None,
    seed: int = 0,
    cache: Any = False,
) -> list[Plan]:
    """Audited plans from the cheapest to the cleanest, of which none is both cheaper and cleaner than another.

    None leaves more load unserved than the cheapest does. An impossible day gives one plan, which is not feasible.
    The arguments are those of `dispatch`, for one horizon.

    >>> plans = emissions_front(reference_day(), Site(unserved_cost=8, grid={"co2_kg": 0.4}))
    >>> len(plans)  # without a generator or a battery there is no choice
    1
    """
    days, state = prepared(day, plant), checked_state(plant, state)
    time_limit, seed = checks.positive("time_limit", time_limit), checks.count("seed", seed, 0, 2**63 - 1)
    gap = None if gap is None else checks.number("gap", gap, 0, 1)
    if len(days) != 1:
        raise InputError(f"A front is for one horizon, and there are {len(days)} days: give --day DATE, or --whole.")
    horizon = Horizon(days[0], model_for(plant, days[0].forecast, state), state)
    if not has_emissions(horizon.model):
        raise InputError("A front needs emissions: give a generator or the grid co2_kg, in a plant file of version 2.")
    plans: list[Any]
    with ThreadPoolExecutor(cores()) as pool:
        if checks.choice("method", method, METHODS) == "search":
            seconds = time_limit / 2 / math.ceil(len(WEIGHTS) / cores())
            search = Search(
                ALGORITHMS[2], EVALUATIONS, None, seed, cores(), seconds, len(WEIGHTS), checked_cache(cache)
            )
            plans = searched(horizon, search, pool)
        else:
            from jaxlea.microgrid.front.sweeping import swept  # SciPy is slow to import

            plans = [solved(horizon, _SHARE_FOR_THE_CHEAPEST * time_limit, gap)]
            if plans[0].feasible:
                plans, is_late = swept(plans[0], pool, (1 - _SHARE_FOR_THE_CHEAPEST) * time_limit, gap)
                if is_late:
                    warn("The MILP ran out of time, so a better front may exist. --time-limit gives it longer.")
    front: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (round(plan.cost, _DIGITS), plan.emissions)):
        if not front or plan.emissions < front[-1].emissions - 10**-_DIGITS:
            front.append(plan)
    return front
