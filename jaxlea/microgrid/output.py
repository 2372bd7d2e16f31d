"""The folder of a plan: schedule.csv, summary.csv, dispatch.png, and plan.json with all else that a replay needs."""

import csv
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.files.atomic import write_atomically
from jaxlea.files.text import inert_cell
from jaxlea.microgrid.columns import PAPERS_COLUMNS, columns_of
from jaxlea.microgrid.forecast import ALL_SERIES, Day
from jaxlea.microgrid.plan import Plan
from jaxlea.microgrid.plants import AnyPlant
from jaxlea.microgrid.summary import figures

FORMAT = 1
SCHEDULE, SUMMARY, PLOT, RECORD = "schedule.csv", "summary.csv", "dispatch.png", "plan.json"
RISK, FRONT = ("risk.csv", "risk.png"), ("front.csv", "front_schedules.csv", "front.png")  # only some plans have these
_FIRST_BYTES: dict[str, Any] = {
    SCHEDULE: ((",".join(PAPERS_COLUMNS) + "\n").encode(), b"time,load_kw,pv_kw,wind_kw,price,sell_price,"),
    SUMMARY: b"day,hours,feasible,cost,",
    RECORD: b'{"jaxlea_plan": ',
}


def check_folder(folder: Path, inputs: Iterable[str | Path | None] = (), extras: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot be written, or where anything but an earlier plan would be lost."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write the plan to {folder}: {existing} is not a folder that can be written to.")
    read, earlier = [Path(path) for path in inputs if path is not None and Path(path).exists()], _extras_in(folder)
    for path in (folder / name for name in (SCHEDULE, SUMMARY, PLOT, RECORD, *extras, *earlier)):
        if path.exists() and any(path.samefile(each) for each in read):
            raise InputError(f"{path} is an input, and would be overwritten: choose another --out.")
        if path.exists() and path.name not in earlier and not _is_ours(folder / SUMMARY if path.name == PLOT else path):
            raise InputError(f"{path} is not from an earlier plan, and would be overwritten: choose another --out.")


def _is_ours(path: Path) -> bool:
    if not path.is_file() or path.name not in _FIRST_BYTES:
        return False
    with path.open("rb") as file:
        first = file.readline(10_000)
    return first.startswith(_FIRST_BYTES[path.name]) and (path.name != SCHEDULE or first.endswith(b",cost\n"))


def _extras_in(folder: Path) -> list[str]:
    """The further files of the plan that is in `folder`."""
    try:
        listed = json.loads((folder / RECORD).read_bytes())["extras"]
        return [name for name in (*RISK, *FRONT) if name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def write_plans(folder: str | Path, plant: AnyPlant, plans: Sequence[Plan]) -> list[Path]:
    """Write the feasible plans in place of earlier ones, and return the schedule, the summary and the plot.

    With no feasible plan, the folder is left alone.

    >>> site = Site(unserved_cost=8, grid={"max_import_kw": 100})
    >>> [path.name for path in write_plans("plan", site, dispatch(reference_day(), site))]
    ['schedule.csv', 'summary.csv', 'dispatch.png']
    """
    return write_folder(Path(folder), plant, plans, {})[:3]


def write_folder(folder: Path, plant: AnyPlant, plans: Sequence[Plan], extras: Mapping[str, Any]) -> list[Path]:
    """`extras` are further files by name, each a text or a figure."""
    from jaxlea.files.figures import save_figure
    from jaxlea.microgrid.plots import dispatch_figure

    feasible = [plan for plan in plans if plan.feasible]
    if not feasible:
        return []
    check_folder(folder, extras=extras)
    names = columns_of(feasible[0].horizon.model)
    steps = (row for plan in feasible for row in zip(*(plan.table[name] for name in names), strict=True))
    contents = {
        SCHEDULE: csv_text(names, steps),
        SUMMARY: rows_csv([figures(plan) for plan in plans]),
        PLOT: dispatch_figure(feasible),
        RECORD: _record(plant, feasible, list(extras)),
        **extras,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name in set(_extras_in(folder)) - set(extras):  # they would describe another plan
        (folder / name).unlink(missing_ok=True)
    for name, content in contents.items():
        if isinstance(content, str):
            with write_atomically(folder / name) as file:
                file.write(content.encode())
        else:
            save_figure(content, folder / name)
    return [folder / name for name in contents]


def write_replay(path: Path, tables: Sequence[Mapping[str, Any]], inputs: Iterable[Path]) -> None:
    """The steps of a replay, in place of an earlier replay and of nothing else."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: --out takes the name of a CSV file in a folder that exists.")
    if path.exists():
        with path.open("rb") as earlier:
            if not earlier.readline(10_000).endswith(b",dumped_kw,cost\n") or any(map(path.samefile, inputs)):
                raise InputError(f"{path} is an input or no earlier replay, and would be overwritten: choose another.")
    with write_atomically(path) as file:
        steps = (row for table in tables for row in zip(*table.values(), strict=True))
        file.write(csv_text(list(tables[0]), steps).encode())


def _record(plant: AnyPlant, plans: Sequence[Plan], extras: list[str]) -> str:
    days = [
        {"name": plan.day.name, "steps": plan.day.forecast.steps, "step_minutes": plan.day.forecast.step_minutes}
        | {"state": plan.state, "follows": plan.horizon.follows}
        for plan in plans
    ]
    content = {"plant": plant.model_dump(mode="json", exclude_none=True), "days": days, "extras": extras}
    return json.dumps({"jaxlea_plan": FORMAT} | content) + "\n"


def forecast_csv(days: Sequence[Day]) -> str:
    """The forecast as it was understood, in the plain form that needs no option."""
    names = [name for name in ALL_SERIES.values() if getattr(days[0].forecast, name) is not None]
    columns = ([np.round(getattr(day.forecast, name), 9) for name in names] for day in days)
    rows = (row for day, values in zip(days, columns, strict=True) for row in zip(day.times, *values, strict=True))
    return csv_text(["time", *names], rows)


def rows_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    return csv_text(list(rows[0]), (row.values() for row in rows))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(map(_cell, row) for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")
    return inert_cell(value) if isinstance(value, str) else value
