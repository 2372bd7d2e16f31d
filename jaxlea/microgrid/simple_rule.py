"""Running the site without a plan, as the yardstick for what a plan saves.

In each step the cheapest sources at full output cover the load, and the batteries return towards their final energy.
The operating rule settles the rest: it stores a surplus, and covers a shortage from the batteries.
"""

from typing import Any

import numpy as np

from jaxlea.microgrid.arrays import walk
from jaxlea.microgrid.commitment import first_hold, is_held, next_hold
from jaxlea.microgrid.cost import grid_prices
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import Model, SiteSchedule
from jaxlea.microgrid.operating_rule import Levels, Replayed, first_levels, output_window, respond


def run_simply(model: Model, forecast: Forecast) -> Replayed:
    dt, units = forecast.dt, model.generators
    unit_costs = [unit.cost_per_kwh for unit in units]

    def step(state: tuple[Levels, list[Any]], inputs: tuple[Forecast, bool]) -> tuple[Any, Any]:
        (levels, holds), (now, is_first) = state, inputs
        battery_kw = _returning(model, dt, levels.energy_kwh)
        windows = [
            output_window(unit, dt, True, kw, is_first) for unit, kw in zip(units, levels.output_kw, strict=True)
        ]
        given, may_run = [], []
        for unit, last, hold, (low, _) in zip(units, levels.output_kw, holds, windows, strict=True):
            must_run = last > 0 and (is_held(hold) or last > unit.ramp_limits(dt, stops=True)[1])
            given.append(low if must_run else 0.0)
            may_run.append(unit.max_kw > 0 and (last > 0 or not is_held(hold)))
        # The grid is the last of these sources.
        given, may_run, windows = [*given, 0.0], [*may_run, True], [*windows, (0.0, model.grid.max_import_kw)]
        for k in np.argsort([*unit_costs, grid_prices(model, now)[0]], kind="stable"):
            lacking = now.load_kw - now.renewable_kw - sum(battery_kw) - sum(given)
            if may_run[k] and lacking > 1e-9:
                given[k] = min(max(given[k] + lacking, windows[k][0]), windows[k][1])

        units_kw = {"generator_kw": tuple(given[:-1]), "battery_kw": battery_kw}
        aim = SiteSchedule(**units_kw, grid_kw=given[-1], curtailed_kw=0.0, unserved_kw=0.0)
        after, real, dumped_kw = respond(model, now, aim, levels, model.grid.max_import_kw, is_first)
        changes = zip(units, holds, levels.output_kw, after.output_kw, strict=True)
        return (after, [next_hold(unit, dt, hold, last > 0, kw > 0) for unit, hold, last, kw in changes]), (
            real,
            dumped_kw,
        )

    first = first_levels(model), [first_hold(unit) for unit in units]
    (last, _), (real, dumped_kw) = walk(step, first, (forecast, np.arange(forecast.steps) == 0))
    return Replayed(real, dumped_kw, last)


def _returning(model: Model, dt: float, energies: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(
        np.clip(
            unit.delivered((unit.retention(dt) * kwh - unit.due_kwh) / dt), -unit.max_charge_kw, unit.max_discharge_kw
        )
        for unit, kwh in zip(model.batteries, energies, strict=True)
    )
