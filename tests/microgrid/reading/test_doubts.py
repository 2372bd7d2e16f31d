"""Counters, placeholders, nights, and series that are absurd beside the plant."""

import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.cli.main import main
from jaxlea.microgrid import read_forecast, read_series

START = datetime(2024, 6, 15)
USE = np.random.default_rng(0).integers(1, 9, 72).astype(float)
READINGS = 5000 + np.cumsum([0, *USE])
SUN = np.round(np.maximum(0, 50 * np.sin((np.arange(48) % 24 - 5.8) * np.pi / 12.4)), 1)


@pytest.fixture
def write(tmp_path):
    def write(header, values):
        rows = (f"{START + timedelta(hours=hour)},{value}" for hour, value in enumerate(values))
        (tmp_path / "f.csv").write_text("\n".join([f"time,{header}", *rows]), encoding="utf-8")
        return tmp_path / "f.csv"

    return write


@pytest.mark.parametrize("name", ["load", "load_kw", "Consumption (kWh)", "Total load (kWh)"])
@pytest.mark.parametrize(
    "values", [10 + np.arange(24), 40 + np.cumsum(USE[:24]), np.tile(40 + np.cumsum(USE[:24]), 3), [7] * 72]
)
def test_a_load_that_rises_through_the_day_is_no_counter(write, name, values):
    np.testing.assert_allclose(read_series(write(name, values), "load"), values)


@pytest.mark.parametrize(
    ("name", "values"),
    [("Import kWh", 5000 + 2 * np.arange(24)), ("Import kWh", READINGS[:3]), ("load", READINGS), ("load_kw", READINGS),
     ("kWh", np.cumsum(USE[:24])), ("kWh", np.cumsum(USE.reshape(3, 24), axis=1).ravel()),
     ("Idle kWh", [4650.25] * 24), ("Net kWh", 8000 + np.cumsum(USE - 4)), ("Falling kWh", 9000 - np.cumsum(USE)),
     ("Glitching kWh", np.where(np.arange(73) % 12 == 5, 2000, READINGS))],
)  # fmt: skip
def test_what_may_be_a_counter_is_a_question(write, name, values):
    with pytest.raises(InputError, match=r"--counter load=yes.*--counter load=no"):
        read_series(write(name, values), "load")
    np.testing.assert_allclose(read_series(write(name, values), "load", counter=False), values)


@pytest.mark.parametrize("name", ["demand (kWh)", "Value (kW)", "value"])
def test_quarter_hours_that_rise_through_each_day_are_no_counter(tmp_path, name):
    values = np.tile(200 + np.cumsum([*USE, *USE[:24]]), 3)
    rows = (f"{START + timedelta(minutes=15 * index)},{value}" for index, value in enumerate(values))
    (tmp_path / "f.csv").write_text("\n".join([f"time,{name}", *rows]))
    np.testing.assert_allclose(read_series(tmp_path / "f.csv", "load", step=15), values * (4 if "kWh" in name else 1))


def test_a_load_that_rises_all_day_is_read_with_a_warning(write):
    notes = read_forecast(write("load_kw", 40 + np.cumsum(USE[:24])), price=1).notes
    assert any(note.startswith("WARNING") and "--counter load=yes" in note for note in notes)


@pytest.mark.parametrize("values", [[900] * 24, np.tile(np.repeat([20_000, 40_000, 60_000], 8), 3)])
def test_a_large_load_that_holds_its_level_is_no_counter(write, values):
    np.testing.assert_allclose(read_series(write("Consumption (kWh)", values), "load"), values)


@pytest.mark.parametrize(
    ("series", "usual", "odd"),
    [("load_kw", "5", "999999"), ("load_kw", "5", "-9999"), ("load_w", "500", "65535"), ("price", "0.3", "-999"),
     ("price (EUR/MWh)", "80", "9999.99"), ("wind_kw", "5", "9.97e36"), ("load_kw,Status", "5,W", "0,F"),
     ("load_kw,quality", "5,192", "0,0"), ("wind_kw,note", "5,", "0,no data")],
)  # fmt: skip
def test_a_placeholder_is_a_gap(write, series, usual, odd):
    path, name = write(series, [usual] * 3 + [odd] + [usual] * 2), series[:5].strip("_")
    with pytest.raises(InputError, match=r"row 5.*gap at 2024-06-15 03:00.*--placeholders keep.*--gaps"):
        read_series(path, name, negatives="zero")
    bridged, kept = (
        read_series(path, name, negatives="zero", **option)
        for option in ({"gaps": "interpolate"}, {"placeholders": "keep"})
    )
    assert len(set(bridged)) == 1
    assert kept[3] != kept[0] == bridged[0]


@pytest.mark.parametrize(
    ("series", "cells"),
    [("load", [800, 999, 950]), ("load", [999] * 3), ("load,status", ["5,on", "0,off", "6,on"]),
     ("load,status", ["5,A", "0,A", "6,E"]), ("pv,status", ["0,Waiting", "0,Waiting", "6,Normal"])],
)  # fmt: skip
def test_a_true_value_is_no_placeholder(write, series, cells):
    values = read_series(write(series, cells), series.partition(",")[0])
    assert list(values) == [float(str(cell).partition(",")[0]) for cell in cells]


def test_a_placeholder_is_not_lost_in_a_sum(write):
    with pytest.raises(InputError, match="placeholder"):
        read_series(write("T1 kWh,T2 kWh", ["3,", "-9999,", ",4"]), "load", column="T1+T2")


