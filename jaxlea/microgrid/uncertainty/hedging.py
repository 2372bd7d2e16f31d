"""Planning for many scenarios: MILP plans with several reserves, a search from them, and a fair comparison."""

import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxlea.core import checks
from jaxlea.core.errors import InputError, warn
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.horizon import State, checked_state, model_for, series_of
from jaxlea.microgrid.operating_rule import scenario_costs
from jaxlea.microgrid.plan import Horizon, Plan, audited
from jaxlea.microgrid.plant import Plant
from jaxlea.microgrid.plants import AnyPlant
from jaxlea.microgrid.problems import schedules_of
from jaxlea.microgrid.scheduling import METHODS, Days, better_of, collected, is_chained, prepared, solved
from jaxlea.microgrid.search.genes import gene_count, genes_of
from jaxlea.microgrid.search.searching import ALGORITHMS, EVALUATIONS, Search
from jaxlea.microgrid.uncertainty import scenarios as ensembles
from jaxlea.microgrid.uncertainty.block_search import POPULATION, block_search
from jaxlea.microgrid.uncertainty.outlook import Hedge, doubts_of, outlook_of
from jaxlea.microgrid.uncertainty.risk import risk_problem, tail_mean
from jaxlea.running import minimize
from jaxlea.running.machine import cores

RESERVES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8)  # shares of the load
_RESERVE_GAP = 2e-3
_POOR_GAP = 0.05
_EVALUATIONS = 600  # for each variable
_TRIALS = 2
_SHARE_FOR_MILPS, _SHARE_FOR_ALL = 0.5, 0.8  # of the time limit: the figures and the plots are still to come
_LEAST_SHARE = 0.2  # for the search, however long compiling took


def hedge(
    days: Days = None,
    plant: AnyPlant | None = None,
    *,
    errors: Mapping[str, float] | None = None,
    scenarios: Forecast | Sequence[Forecast] | None = None,
    scenario_count: int | None = None,
    risk: float = 0.0,
    method: str = "auto",
    state: State | None = None,
    chain: bool | None = None,
    time_limit: float = 60.0,
    gap: float | None = None,
    algorithm: Any = None,
    evaluations: int | None = None,
    seed: int = 0,
    progress: bool = False,
    cache: Any = False,
) -> list[Hedge]:
    """For each day, an audited plan that costs little over many scenarios. Other arguments are those of `dispatch`.

    Args:
        errors: as `{"load": 0.1, "pv": 0.35}`, for `error_scenarios`. The search sees `scenario_count` of them, or 500.
        scenarios: in place of `errors`, the result of `read_scenarios`, or for each day a `Forecast` with arrays of the
            shape (scenarios, steps). A quarter is held out of the search, to judge it.
        risk: 0 minimises the mean cost, and 0.9 the mean of the worst tenth.
        method: "milp" takes the best fixed reserve, and does not search.
        algorithm, evaluations: of each of the search's two trials: a block search, and 600 for each variable.

    >>> site = Site(unserved_cost=8, grid={"max_import_kw": 100})
    >>> (found,) = hedge(reference_day(), site, errors={"load": 0.1}, method="milp")
    >>> found.plan.feasible, found.chosen.mean > found.plan.cost
    (True, True)
    """
    plant = plant or Plant()
    days, start = prepared(days, plant), checked_state(plant, state)
    chain, seed = is_chained(plant, start, chain), checks.count("seed", seed, 0, 2**63 - 1)
    if (errors is None) == (scenarios is None):
        raise InputError("Give either scenarios or errors, from which scenarios are made.")
    if errors is None and scenario_count is not None:
        raise InputError("The number of scenarios goes with errors: given scenarios are all used.")
    if checks.choice("method", method, METHODS) == "milp" and (algorithm, evaluations) != (None, None):
        raise InputError("algorithm and evaluations are options of the search, and the method is the MILP.")
    hedger = _Hedger(
        risk=float(checks.number("risk, a share such as 0.9 for the worst tenth,", risk, 0, 0.999)),
        algorithm=None if method == "milp" else algorithm or block_search,
        evaluations=None if evaluations is None else checks.count("evaluations", evaluations),
        seed=seed,
        time_limit=checks.positive("time_limit", time_limit),
        gap=None if gap is None else checks.number("gap", gap, 0, 1),
        cache=cache,
    )
    given = [] if scenarios is None else ensembles.for_days(scenarios, days)
    count = ensembles.SEEN if scenario_count is None else scenario_count

    def each_day(pool: Executor) -> Any:
        state, follows = start, False
        for index, day in enumerate(days):
            horizon = Horizon(day, model_for(plant, day.forecast, state), state, follows)
            if errors is None:
                ensemble = ensembles.divided(series_of(horizon.model, given[index]), seed)
            else:
                ensemble = ensembles.made(day.forecast, errors, count, (seed, index))
            yield (found := hedger.hedged(horizon, ensemble, pool))
            if chain and found.plan.feasible:
                state, follows = found.plan.final_state, True

    pool = ThreadPoolExecutor(cores())
    try:
        hedges = collected(each_day(pool), len(days), progress)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    for doubt in doubts_of(hedges):
        warn(doubt)
    return hedges


