"""How a plan meets the day as it comes: it keeps its generators on and off, and covers each error within its step."""

from typing import Any, NamedTuple

import numpy as np

from jaxlea.microgrid.arrays import larger, library_of, only_where, smaller, stored, walk
from jaxlea.microgrid.cost import demand_cost, grid_prices, running_costs, start_costs
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import IDLE_KW, Battery, Generator, Model, SiteSchedule


class Levels(NamedTuple):
    """All that one step hands to the next."""

    output_kw: tuple[Any, ...]
    energy_kwh: tuple[Any, ...]


class Replayed(NamedTuple):
    schedule: SiteSchedule
    dumped_kw: Any
    last: Levels


def first_levels(model: Model, like: Any = 0.0) -> Levels:
    outputs, energies = (unit.kw_before for unit in model.generators), (unit.initial_kwh for unit in model.batteries)
    return Levels(tuple(like + kw for kw in outputs), tuple(like + kwh for kwh in energies))


def output_window(unit: Generator, dt: float, is_on: Any, last_kw: Any, is_first: Any) -> tuple[Any, Any]:
    """What a generator can give in a step. A planned stop is kept, from whatever output."""
    xp = library_of(unit, is_on, last_kw)
    low, high = larger(unit.min_kw, IDLE_KW), unit.max_kw
    if unit.ramps is not None:
        rise, fall = unit.ramp_limits(dt, starts=last_kw <= 0)
        rise = rise if unit.previous_kw is not None else xp.where(is_first, unit.max_kw, rise)
        low = smaller(larger(low, last_kw - fall), high)
        high = larger(smaller(high, last_kw + rise), low)
    return only_where(is_on, low), only_where(is_on, high)


def _power_window(unit: Battery, dt: float, energy_kwh: Any) -> tuple[Any, Any]:
    kept = unit.retention(dt) * energy_kwh
    room_kw = larger(unit.max_kwh - kept, 0) * (1 / (dt * unit.charge_efficiency))
    stock_kw = larger(kept - unit.min_kwh, 0) * (unit.discharge_efficiency / dt)
    return -smaller(unit.max_charge_kw, room_kw), smaller(unit.max_discharge_kw, stock_kw)


def respond(
    model: Model, now: Forecast, aim: SiteSchedule, levels: Levels, usual_import_kw: Any, is_first: Any
) -> tuple[Levels, SiteSchedule, Any]:
    """One step: the levels after it, what each unit gives, and what is dumped."""
    dt, grid = now.dt, model.grid
    outputs = zip(model.generators, aim.generator_kw, levels.output_kw, strict=True)
    windows = [output_window(unit, dt, kw > 0, last, is_first) for unit, kw, last in outputs]
    windows += [_power_window(unit, dt, kwh) for unit, kwh in zip(model.batteries, levels.energy_kwh, strict=True)]
    generators, batteries = range(len(model.generators)), range(len(model.generators), len(windows))

    # Every term of the balance is held as what it supplies, so curtailment is negative.
    aims = zip(aim.generator_kw + aim.battery_kw, windows, strict=True)
    kw: dict[Any, Any] = {k: smaller(larger(each, low), high) for k, (each, (low, high)) in enumerate(aims)}
    kw["grid"], kw["curtailed"] = aim.grid_kw, -smaller(aim.curtailed_kw, now.renewable_kw)
    kw["unserved"] = smaller(aim.unserved_kw, now.load_kw)
    error = now.load_kw - now.renewable_kw - sum(kw.values())

    highs = [("curtailed", 0), ("grid", usual_import_kw), *((k, high) for k, (_, high) in enumerate(windows))]
    raised, shortage = _moved(kw, error, [*highs, ("grid", grid.max_import_kw)])
    lows = [("unserved", 0), *((k, windows[k][0]) for k in generators), ("grid", 0)]
    most_sold = only_where(grid_prices(model, now)[1] > 0, grid.max_export_kw)
    lows += [*((k, windows[k][0]) for k in batteries), ("grid", -most_sold)]
    lows += [("curtailed", -now.renewable_kw)]
    lowered, surplus = _moved({k: -each for k, each in kw.items()}, -error, [(k, -low) for k, low in lows])
    kw = {k: library_of(error).where(error > 0, raised[k], -lowered[k]) for k in kw}

    real = SiteSchedule(
        generator_kw=tuple(kw[k] for k in generators),
        battery_kw=tuple(kw[k] for k in batteries),
        grid_kw=kw["grid"],
        curtailed_kw=-kw["curtailed"],
        unserved_kw=kw["unserved"] + shortage,
    )
    stores = zip(model.batteries, levels.energy_kwh, real.battery_kw, strict=True)
    energies = tuple(unit.retention(dt) * kwh - dt * unit.drawn(power) for unit, kwh, power in stores)
    return Levels(real.generator_kw, energies), real, surplus


