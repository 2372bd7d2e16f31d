"""How a plan meets the day as it comes: it keeps its generators on and off, and covers each error within its step."""

from typing import Any, NamedTuple

import numpy as np

from jaxlea.microgrid.arrays import library_of, walk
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
    low, high = xp.maximum(unit.min_kw, IDLE_KW), unit.max_kw
    if unit.ramps is not None:
        rise, fall = unit.ramp_limits(dt, starts=last_kw <= 0)
        rise = rise if unit.previous_kw is not None else xp.where(is_first, unit.max_kw, rise)
        low = xp.minimum(xp.maximum(low, last_kw - fall), high)
        high = xp.maximum(xp.minimum(high, last_kw + rise), low)
    return is_on * low, is_on * high


def _power_window(unit: Battery, dt: float, energy_kwh: Any) -> tuple[Any, Any]:
    xp, kept = library_of(unit, energy_kwh), unit.retention(dt) * energy_kwh
    room_kw = xp.maximum(unit.max_kwh - kept, 0) * (1 / (dt * unit.charge_efficiency))
    stock_kw = xp.maximum(kept - unit.min_kwh, 0) * (unit.discharge_efficiency / dt)
    return -xp.minimum(unit.max_charge_kw, room_kw), xp.minimum(unit.max_discharge_kw, stock_kw)


def respond(
    model: Model, now: Forecast, aim: SiteSchedule, levels: Levels, usual_import_kw: Any, is_first: Any
) -> tuple[Levels, SiteSchedule, Any]:
    """One step: the levels after it, what each unit gives, and what is dumped."""
    xp, dt, grid = library_of(model, now, aim, levels), now.dt, model.grid
    outputs = zip(model.generators, aim.generator_kw, levels.output_kw, strict=True)
    windows = [output_window(unit, dt, kw > 0, last, is_first) for unit, kw, last in outputs]
    windows += [_power_window(unit, dt, kwh) for unit, kwh in zip(model.batteries, levels.energy_kwh, strict=True)]
    generators, batteries = range(len(model.generators)), range(len(model.generators), len(windows))

    # Every term of the balance is held as what it supplies, so curtailment is negative.
    aims = zip(aim.generator_kw + aim.battery_kw, windows, strict=True)
    kw: dict[Any, Any] = {k: xp.minimum(xp.maximum(each, low), high) for k, (each, (low, high)) in enumerate(aims)}
    kw["grid"], kw["curtailed"] = aim.grid_kw, -xp.minimum(aim.curtailed_kw, now.renewable_kw)
    kw["unserved"] = xp.minimum(aim.unserved_kw, now.load_kw)
    error = now.load_kw - now.renewable_kw - sum(kw.values())
    shortage, surplus = xp.maximum(error, 0), xp.maximum(-error, 0)

    highs = [("curtailed", 0), ("grid", usual_import_kw), *((k, high) for k, (_, high) in enumerate(windows))]
    for name, high in [*highs, ("grid", grid.max_import_kw)]:
        change = xp.minimum(shortage, xp.maximum(high - kw[name], 0))
        kw[name], shortage = kw[name] + change, shortage - change

    lows = [("unserved", 0), *((k, windows[k][0]) for k in generators), ("grid", 0)]
    lows += [*((k, windows[k][0]) for k in batteries), ("grid", -grid.max_export_kw * (grid_prices(model, now)[1] > 0))]
    for name, low in [*lows, ("curtailed", -now.renewable_kw)]:
        change = xp.minimum(surplus, xp.maximum(kw[name] - low, 0))
        kw[name], surplus = kw[name] - change, surplus - change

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


def _usual_import(model: Model, plan: SiteSchedule) -> Any:
    """The import that comes before generators and batteries. Under a demand charge it sets no new peak."""
    xp, grid = library_of(model, plan), model.grid
    if grid.demand_charge is None:
        return grid.max_import_kw
    return xp.minimum(grid.max_import_kw, xp.maximum(grid.peak_so_far_kw, plan.grid_kw.max()))


def refill_cost(model: Model, last: Levels) -> Any:
    stores = zip(model.batteries, last.energy_kwh, strict=True)
    return sum(unit.refill_cost * library_of(unit, kwh).maximum(unit.due_kwh - kwh, 0) for unit, kwh in stores)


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
        levels = levels._replace(output_kw=tuple(kw if unit.ramps else old for unit, kw, old in outputs))
        if model.grid.demand_charge is not None:
            peak_kw = library_of(real).maximum(peak_kw, real.grid_kw)
        return (levels, cost + sum(running_costs(model, now[0], real).values()), peak_kw), None

    steps = scenarios, plan, np.arange(len(plan.grid_kw)) == 0
    (last, cost, peak_kw), _ = walk(step, (first_levels(model, zero), zero, zero), steps)
    return cost + start_costs(model, plan).sum() + demand_cost(model, peak_kw) + refill_cost(model, last)
