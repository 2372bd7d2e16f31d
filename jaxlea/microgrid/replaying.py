"""What plans would have cost on the days as they came."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.microgrid import cost, summary
from jaxlea.microgrid.columns import table_of
from jaxlea.microgrid.forecast import Day, Forecast, checked
from jaxlea.microgrid.horizon import series_of
from jaxlea.microgrid.model import Model
from jaxlea.microgrid.operating_rule import Replayed, follow, refill_cost
from jaxlea.microgrid.plan import Plan


@dataclass(frozen=True)
class Replay:
    """One plan on its real day.

    >>> (plan,) = dispatch(reference_day(), Site(unserved_cost=8, grid={"max_import_kw": 100}))
    >>> replay(plan, plan.day)[0].dumped_kwh
    0.0
    """

    plan: Plan = field(repr=False)
    table: dict[str, Any] = field(repr=False)  # the columns of schedule.csv as they came, and dumped_kw
    costs: dict[str, float]  # by part
    unserved_kwh: float
    dumped_kwh: float
    short_kwh: dict[str, float]  # what each battery lacks at the end. It is empty where the next day takes over
    emissions: float  # in kg of CO2

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def replay(plans: Plan | Sequence[Plan], actual: Any) -> list[Replay]:
    """Run each plan by the operating rule. Where days were planned in turn, each starts where the last really ended.

    Args:
        actual: the result of `read_actual`, or for each plan a `Day` or a `Forecast` of the same steps.

    >>> (plan,) = dispatch(reference_day(), Site(unserved_cost=8, grid={"max_import_kw": 100}))
    >>> round(replay(plan, plan.day)[0].cost) == round(plan.cost)
    True
    """
    plans, actual = [plans] if isinstance(plans, Plan) else list(plans), getattr(actual, "days", actual)
    actual = [actual] if isinstance(actual, Day | Forecast) else list(actual)
    if len(actual) != len(plans):
        raise InputError(f"A replay needs one real day for each plan, and has {len(actual)} for {len(plans)}.")
    hands_over = [b.horizon.follows and b.state == a.final_state for a, b in itertools.pairwise(plans)]
    replays, before = [], None
    for plan, day, is_carried_on in zip(plans, actual, [*hands_over, False], strict=False):
        model, real = plan.horizon.model if before is None else _after(plan.horizon.model, *before), _real(plan, day)
        run = follow(model, real, plan.schedule)
        replays.append(_replay(plan, model, real, run, is_carried_on))
        before = (model, run) if is_carried_on else None
    return replays


def _real(plan: Plan, day: Day | Forecast) -> Forecast:
    expected = plan.day.forecast
    if not isinstance(day, Day | Forecast):
        raise InputError(f"A real day is a Day or a Forecast, not {day!r:.50}. read_actual reads one from a file.")
    real = checked(day.forecast if isinstance(day, Day) else day)
    if (real.steps, real.step_minutes) != (expected.steps, expected.step_minutes):
        raise InputError(
            f"The plan for {plan.day.name} has {expected.steps} steps of {expected.step_minutes} minutes, and the real "
            f"day {real.steps} of {real.step_minutes}."
        )
    if isinstance(day, Day) and tuple(day.times) != tuple(plan.day.times):
        raise InputError(f"The plan starts at {plan.day.times[0]}, and the real day has other times: {day.times[0]}.")
    sell_price = expected.sell_price if real.sell_price is None else real.sell_price
    return series_of(plan.horizon.model, replace(real, sell_price=sell_price))


def _after(model: Model, earlier: Model, run: Replayed) -> Model:
    outputs, energies = zip(model.generators, run.last.output_kw, strict=True), run.last.energy_kwh
    return replace(
        model,
        generators=tuple(replace(unit, previous_kw=kw) for unit, kw in outputs),
        batteries=tuple(replace(unit, initial_kwh=kwh) for unit, kwh in zip(model.batteries, energies, strict=True)),
        grid=replace(model.grid, peak_so_far_kw=max(earlier.grid.peak_so_far_kw, run.schedule.grid_kw.max())),
    )


def _replay(plan: Plan, model: Model, real: Forecast, run: Replayed, is_carried_on: bool) -> Replay:
    costs = {part: float(each.sum()) for part, each in cost.step_costs(model, real, run.schedule).items()}
    stores = () if is_carried_on else zip(model.batteries, run.last.energy_kwh, strict=True)
    due = {unit.name: min(unit.due_kwh, plan.final_state[unit.name]) for unit in model.batteries}
    costs["refill"] = 0.0 if is_carried_on else float(refill_cost(model, run.last))
    table = table_of(model, replace(plan.day, forecast=real), run.schedule)
    by_step = table.pop("cost") + np.round(costs["refill"], 9) * (np.arange(real.steps) == real.steps - 1)
    return Replay(
        plan,
        table | {"dumped_kw": np.round(run.dumped_kw, 6), "cost": by_step},
        costs,
        unserved_kwh=round(float(real.dt * run.schedule.unserved_kw.sum()), 6),
        dumped_kwh=round(float(real.dt * run.dumped_kw.sum()), 6),
        short_kwh={unit.name: round(float(max(due[unit.name] - kwh, 0)), 6) for unit, kwh in stores},
        emissions=float(cost.emitted(model, real.dt, run.schedule)),
    )


def replay_figures(each: Replay) -> dict[str, Any]:
    numbers = {"cost": each.cost, "planned_cost": each.plan.cost}
    numbers |= {f"{part}_cost": value for part, value in each.costs.items()}
    numbers |= {"unserved_kwh": each.unserved_kwh, "dumped_kwh": each.dumped_kwh}
    numbers |= {"curtailed_kwh": each.plan.day.forecast.dt * each.table["curtailed_kw"].sum()}
    numbers |= {"peak_kw": max(each.table["grid_kw"].max(), 0)}
    numbers |= {"emissions_kg": each.emissions if cost.has_emissions(each.plan.horizon.model) else math.nan}
    return {"day": each.plan.day.name} | {name: summary.rounded(value) for name, value in numbers.items()}


def describe_replays(replays: Sequence[Replay]) -> list[str]:
    first, lines = replays[0].plan, []
    model, is_single = first.horizon.model, len(replays) == 1
    if not is_single:
        lines.append(f"{'day':<11}{'planned':>13}{'as it came':>13}{'unserved kWh':>14}{'dumped kWh':>12}")
        for each in replays:
            energies = f"{each.unserved_kwh:>14,.1f}{each.dumped_kwh:>12,.1f}"
            lines.append(f"{each.plan.day.name:<11}{each.plan.cost:>13,.2f}{each.cost:>13,.2f}{energies}")
        lines.append("")
    span = f"{first.day.name}, {first.day.forecast.hours:g} hours" if is_single else f"{len(replays)} days"
    columns = {"planned": [each.plan.costs for each in replays], "as it came": [each.costs for each in replays]}
    lines += [*summary.bill(model, span, columns), ""]
    for name, shown in (("unserved", "UNSERVED load"), ("dumped", "DUMPED energy"), ("curtailed", "Curtailed")):
        flows = [(each.plan.day.forecast.dt, each.table[f"{name}_kw"]) for each in replays]
        if max(kw.max() for _, kw in flows) > summary.NOTICEABLE_KW:
            steps = f", at {summary.amounts(first, flows[0][1])}" * is_single
            lines.append(f"{shown}: {sum(dt * kw.sum() for dt, kw in flows):,.2f} kWh{steps}.")
        else:
            lines.append(f"{shown.capitalize()}: none.")
    for unit in model.batteries:
        if (short := sum(each.short_kwh.get(unit.name, 0) for each in replays)) >= 0.05:
            unpaid = ", which is not in the bill, since it has no refill_cost" * (not unit.refill_cost)
            lines.append(f"{unit.name} ends {short:,.1f} kWh short{unpaid}.")
    return lines + [f"Emissions: {sum(each.emissions for each in replays):,.1f} kg of CO2."] * cost.has_emissions(model)