@dataclass(frozen=True)
class _Hedger:
    risk: float
    algorithm: Any  # None: no search
    evaluations: int | None
    seed: int
    time_limit: float
    gap: float | None
    cache: Any

    def hedged(self, horizon: Horizon, ensemble: ensembles.Ensemble, pool: Executor) -> Hedge:
        deadline = time.monotonic() + _SHARE_FOR_ALL * self.time_limit
        model, forecast, seen = horizon.model, horizon.day.forecast, ensembles.by_step(ensemble.seen)
        seconds = _SHARE_FOR_MILPS * self.time_limit / math.ceil((len(RESERVES) + 2) / cores())
        solving: dict[float, Any] = {0.0: pool.submit(solved, horizon, 2 * seconds, self.gap)}
        solving |= {share: pool.submit(self._with_reserve, horizon, share, seconds) for share in RESERVES}
        searches = self.algorithm is not None and bool(model.generators or model.batteries)
        if searches:  # it compiles while HiGHS works
            self._search(horizon, ensemble, np.zeros((1, gene_count(model, forecast.steps))), 0)
        solutions = {share: each.result() for share, each in solving.items()}
        is_rushed = any(plan is None or plan.bound_timed_out for plan in solutions.values())
        solutions[0.0] = optimum = self._rescued(solutions[0.0], pool, seconds) if searches else solutions[0.0]
        plans = {share: plan for share, plan in solutions.items() if plan and plan.feasible}

        def aim(plan: Plan) -> float:
            return tail_mean(scenario_costs(model, seen, plan.schedule), self.risk)

        share = min(plans, key=lambda share: aim(plans[share]), default=0.0)
        reserve = plans.get(share, optimum)
        if optimum.bound_timed_out and plans:  # a plan with a reserve may then be the cheapest
            optimum = replace(
                min(plans.values(), key=lambda plan: plan.cost), bound=optimum.bound, bound_timed_out=True
            )
        chosen, timed_out = reserve, False
        if searches and plans:
            starts = np.array([genes_of(model, forecast, plan.schedule) for plan in (reserve, *plans.values())])
            left = max(deadline - time.monotonic(), _LEAST_SHARE * self.time_limit)
            result = self._search(horizon, ensemble, starts, left)
            found = (audited(horizon, each) for each in schedules_of(result.best_x, model, forecast))
            chosen = min([reserve, *(plan for plan in found if plan.feasible)], key=aim)
            timed_out = "max_seconds" in result.stop_reason
        ours, its, fixed = (outlook_of(plan, ensemble, self.risk) for plan in (chosen, optimum, reserve))
        return Hedge(
            ours, its, fixed, share, self.risk, len(ensemble.seen.load_kw), ensemble.held_out, timed_out, is_rushed
        )

    def _rescued(self, optimum: Plan, pool: Executor, seconds: float) -> Plan:
        """Beside an optimum that the MILP had no time to find, any plan would look good."""
        if not optimum.bound_timed_out or (optimum.gap is not None and optimum.gap < _POOR_GAP):
            return optimum
        algorithm = ALGORITHMS[optimum.horizon.model.version]
        search = Search(algorithm, EVALUATIONS, None, self.seed, cores(), seconds, 1, self.cache)
        return better_of(next(search.plans([optimum.horizon], pool, optimum.schedule)), optimum)

    def _with_reserve(self, horizon: Horizon, share: float, seconds: float) -> Plan | None:
        from jaxlea.microgrid.milp.formulation import Formulation  # SciPy is slow to import
        from jaxlea.microgrid.milp.solving import solve

        form = Formulation(horizon.model, horizon.day.forecast)
        form.keep_reserve(share)
        found = solve(form, seconds, _RESERVE_GAP if self.gap is None else self.gap)
        if found.schedule is None:
            return None
        return audited(horizon, found.schedule, from_milp=True, bound_timed_out=found.timed_out)

    def _search(self, horizon: Horizon, ensemble: ensembles.Ensemble, starts: np.ndarray, seconds: float) -> Any:
        return minimize(
            risk_problem(horizon.model, horizon.day.forecast, ensemble.seen, self.risk),
            self.algorithm,
            population=starts[np.arange(POPULATION) % len(starts)],
            population_size=POPULATION,
            trials=_TRIALS,
            max_evaluations=self.evaluations or _EVALUATIONS * starts.shape[1],
            max_seconds=max(seconds, 1e-3),
            seed=self.seed,
            cache=self.cache,
        )