def _moved(kw: dict[Any, Any], amount: Any, limits: list[tuple[Any, Any]]) -> tuple[dict[Any, Any], Any]:
    """`kw` raised by `amount` in all, each term in turn up to its limit, and what is left of the amount."""
    kw, tops = dict(kw), dict(kw)
    for name, limit in limits:
        room = larger(limit - tops[name], 0)
        kw[name], tops[name] = kw[name] + smaller(larger(amount, 0), room), tops[name] + room
        amount = amount - room
    return kw, larger(amount, 0)


def _usual_import(model: Model, plan: SiteSchedule) -> Any:
    """The import that comes before generators and batteries. Under a demand charge it sets no new peak."""
    grid = model.grid
    if grid.demand_charge is None:
        return grid.max_import_kw
    return smaller(grid.max_import_kw, larger(grid.peak_so_far_kw, plan.grid_kw.max()))


def refill_cost(model: Model, last: Levels) -> Any:
    stores = zip(model.batteries, last.energy_kwh, strict=True)
    return sum(unit.refill_cost * larger(unit.due_kwh - kwh, 0) for unit, kwh in stores)


def follow(model: Model, actual: Forecast, plan: SiteSchedule) -> Replayed:
    """Every step of a plan on the real day. Arrays of `actual` may have a second axis, of scenarios."""
    usual_import_kw = _usual_import(model, plan)

    def step(levels: Levels, now: tuple[Any, ...]) -> tuple[Levels, Any]:
        levels, real, dumped_kw = respond(model, now[0], now[1], levels, usual_import_kw, now[2])
        return levels, (real, dumped_kw)

    steps = actual, plan, np.arange(len(plan.grid_kw)) == 0
    last, (real, dumped_kw) = walk(step, first_levels(model, 0 * actual.load_kw[0]), steps)
    return Replayed(real, dumped_kw, last)


def scenario_costs(model: Model, scenarios: Forecast, plan: SiteSchedule) -> Any:
    """The whole cost in each scenario, for arrays of the shape (steps, scenarios). No step is kept in memory."""
    usual_import_kw, zero = _usual_import(model, plan), 0 * scenarios.load_kw[0]

    def step(state: tuple[Levels, Any, Any], now: tuple[Any, ...]) -> tuple[Any, None]:
        levels, cost, peak_kw = state
        levels, real, _ = respond(model, now[0], now[1], levels, usual_import_kw, now[2])
        # Only a unit with ramps needs its last output, and each result more would be a loop more.
        outputs = zip(model.generators, levels.output_kw, state[0].output_kw, strict=True)
        levels = Levels(
            tuple(stored(kw) if unit.ramps else old for unit, kw, old in outputs), stored(levels.energy_kwh)
        )
        if model.grid.demand_charge is not None:
            peak_kw = stored(larger(peak_kw, real.grid_kw))
        return (levels, stored(cost + sum(running_costs(model, now[0], real).values())), peak_kw), None

    steps = scenarios, plan, np.arange(len(plan.grid_kw)) == 0
    (last, cost, peak_kw), _ = walk(step, (first_levels(model, zero), zero, zero), steps)
    return cost + start_costs(model, plan).sum() + demand_cost(model, peak_kw) + refill_cost(model, last)
