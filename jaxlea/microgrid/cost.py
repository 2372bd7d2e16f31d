"""What a schedule costs and emits, for every method alike."""

from typing import Any

import jax
import numpy as np

from jaxlea.microgrid.arrays import before, larger, library_of, only_where, smaller, walk
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import Battery, Generator, Model, SiteSchedule


def grid_prices(model: Model, forecast: Forecast) -> tuple[Any, Any]:
    """What a kWh costs when bought, and earns when sold."""
    grid, quoted = model.grid, 0.0 if forecast.sell_price is None else forecast.sell_price
    return forecast.price + grid.surcharge, quoted + grid.export_price + grid.export_price_share * forecast.price


def grid_reach(model: Model, forecast: Forecast) -> tuple[Any, Any]:
    """The most that can be bought and sold in each step. A solver needs these, since the grid may have no limit."""
    xp = library_of(model, forecast)
    sinks = forecast.load_kw + sum(unit.max_charge_kw for unit in model.batteries)
    sources = sum(unit.max_kw for unit in model.generators) + sum(unit.max_discharge_kw for unit in model.batteries)
    return xp.minimum(model.grid.max_import_kw, sinks), xp.minimum(
        model.grid.max_export_kw, sources + forecast.renewable_kw
    )


def renewable_upkeep(model: Model, forecast: Forecast) -> Any:
    """An hour's. It is paid on the forecast, curtailed or not."""
    return model.pv_upkeep * forecast.pv_kw + model.wind_upkeep * forecast.wind_kw


def stored_energy(battery: Battery, dt: float, battery_kw: Any) -> Any:
    """The energy at the end of each step."""
    retention = battery.retention(dt)

    def step(energy: Any, drawn_kwh: Any) -> tuple[Any, Any]:
        energy = retention * energy - drawn_kwh
        return energy, energy

    drawn_kwh = dt * battery.drawn(battery_kw)
    return walk(step, library_of(battery, battery_kw).full_like(drawn_kwh[0], battery.initial_kwh), drawn_kwh)[1]


def _fuel(unit: Generator, kw: Any) -> Any:
    return library_of(unit, kw).where(kw > 0, unit.curve.at(kw), 0)


def running_costs(model: Model, forecast: Forecast, schedule: SiteSchedule) -> dict[str, Any]:
    """The parts of a step's cost that do not depend on other steps. It takes one step, or many."""
    xp, (buying, selling) = library_of(model, schedule), grid_prices(model, forecast)
    generators = list(zip(model.generators, schedule.generator_kw, strict=True))
    batteries = zip(model.batteries, schedule.battery_kw, strict=True)
    hourly = {f"{unit.name}_fuel": unit.fuel_price * _fuel(unit, kw) for unit, kw in generators} | {
        "upkeep": sum((unit.upkeep * kw for unit, kw in generators), renewable_upkeep(model, forecast)),
        "wear": sum(kw * xp.where(kw > 0, unit.discharge_cost, -unit.charge_cost) for unit, kw in batteries),
        "grid": buying * larger(schedule.grid_kw, 0),
        "sales": selling * smaller(schedule.grid_kw, 0),
        "unserved": model.unserved_cost * schedule.unserved_kw,
    }
    return {part: forecast.dt * cost for part, cost in hourly.items()}


def start_costs(model: Model, schedule: SiteSchedule) -> Any:
    starts = (
        only_where((kw > 0) & (before(kw, unit.kw_before) <= 0), unit.start_cost)
        for unit, kw in zip(model.generators, schedule.generator_kw, strict=True)
    )
    return sum(starts, 0 * schedule.grid_kw)


def demand_cost(model: Model, peak_kw: Any) -> Any:
    if model.grid.demand_charge is None:
        return 0 * peak_kw
    return model.grid.demand_charge * library_of(model, peak_kw).maximum(peak_kw - model.grid.peak_so_far_kw, 0)


def total_cost(model: Model, forecast: Forecast, schedule: SiteSchedule) -> jax.Array:
    by_step = sum(running_costs(model, forecast, schedule).values(), start_costs(model, schedule))
    return by_step.sum() + (0 if model.grid.demand_charge is None else demand_cost(model, schedule.grid_kw.max()))


def step_costs(model: Model, forecast: Forecast, schedule: SiteSchedule) -> dict[str, np.ndarray]:
    """The bill of each step by part, in NumPy. A step that sets a new peak pays the demand charge on the rise."""
    parts = running_costs(model, forecast, schedule) | {
        "starts": start_costs(model, schedule),
        "demand_charge": np.diff(demand_cost(model, np.maximum.accumulate(schedule.grid_kw)), prepend=0),
    }
    order = ["upkeep", "starts", "wear", "grid", "sales", "demand_charge", "unserved"]
    if model.version == 1:
        parts |= {"upkeep": parts["upkeep"] + parts["wear"], "grid": parts["grid"] + parts["sales"]}
        order = ["upkeep", "starts", "grid", "unserved"]
    names = [f"{unit.name}_fuel" for unit in model.generators] + order
    return {part: parts[part] + np.zeros(forecast.steps) for part in names}


def emitted(model: Model, dt: float, schedule: SiteSchedule) -> Any:
    """In kg of CO2, from fuel and from what is bought. What is sold earns no credit."""
    fuel = (unit.co2_kg * _fuel(unit, kw) for unit, kw in zip(model.generators, schedule.generator_kw, strict=True))
    return dt * sum(fuel, model.grid.co2_kg * larger(schedule.grid_kw, 0)).sum()


def has_emissions(model: Model) -> bool:
    """Whether the plant file gives any `co2_kg`."""
    return bool(model.grid.co2_kg or any(unit.co2_kg for unit in model.generators))
