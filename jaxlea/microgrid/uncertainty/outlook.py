"""How plans fare in scenarios that the search did not see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxlea.microgrid.cost import stored_energy
from jaxlea.microgrid.operating_rule import follow, scenario_costs
from jaxlea.microgrid.plan import Plan
from jaxlea.microgrid.uncertainty.risk import tail_error, tail_mean
from jaxlea.microgrid.uncertainty.scenarios import Ensemble, by_step

BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)
TOO_FEW = "Too few scenarios"  # how every doubt begins
_NOTICEABLE_KWH = 1e-3
_FEWEST, _FEWEST_IN_TAIL = 100, 10


@dataclass(frozen=True)
class Outlook:
    """One plan in the unseen scenarios. A figure for which there are none is NaN."""

    plan: Plan = field(repr=False)
    seen_cost: float  # what the search minimises, in its own scenarios
    costs: np.ndarray = field(repr=False)  # one for each unseen scenario
    energy_kwh: tuple[np.ndarray, ...] = field(default=(), repr=False)  # of each battery: (BANDS, steps)
    mean: float = math.nan
    standard_error: float = math.nan
    percentile_95: float = math.nan
    tail_mean: float = math.nan  # of the worst 1 - risk
    unserved_chance: float = math.nan
    unserved_kwh: float = math.nan  # the mean


def outlook_of(plan: Plan, ensemble: Ensemble, risk: float) -> Outlook:
    if not plan.feasible:
        return Outlook(plan, math.nan, np.zeros(0))
    model, schedule, unseen = plan.horizon.model, plan.schedule, by_step(ensemble.unseen)
    seen_cost = tail_mean(scenario_costs(model, by_step(ensemble.seen), schedule), risk)
    if not unseen.load_kw.size:
        return Outlook(plan, seen_cost, np.zeros(0))
    costs, real = scenario_costs(model, unseen, schedule), follow(model, unseen, schedule).schedule
    unserved, stores = unseen.dt * real.unserved_kw.sum(axis=0), zip(model.batteries, real.battery_kw, strict=True)
    return Outlook(
        plan,
        seen_cost,
        costs,
        energy_kwh=tuple(np.quantile(stored_energy(unit, unseen.dt, kw), BANDS, axis=1) for unit, kw in stores),
        mean=float(costs.mean()),
        standard_error=tail_error(costs, 0),
        percentile_95=float(np.quantile(costs, 0.95)),
        tail_mean=tail_mean(costs, risk),
        unserved_chance=float(np.mean(unserved > _NOTICEABLE_KWH)),
        unserved_kwh=float(unserved.mean()),
    )


@dataclass(frozen=True)
class Hedge:
    """A day's plan for many scenarios, beside the forecast's optimum and the best fixed reserve.

    >>> (found,) = hedge(plant=Site(unserved_cost=8, grid={}), errors={"load": 0.1}, method="milp")
    >>> found.seen, found.unseen, found.chosen.unserved_chance
    (500, 4000, 0.0)
    """

    chosen: Outlook
    optimum: Outlook
    reserve: Outlook
    reserve_share: float
    risk: float
    seen: int  # the number of scenarios that the search saw
    held_out: tuple[int, ...] = field(repr=False)  # the rows of given scenarios that it did not see
    timed_out: bool  # the search
    milp_timed_out: bool

    @property
    def plan(self) -> Plan:
        return self.chosen.plan

    @property
    def unseen(self) -> int:
        return len(self.chosen.costs)

    @property
    def gain(self) -> tuple[float, float]:
        """Over the best fixed reserve in the unseen scenarios, in what was minimised, and its standard error."""
        error = tail_error(self.reserve.costs, self.risk, self.chosen.costs)
        return self.reserve.tail_mean - self.chosen.tail_mean, error

    @property
    def doubts(self) -> list[str]:
        if not self.plan.feasible:
            return []
        wanted, (gain, error) = max(_FEWEST, math.ceil(_FEWEST_IN_TAIL / (1 - self.risk) - 1e-6)), self.gain
        if min(self.seen, self.unseen) < wanted:
            return [
                f"{TOO_FEW} to tell: the plan is fitted to {self.seen} and judged on {self.unseen}, and each set "
                f"needs {wanted} or more. The figures may be far off, and rare shortages may be missing from them."
            ]
        if gain < -2 * error:
            return [
                f"{TOO_FEW} for {self.plan.day.name}: the plan fits the {self.seen} that the search saw, but in the "
                "others the fixed reserve is cheaper. Give more, or take the fixed reserve with --method milp."
            ]
        return []


def doubts_of(hedges: Sequence[Hedge]) -> list[str]:
    return list(dict.fromkeys(doubt for each in hedges for doubt in each.doubts))
