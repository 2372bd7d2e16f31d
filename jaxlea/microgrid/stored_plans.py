"""Reading the folder of a plan back. That of the first release has no plan.json, and needs its plant."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, PositiveInt

from jaxlea.core.errors import InputError, warn
from jaxlea.files.text import original_cell, read_text
from jaxlea.files.toml_file import validate
from jaxlea.microgrid.columns import columns_of, forecast_of, schedule_of
from jaxlea.microgrid.forecast import Day
from jaxlea.microgrid.horizon import forecast_for, model_for
from jaxlea.microgrid.output import FORMAT, RECORD, SCHEDULE, SUMMARY
from jaxlea.microgrid.plan import Horizon, Plan, audited
from jaxlea.microgrid.plant import Plant
from jaxlea.microgrid.plants import AnyPlant, model_of, plant_from


class _Day(BaseModel):
    name: str
    steps: PositiveInt
    step_minutes: int = 60
    state: dict[str, float] = {}
    follows: bool = False


class _Record(BaseModel):
    plant: dict[str, Any] | None
    days: list[_Day]


def read_plans(folder: str | Path, plant: AnyPlant | None = None) -> list[Plan]:
    """The plans that `write_plans` or `jaxlea dispatch` left in `folder`, audited anew.

    Args:
        plant: for a folder without plan.json, if it was not the paper's. It must be the one that was planned for.

    >>> site = Site(unserved_cost=8, grid={"max_import_kw": 100})
    >>> files = write_plans("plan", site, dispatch(reference_day(), site))
    >>> read_plans("plan")[0].feasible
    True
    """
    folder = Path(folder)
    if not (folder / SCHEDULE).is_file():
        raise InputError(f"{folder} is not the folder of a plan: it has no {SCHEDULE}.")
    record = _record(folder / RECORD) if (folder / RECORD).exists() else _released_record(folder / SUMMARY)
    is_own = plant is None and record.plant is not None
    plant = plant or (Plant() if record.plant is None else plant_from(record.plant, str(folder / RECORD)))
    advice = "Give the plant file that it was made for, with --plant."
    table = _schedule(folder / SCHEDULE, columns_of(model_of(plant)), "Plan again." if is_own else advice)
    if len(table["time"]) != (steps := sum(day.steps for day in record.days)) or not steps:
        raise InputError(f"{folder / SCHEDULE} has {len(table['time'])} steps, and the plan beside it {steps}.")

    plans, start = [], 0
    for day in record.days:
        own, start = {name: values[start : start + day.steps] for name, values in table.items()}, start + day.steps
        forecast = forecast_for(plant, forecast_of(own, day.step_minutes))
        model = model_for(plant, forecast, day.state)
        horizon = Horizon(Day(day.name, own["time"], forecast), model, day.state, day.follows)
        plans.append(plan := audited(horizon, schedule_of(model, own)))
        if fault := _fault(plan, own["cost"].sum()):
            if not is_own:
                raise InputError(f"{folder / SCHEDULE} is not a plan for this plant: {fault}. {advice}")
            warn(f"{folder / SCHEDULE} was changed after it was written: {fault}.")
    return plans


def _fault(plan: Plan, stated_cost: float) -> str:
    for breach in plan.breaches[:1]:
        return f"{breach.rule} by {breach.amount:.3g} {breach.measure} at {plan.day.times[breach.hour]}"
    is_same = math.isclose(plan.cost, stated_cost, rel_tol=1e-6, abs_tol=1e-4)
    return "" if is_same else f"{plan.day.name} would cost {plan.cost:,.2f}, and it says {stated_cost:,.2f}"


def _record(path: Path) -> _Record:
    try:
        content = json.loads(read_text(path))
        version = content["jaxlea_plan"]
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the record of a plan. Plan again.") from None
    if version != FORMAT:
        raise InputError(f"{path} has the format {version!r:.20}, and this jaxlea reads {FORMAT}: upgrade jaxlea.")
    return validate(content, _Record, str(path))


def _released_record(path: Path) -> _Record:
    try:
        rows = [row for row in _rows(path) if row["feasible"].lower() == "true"]
        return _Record(plant=None, days=[_Day(name=original_cell(row["day"]), steps=row["hours"]) for row in rows])
    except (KeyError, ValueError):
        raise InputError(f"{path.parent} has no {RECORD}, nor a {SUMMARY} of jaxlea's first release.") from None


def _schedule(path: Path, names: tuple[str, ...], advice: str) -> dict[str, Any]:
    rows = _rows(path)
    if rows and (odd := [name for name in (*names, *rows[0]) if name not in names or name not in rows[0]]):
        problem = "has no column" if odd[0] in names else "has the unknown column"
        raise InputError(f"{path} {problem} {odd[0]!r:.50}. {advice}")

    def number(line: int, name: str) -> float:
        try:
            value = float(rows[line][name])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{path}, line {line + 2}: {name} is {rows[line][name]!r:.30}, which is no number.")
        return value

    numbers = {name: np.array([number(line, name) for line in range(len(rows))]) for name in names[1:]}
    return {"time": tuple(original_cell(row["time"]) for row in rows)} | numbers


def _rows(path: Path) -> list[dict[str, Any]]:
    try:
        rows = list(csv.DictReader(io.StringIO(read_text(path), newline=""), restval=""))
    except csv.Error as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    for line in (line for line, row in enumerate(rows, start=2) if None in row):
        raise InputError(f"{path}, line {line}: there are more cells than columns.")
    return rows
