"""Each quirk of a forecast file, in a small file made here."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from jaxlea import InputError
from jaxlea.microgrid import read_forecast, read_series, reference_day

HOUR = timedelta(hours=1)
START = datetime(2024, 1, 15)
TIMES = [START + index * HOUR for index in range(48)]
LOAD = [1000.25 + index for index in range(48)]


@pytest.fixture
def write(tmp_path):
    def write(header, rows, name="forecast.csv", encoding="utf-8", newline="\n"):
        (tmp_path / name).write_bytes(newline.join([header, *rows, ""]).encode(encoding))
        return tmp_path / name

    return write


def plain_rows(times=TIMES, values=LOAD):
    return [f"{at:%Y-%m-%d %H:%M},{value}" for at, value in zip(times, values, strict=False)]


def comma(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def assert_is_the_load(reading):
    assert [day.name for day in reading.days] == ["2024-01-15", "2024-01-16"]
    assert reading.days[1].times[3] == "2024-01-16 03:00"
    np.testing.assert_allclose(np.concatenate([day.forecast.load_kw for day in reading.days]), LOAD)


LAYOUTS = {
    "ISO with an offset": ("time,load", lambda t, v: f"{t:%Y-%m-%dT%H:%M:%S}+01:00,{v}"),
    "negative offset": ("time,load", lambda t, v: f"{t:%Y-%m-%d %H:%M}-05:00,{v}"),
    "range of clocks": ("time,load", lambda t, v: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M},{v}"),
    "quoted range": (
        '"MTU","Load [kW]","Zone"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{v}"',
    ),
    "range with a zone, second": (
        "Area,MTU,Other  - A [kW],Load  - A [kW]",
        lambda t, v: f"BZN|CH,{t:%d/%m/%Y %H:%M:%S} - {t + HOUR:%d/%m/%Y %H:%M:%S} (CET/CEST),n/e,{v}",
    ),
    "start and end, thousands dot": (
        "Datum von;Datum bis;Netzlast [kWh];Kernenergie",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{t + HOUR:%d.%m.%Y %H:%M};{comma(v)};-",
    ),
    "unnamed date and hour range": (
        "Made up;;\nUpdated 06-12-2018;;\n;Hours;Load",
        lambda t, v: f"{t:%d-%m-%Y};{t:%H}\u00a0-\u00a0{t + HOUR:%H};{comma(v)}",
    ),
    "UTC beside local": ("HourUTC;HourDK;Load", lambda t, v: f"{t - HOUR};{t};{v}"),
    "comments": (
        '# Units: time in UTC, load in MW\n# {"a": {"b": "c", "d": 1}}\ntime,local_time,load',
        lambda t, v: f"{t - HOUR},{t},{v / 1000}",
    ),
    "American": ("Date,Time,Demand (W)", lambda t, v: f'{t.month}/{t.day}/{t:%y},{t:%I:%M %p},"{v * 1000:,.1f}"'),
    "month names": ("when|LOAD_KW", lambda t, v: f"{t:%a, %d %b %Y %H:%M}|{v}"),
    "hours from 1": ("date\thour\tload", lambda t, v: f"{t:%Y%m%d}\t{t.hour + 1}\t{v}"),
    "24:00": ("date,time,load", lambda t, v: f"{t:%Y/%m/%d},{t.hour + 1}:00,{v}"),
    "00:00 closes the day, after the first row": ("date,time,load", lambda t, v: f"{t.date()},{t + HOUR:%H:%M},{v}"),
    "range named from-to": ("date,from - to,load", lambda t, v: f"{t.date()},{t:%H:%M} - {t + HOUR:%H:%M},{v}"),
    "unit above the table": ("Unit,MW\ndate,hour,load", lambda t, v: f"{t.date()},{t.hour},{v / 1000}"),
    "named as the end": ("Interval End,load", lambda t, v: f"{t + HOUR},{v}"),
    "date on a day's first row": ("date,hour,load", lambda t, v: f"{t.date() if t.hour == 0 else ''},{t.hour},{v}"),
    "parts": ("Year,Month,Day,Hour,Load", lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},{v}"),
    "serial": ("time,load", lambda t, v: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.6f},{v}"),
    "Unix": ("timestamp,load", lambda t, v: f"{(t - datetime(1970, 1, 1)).total_seconds():.0f},{v}"),
    "spaces": ("time  load", lambda t, v: f"{t:%Y-%m-%d %H:%M}   {v}"),
    "row of units": ("time,load\n,MW", lambda t, v: f"{t},{v / 1000}"),
    "units in cells": ("time,load", lambda t, v: f"{t},{v / 1000} MW"),
    "Chinese": ("时间,负荷(kW)", lambda t, v: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M},{v}"),
    "empty rows": ("Site 7\n\ntime,load", lambda t, v: f"{t},{v}\n,\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_layouts(write, layout, order):
    header, row = LAYOUTS[layout]
    order = 1 if "first row" in layout else order
    assert_is_the_load(read_forecast(write(header, list(map(row, TIMES, LOAD))[::order], "data.txt"), price=1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(write, encoding):
    path = write("time,Tromsø €", plain_rows(), encoding=encoding, newline="\r\n")
    assert_is_the_load(read_forecast(path, price=1, column={"load": "tromsø"}, unit={"load": "kW"}))


def test_an_encoding_can_be_named(write):
    path = write("time,нагрузка", plain_rows(), encoding="koi8-r")
    assert_is_the_load(read_forecast(path, price=1, column={"load": "нагрузка"}, encoding="koi8-r"))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in (["Forecast"], [], ["Date", "Time", "Load (kW)"]):
        sheet.append(row)
    for at, value in zip(TIMES, LOAD, strict=True):
        sheet.append([at.date(), time(at.hour), value])
    sheet.append(["Total", None, sum(LOAD)])
    book.save(tmp_path / "book.xlsx")
    assert_is_the_load(read_forecast(tmp_path / "book.xlsx", price=1))

    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_forecast(tmp_path / "book.xlsx", price=1)
    assert_is_the_load(read_forecast(tmp_path / "book.xlsx", price=1, sheet="data"))


@pytest.mark.parametrize(
    ("series", "name", "factor"),
    [
        ("load", "load_w", 1e-3),
        ("load", "LOAD_MW", 1e3),
        ("load", "LoadMW", 1e3),
        ("load", "Load [GW]", 1e6),
        ("load", "Load (kWh)", 4),
        ("load", "Load (MWh/h)", 1e3),
        ("load", "Load Wh", 4e-3),
        ("price", "Price [€/MWh]", 1e-3),
        ("price", "price_eur_mwh", 1e-3),
        ("price", "price per kWh", 1),
        ("price", "Preis (ct/kWh)", 0.01),
        ("price", "Price (öre/kWh)", 0.01),
    ],
)
def test_units_of_quarter_hours(write, series, name, factor):
    path = write(f"time,{name}", plain_rows([START + index * HOUR / 4 for index in range(8)], range(8)))
    np.testing.assert_allclose(read_series(path, series), np.array([1.5, 5.5]) * factor)


def test_a_market_that_moves_to_quarter_hours(write):
    times = TIMES[:24] + [TIMES[24] + index * HOUR / 4 for index in range(96)]
    np.testing.assert_allclose(
        read_series(write("time,kWh", plain_rows(times, [1] * 120)), "load"), [1] * 24 + [4] * 24
    )


@pytest.mark.parametrize(
    "hours", [range(24), range(1, 25), range(23), range(1, 26), range(48), [*range(12, 24), *range(12)]]
)
def test_numbered_hours_are_one_horizon(write, hours):
    path = write("HOUR,Load,Price", [f"{hour},{index},-0.5" for index, hour in enumerate(hours)])
    reading = read_forecast(path)
    (day,) = reading.days
    np.testing.assert_array_equal(day.forecast.load_kw, range(len(hours)))
    assert day.times[0] == ("12:00" if hours[0] == 12 else "00:00")
    assert set(day.forecast.price) == {-0.5}
    assert not day.forecast.renewable_kw.any()
    assert "pv: none found, taken as 0" in reading.notes


SPRING, AUTUMN = datetime(2024, 3, 31), datetime(2024, 10, 27)
SHORT, LONG = [0, 1, *range(3, 24)], [0, 1, 2, *range(2, 24)]


@pytest.mark.parametrize(("day", "clock"), [(SPRING, SHORT), (AUTUMN, LONG)], ids=["spring", "autumn"])
@pytest.mark.parametrize("form", ["clock", "newest first", "quarters", "counted", "UTC"])
def test_clock_changes(write, day, clock, form):
    header, options = "time,load", {}
    rows = [f"{day + hour * HOUR},{index}" for index, hour in enumerate(clock)]
    if form == "newest first":
        rows.reverse()
    elif form == "quarters":
        rows = [f"{day + (hour + q / 4) * HOUR},{index}" for index, hour in enumerate(clock) for q in range(4)]
    elif form == "counted":
        header, rows = "date,hour,load", [f"{day.date()},{index + 1},{index}" for index in range(len(clock))]
    elif form == "UTC":
        midnight, options = day - (1 if day == SPRING else 2) * HOUR, {"timezone": "Europe/Berlin"}
        rows = [f"{midnight + index * HOUR:%Y-%m-%dT%H:%M}Z,{index}" for index in range(len(clock))]
    reading = read_forecast(
        write(header, rows), price=write("hour,price", [f"{h},{h / 8}" for h in range(24)], "p"), **options
    )
    np.testing.assert_array_equal(reading.days[0].forecast.load_kw, range(len(clock)))
    np.testing.assert_array_equal(reading.days[0].forecast.price * 8, clock)
    assert any("clocks change" in note for note in reading.notes)


def test_the_skipped_hour_may_be_an_empty_row_but_not_in_a_zone_that_has_it(write):
    path = write("time,load", [f"{SPRING + hour * HOUR},{'' if hour == 2 else hour}" for hour in range(24)])
    np.testing.assert_array_equal(read_series(path, "load"), SHORT)
    with pytest.raises(InputError, match="row 4, column 'load': a gap"):
        read_series(path, "load", timezone="Asia/Shanghai")


def test_series_from_files_of_their_own(write):
    load = write("time,load", plain_rows())
    title = '"Made-up PV model"\n"Size (kW)","1"\n"","Jan","0"\n"","Feb","0"\n\n"Month","Day","Hour","DC (W)","AC (W)"'
    pv = write(title, [f'"1","{t.day}","{t.hour}","0","{100 * t.day}"' for t in TIMES], "pv.csv")
    rows = [f"{t};{area};{comma(value)}" for t in TIMES[24:] for area, value in (("A", -30), ("B", 70))]
    price = write("Prices in EUR/MWh\ntime;area;spot", rows, "price.csv")
    options = {"column": {"pv": "AC"}, "where": {"price": "area=A"}, "scale": {"pv": 10}}
    reading = read_forecast(load=load, pv=pv, price=price, **options)
    (day,) = reading.days
    assert (day.name, reading.currency) == ("2024-01-16", "EUR")
    np.testing.assert_allclose([day.forecast.load_kw, day.forecast.pv_kw], [LOAD[24:], [16] * 24])
    np.testing.assert_allclose(day.forecast.price, -0.03)
    with pytest.raises(InputError, match=r"price\.csv, row 4, column 'time'.*--where 'price=area=A'"):
        read_forecast(load=load, price=price)


def test_the_reference_day_stands_in_only_without_a_load(write):
    (day,) = read_forecast(price=write("time,price", plain_rows(values=[2] * 48)), day="2024-01-16").days
    np.testing.assert_array_equal(day.forecast.load_kw, reference_day().load_kw)
    with pytest.raises(InputError, match="no price"):
        read_forecast(load=write("time,load", plain_rows()))


def changed(index, *rows):
    return [*plain_rows()[:index], *rows, *plain_rows()[index + 1 :]]


@pytest.mark.parametrize(
    ("rows", "message", "option", "fifth"),
    [
        (changed(5), r"row 6, column 'time'.*2024-01-15 05:00.*--gaps", {"gaps": "interpolate"}, LOAD[5]),
        (changed(5, f"{TIMES[5]},-"), r"row 7, column 'load'.*--gaps", {"gaps": "skip"}, LOAD[29]),
        (changed(5, f"{TIMES[5]},#REF!"), r"row 7, column 'load': '#REF!'", {"day": "2024-01-16"}, LOAD[29]),
        (changed(5, f"{TIMES[5]},-3"), r"row 7, column 'load'.*negative.*--negatives", {"negatives": "zero"}, 0),
        (
            changed(5, f"{TIMES[5]},1", f"{TIMES[5]},3"),
            r"row 8, column 'time'.*--duplicates",
            {"duplicates": "mean"},
            2,
        ),
        ([f"1/2/2024 {h}:00,{h}" for h in range(24)], r"row 2, column 'time'.*--date-order", {"date_order": "mdy"}, 5),
        ([f'{t},"1,250"' for t in TIMES], r"row 2, column 'load'.*--decimal", {"decimal": "comma"}, 1.25),
        ([f"{START + (q + 1) * HOUR / 4},{q // 4}" for q in range(96)], r"row 2.*--stamps", {"stamps": "end"}, 5),
    ],
)
def test_a_doubt_names_its_place_and_the_option_that_settles_it(write, rows, message, option, fifth):
    path = write("time,load", rows)
    with pytest.raises(InputError, match=r"forecast\.csv, " + message):
        read_series(path, "load")
    assert read_series(path, "load", **option)[5] == fifth


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,load A,load B,price", "{t},1,2,3", "'load A', 'load B'.*--column load="),
        ("time,load,load,price", "{t},1,2,3", "could be in the columns"),
        ("time,power,price", "{t},1,2", "no load among its columns"),
        ("time,load,SpotPriceEUR", "{t},1,80", "--unit price=/MWh"),
        ("time,load,price", "{t},62,99,0,49", "5 cells under 3"),
        ("a,b,load,price", "{t},{u},1,2", "--time-column"),
        ("load,price", "1,2", "no column of times"),
        ("time,load,price", "", "no rows of numbers"),
    ],
)
def test_an_unclear_table_is_refused(write, header, row, message):
    with pytest.raises(InputError, match=message):
        read_forecast(write(header, [row.format(t=at, u=at + HOUR) for at in TIMES]))


def test_weather_is_not_taken_for_power(write):
    path = write("time,load,price,Wind Speed,Solar (W/m2)", [f"{at},1,1,5,800" for at in TIMES])
    reading = read_forecast(path)
    assert not reading.days[0].forecast.renewable_kw.any()
    assert "not used: 'Wind Speed', 'Solar (W/m2)'" in reading.notes[0]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_days_that_follow_each_other_settle_the_order(write, pattern):
    times = [datetime(2024, 3, 4) + index * HOUR for index in range(48)]
    reading = read_forecast(write("time,load", [f"{at:{pattern} %H:%M},1" for at in times]), price=1)
    assert [day.name for day in reading.days] == ["2024-03-04", "2024-03-05"]


def test_utc_beside_local_time_needs_the_zone(write):
    load, price = write("time,load", plain_rows()), write("time (UTC),price", plain_rows(values=range(48)), "price.csv")
    with pytest.raises(InputError, match="--timezone"):
        read_forecast(load=load, price=price)
    assert (
        read_forecast(load=load, price=price, timezone="Europe/Oslo", day="2024-01-16").days[0].forecast.price[0] == 23
    )


def test_a_day_outside_the_file_is_refused_with_the_files_span(write):
    with pytest.raises(InputError, match="2024-01-15 00:00 to 2024-01-16 23:00"):
        read_series(write("time,load", plain_rows()), "load", day="2023-01-01")


def test_days_can_be_joined(write):
    assert [
        day.forecast.hours for day in read_forecast(write("time,load", plain_rows()), price=1, whole=True).days
    ] == [48]


def test_a_damaged_file_gives_a_message_and_never_a_crash(write):
    rng = np.random.default_rng(0)
    refused = 0
    for header, row in list(LAYOUTS.values()) * 8:
        text = list("\n".join([header, *map(row, TIMES[:6], LOAD)]))
        for position in rng.integers(len(text), size=3):
            text[position] = rng.choice([*'0129,;.:-/ "\nex', "", "99999999999"])
        try:
            assert read_forecast(write("".join(text), []), price=1).days
        except InputError:
            refused += 1
    assert refused > 30


def test_a_note_among_the_first_rows_hides_none_of_them(write):
    np.testing.assert_allclose(read_series(write("time,load", changed(3, "estimated", plain_rows()[3])), "load"), LOAD)
    with pytest.raises(InputError, match=r"row 5.*'from here in MW' is not a date"):
        read_series(write("time,load", changed(3, "from here in MW", plain_rows()[3])), "load")


def test_a_bookkeepers_minus(write):
    assert list(read_series(write("time,price", plain_rows(values=["(0.5)", "0.25-", 1])), "price")) == [-0.5, -0.25, 1]


def test_a_faulty_cell_under_times_across_costs_only_its_own_day(write):
    days = ["2024-01-15,#REF!" + ",1" * 23, "2024-01-16" + ",2" * 24]
    path = write("day," + ",".join(f"{hour}:00" for hour in range(24)), days)
    assert list(read_series(path, "load", gaps="skip")) == [2] * 24


@pytest.mark.parametrize(
    ("header", "hours_ahead"),
    [
        ("time (UTC+1),load", 1),
        ('"Date Time, GMT-05:00",load', 7),
        ("Time zone: UTC+01:00\ntime,load", 1),
        ('"Time zone: (UTC+01:00) Amsterdam, Berlin"\ntime,load', 0),
        ("time (UTC+1/UTC+2),load", 0),
        ("Load export (UTC)\ntime,load", 2),
        ("utc_offset_seconds,timezone\n0,GMT\n\ntime,load", 2),
        ("Downloaded 2024-07-02 08:15 UTC\ntime,load", 0),
        ("Local time, not UTC\ntime,load", 0),
    ],
)
def test_an_offset_in_the_header_is_converted(write, header, hours_ahead):
    path = write(header, plain_rows([datetime(2024, 7, 1, hour) for hour in range(6)]))
    assert read_forecast(path, price=1, timezone="Europe/Berlin").days[0].times[0] == f"2024-07-01 0{hours_ahead}:00"
    assert read_forecast(path, price=1).days[0].times[0] == "2024-07-01 00:00"


@pytest.mark.parametrize(
    ("header", "zone", "warns"),
    [
        ("Time zone: America/Chicago\ntime,load", "America/New_York", True),
        ("Time zone: America/Phoenix\ntime,load", "America/Denver", True),
        ("Time zone: Europe/Paris\ntime,load", "Europe/Berlin", False),
        ("time (EST),load", "America/Chicago", True),
        ("time (EPT),load", "America/New_York", False),
        ("time (CET/CEST),load", "Europe/Berlin", False),
        ("time (CET),load", "Europe/London", True),
        ("Import/Export report\ntime,load", "Europe/London", False),
    ],
)
def test_a_named_zone_with_another_clock_is_doubted(write, header, zone, warns):
    path = write(header, plain_rows([datetime(2024, 7, 1, hour) for hour in range(6)]))
    assert any("names the zone" in note for note in read_forecast(path, price=1, timezone=zone).notes) == warns


def test_rows_that_change_their_clocks_keep_no_fixed_offset(write):
    path = write("time (UTC+1),load", [f"{SPRING + hour * HOUR},{hour}" for hour in SHORT])
    np.testing.assert_array_equal(read_series(path, "load", timezone="Europe/Berlin"), SHORT)


def test_the_stamps_of_pvgis_are_utc(write):
    path = write("time,P (W)", [f"20240701:{hour:02}10,1" for hour in range(6)])
    assert read_forecast(pv=path, timezone="Europe/Rome").days[0].times[0] == "2024-07-01 02:00"


@pytest.mark.parametrize(
    ("name", "day", "hours"),
    [("Uhrzeit", "27.10.2024", "01:00 02A:00 02B:00 03:00"), ("Hour Ending", "2024-11-03", "01 02 02X 03")],
)
def test_the_two_passes_of_an_hour_may_be_lettered(write, name, day, hours):
    rows = [f"{day};{hour};{index}" for index, hour in enumerate(hours.split())]
    assert list(read_series(write(f"Date;{name};kW", rows), "load")) == [0, 1, 2, 3]


@pytest.mark.parametrize("options", [{}, {"duplicates": "sum"}, {"duplicates": "mean"}, {"stamps": "end"}])
@pytest.mark.parametrize("seconds", [10, 30])
def test_rows_of_seconds_keep_their_energy(write, seconds, options):
    wh = np.random.default_rng(seconds).integers(1, 99, 7200 // seconds)
    rows = [f"{START + timedelta(seconds=seconds * (i + ('stamps' in options)))},{x}" for i, x in enumerate(wh)]
    hours = wh.reshape(2, -1) / 1000
    np.testing.assert_allclose(read_series(write("time,Wh", rows), "load", **options), hours.sum(axis=1))
    np.testing.assert_allclose(read_series(write("time,W", rows), "load", **options), hours.mean(axis=1))


def test_registers_a_second_apart_are_not_averaged(write):
    rows = [f"{at + timedelta(seconds=late)},T{late},{late}" for at in TIMES for late in range(3)]
    with pytest.raises(InputError, match="a duplicate"):
        read_series(write("time,register,kWh", rows), "load")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"time": "2024-01-15 00:00", "load": 1},\n {"time": "2024-01', "line 2, .* breaks off"),
        ('{"load": [1, 2, 3]', "breaks off"),
        ("{'load': [1, 2, 3]}", "line 1, column 2 is not valid JSON: .*double quotes"),
        ("{load: [1, 2, 3]}", "line 1, column 2 is not valid JSON: .*double quotes"),
        ('{"load": 1}\n{"load": 2}\n{"load" 3}', "line 3, column 9 is not valid JSON"),
        ('// my load\n{"load": [1, 2, 3]}', "line 1, column 1 is not valid JSON"),
        ('{"error": "wrong key"}', "no list of numbers.*wrong key"),
    ],
)
def test_malformed_json_is_named_with_its_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text, []), "load")
