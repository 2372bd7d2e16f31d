"""A known series, written in a random layout, reads back at its own step and by the hour."""

import csv
import io
import json
import random
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from jaxlea.microgrid import read_forecast

# Three days from each of these: ordinary ones, and both clock changes on three continents.
STARTS = [
    ("Europe/Berlin", "2024-01-14"), ("Europe/Berlin", "2024-03-30"), ("Europe/Berlin", "2024-10-26"),
    ("Europe/London", "2023-03-25"), ("Europe/London", "2023-10-28"), ("America/Chicago", "2025-03-08"),
    ("America/Chicago", "2025-11-01"), ("Australia/Adelaide", "2024-04-06"), ("Australia/Adelaide", "2024-10-05"),
    ("Asia/Kolkata", "2024-02-28"),
]  # fmt: skip
POWERS = {"W": 1e-3, "kW": 1, "MW": 1e3, "megawatts": 1e3, "кВт": 1}
ENERGIES = {"Wh": 1e-3, "kWh": 1, "MWHr": 1e3, "KWH": 1, "Kilowattstunden": 1}


def minutes_into_day(time):
    return (time.timestamp() - time.replace(hour=0, minute=0, fold=0).timestamp()) / 60


# The names of the time columns, and their cells from a row's start, its end and its minutes.
TIMES = {
    "naive": (["time"], lambda s, e, m: [f"{s:%Y-%m-%d %H:%M}"]),
    "offset": (["time"], lambda s, e, m: [s.isoformat()]),
    "Unix": (["timestamp"], lambda s, e, m: [f"{s.timestamp():.0f}"]),
    "UTC": (["time"], lambda s, e, m: [f"{s.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"]),
    "naive ends": (["Interval end"], lambda s, e, m: [f"{e:%d.%m.%Y %H:%M}"]),
    "ends with offsets": (["period_end"], lambda s, e, m: [e.isoformat()]),
    "ends in the old time": (["Hour ending"], lambda s, e, m: [f"{s.replace(tzinfo=None) + timedelta(minutes=m)}"]),
    "range": (["MTU"], lambda s, e, m: [f"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}"]),
    "from and until": (
        ["From date", "From time", "Until date", "Until time"],
        lambda s, e, m: f"{s:%d/%m/%Y %H:%M} {e:%d/%m/%Y %H:%M}".split(),
    ),
    "slots": (["date", "period"], lambda s, e, m: [f"{s.date()}", f"{minutes_into_day(s) // m + 1:.0f}"]),
}
STAMPS = ("naive", "offset", "Unix", "UTC")


def write(rng, path, edges, kw, minutes):
    """Write the load `kw` between `edges`, and return a description and whether the zone must be named."""
    form = rng.choice(["rows", "rows", "rows", "registers", "counter", "across", "JSON"])
    time = "slots" if form == "across" else rng.choice(STAMPS if form == "counter" else list(TIMES))
    is_energy = form == "counter" or rng.random() < 0.5
    unit, factor = rng.choice(list((ENERGIES if is_energy else POWERS).items()))
    place = rng.choice(["name", "above", "below", "legend", "column", "label"] + ["cells"] * (form != "JSON"))
    values = kw * (minutes / 60 if is_energy else 1)
    if form == "counter":
        values, edges = 8000 + np.cumsum([0, *values]), [*edges, edges[-1]]
    has_jitter = time in STAMPS and rng.random() < 0.3
    separator, mark = (",", ".") if form == "JSON" else rng.choice([(",", "."), (";", ","), ("\t", "."), (",", ",")])

    def cell(value):
        text = f"{value / factor:.10f}".replace(".", mark) + f" {unit}" * (place == "cells")
        return value / factor if form == "JSON" else text

    def jittered(start):
        return (start.astimezone(UTC) + timedelta(seconds=rng.randint(-20, 20) * has_jitter)).astimezone(start.tzinfo)

    names, of_time = TIMES[time]
    extra = {"column": {"Unit": unit}, "label": {"Kind": f"Import ({unit})"}}.get(place, {})
    name = "Value" + f" [{unit}]" * (place == "name")
    header = [*names, name, *extra]
    rows = [
        [*of_time(jittered(start), end, minutes), cell(value), *extra.values()]
        for start, end, value in zip(edges, edges[1:], values, strict=False)
    ]
    if form == "registers":
        header = [*header, "Register"]
        rows = [[*row, kind] for row in rows for kind in ("Injection", rng.choice(["Offtake Day", "Offtake Night"]))]
    if form == "across":
        header = ["date", *extra, *(f"{slot + 1}" for slot in range(25 * 60 // minutes))]
        rows = [[day, *extra.values(), *(row[2] for row in group)] for day, group in groupby(rows, lambda row: row[0])]
        place = "above" if place in ("name", "legend") else place
    elif rng.random() < 0.3:
        rows.reverse()

    if form == "JSON":
        content = {"data": [dict(zip(header, row, strict=True)) for row in rows]}
        path.write_text(json.dumps(content | {"unit": unit} if place in ("above", "below", "legend") else content))
    else:
        above = [["Site", "North"], ["Einheit", unit]] * (place == "above")
        below = {"below": [[], [f"All values in {unit}"]], "legend": [[f"Value: the mean ({unit})"]]}.get(place, [])
        csv.writer(text := io.StringIO(), delimiter=separator).writerows([*above, header, *rows, *below])
        path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return form, time, place


@pytest.mark.parametrize("seed", range(10))
def test_a_series_in_a_random_layout_reads_back(tmp_path, seed):
    for rng in (random.Random(f"{seed} {number}") for number in range(12)):
        (zone, day), minutes = rng.choice(STARTS), rng.choice([15, 30, 60])
        first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
        seconds = range(int(first.timestamp()), int((first + timedelta(3)).timestamp()) + 1, 60 * minutes)
        edges = [datetime.fromtimestamp(second, ZoneInfo(zone)) for second in seconds]
        kw = np.array([rng.randint(10, 900) / 10 for _ in edges[1:]])
        form, time, place = write(rng, tmp_path / "load", edges, kw, minutes)

        options = {"where": "Register=Offtake"} if form == "registers" else {}
        if "offset" not in time or rng.random() < 0.5:
            options["timezone"] = zone
        step = rng.choice([None, 60])
        days = read_forecast(load=tmp_path / "load", price=1, step=step, **options).days
        joined, case = (step or minutes) // minutes, f"{form}, {time}, unit in {place}, {zone} {day}, {minutes} min"
        read = np.concatenate([day.forecast.load_kw for day in days])
        np.testing.assert_allclose(read, kw.reshape(-1, joined).mean(axis=1), atol=1e-5, err_msg=case)
        assert [time for day in days for time in day.times] == [f"{at:%Y-%m-%d %H:%M}" for at in edges[:-1:joined]], (
            case
        )
        assert len(days) == 3
