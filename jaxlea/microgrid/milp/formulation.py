"""The rules of a site as rows of a program. Each is exact, but for straight pieces below a smooth fuel curve."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxlea.microgrid.cost import grid_prices, grid_reach
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.horizon import held_steps, whole_steps
from jaxlea.microgrid.milp.program import Program, Term
from jaxlea.microgrid.model import Battery, DataSheet, Generator, Model, SiteSchedule

_SEGMENTS = 16
_FINER_WHERE_CONVEX = 3  # pieces there need no binary, and so cost little time
_SAMPLES = 4097


@dataclass
class Formulation:
    """With `elastic`, the rules that can make a day impossible may be broken, and `misses` is by how much."""

    model: Model
    forecast: Forecast
    elastic: bool = False
    outputs: list[np.ndarray] = field(default_factory=list)
    on: list[np.ndarray] = field(default_factory=list)
    flows: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # of each battery: in, and out
    directions: list[np.ndarray] = field(default_factory=list)  # of each battery: 1 where it may charge
    emitted: list[Term] = field(default_factory=list)
    misses: list[Term] = field(default_factory=list)

    def __post_init__(self) -> None:
        forecast, dt = self.forecast, self.forecast.dt
        self.program = program = Program(forecast.steps)
        for unit in self.model.generators:
            self._add_generator(unit)
        for battery in self.model.batteries:
            self._add_battery(battery)
        self._add_grid()
        self.curtailed = program.vector(forecast.renewable_kw)
        self.unserved = program.vector(forecast.load_kw, cost=dt * self.model.unserved_cost)
        sources = [*self.outputs, *(out for _, out in self.flows), self.bought, self.unserved]
        sinks = [*(into for into, _ in self.flows), self.sold, self.curtailed]
        net_load = forecast.load_kw - forecast.renewable_kw
        terms = [*((1, each) for each in sources), *((-1, each) for each in sinks), *self._miss(-1, weight=3 * dt)]
        program.require(*terms, low=net_load, high=net_load)

    def schedule(self, x: np.ndarray) -> SiteSchedule:
        return SiteSchedule(
            generator_kw=tuple(x[output] * (x[on] > 0.5) for output, on in zip(self.outputs, self.on, strict=True)),
            battery_kw=tuple(x[out] - x[into] for into, out in self.flows),
            grid_kw=x[self.bought] - x[self.sold],
            curtailed_kw=x[self.curtailed],
            unserved_kw=x[self.unserved],
        )

    def keep_reserve(self, share: float) -> None:
        """Running generators and the grid can add `share` of the load, wherever the site is large enough for that."""
        model, program, wanted = self.model, self.program, share * self.forecast.load_kw
        lacking = program.vector(np.inf, cost=self.forecast.dt * model.unserved_cost / 2)
        spare = [(unit.max_kw, on) for unit, on in zip(model.generators, self.on, strict=True)]
        used = [(-1, each) for each in (*self.outputs, self.bought, self.unserved)]
        program.require(*spare, *used, (1, self.sold), (1, lacking), low=wanted - model.grid.max_import_kw)

    def keep_commitment(self, is_on: Any) -> None:
        """Each generator runs in the steps that its row marks, and in no others."""
        for on, row in zip(self.on, is_on, strict=True):
            self.program.require((1, on), low=row, high=row)

    def _miss(self, sign: int, weight: Any = 1.0) -> list[Term]:
        if not self.elastic:
            return []
        self.misses.append((weight, self.program.vector(np.inf)))
        return [(sign, self.misses[-1][1])]

    def _add_grid(self) -> None:
        program, grid, forecast = self.program, self.model.grid, self.forecast
        buying, selling = grid_prices(self.model, forecast)
        most_bought, most_sold = grid_reach(self.model, forecast)
        self.bought = program.vector(most_bought, cost=forecast.dt * buying)
        self.sold = program.vector(most_sold, cost=-forecast.dt * selling)
        self.emitted.append((forecast.dt * grid.co2_kg, self.bought))
        if np.any(selling > buying):  # elsewhere nothing is gained by doing both
            buys = program.either(self.bought, most_bought, self.sold, most_sold, where=selling > buying)
            # What is bought goes to the load or into a battery. That is implied, but tightens the relaxation.
            program.require(
                (1, self.bought), (-forecast.load_kw, buys), *((-1, into) for into, _ in self.flows), high=0
            )
        if grid.demand_charge is not None:
            rise = program.vector(np.inf, cost=grid.demand_charge * (np.arange(program.steps) == 0))[0]
            program.require((1, self.bought), (-1, np.full(program.steps, rise)), high=grid.peak_so_far_kw)

    def _add_battery(self, unit: Battery) -> None:
        program, dt = self.program, self.forecast.dt
        into = program.vector(unit.max_charge_kw, cost=dt * unit.charge_cost)
        out = program.vector(unit.max_discharge_kw, cost=dt * unit.discharge_cost)
        self.directions.append(program.either(into, unit.max_charge_kw, out, unit.max_discharge_kw, where=True))
        self.flows.append((into, out))

        def level(retention: float) -> np.ndarray:
            energy = program.vector(np.inf, lower=-np.inf)
            drawn = (dt / unit.discharge_efficiency, out), (-dt * unit.charge_efficiency, into)
            program.require((1, energy), (-retention, program.before(energy, unit.initial_kwh)), *drawn, low=0, high=0)
            return energy

        energy, elsewhere = level(unit.retention(dt)), np.append(np.full(program.steps - 1, np.inf), 0)
        program.require((1, energy), *self._miss(1, 2), *self._miss(-1, 2), low=unit.floor_kwh, high=unit.ceiling_kwh)
        ledger = level(1.0) if unit.final_kwh is None else energy
        least, most = unit.final_kwh or (unit.initial_kwh, unit.initial_kwh)
        ends = self._miss(1, 1 if unit.final_kwh else 3) + self._miss(-1)
        most = most if most <= unit.max_kwh else np.inf
        program.require((1, ledger), *ends, low=least - elsewhere, high=most + elsewhere)

    def _add_generator(self, unit: Generator) -> None:
        program, dt, was_on = self.program, self.forecast.dt, float(unit.kw_before > 0)
        is_held = np.arange(program.steps) < held_steps(unit, dt)
        sheet = unit.curve if isinstance(unit.curve, DataSheet) else pieces_below(unit)
        on = program.vector(
            np.where(is_held, was_on, unit.max_kw > 0),
            lower=is_held * was_on,
            cost=dt * unit.fuel_price * sheet.fuel[0],
            integer=True,
        )
        output = program.vector(unit.max_kw, cost=dt * unit.upkeep)
        self._add_fuel(unit, sheet, on, output)
        self.on.append(on)
        self.outputs.append(output)

        start, stop, on_before = program.vector(1, cost=unit.start_cost), program.vector(1), program.before(on, was_on)
        program.require((1, on), (-1, on_before), (-1, start), (1, stop), low=0, high=0)
        run, pause = (max(whole_steps(hours, dt), 1) for hours in unit.min_hours or (0, 0))
        program.require(*program.recent(start, run), (-1, on), high=0)
        program.require(*program.recent(stop, pause), (1, on), high=1)
        if unit.ramps is not None:
            before, top = program.before(output, unit.kw_before), max(unit.max_kw, unit.kw_before)
            rise, fall = np.minimum(unit.ramp_limits(dt), top)
            at_start, at_stop = np.minimum(unit.ramp_limits(dt, starts=True, stops=True), top)
            free = np.where((np.arange(program.steps) == 0) & (unit.previous_kw is None), np.inf, 0)
            program.require((1, output), (-1, before), (-rise, on), (rise - at_start, start), high=free)
            program.require((1, before), (-1, output), (-fall, on_before), (fall - at_stop, stop), high=free)

    def _add_fuel(self, unit: Generator, sheet: DataSheet, on: np.ndarray, output: np.ndarray) -> None:
        program, dt, widths, slopes = self.program, self.forecast.dt, np.diff(sheet.kw), sheet.slopes
        pieces = [program.vector(w, cost=dt * unit.fuel_price * s) for w, s in zip(widths, slopes, strict=True)]
        program.require((-1, output), (unit.min_kw, on), *((1, piece) for piece in pieces), low=0, high=0)
        self.emitted += zip(dt * unit.co2_kg * np.append(sheet.fuel[0], slopes), [on, *pieces], strict=True)

        # Pieces fill in order by themselves while the slope rises. Where it falls, a binary keeps the order.
        falls = np.flatnonzero(np.diff(slopes) < -1e-12) + 1
        gates = [on, *(program.vector(1, integer=True) for _ in falls)]
        for index, run in enumerate(np.split(np.arange(len(pieces)), falls)):
            for k in run:
                program.require((1, pieces[k]), (-widths[k], gates[index]), high=0)
                if index < len(falls):
                    program.require((1, pieces[k]), (-widths[k], gates[index + 1]), low=0)


def pieces_below(unit: Generator) -> DataSheet:
    """A broken line that never lies above the unit's fuel curve."""
    if unit.max_kw - unit.min_kw < 1e-9:
        return DataSheet(np.array([unit.min_kw]), np.array([unit.curve.at(unit.min_kw)]))
    outputs = np.linspace(unit.min_kw, unit.max_kw, _SAMPLES)
    curve = unit.curve.at(outputs)
    bend = np.pad(np.diff(curve, 2), 1, mode="edge")
    # A chord's error grows with the bend times its width squared, so this spacing makes all errors alike.
    density = np.sqrt(np.abs(bend)) + 1e-6
    progress = np.cumsum(density * np.where(bend > 0, _FINER_WHERE_CONVEX, 1))
    pieces = round(_SEGMENTS * progress[-1] / density.sum())
    at = np.unique(np.searchsorted(progress, np.linspace(progress[0], progress[-1], pieces + 1)))
    # Between two samples the curve sags by no more than an eighth of their second difference.
    above = np.interp(outputs, outputs[at], curve[at]) - curve + np.maximum(bend, 0) / 4
    excess = np.pad([above[start : stop + 1].max() for start, stop in itertools.pairwise(at)], 1)
    return DataSheet(outputs[at], curve[at] - np.maximum(excess[:-1], excess[1:]))