def test_quarter_hours_without_a_unit_are_kw_with_a_warning(tmp_path, caplog):
    (tmp_path / "f.csv").write_text("time,consumption\n08:00,1\n08:15,5\n08:30,2\n08:45,4")
    assert list(read_series(tmp_path / "f.csv", "load")) == [3]
    assert "may hold the energy of each row. Settle it with --unit load=" in caplog.text


def test_a_scale_turns_the_question_of_the_unit_into_a_warning(write):
    reading = read_forecast(write("load,pv_mw", ["0.05,0"] * 3), price=1, scale={"load": 1000})
    assert reading.days[0].forecast.load_kw[0] == 50
    assert any(note.startswith("WARNING") and "mentions MW" in note for note in reading.notes)


@pytest.mark.parametrize("plant", [{"cost_per_kwh": 0.7}, {"unserved_cost": 8}])
def test_a_bare_price_per_mwh_is_questioned_and_one_in_yen_is_not(write, plant):
    reading = read_forecast(write("load,price", ["50,25"] * 3))
    with pytest.raises(InputError, match=r"price reaches 25 .*--unit price="):
        reading.doubts(200, **plant)
    assert reading.doubts(200, **{name: 100 * cost for name, cost in plant.items()}) == []


def test_a_rollover_is_named_and_loses_nothing(write):
    reading = read_forecast(load=write("Import kWh", (READINGS + 4900) % 10_000), price=1, whole=True)
    np.testing.assert_allclose(reading.days[0].forecast.load_kw, USE)
    assert any("a rollover from 999" in note for note in reading.notes)


@pytest.mark.parametrize("shift", [-READINGS[30], 900_000], ids=["reset", "new meter"])
def test_a_reset_is_named_and_leaves_a_gap(write, shift):
    path = write("Meter reading (kWh)", READINGS + shift * (np.arange(73) >= 30))
    with pytest.raises(InputError, match=r"row 31.*as after a reset.*2024-06-16 05:00.*--gaps"):
        read_series(path, "load")
    expected = USE.copy()
    expected[29] = (USE[28] + USE[30]) / 2
    np.testing.assert_allclose(read_series(path, "load", gaps="interpolate"), expected)


def test_missing_readings_are_a_gap_and_bridging_keeps_the_energy(write):
    path = write("Import kWh", [*READINGS[:10], "", "", *READINGS[12:]])
    with pytest.raises(InputError, match="no reading"):
        read_series(path, "load")
    np.testing.assert_allclose(read_series(path, "load", gaps="interpolate")[9:12], USE[9:12].mean())


def test_a_missing_first_reading_is_a_gap_and_no_shorter_day(write):
    with pytest.raises(InputError, match="no reading, which leaves a gap at 2024-06-15 00:00"):
        read_series(write("Import kWh", ["", *READINGS[1:]]), "load")


def test_a_row_of_export_among_the_imports_is_no_load(write):
    with pytest.raises(InputError, match=r"opposite ways.*--where load=Direction=Import"):
        read_series(write("Direction,kWh", ["Import,1", "Export,9", "Import,2"]), "load")


@pytest.mark.parametrize("outage", [range(12, 13), range(11, 24), range(24)], ids=["noon", "afternoon", "day"])
def test_only_the_night_is_read_as_zero(write, outage):
    path = write("pv_kw", ["" if hour in outage or not value else value for hour, value in enumerate(SUN)])
    np.testing.assert_allclose(read_series(path, "pv", night="zero", day="2024-06-16"), SUN[24:])
    with pytest.raises(InputError, match=r"no pv for 2024-06-15 (08|11|12):00\. --gaps"):
        read_series(path, "pv", night="zero")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("50000,0,0.3", "load reaches 5e"),
        ("0.05,0,0.3", "load reaches 0.05"),
        ("50,30000,0.3", "pv reaches"),
        ("50,0,80", "price reaches 80"),
    ],
)
def test_a_series_that_is_absurd_beside_the_plant_is_questioned(write, row, message):
    path, series = write("load,pv,price", [row] * 3), message.split()[0]
    with pytest.raises(InputError, match=f"{message}.*--scale {series}=1"):
        read_forecast(path).doubts(200, 0.4)
    for warnings in (
        read_forecast(path, scale={series: 1}).doubts(200, 0.4),
        read_forecast(path).doubts(200, 0.4, refuse=False),
    ):
        assert len(warnings) == 1
        assert message in warnings[0]


def test_a_plausible_forecast_raises_no_doubt(write):
    assert read_forecast(write("load_kw,pv_kw,price", ["3,0.1,0.01", "900,0,900", "3,0,0.1"])).doubts(200, 0.4) == []


OPEN_GRID = """version = 2
unserved_cost = 8
[grid]
[[batteries]]
max_kwh = 100
initial_kwh = 50
max_charge_kw = 50
max_discharge_kw = 50
"""


@pytest.mark.parametrize("plant", ["", OPEN_GRID], ids=["default", "unlimited grid"])
def test_the_command_asks_about_an_absurd_load_before_it_plans(write, tmp_path, monkeypatch, capsys, plant):
    (tmp_path / "plant.toml").write_text(plant)
    words = [str(write("load,price", ["50000,0.3"] * 3)), "--out", str(tmp_path / "plan")]
    words += ["--plant", str(tmp_path / "plant.toml")] if plant else []
    monkeypatch.setattr(sys, "argv", ["jaxlea", "dispatch", *words])
    with pytest.raises(SystemExit) as ending:
        main()
    assert ending.value.code == 2
    assert "--unit load=UNIT" in capsys.readouterr().err
    assert not (tmp_path / "plan").exists()
