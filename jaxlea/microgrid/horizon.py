"""A plant at the start of a horizon: its measured state, and the limits that follow from it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlea.core import checks
from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.microgrid.cost import stored_energy
from jaxlea.microgrid.forecast import Forecast, checked
from jaxlea.microgrid.model import IDLE_KW, Battery, Generator, Model, SiteSchedule
from jaxlea.microgrid.plant import LARGEST
from jaxlea.microgrid.plants import AnyPlant, model_of
from jaxlea.microgrid.site import HOURS, PEAK

State = Mapping[str, float]  # NAME: kW or kWh; NAME.hours: for how long a generator has been on or off; peak: kW
MOST_UNIT_STEPS = 30_000


def forecast_for(plant: AnyPlant, forecast: Forecast) -> Forecast:
    """`forecast` checked, with the series that `plant` uses."""
    return series_of(model_of(plant), checked(forecast))


def series_of(model: Model, forecast: Forecast) -> Forecast:
    if model.version == 1:  # it sets its own selling price, and may leave out PV or wind
        pv, wind = forecast.pv_kw * model.has_pv, forecast.wind_kw * model.has_wind
        return replace(forecast, pv_kw=pv, wind_kw=wind, sell_price=None)
    return replace(forecast, sell_price=np.zeros_like(forecast.price)) if forecast.sell_price is None else forecast


def model_for(plant: AnyPlant, forecast: Forecast, state: State | None = None) -> Model:
    """The model of one horizon that starts from `state`. What that leaves out is as the plant file says."""
    model, state = model_of(plant), checked_state(plant, state)
    if (units := len(model.generators) + len(model.batteries)) * forecast.steps > MOST_UNIT_STEPS:
        raise InputError(
            f"{units} units times {forecast.steps} steps is more than the limit of {MOST_UNIT_STEPS:,} for one "
            "horizon: plan day by day, or in longer steps with --step."
        )
    generators = tuple(_generator_at(unit, state, forecast.dt) for unit in model.generators)
    outlet = forecast.load_kw + model.grid.max_export_kw + sum(unit.max_charge_kw for unit in model.batteries)
    ranges = (_output_range(unit, forecast) * (unit.min_kw <= outlet) for unit in generators)
    lowest, highest = sum(ranges, np.zeros((2, forecast.steps)))
    spare = np.maximum(highest + forecast.renewable_kw + model.grid.max_import_kw - forecast.load_kw, 0)
    room = np.maximum(forecast.load_kw + model.grid.max_export_kw - lowest, 0)
    batteries = []
    for unit in model.batteries:
        battery, charge, discharge = _recovering(_battery_at(unit, state), forecast.dt, spare, room)
        spare, room = spare - charge, room - discharge
        batteries.append(battery)
    grid = replace(model.grid, peak_so_far_kw=state.get(PEAK, model.grid.peak_so_far_kw))
    return replace(model, generators=generators, batteries=tuple(batteries), grid=grid)


def checked_state(plant: AnyPlant, state: State | None) -> dict[str, float]:
    if not state:
        return {}
    model = model_of(plant)
    names = [unit.name for unit in model.generators] + [unit.name for unit in model.batteries]
    valid = [*names, *(unit.name + HOURS for unit in model.generators), PEAK]
    for key in state:
        if key not in valid:
            hint = nearest_hint(str(key), valid) or f" It takes {', '.join([*names, 'NAME' + HOURS, PEAK])}."
            raise InputError(f"The state names {key!r}, which the plant does not have.{hint}")
    return {key: checks.number(f"The state of {key}", value, 0, LARGEST) for key, value in state.items()}


def state_after(model: Model, dt: float, schedule: SiteSchedule) -> dict[str, float]:
    """Where the next horizon starts."""
    state = {PEAK: max(model.grid.peak_so_far_kw, schedule.grid_kw.max())}
    for unit, kw in zip(model.generators, schedule.generator_kw, strict=True):
        on = np.append(unit.kw_before, kw) > 0
        changes = np.flatnonzero(on[1:] != on[:-1])
        hours = (len(kw) - changes[-1]) * dt if len(changes) else min(unit.previous_hours + len(kw) * dt, LARGEST)
        state |= {unit.name: kw[-1], unit.name + HOURS: hours}
    for battery, kw in zip(model.batteries, schedule.battery_kw, strict=True):
        state[battery.name] = stored_energy(battery, dt, kw)[-1]
    return {key: max(round(float(value), 9), 0.0) for key, value in state.items()}


def whole_steps(hours: float, dt: float) -> int:
    """The steps that last at least `hours`."""
    return max(int(np.ceil(hours / dt - 1e-6)), 0)


def held_steps(unit: Generator, dt: float) -> int:
    """The first steps, in which a unit must stay on or off to complete its minimum."""
    if unit.min_hours is None:
        return 0
    return whole_steps(unit.min_hours[0 if unit.kw_before > 0 else 1] - unit.previous_hours, dt)


def _generator_at(unit: Generator, state: State, dt: float) -> Generator:
    kw = state.get(unit.name, unit.previous_kw)
    is_as_filed = ((kw or 0) > 0) == (unit.kw_before > 0)
    hours = state.get(unit.name + HOURS, unit.previous_hours if is_as_filed else LARGEST)
    if kw:  # from outside its range it is back in the first step, even where its ramp is too slow for that
        rise, fall = (0, 0) if unit.ramps is None else unit.ramp_limits(dt)
        kw = float(min(max(kw, unit.min_kw - rise), unit.max_kw + fall)) if unit.max_kw else 0.0
    return replace(unit, previous_kw=kw, previous_hours=hours)


def _battery_at(unit: Battery, state: State) -> Battery:
    """Where it must end does not move with the state, or each new plan would keep what the last one lost."""
    if unit.name not in state or not unit.max_kwh:
        return unit
    return replace(unit, initial_kwh=state[unit.name], final_kwh=unit.final_kwh or (unit.initial_kwh,) * 2)


def _output_range(unit: Generator, forecast: Forecast) -> np.ndarray:
    """The lowest and the highest output that a unit can have reached in each step."""
    step, held, was_on = np.arange(forecast.steps), held_steps(unit, forecast.dt), unit.kw_before > 0
    (rise, fall), (start, stop) = unit.ramp_limits(forecast.dt), unit.ramp_limits(forecast.dt, True, True)
    if was_on:
        must_run = (step < held) | (unit.kw_before - step * fall > stop)
        lowest = must_run * np.maximum(unit.kw_before - (step + 1) * fall, max(unit.min_kw, IDLE_KW))
        return np.array([lowest, np.minimum(unit.kw_before + (step + 1) * rise, unit.max_kw)])
    return np.array([0 * step, (step >= held) * np.minimum(start + (step - held) * rise, unit.max_kw)])


def _recovering(unit: Battery, dt: float, spare_kw: np.ndarray, room_kw: np.ndarray) -> tuple[Battery, Any, Any]:
    """The battery with limits that bring it back as fast as it can be without shedding load, and the power for that."""
    floor, ceiling = np.full(len(spare_kw), unit.min_kwh), np.full(len(spare_kw), unit.max_kwh)
    power, energy, is_low = np.zeros(len(spare_kw)), unit.initial_kwh, unit.initial_kwh < unit.min_kwh
    for step in range(len(spare_kw)):
        if energy >= unit.min_kwh - 1e-9 if is_low else energy <= unit.max_kwh + 1e-9:
            break
        energy *= unit.retention(dt)
        wish = unit.delivered((energy - (unit.min_kwh if is_low else min(unit.max_kwh, energy))) / dt)
        power[step] = np.clip(wish, -min(unit.max_charge_kw, spare_kw[step]), min(unit.max_discharge_kw, room_kw[step]))
        energy -= dt * unit.drawn(power[step])
        floor[step], ceiling[step] = min(energy, unit.min_kwh), max(energy, unit.max_kwh)
    return replace(unit, floor_kwh=floor, ceiling_kwh=ceiling), np.maximum(-power, 0), np.maximum(power, 0)
