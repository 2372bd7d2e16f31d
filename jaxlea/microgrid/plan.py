"""What scheduling a day gives."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxlea.microgrid import cost
from jaxlea.microgrid.auditing import Breach, breaches_of
from jaxlea.microgrid.columns import schedule_of, table_of
from jaxlea.microgrid.forecast import Day
from jaxlea.microgrid.horizon import state_after
from jaxlea.microgrid.model import Model, SiteSchedule
from jaxlea.microgrid.operating_rule import refill_cost
from jaxlea.microgrid.simple_rule import run_simply


class Horizon(NamedTuple):
    """A day to plan, with the model that starts from `state`. `follows`: that is where the day before ended."""

    day: Day
    model: Model
    state: dict[str, float]
    follows: bool = False


@dataclasses.dataclass(frozen=True, repr=False)
class Plan:
    """One horizon's schedule. Use it only where `feasible`: otherwise it is the nearest miss, and `reason` says why.

    >>> (plan,) = dispatch(reference_day(), Site(unserved_cost=8, grid={"max_import_kw": 100}))
    >>> float(plan.table["grid_kw"].max()), plan.costs["unserved"] > 0
    (100.0, True)
    >>> plan
    Plan('day 1', steps=24, feasible=True, cost=1511.68, gap=0.000%)
    """

    day: Day
    table: dict[str, Any]  # the columns of schedule.csv
    costs: dict[str, float]  # by part
    breaches: list[Breach]
    search_cost: float = math.inf  # inf where the search did not run, or alone found nothing feasible
    refined_cost: float = math.inf
    milp_cost: float = math.inf  # the true cost of the MILP's own schedule
    from_milp: bool = False
    bound: float | None = None
    bound_timed_out: bool = False
    _: dataclasses.KW_ONLY
    horizon: Horizon

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap={self.gap:z.3%}"
        steps = self.day.forecast.steps
        return f"Plan({self.day.name!r}, steps={steps}, feasible={self.feasible}, cost={self.cost:z.2f}{gap})"

    @property
    def feasible(self) -> bool:
        return not self.breaches

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def gap(self) -> float | None:
        """How far the cost lies above the lower bound, as a share of it."""
        return self.gap_of(self.cost) if self.feasible else None

    def gap_of(self, cost: float) -> float | None:
        if self.bound is None or not (math.isfinite(self.bound) and math.isfinite(cost)) or self.bound == 0:
            return None
        return (cost - self.bound) / abs(self.bound)

    def energy(self, column: str) -> float:
        """The kWh of a column in kW."""
        return float(np.sum(self.table[column])) * self.day.forecast.dt

    @property
    def schedule(self) -> SiteSchedule:
        return schedule_of(self.horizon.model, self.table)

    @property
    def state(self) -> dict[str, float]:
        """Where the plan starts, as far as that is not what the plant file says."""
        return self.horizon.state

    @property
    def final_state(self) -> dict[str, float]:
        """Where it ends: the `state` for a plan of the time after it."""
        return state_after(self.horizon.model, self.day.forecast.dt, self.schedule)

    @functools.cached_property
    def emissions(self) -> float:
        """In kg of CO2."""
        return float(cost.emitted(self.horizon.model, self.day.forecast.dt, self.schedule))

    @functools.cached_property
    def simple_rule_costs(self) -> dict[str, float]:
        """What the day costs by part without a plan, with the cheapest sources first in each step."""
        model, forecast = self.horizon.model, self.day.forecast
        run = run_simply(model, forecast)
        parts = {part: float(each.sum()) for part, each in cost.step_costs(model, forecast, run.schedule).items()}
        return parts | {"refill": float(refill_cost(model, run.last))}

    @property
    def reason(self) -> str:
        """Why the schedule is not feasible, or '' where it is."""
        if self.feasible:
            return ""
        rule, step, amount = breach = self.breaches[0]
        reason = f"at best, {rule} by {amount:.3g} {breach.measure} at {self.day.times[step]}"
        if "exceeds" in rule:
            reason += (
                ": the generators cannot come down from previous_kw in time, for their ramps or min_up_hours, "
                "and nothing can take the surplus"
            )
        elif rule.endswith("final_kwh"):
            reason += ": it cannot get there in the time that is left. Change final_kwh, or plan further ahead"
        elif "energy is outside" in rule and self.horizon.model.version == 1:
            reason += ": self-discharge takes it below min_kwh. Raise battery.initial_kwh, or set battery.final_kwh"
        return reason + (". The MILP proves that no schedule exists" if self.bound == math.inf else "")


def audited(horizon: Horizon, schedule: SiteSchedule, **fields: Any) -> Plan:
    """The plan of a schedule. Every plan is made here, so none escapes the audit."""
    day, model = horizon.day, horizon.model
    table = table_of(model, day, schedule)
    costs = cost.step_costs(model, day.forecast, schedule_of(model, table))
    by_part = {part: float(each.sum()) for part, each in costs.items()}
    return Plan(day, table, by_part, breaches_of(model, table, day.forecast.dt), horizon=horizon, **fields)
