"""Scheduling days: the choice of method, and one day after another or all at once."""

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxlea.core import checks
from jaxlea.core.errors import InputError
from jaxlea.microgrid.forecast import Day, Forecast, reference_day
from jaxlea.microgrid.horizon import State, checked_state, forecast_for, model_for
from jaxlea.microgrid.model import SiteSchedule
from jaxlea.microgrid.plan import Horizon, Plan, audited
from jaxlea.microgrid.plant import Plant
from jaxlea.microgrid.plants import AnyPlant, model_of
from jaxlea.microgrid.problems import problem_of
from jaxlea.microgrid.search.searching import ALGORITHMS, EVALUATIONS, Search
from jaxlea.microgrid.simple_rule import run_simply
from jaxlea.running.cells import make_cell
from jaxlea.running.machine import cores
from jaxlea.running.progress import ProgressBar

METHODS = ("auto", "milp", "search")
_MANY_DAYS = 50  # from here on, compiling the search is soon paid for
_EASY_BINARIES = 48  # HiGHS solves a day with no more steps of generators as fast as the search does
_POOR_GAP = 0.1  # a MILP that runs out of time further from its bound gets the search's help
_NEGLIGIBLE = 1e-7

Days = Sequence[Day] | Day | Forecast | None


def dispatch(
    days: Days = None,
    plant: AnyPlant | None = None,
    *,
    method: str = "auto",
    state: State | None = None,
    chain: bool | None = None,
    certify: bool = False,
    time_limit: float = 60.0,
    gap: float | None = None,
    algorithm: Any = None,
    evaluations: int | None = None,
    rounds: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    cache: Any = False,
) -> list[Plan]:
    """An audited plan for each day.

    Args:
        days: those of `read_forecast`, or one `Forecast`. The default is the reference day.
        plant: a `Site` or a `Plant`. The default is the paper's.
        method: "milp", "search", or "auto" for the faster way to the optimum.
        state: what was measured, as `{"store": 310, "big": 120, "big.hours": 1.5, "peak": 240}`.
        chain: each day starts where the one before ended. That is the default, but for a `Plant` without a state.
        certify: after a search, also solve the MILP for its bound, and take its schedule if that is cheaper.
        time_limit: seconds for each day.
        gap: the MILP stops this near to its bound, as a share. By default 0.0001, or 0.0015 for a larger site.
        algorithm, evaluations: of each of the search's four trials: "pso" ("msilea" for a `Plant`), and 3,000.
        rounds: of the search's local refinement; 0 leaves it out. By default it runs until it stops gaining.
        progress: show a bar on standard error.
        cache: True, or a folder, keeps compiled programs on disk for the next process.

    >>> (plan,) = dispatch(reference_day(), Site(unserved_cost=8, grid={"max_import_kw": 100}))
    >>> plan.feasible, round(plan.gap, 6)
    (True, 0.0)
    """
    plant = plant or Plant()
    days, state = prepared(days, plant), checked_state(plant, state)
    chain = is_chained(plant, state, chain)
    time_limit = checks.positive("time_limit", time_limit)
    gap = None if gap is None else checks.number("gap", gap, 0, 1)
    is_tuned = any(option is not None for option in (algorithm, evaluations, rounds))
    if checks.choice("method", method, METHODS) == "milp" and is_tuned:
        raise InputError("algorithm, evaluations and rounds are options of the search, and the method is the MILP.")
    search = Search(
        algorithm=algorithm or ALGORITHMS[plant.version],
        evaluations=EVALUATIONS if evaluations is None else evaluations,
        rounds=None if rounds is None else checks.count("rounds", rounds, 0),
        seed=checks.count("seed", seed, 0, 2**63 - 1),
        threads=cores() if threads is None else checks.size("threads", threads),
        seconds=math.inf if isinstance(plant, Plant) else 0.85 * time_limit,
        days=len(days),
        cache=checked_cache(cache),
    )
    horizons = [Horizon(day, model_for(plant, day.forecast, state), state) for day in days]
    for day, model, *_ in horizons[:is_tuned]:  # refuse a bad option before anything compiles
        make_cell(problem_of(model, day.forecast), search.algorithm, {"max_evaluations": search.evaluations})

    searches = method == "search" or (method == "auto" and (is_tuned or _search_is_faster(plant, days, chain)))
    pool = ThreadPoolExecutor(search.threads)
    try:
        planner = _Planner(search, pool, searches, method == "auto", certify, time_limit, gap)
        plans = planner.in_turn(plant, horizons) if chain else planner.at_once(horizons)
        return collected(plans, len(days), progress)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def prepared(days: Days, plant: AnyPlant) -> list[Day]:
    model_of(plant)
    if days is None or isinstance(days, Forecast):
        forecast = forecast_for(plant, days or reference_day())
        minutes = forecast.step_minutes * np.arange(forecast.steps)
        days = Day("day 1", tuple(f"{minute // 60:02}:{minute % 60:02}" for minute in minutes), forecast)
    days = [days] if isinstance(days, Day) else days
    return [dataclasses.replace(day, forecast=forecast_for(plant, day.forecast)) for day in days]


