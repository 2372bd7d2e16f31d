"""Reading a plant file of either version, and its instance of the model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.files.toml_file import load_toml, validate
from jaxlea.microgrid.model import Battery, DataSheet, EfficiencyCurve, Generator, Grid, Model
from jaxlea.microgrid.plant import LARGEST, Plant
from jaxlea.microgrid.site import Site, SiteBattery, SiteGenerator, SiteGrid

AnyPlant = Plant | Site
TEMPLATE = Path(__file__).with_name("site_template.toml")


def read_plant(path: str | Path) -> Any:
    """The `Site` of a TOML file with `version = 2`. Otherwise a `Plant`: the paper's, with what the file changes.

    >>> Path("site.toml").write_text("version = 2\\nunserved_cost = 8")
    29
    >>> read_plant("site.toml").unserved_cost
    8.0
    """
    return plant_from(load_toml(Path(path)), str(path))


def plant_from(content: Mapping[str, Any], source: str) -> AnyPlant:
    version = content.get("version", 1)
    if version == 2:
        return validate(content, Site, source)
    if version != 1:
        raise InputError(
            f"{source}: version = {version!r:.30} is unknown. Write version = 2, or 1 for the paper's plant."
        )
    for key in {"generators", "batteries"} & set(content):
        raise InputError(f"{source}: [[{key}]] needs version = 2, as the first line of the file.")
    return validate(content, Plant, source)


def model_of(plant: AnyPlant | Model) -> Model:
    """The numbers of a `Plant` may be traced."""
    if isinstance(plant, Model):
        return plant
    if isinstance(plant, Plant):
        return _papers_model(plant)
    if not isinstance(plant, Site):
        raise InputError(f"The plant must be a Site, a Plant or the result of read_plant, not {plant!r:.60}.")
    return Model(
        version=2,
        currency=plant.currency or "",
        generators=tuple(map(_generator, plant.generators)),
        batteries=tuple(map(_battery, plant.batteries)),
        grid=_grid(plant.grid or SiteGrid(max_import_kw=0, max_export_kw=0)),
        unserved_cost=plant.unserved_cost,
    )


def _limit(value: float | None) -> float:
    return LARGEST if value is None else value


def _generator(unit: SiteGenerator) -> Generator:
    outputs, fuel = np.array(unit.fuel_curve).T
    knots = np.unique(np.clip(outputs, unit.min_kw, unit.max_kw))
    ramps, min_hours = (unit.ramp_up_kw, unit.ramp_down_kw), (unit.min_up_hours, unit.min_down_hours)
    return Generator(
        **unit.model_dump(include={"name", "min_kw", "max_kw", "fuel_price", "upkeep", "start_cost", "co2_kg"}),
        curve=DataSheet(knots, np.interp(knots, outputs, fuel)),
        ramps=None if ramps == (None, None) else (_limit(ramps[0]), _limit(ramps[1])),
        min_hours=min_hours if any(min_hours) else None,
        previous_kw=unit.previous_kw,
        previous_hours=_limit(unit.previous_hours),
    )


def _battery(unit: SiteBattery) -> Battery:
    final = min(max(unit.initial_kwh, unit.min_kwh), unit.max_kwh) if unit.final_kwh is None else unit.final_kwh
    return Battery(
        **unit.model_dump(exclude={"final_kwh", "wear_cost"}),
        floor_kwh=unit.min_kwh,
        ceiling_kwh=unit.max_kwh,
        final_kwh=(final, LARGEST),
        charge_cost=0.0,
        discharge_cost=unit.wear_cost,
    )


def _grid(grid: SiteGrid) -> Grid:
    return Grid(
        **grid.model_dump(include={"surcharge", "peak_so_far_kw", "co2_kg"}),
        max_import_kw=_limit(grid.max_import_kw),
        max_export_kw=_limit(grid.max_export_kw),
        demand_charge=grid.demand_charge or None,
    )


def _papers_model(plant: Plant) -> Model:
    generators = tuple(
        Generator(
            name=name,
            min_kw=unit.min_kw,
            max_kw=unit.max_kw,
            curve=EfficiencyCurve(unit.efficiency, unit.variable_per_kw, plant.gas.heating_value),
            fuel_price=plant.gas.price,
            upkeep=unit.upkeep,
            start_cost=unit.start_cost,
            co2_kg=0.0,
            ramps=(unit.ramp_up_kw, unit.ramp_down_kw),
            min_hours=None,
            previous_kw=unit.previous_kw,
            previous_hours=LARGEST,
        )
        for name, unit in (("turbine", plant.turbine), ("fuel_cell", plant.fuel_cell))
    )
    cells, grid = plant.battery, plant.grid  # the paper states the battery's power, and its upkeep, at the cells
    battery = Battery(
        name="battery",
        min_kwh=cells.min_kwh,
        max_kwh=cells.max_kwh,
        floor_kwh=cells.min_kwh,
        ceiling_kwh=cells.max_kwh,
        initial_kwh=cells.initial_kwh,
        final_kwh=None if cells.final_kwh is None else (cells.final_kwh, cells.final_kwh),
        max_charge_kw=cells.max_charge_kw / cells.charge_efficiency,
        max_discharge_kw=cells.max_discharge_kw * cells.discharge_efficiency,
        charge_efficiency=cells.charge_efficiency,
        discharge_efficiency=cells.discharge_efficiency,
        self_discharge=cells.self_discharge,
        charge_cost=cells.upkeep * cells.charge_efficiency,
        discharge_cost=cells.upkeep / cells.discharge_efficiency,
        refill_cost=0.0,
    )
    return Model(
        version=1,
        currency=plant.currency,
        generators=generators,
        batteries=(battery,),
        grid=Grid(
            max_import_kw=grid.max_import_kw,
            max_export_kw=grid.max_export_kw,
            surcharge=grid.surcharge,
            export_price=grid.export_price,
            export_price_share=grid.export_price_share,
        ),
        unserved_cost=plant.unserved_cost,
        pv_upkeep=plant.pv.upkeep,
        wind_upkeep=plant.wind.upkeep,
        has_pv=float(plant.pv.enabled),
        has_wind=float(plant.wind.enabled),
    )
