"""Steps of their own length, the selling price, scenarios, and the day as it came."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.microgrid import Day, read_actual, read_forecast, read_scenarios, read_series

START = datetime(2024, 1, 15)


@pytest.fixture
def write(tmp_path):
    def write(name, header, rows):
        (tmp_path / name).write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / name

    return write


def rows(values, minutes=60, start=START):
    return [f"{start + timedelta(minutes=minutes * index)},{value}" for index, value in enumerate(values)]


def test_the_finest_series_sets_the_step_and_coarser_ones_hold(write):
    files = {
        "load": write("l", "time,kW", rows([1, 3, 5, 7, 2, 2, 2, 2], 15)),
        "price": write("p", "time,price", rows([8, 9])),
    }
    for step, load, price in ((None, [1, 3, 5, 7, 2, 2, 2, 2], [8] * 4 + [9] * 4), (30, [2, 6, 2, 2], [8, 8, 9, 9])):
        (day,) = read_forecast(**files, step=step).days
        assert (list(day.forecast.load_kw), list(day.forecast.price)) == (load, price)
        assert (day.forecast.hours, day.forecast.step_minutes, day.times[1]) == (
            2,
            step or 15,
            f"2024-01-15 00:{step or 15}",
        )
    np.testing.assert_allclose(read_series(files["load"], "load", step=20)[:3], [1.5, 4, 6.5])
    with pytest.raises(InputError, match="--step must be"):
        read_forecast(**files, step=45)


def test_rows_of_a_minute_are_averaged_to_five(write):
    assert list(read_series(write("l", "time,kW", rows([1, 2, 1, 2, 4] * 2, 1)), "load", step=None)) == [2, 2]


def test_a_day_has_its_own_step(write):
    path = write("l", "time,kW", rows([1] * 24) + rows([2] * 96, 15, START + timedelta(1)))
    assert [len(read_series(path, "load", step=None, day=day)) for day in ("2024-01-15", "2024-01-16", None)] == [
        24,
        96,
        192,
    ]


def test_a_selling_price_is_read_where_there_is_one(write):
    path = write("f", "time,load,Import price (p/kWh),Export price (p/kWh)", rows(["1,30,-5"] * 2))
    forecast = read_forecast(path).days[0].forecast
    assert (forecast.price[0], forecast.sell_price[0]) == pytest.approx((0.3, -0.05))
    assert read_forecast(path, sell_price=0.1).days[0].forecast.sell_price[0] == 0.1
    assert read_forecast(path, sell_price=False).days[0].forecast.sell_price is None
    assert read_forecast(write("g", "time,load,price,Export kWh", rows(["1,2,3"]))).days[0].forecast.sell_price is None


def test_a_year_without_dates_is_a_typical_year(write):
    pv = write("pv", "PV (kW)", [f"{hour % 1000}" for hour in range(8760)])
    load = write("l", "time,kW", rows([1] * 48, start=datetime(2024, 2, 29)))
    days = read_forecast(load=load, pv=pv, price=1).days
    assert [day.forecast.pv_kw[0] for day in days] == [58 * 24 % 1000, 59 * 24 % 1000]


def test_files_with_different_offsets_need_the_zone(write):
    load, price = (
        write(name, f"time,{name}", [f"2024-07-01T{hour:02}:00+0{offset}:00,{hour}" for hour in range(6)])
        for name, offset in (("load", 2), ("price", 1))
    )
    with pytest.raises(InputError, match=r"another clock.*--timezone"):
        read_forecast(load=load, price=price)


@pytest.fixture
def days(write):
    return read_forecast(write("f", "time,load_kw,pv_kw,price", rows(["10,1,0.3"] * 4, 30)), step=None).days


def ensemble(names="abc"):
    return [f"{name},{row}" for index, name in enumerate(names) for row in rows(0.001 * (index + np.arange(8, 12)), 30)]


def test_scenarios_come_side_by_side_in_any_order_of_rows(write, days):
    for lines in (ensemble(), ensemble()[:4] + ensemble()[:3:-1], ensemble("123")):
        scenarios = read_scenarios(write("s", "scenario,time,load_mw", lines), days)
        (forecast,), order = scenarios.forecasts, np.argsort(scenarios.names)
        np.testing.assert_allclose(forecast.load_kw[order], np.arange(3)[:, None] + np.arange(8, 12))
        np.testing.assert_array_equal(forecast.pv_kw, np.ones((3, 4)))
        assert (forecast.steps, forecast.step_minutes, forecast.sell_price) == (4, 30, None)


def test_the_forecasts_options_hold_for_scenarios_only_where_they_fit(write, days):
    options = {"column": {"load": "Site A"}, "unit": {"load": "W"}, "where": {"all": ["area=1"]}, "price": None}
    scenarios = read_scenarios(write("s", "scenario,time,load_mw", ensemble()), days, **options)
    assert scenarios.forecasts[0].load_kw[0, 0] == pytest.approx(8)


@pytest.mark.parametrize(
    ("header", "lines", "message"),
    [
        ("scenario,time,load_mw", ensemble()[:5] + ensemble()[6:], "scenario 'b' has no row for 2024-01-15 00:30"),
        (
            "scenario,time,load_mw",
            [*ensemble(), "c,2024-01-16 00:00,1"],
            "row 14.*scenario 'c' has a row for 2024-01-16",
        ),
        ("scenario,time,load_mw", [*ensemble(), ensemble()[4]], "scenario 'b' has a second row"),
        ("scenario,time,load_mw", [*ensemble()[:-1], "c,2024-01-15 01:30:00,"], "row 13.*scenario 'c': a gap"),
        (
            "scenario,time,load_mw",
            [line.replace("01-15", "01-17") for line in ensemble()],
            "no load for 2024-01-15 00:00",
        ),
        ("scenario,time,load", ensemble(), "mean load is 0.0105"),
        ("run,time,load_mw", ensemble(), "no column 'scenario'"),
        ("scenario,time,weight", ensemble(), "count equally"),
    ],
)
def test_a_faulty_scenario_is_named(write, days, header, lines, message):
    with pytest.raises(InputError, match=message):
        read_scenarios(write("s", header, lines), days)


@pytest.mark.parametrize("first", [0, 2, 3, 4])
def test_the_actual_day_is_matched_through_a_repeated_hour(write, first):
    lines = [f"2024-10-27 {hour:02}:00,{index + 5}" for index, hour in enumerate([0, 1, 2, 2, 3, 4])]
    path = write("a", "time,load_kw", lines)
    (day,) = read_forecast(path, price=2).days
    rest = {name: getattr(day.forecast, name)[first:] + 1 for name in ("load_kw", "pv_kw", "wind_kw", "price")}
    actual = read_actual(path, [Day(day.name, day.times[first:], replace(day.forecast, **rest))]).days[0].forecast
    assert (list(actual.load_kw), set(actual.price)) == (list(range(first + 5, 11)), {3})