def checked_cache(cache: Any) -> Any:
    if not isinstance(cache, bool | str | os.PathLike):
        raise InputError(f"cache must be True, False or the path of a folder, not {cache!r}.")
    return cache


def is_chained(plant: AnyPlant, state: State, chain: bool | None) -> bool:
    return bool(state) or not isinstance(plant, Plant) if chain is None else checks.flag("chain", chain)


def _search_is_faster(plant: AnyPlant, days: Sequence[Day], chain: bool) -> bool:
    if isinstance(plant, Plant):
        return True  # its smooth curves become many pieces and binaries
    return not chain and len(days) >= _MANY_DAYS and len(plant.generators) * days[0].forecast.steps > _EASY_BINARIES


def collected(plans: Iterable[Any], count: int, progress: bool) -> list[Any]:
    done = []
    with ProgressBar(count, shown=progress and count > 1) as bar:
        bar.show("planning", 0)
        for plan in plans:
            done.append(plan)
            bar.show("planning", len(done))
    return done


@dataclasses.dataclass(frozen=True)
class _Planner:
    search: Search
    pool: Executor
    searches: bool  # first
    may_switch: bool  # to the other method, where the first one fails
    certify: bool
    time_limit: float
    gap: float | None

    def in_turn(self, plant: AnyPlant, horizons: Sequence[Horizon]) -> Iterator[Plan]:
        state = None
        for horizon in horizons:
            if state is not None:
                horizon = Horizon(horizon.day, model_for(plant, horizon.day.forecast, state), state, follows=True)
            (plan,) = self.at_once([horizon])
            state = plan.final_state if plan.feasible else state
            yield plan

    def at_once(self, horizons: Sequence[Horizon]) -> Iterator[Plan]:
        if self.searches:
            checked: list[Future[Plan]] = []
            for plan in self.search.plans(horizons, self.pool):
                if self.certify or checked or (self.may_switch and not plan.feasible):
                    checked.append(self.pool.submit(self._checked, plan))
                else:
                    yield plan
            yield from (future.result() for future in checked)
            return
        for plan in self.pool.map(lambda horizon: solved(horizon, self.time_limit, self.gap), horizons):
            is_poor = plan.bound != math.inf and (plan.gap is None or plan.gap > _POOR_GAP)
            if self.may_switch and is_poor and (plan.bound_timed_out or not plan.feasible):
                (searched,) = self.search.plans([plan.horizon], self.pool, plan.schedule)
                plan = better_of(searched, plan)
            yield plan

    def _checked(self, plan: Plan) -> Plan:
        return certified(plan, self.time_limit, self.gap) if self.certify or not plan.feasible else plan


def solved(horizon: Horizon, time_limit: float, gap: float | None = None) -> Plan:
    """The MILP's plan. For an impossible day it is the nearest miss."""
    from jaxlea.microgrid.milp.formulation import Formulation  # SciPy is slow to import
    from jaxlea.microgrid.milp.solving import nearest_miss, solve

    model, forecast = horizon.model, horizon.day.forecast
    solution = solve(Formulation(model, forecast), time_limit, gap)
    schedule: SiteSchedule | None = solution.schedule
    if solution.bound == math.inf:
        schedule = nearest_miss(model, forecast, time_limit)
    found = {"bound": solution.bound, "bound_timed_out": solution.timed_out, "from_milp": schedule is not None}
    plan = audited(horizon, schedule or run_simply(model, forecast).schedule, **found)
    return dataclasses.replace(plan, milp_cost=plan.cost) if plan.feasible and plan.from_milp else plan


def certified(plan: Plan, time_limit: float, gap: float | None = None) -> Plan:
    """`plan` with the MILP's bound, and with the MILP's schedule where that is cheaper."""
    return better_of(plan, solved(plan.horizon, time_limit, gap))


def better_of(searched: Plan, solved: Plan) -> Plan:
    is_cheaper = not searched.feasible or solved.cost < searched.cost - _NEGLIGIBLE * abs(searched.cost)
    if solved.feasible and is_cheaper:
        return dataclasses.replace(solved, search_cost=searched.search_cost, refined_cost=searched.refined_cost)
    return dataclasses.replace(
        searched, milp_cost=solved.milp_cost, bound=solved.bound, bound_timed_out=solved.bound_timed_out
    )
