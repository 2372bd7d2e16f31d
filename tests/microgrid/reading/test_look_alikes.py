"""Made-up files in the manner of many portals. Each holds the same day, and gives it back after its questions."""
# ruff: noqa: E501, RUF001

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.microgrid import read_series

DAY = datetime(2024, 6, 17)
KW = np.array([3, 2, 2, 2, 3, 5, 9, 14, 12, 8, 7, 9, 11, 8, 6, 7, 10, 16, 19, 17, 13, 9, 6, 4]) * 0.8
EXPECTED = {"load": KW, "wind": KW, "pv": KW * (abs(np.arange(24) - 12) < 7), "price": KW / 100}
EXPECTED["pv"][[6, 18]] = 0.4
EXPECTED["sell_price"] = EXPECTED["price"]


def steps(minutes=60, series="load"):
    """The start, the end and the value of each row."""
    length = timedelta(minutes=minutes)
    return [
        (DAY + i * length, DAY + (i + 1) * length, round(float(v), 6))
        for i, v in enumerate(np.repeat(EXPECTED[series], 60 // minutes))
    ]


def table(header, row, minutes=60, series="load", footer=""):
    return "\n".join([header, *(row(*step) for step in steps(minutes, series)), footer])


def readings(header, row, minutes=60, start=4711.0, series="load"):
    counts = start + np.cumsum([0, *(v * minutes / 60 for _, _, v in steps(minutes, series))])
    return "\n".join([header, *(row(DAY + timedelta(minutes=i * minutes), count) for i, count in enumerate(counts))])


def across(cell, minutes=60, series="load", mark=","):
    return mark.join(cell(*step) for step in steps(minutes, series))


def each(item, minutes=60, series="price"):
    return [item(*step) for step in steps(minutes, series)]


def unix(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def comma(number):
    return f"{number:.4f}".replace(".", ",")


def slot(start, minutes):
    return (start - DAY) // timedelta(minutes=minutes) + 1


def nem12(suffix, unit, factor):
    return f"200,NMI0000001,E1B1,1,{suffix},N1,01009,{unit},30,\n300,20240617,{across(lambda s, e, v: f'{v * factor:g}', 30)},A,,,20240618010101,\n400,1,48,A,,\n"


# name: the series, the file, and the options that its messages must name, in that order
FILES = {
    "a utility's download with a cost": ("load", table(
        "Name,A Customer\nAccount Number,123456\nService,Service 1\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda s, e, v: f"Electric usage,{s:%Y-%m-%d,%H:%M},{e - timedelta(minutes=1):%H:%M},{v / 4},kWh,${v / 20:.2f},", 15), {}),
    "a meter's number, the unit in a label, ends": ("load", table(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda s, e, v: f"10000000001,000000000024000001,{v},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}", 30), {}),
    "hours from 01:00 to 24:00": ("load", table(
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", lambda s, e, v: f"ES00;{s:%Y/%m/%d};{s.hour + 1:02}:00;{comma(v)};Real"), {}),
    "ends that nothing marks": ("load", table("Messzeitpunkt;Verbrauch (kWh);", lambda s, e, v: f"{e:%d.%m.%Y %H:%M};{comma(v / 4)};", 15), {"stamps": "end"}),
    "hourly ends that nothing marks": ("load", table("Date,Usage (kWh)", lambda s, e, v: f"{e},{v}"), {"stamps": "end"}),
    "a revision's date, and surplus rows": ("load", table(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,CONSUMPTION_SURPLUSGENERATION",
        lambda s, e, v: "\n".join(f"'1044372,{s:%m/%d/%Y},06/18/2024 07:40:43,{s:%H:%M},{e:%H:%M},{x},{kind}" for x, kind in ((0, "Surplus Generation"), (v / 4, "Consumption"))), 15),
        {"where": "CONSUMPTION_SURPLUSGENERATION=Consumption"}),
    "day and night registers": ("load", table(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid",
        lambda s, e, v: "\n".join(f'{s:%d-%m-%Y;%H:%M:%S};{e:%d-%m-%Y;%H:%M:%S};="541400000";{kind} {"Dag" if 7 <= s.hour < 22 else "Nacht"};{comma(x)};kWh' for kind, x in (("Injectie", 0), ("Afname", v / 4))), 15),
        {"where": "Register=Afname"}),
    "two registers to add": ("load", table("time,register,kWh", lambda s, e, v: f"{s},T1,{v / 4}\n{s},T2,{v * 0.75}"), {"duplicates": "sum"}),
    "two columns to add": ("load", table("time,Import T1 kWh,Import T2 kWh", lambda s, e, v: f"{s},{v / 4},{v * 0.75}"), {"column": "T1+T2"}),
    "import beside export": ("load", table("Date/time,Active energy Wh,Returned energy Wh,Min V,Max V", lambda s, e, v: f"{s},{v * 1000},0,229,233"), {}),
    "produced and consumed": ("pv", table(
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Imported from Grid (Wh)", lambda s, e, v: f"{s} +0200,{v * 250},77,5", 15, "pv", "Total,1,2,3"), {}),
    "units that change from cell to cell": ("load", table('"Time","House"', lambda s, e, v: f"{s},{f'{v} kW' if v > 5 else f'{v * 1000:.0f} W'}"), {}),
    "tens of thousands of kW": ("load", table("2024/6/18 5:40 UPDATE\n\nDATE,TIME,実績(万kW)", lambda s, e, v: f"{s:%Y/%m/%d},{s.hour}:00,{v / 1e4:.6f}"), {}),
    "Russian": ("load", table("Дата;Время;Мощность, МВт", lambda s, e, v: f"{s:%d.%m.%Y;%H:%M};{comma(v / 1000)}"), {}),
    "Russian energy": ("load", table("Дата;Расход (кВт·ч)", lambda s, e, v: f"{s};{comma(v / 2)}", 30), {}),
    "Polish": ("load", table("Data;Godzina;Zużycie w MWh", lambda s, e, v: f"{s.date()};{s.hour + 1};{comma(v / 1000)}"), {}),
    "Chinese units above": ("load", table("单位：兆瓦\n时间,有功", lambda s, e, v: f"{s},{v / 1000}"), {}),
    "Chinese energy": ("load", table("时间,用电量(度)", lambda s, e, v: f"{s},{v / 4}", 15), {}),
    "Finnish metadata": ("load", table("Käyttöpaikka;12345\nYksikkö;Wh\nAika;Määrä", lambda s, e, v: f"{s};{v * 250:.0f}", 15), {}),
    "a label in an unknown language": ("load", table("Mértékegység;MW\nIdőpont;Érték", lambda s, e, v: f"{s};{v / 1000}"), {}),
    "metadata under names, with a step": ("load", table("PRM;Unite;Pas en minutes\n123456789;W;30\nHorodate;Valeur", lambda s, e, v: f"{s};{v * 1000:.0f}", 30), {}),
    "a unit in words": ("load", table("time,Demand (megawatthours)", lambda s, e, v: f"{s},{v / 2000}", 30), {}),
    "a unit in German words": ("load", table("Zeit;Bezug in Kilowattstunden", lambda s, e, v: f"{s};{v / 2}", 30), {}),
    "watts glued to a name": ("load", table("time,activePowerW,voltage", lambda s, e, v: f"{s},{v * 1000},230"), {}),
    "capitals glued to a name": ("load", table("TIME,NETMW", lambda s, e, v: f"{s},{v / 1000}"), {}),
    "a size beside the unit": ("pv", table("time,Roof 20 kW (W)", lambda s, e, v: f"{s},{v * 1000}", 60, "pv"), {}),
    "joules": ("load", table("Date/Time,Electricity:Facility [J](Hourly)", lambda s, e, v: f" {s:%m/%d}  {s.hour + 1:02}:00:00,{v * 3.6e6}"), {}),
    "a footnote": ("load", table("time,load*", lambda s, e, v: f"{s},{v / 1000}", footer="\n* All values are in MW."), {}),
    "a numbered footnote": ("load", table("time;Last", lambda s, e, v: f"{s};{v * 1000}", footer="1) Angaben in Watt"), {}),
    "a legend of several columns": ("wind", table("time,P,Q", lambda s, e, v: f"{s},{v / 1000},3", footer="P = output [MW]\nQ = own use [kW]"), {"column": "P"}),
    "a legend of another column": ("wind", table("time,wind,Q", lambda s, e, v: f"{s},{v / 1000},3", footer="Q = own use [MW]"), {"unit": "MW"}),
    "only the size has a unit": ("pv", table("Capacity: 0.02 MW\ntime,pv", lambda s, e, v: f"{s},{v}", 60, "pv"), {"unit": "kW"}),
    "only the total has a unit": ("load", table("time,load", lambda s, e, v: f"{s},{v}", footer="Total (MWh),0.17"), {"unit": "kW"}),
    "only a neighbour has a unit": ("load", table("time,load,pv_mw", lambda s, e, v: f"{s},{v / 1000},0"), {"unit": "MW"}),
    "a size in kW changes nothing": ("load", table("Site with 30 kW of PV\ntime,load", lambda s, e, v: f"{s},{v}"), {}),
    "energy without a unit": ("load", table("time,energy", lambda s, e, v: f"{s},{v / 4}", 15), {"unit": "kWh"}),
    "a multiple of a unit": ("load", table("time,load (1000 kW)", lambda s, e, v: f"{s},{v / 1000}"), {"unit": "MW"}),
    "apparent power": ("load", table("time,load (MVA)", lambda s, e, v: f"{s},{v / 1000}"), {"unit": "MW"}),
    "a unit behind each column": ("load", table("time,pv,unit,load,unit", lambda s, e, v: f"{s},1,kW,{v * 1000},W"), {}),
    "active and reactive rows": ("load", table("time,value,uom", lambda s, e, v: f"{s},{v},kWh\n{s},1,kvarh"), {"where": "uom=kWh"}),
    "a logger's stacked header": ("pv", table(
        "sep=;\nVersion 1|Tool X\n\n;SN 1;SN 1\n;Total.Yield;Grid.Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};900;{comma(v) if v else '---'}", 5, "pv"), {"column": "Grid.Power", "night": "zero"}),
    "no rows at night": ("pv", "\n".join(["time,PV (kW)", *(f"{s},{v}" for s, _, v in steps(10, "pv") if v or s.hour in (0, 23))]), {"night": "zero"}),
    "only another series": ("load", table("time,Solar (kW)", lambda s, e, v: f"{s},{v}"), {"column": "Solar"}),
    "only a doubtful name": ("wind", table("time,Wind capacity (kW),Output", lambda s, e, v: f"{s},20,{v}"), {"column": "Output"}),
    "a counter": ("load", readings("time,Import kWh", lambda t, c: f"{t},{c:.3f}", 15), {}),
    "a counter in Wh, by name": ("load", readings("Zeit;Zählerstand [Wh]", lambda t, c: f"{t};{c * 1000:.0f}", 60, 0), {}),
    "a counter that rolls over": ("load", readings("time,Reading (kWh)", lambda t, c: f"{t},{c % 1e5:.2f}", 30, 99_950), {}),
    "a counter that is offline": ("load", readings("time,Import kWh", lambda t, c: f"{t},{0 if (t.hour, t.minute) == (9, 30) else c}", 15), {}),
    "a counter without a unit": ("load", readings(
        "entity_id,state,last_changed", lambda t, c: f"sensor.grid,{c},{t + timedelta(seconds=t.hour % 5):%Y-%m-%dT%H:%M:%S}.000Z"), {"counter": "yes", "unit": "kWh"}),
    "today's yield": ("pv", readings("time,E-Today (kWh)", lambda t, c: f"{t},{c if t.day == DAY.day else 0}", 15, 0, "pv"), {}),
    "a day's yield without a name": ("pv", readings("time,PV (kWh)", lambda t, c: f"{t},{c}", 60, 0, "pv"), {"counter": "yes"}),
    "settlement periods": ("load", table("SETTLEMENT_DATE,SETTLEMENT_PERIOD,Demand MW", lambda s, e, v: f"{s:%d-%b-%Y},{slot(s, 30)},{v / 1000}", 30), {}),
    "slots under an unknown name": ("load", table("Doba;Kwadrans;kWh", lambda s, e, v: f"{s.date()};{slot(s, 15)};{v / 4}", 15), {}),
    "slots without a date": ("load", table("slot,kWh", lambda s, e, v: f"{slot(s, 15)},{v / 4}", 15), {}),
    "an hour and its quarter": ("price", table(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Price ($/MWh)",
        lambda s, e, v: f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},N,{v * 1000}", 15, "price"), {}),
    "one column of quarter hours": ("load", table("kWh", lambda s, e, v: f"{v / 4}", 15), {"interval": 15}),
    "one column that names its step": ("load", table("Load (kWh per 30 min)", lambda s, e, v: f"{v / 2}", 30), {}),
    "one bare column": ("load", across(lambda s, e, v: f"{v}", mark="\n"), {}),
    "ends across, kinds down": ("load", "\n".join([
        "Half-hourly data in kWh", "Customer,Generator Capacity,Postcode,Category,date," + across(lambda s, e, v: f"{e.hour}:{e:%M}", 30) + ",Row Quality",
        "1,3.78,2076,GC,17/06/2024," + across(lambda s, e, v: f"{v / 2}", 30), "1,3.78,2076,GG,17/06/2024," + across(lambda *_: "0", 30)]), {"where": "Category=GC"}),
    "25 hours across, and a total": ("load", f"Date,Unit,{','.join(f'H{h}' for h in range(1, 26))},Total\n{DAY.date()},MW,{across(lambda s, e, v: f'{v / 1000}')},,9", {}),
    "values and flags across": ("load", f"Day;{across(lambda s, e, v: f'{s:%H:%M} kWh;Q', 15, mark=';')}\n{DAY.date()};{across(lambda s, e, v: f'{comma(v / 4)};A', 15, mark=';')}", {}),
    "days across": ("load", table("Load in W\nHour,2024-06-17,2024-06-18,2024-06-19", lambda s, e, v: f"{s:%H:%M},{v * 1000},1,2"), {}),
    "nodes down": ("price", "\n".join([
        "Day Ahead Market ($/MWh)", "06/17/2024", "", "Node,Type,Value," + across(lambda s, e, v: f"HE {s.hour + 1}"),
        "A,Hub,LMP," + across(lambda s, e, v: f"{v * 1000}", 60, "price"), "A,Hub,MCC," + across(lambda *_: "0")]), {}),
    "quarters of hours across": ("price", f"Mercado;;17/06/2024;\n;{across(lambda s, e, v: f'H{s.hour + 1}Q{s.minute // 15 + 1}', 15, mark=';')};\nPrecio (EUR/MWh);{across(lambda s, e, v: comma(v * 1000), 15, 'price', ';')};", {}),
    "stamps across": ("pv", f"series,{across(lambda s, e, v: f'{s}')}\nload (kW),{across(lambda *_: '1')}\npv (W),{across(lambda s, e, v: f'{v * 1000}', 60, 'pv')}", {}),
    "numbered meters are no hours": ("load", table("time," + ",".join(map(str, range(1, 25))), lambda s, e, v: f"{s}," + ",".join([f"{v}"] * 24)), {"column": "7"}),
    "NEM12": ("load", f"100,NEM12,202406180101,MDA,RET\n{nem12('E1', 'WH', 500)}900", {}),
    "NEM12 with export": ("load", f"100,NEM12,202406180101,MDA,RET\n{nem12('B1', 'kWh', 0)}{nem12('E1', 'kWh', 0.5)}900", {"where": "register=E1"}),
    "NEM12 of export alone": ("load", f"{nem12('B1', 'kWh', 0.5)}900", {"column": "value"}),
    "a tariff by ranges": ("price", "from,to,p/kWh\n" + "\n".join(f"{s:%H:%M},{e + timedelta(hours=2 * (s.hour == 1)):%H:%M},{v * 100}" for s, e, v in steps(60, "price") if s.hour not in (2, 3)), {}),
    "marginal costs beside the price": ("price", table(
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"', lambda s, e, v: f'"{s:%m/%d/%Y %H:%M}","WEST",61752,{v * 1000},1.5', 60, "price"), {}),
    "cents of a euro": ("price", table("Heure;Prix (c€/kWh)", lambda s, e, v: f"{s};{v * 100}", 60, "price"), {}),
    "cents after the unit": ("price", table("Zeit;Preis pro kWh in Cent", lambda s, e, v: f"{s};{v * 100}", 60, "price"), {}),
    "Finnish cents": ("price", table("Aika;Hinta snt/kWh", lambda s, e, v: f"{s};{v * 100}", 60, "price"), {}),
    "Chinese prices": ("price", table("时间,电价(元/兆瓦时)", lambda s, e, v: f"{s},{v * 1000}", 60, "price"), {}),
    "a price beside a volume": ("price", table("time,Volume (MWh),DE (€/MWh)", lambda s, e, v: f"{s},900,{v * 1000}", 60, "price"), {}),
    "an export price": ("sell_price", table("time,Import price (p/kWh),Export price (p/kWh)", lambda s, e, v: f"{s},30,{v * 100}", 60, "price"), {}),
    "JSON of today and tomorrow": ("price", {"data": {"homes": [{"priceInfo": {
        "current": {"total": 1, "startsAt": f"{DAY}"}, "today": each(lambda s, e, v: {"total": v, "tax": 0.01, "startsAt": f"{s:%Y-%m-%dT%H:%M}:00.000+02:00"})[:20],
        "tomorrow": each(lambda s, e, v: {"total": v, "tax": 0.01, "startsAt": f"{s:%Y-%m-%dT%H:%M}:00.000+02:00"})[20:]}}]}}, {"column": "total"}),
    "JSON of parallel lists": ("price", {"license_info": "CC BY 4.0", "unix_seconds": each(lambda s, e, v: unix(s)), "price": each(lambda s, e, v: v * 1000), "unit": "EUR / MWh", "deprecated": False}, {}),
    "JSON of named lists": ("wind", {"unix_seconds": each(lambda s, e, v: unix(s)), "production_types": [
        {"name": "Solar (MW)", "data": [0] * 24}, {"name": "Wind (MW)", "data": list(KW / 1000)}]}, {}),
    "JSON with units apart": ("pv", {"latitude": 52.5, "hourly_units": {"time": "iso8601", "pv": "W", "load": "kW"}, "hourly": {
        "time": each(lambda s, e, v: f"{s:%Y-%m-%dT%H:%M}"), "pv": list(EXPECTED["pv"] * 1000), "load": [1] * 24}}, {}),
    "JSON of pairs": ("price", {"meta_data": {"version": 1, "created": 1718600000000}, "series": each(lambda s, e, v: [1000 * unix(s), v * 10_000])}, {"unit": "/MWh", "scale": 0.1}),
    "JSON keyed by time": ("pv", {"result": {
        "watts": dict(each(lambda s, e, v: (f"{s}", v * 1000), 60, "pv")), "watt_hours": dict(each(lambda s, e, v: (f"{s}", 1))), "watt_hours_day": {"2024-06-17": 9}}}, {"sheet": "watts"}),
    "JSON of records keyed by Unix time": ("wind", {"data": dict(each(lambda s, e, v: (f"{unix(s)}000", {"electricity": v / 1000}), 60, "wind")), "metadata": {"units": {"electricity": "MW"}}}, {}),
    "JSON of period ends": ("pv", {"forecasts": each(lambda s, e, v: {"pv_estimate": v, "pv_estimate10": 0, "period_end": f"{e:%Y-%m-%dT%H:%M}:00.0000000Z", "period": "PT30M"}, 30, "pv")}, {"column": "pv_estimate"}),
    "JSON, newest first": ("price", {"count": 48, "next": None, "results": each(lambda s, e, v: {
        "value_inc_vat": v * 1000, "valid_from": f"{s:%Y-%m-%dT%H:%M}:00Z", "valid_to": f"{e:%Y-%m-%dT%H:%M}:00Z", "payment_method": None}, 30)[::-1]}, {"unit": "/MWh"}),
    "JSON with the unit in a key": ("price", each(lambda s, e, v: {"SEK_per_kWh": v, "EXR": 11.2, "time_start": f"{s}+02:00", "time_end": f"{e}+02:00"}), {}),
    "JSON of areas": ("price", {"deliveryDateCET": "2024-06-17", "deliveryAreas": ["SE3", "SE4"], "currency": "EUR", "unit": "EUR/MWh", "multiAreaEntries": each(
        lambda s, e, v: {"deliveryStart": f"{s}Z", "deliveryEnd": f"{e}Z", "entryPerArea": {"SE3": v * 1000, "SE4": 1}}), "areaAverages": [{"areaCode": "SE3", "price": 9}]}, {"column": "SE3"}),
    "JSON of meters": ("load", {"powerDetails": {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "W", "meters": [
        {"type": "Production", "values": each(lambda s, e, v: {"date": f"{s}"} | ({"value": 5} if s.hour == 12 else {}), 15)},
        {"type": "Consumption", "values": each(lambda s, e, v: {"date": f"{s}", "value": v * 1000}, 15, "load")}]}}, {"where": "type=Consumption"}),
    "JSON of numbers in text": ("load", {"response": {"data": each(lambda s, e, v: {"period": f"{s:%Y-%m-%dT%H}", "type": "D", "value": f"{v / 1000}", "value-units": "megawatthours"}, 60, "load")}}, {}),
    "JSON of columns and data": ("load", {"columns": ["time", "load_w"], "data": each(lambda s, e, v: [f"{s}", v * 1000], 60, "load")}, {}),
    "JSON lines": ("load", "\n".join(each(lambda s, e, v: json.dumps({"end_at": unix(e), "power_w": v * 1000}), 5, "load")), {}),
    "no unit in quarter hours": ("load", table("Timestamp,Value", lambda s, e, v: f"{s},{v}", 15), {}),
    "no unit in half hours across": ("load", f"day,{across(lambda s, e, v: f'hh_{slot(s, 30) - 1}', 30)}\n{DAY.date()},{across(lambda s, e, v: f'{v / 2}', 30)}", {"unit": "kWh"}),
    "a unit in the plural": ("load", table("Time Bucket,Mains (kWhs)", lambda s, e, v: f"{s},{v / 4}", 15), {}),
    "a unit in an unknown spelling": ("load", table("Czas;Moc (megawaty)", lambda s, e, v: f"{s};{v / 1000}"), {"unit": "MW"}),
    "milliwatts or a slip": ("load", table("time,power (mW)", lambda s, e, v: f"{s},{v / 1000}"), {"unit": "MW"}),
    "thousands in a footnote": ("load", table("time,Load (kWh)", lambda s, e, v: f"{s},{v / 1000}", footer="Figures in thousands"), {"unit": "MWh"}),
    "a meter's multiplier": ("load", table("Meter multiplier: 40\ntime,kWh", lambda s, e, v: f"{s},{v / 40}"), {"scale": 40}),
    "an address is no multiplier": ("load", table("PO Box 100 Thousand Oaks\nMultiplier: 1.0\ntime,kWh", lambda s, e, v: f"{s},{v}"), {}),
    "a status that looks like a unit": ("load", table("Zeit;1-1:1.29.0 [kWh];Status", lambda s, e, v: f"{s};{comma(v / 4)};W", 15), {}),
    "cents in a footnote": ("price", table("time,price", lambda s, e, v: f"{s},{v * 100}", 60, "price", "All prices in cents"), {"unit": "ct/kWh"}),
    "a currency and a unit apart": ("price", table("time,price,currency,unit", lambda s, e, v: f"{s},{v * 1000},EUR,MWh", 60, "price"), {"unit": "/MWh"}),
    "a price for 100 kWh": ("price", table("time,Price (EUR/100 kWh)", lambda s, e, v: f"{s},{v * 100}", 60, "price"), {"unit": "ct/kWh"}),
    "a young counter without a unit": ("load", readings("time,grid_import", lambda t, c: f"{t},{c}", 15, 200), {"counter": "yes", "unit": "kWh"}),
    "registers under two names": ("load", table("Zeit;Verbrauch HT (kWh);Bezug NT (kWh)", lambda s, e, v: f"{s};{v};" if s.hour > 6 else f"{s};;{v}"), {"column": "HT+NT"}),
    "last year is no load": ("load", table("time,This year (kWh),Last year (kWh)", lambda s, e, v: f"{s},{v},1"), {"column": "This"}),
    "a controlled load is a part": ("load", table("time,General (kWh),Controlled load (kWh)", lambda s, e, v: f"{s},{v},1"), {"column": "General"}),
    "a name beside a unit": ("wind", table("Zeit;Wind;Leistung [kW]", lambda s, e, v: f"{s};5,5;{comma(v)}"), {"column": "Leistung"}),
    "dates as headings, newest first": ("load", "Heure;Puissance (W)\n17/06/2024;\n" + "\n".join(f"{e:%H:%M:%S};{v * 1000:.0f}" for _, e, v in steps(30)[::-1]), {}),
    "a note says that stamps end": ("load", table("Times mark the end of each hour\ntime,Load (kW)", lambda s, e, v: f"{e},{v}"), {"stamps": "end"}),
    "clocks without a colon": ("load", table("date,time,kW", lambda s, e, v: f"{s:%Y%m%d,%H%M},{v}", 30), {}),
    "clocks with a dot": ("load", table("Date;Time;kWh", lambda s, e, v: f"{s:%d.%m.%Y;%H.%M};{comma(v / 4)}", 15), {}),
    "decimal hours": ("load", table("hour,load_kw", lambda s, e, v: f"{s.hour + s.minute / 60},{v}", 15), {}),
    "Korean hours across": ("load", f"날짜,{across(lambda s, e, v: f'{s.hour + 1}시')}\n{DAY.date()},{across(lambda s, e, v: f'{v}')}", {}),
    "times across, over their units": ("load", f"Day,{across(lambda s, e, v: f'{s:%H:%M} Usage')}\n,{across(lambda *_: 'MW')}\n{DAY.date()},{across(lambda s, e, v: f'{v / 1000}')}", {}),
    "a day's row with no header": ("load", f"{DAY.date()},{across(lambda s, e, v: f'{v / 2}', 30)}", {"unit": "kWh"}),
    "JSON of cents that does not say so": ("price", each(lambda s, e, v: {"price": v * 100, "startDate": f"{s}Z"}), {"unit": "ct/kWh"}),
    "JSON of a sensor's history": ("load", [each(lambda s, e, v: {"state": f"{v * 1000}", "attributes": {"unit_of_measurement": "W"}, "last_changed": f"{s}Z"}, 5, "load")], {}),
    "JSON of days and their hours": ("price", [{"date": f"{DAY.date()}", "unit": "EUR/MWh", "hours": each(lambda s, e, v: {"hour": s.hour, "price": v * 1000})}], {}),
    "JSON keyed by the hour": ("price", {"unit": "EUR/MWh", "prices": dict(each(lambda s, e, v: (f"{s.hour}", v * 1000)))}, {}),
    "JSON of .NET's dates": ("load", each(lambda s, e, v: {"Date": f"/Date({unix(s)}000)/", "kWh": v / 2}, 30, "load"), {}),
    "JSON of the other direction": ("load", {"unit": "kW", "production": each(lambda s, e, v: {"t": f"{s}", "v": v}, 60, "load")}, {"column": "v"}),
    "a unit behind the times": ("load", f"Date,{across(lambda s, e, v: f'{s:%H:%M}')},UOM\n{DAY.date()},{across(lambda s, e, v: f'{v * 1000}')},Wh", {}),
    "a unit behind a series": ("load", f"Name,{across(lambda s, e, v: f'{s.hour}')},Unit\nLoad,{across(lambda s, e, v: f'{v / 1000}')},MW", {}),
    "a total behind the times": ("load", f"Date,{across(lambda s, e, v: f'{s:%H:%M}')},Min,Total (MWh)\n{DAY.date()},{across(lambda s, e, v: f'{v / 1000}')},1,9", {"unit": "MWh"}),
    "JSON with a list of units": ("load", {"units": ["MW"], "data": each(lambda s, e, v: {"time": f"{s}", "value": v / 1000}, 60, "load")}, {}),
    "JSON with a list of fields": ("load", {"fields": [{"name": "value", "unit": "MW", "decimals": 4}], "data": each(lambda s, e, v: {"time": f"{s}", "value": v / 1000}, 60, "load")}, {}),
    "JSON of columns, data and a unit": ("load", {"unit": "MW", "columns": ["time", "load"], "data": each(lambda s, e, v: [f"{s}", v / 1000], 60, "load")}, {}),
    "JSON of rows, and their names apart": ("wind", {"data": each(lambda s, e, v: [7, f"{s}", v / 1000], 60, "wind"), "meta": ["gsp_id", "datetime", "generation_mw"]}, {}),
    "JSON of watts that does not say so": ("pv", {"result": dict(each(lambda s, e, v: (f"{s}", v * 1000), 60, "pv"))}, {"unit": "W"}),
    "JSON per kWh, of no currency": ("price", each(lambda s, e, v: {"perKwh": v * 100, "startTime": f"{s}"}), {"unit": "ct/kWh"}),
    "a farm's name is no unit": ("load", table("Watts Farm\ntime,load", lambda s, e, v: f"{s},{v}"), {"unit": "kW"}),
    "a business unit is none": ("load", table("Business unit: North\ntime,load", lambda s, e, v: f"{s},{v}"), {}),
    "a battery's size changes nothing": ("load", table("Battery: 200 kWh\ntime,load,soc_kwh", lambda s, e, v: f"{s},{v},9", 15), {}),
    "a doubtful name without a rival": ("load", table("time,Heat pump load,Temperature", lambda s, e, v: f"{s},{v},9"), {}),
    "a price beside emissions": ("price", table("time,spot price,CO2 (g/kWh)", lambda s, e, v: f"{s},{v},300", 60, "price"), {}),
    "a price with its tax": ("price", table("Aika;Hinta (c/kWh) sis. alv 25,5 %", lambda s, e, v: f"{s};{v * 100}", 60, "price"), {}),
    "columns that take turns": ("load", table("time,Consumo punta (kWh),Valle (kWh)", lambda s, e, v: f"{s},{v},0" if s.hour > 6 else f"{s},0,{v}"), {"column": "punta+Valle"}),
    "energy per quarter hour": ("load", table("Zeit;Lastgang (kWh/15min)", lambda s, e, v: f"{s};{v / 4}", 15), {}),
    "its hourly mean": ("load", table("Zeit;Lastgang (kWh/15min)", lambda s, e, v: f"{s};{v / 4}"), {"unit": "kWh/15min"}),
    "its hourly sum": ("load", table("time,kWh per half hour", lambda s, e, v: f"{s},{v}"), {"unit": "kWh"}),
    "a value in every other row": ("load", table("time,Load (MW),Forecast", lambda s, e, v: f"{s},{'' if s.minute % 30 else v / 1000},1", 15), {}),
    "a note and the names again at noon": ("load", table("period,kWh", lambda s, e, v: "Data for the next 12 hours\nperiod,kWh\n" * (s.hour == 12) + f"{s} to {e},{v}"), {}),
    "another table below": ("load", table("DATE,TIME,kW", lambda s, e, v: f"{s:%Y/%m/%d,%H:%M},{v}", footer="\nPeak use (%),Hour\n89,14:00"), {}),
    "a date in the corner": ("load", f"Demand 06/17/2024,{across(lambda s, e, v: f'{s:%H:%M}')}\nDemand,{across(lambda s, e, v: f'{v}')}", {}),
    "until before from": ("load", table("Bis;Von;kWh", lambda s, e, v: f"{e};{s};{v / 4}", 15), {}),
    "from and until swapped": ("load", table("From,To,kWh", lambda s, e, v: f"{e},{s},{v}"), {}),
    "their clocks swapped": ("load", table("Date,From,To,kWh", lambda s, e, v: f"{s.date()},{e:%H:%M},{s:%H:%M},{v / 2}", 30), {}),
    "a range backwards": ("load", table("time,kWh", lambda s, e, v: f"{e:%d.%m.%Y %H:%M} - {s:%d.%m.%Y %H:%M},{v}"), {}),
    "a counter at the end of the hour that starts": ("load", readings("statistic_id,unit,start,sum", lambda t, c: f"sensor.grid,kWh,{t - timedelta(hours=1)},{c}", 60, 47_110), {"stamps": "end"}),
    "changes on the full hour": ("load", readings("last_changed,kWh", lambda t, c: f"{t - timedelta(hours=1)},{c}", 60, 47_110), {"stamps": "end"}),
    "a young counter, by the hour": ("load", readings("time,Import (kWh)", lambda t, c: f"{t},{c}", 60, 90), {"counter": "yes"}),
    "a counter labelled kW": ("load", readings("time,Import (kW)", lambda t, c: f"{t},{c}", 60, 90), {"counter": "yes", "unit": "kWh"}),
    "a multiplier in a column": ("load", table("time,kWh,Meter Multiplier", lambda s, e, v: f"{s},{v / 40},40"), {"scale": 40}),
    "output for each kW installed": ("pv", table("time,PV (kW/kWp)", lambda s, e, v: f"{s},{v / 20}", 60, "pv"), {"scale": 20}),
    "a pandas series without a name": ("load", table(",0", lambda s, e, v: f"{s},{v}"), {}),
    "three phases": ("load", table("time,Load L1 (kW),L2 (kW),L3 (kW)", lambda s, e, v: f"{s},{v / 2},{v / 4},{v / 4}"), {"column": "L1+L2+L3"}),
    "the grid's part": ("load", table("time,Grid consumption (kW),House (kW)", lambda s, e, v: f"{s},1,{v}"), {"column": "House"}),
    "a subtotal at noon": ("load", table("time,kWh", lambda s, e, v: "Subtotal,61\n" * (s.hour == 12) + f"{s},{v}"), {}),
    "a dot before AM": ("load", table("Startzeit;Endzeit;kW", lambda s, e, v: f"{s:%m/%d/%Y %I.%M %p};{e:%m/%d/%Y %I.%M %p};{v}", 30), {}),
    "hours 3A and 3B across": ("load", f"Day,Unit,{across(lambda s, e, v: 'Hour 3A,Hour 3B' if s.hour == 2 else f'Hour {s.hour + 1}')}\n{DAY.date()},kW,{across(lambda s, e, v: f'{v}' + ',' * (s.hour == 2))}", {}),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_a_look_alike_gives_its_day_after_the_listed_questions(tmp_path, name):
    series, content, answers = FILES[name]
    path = tmp_path / "download"
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    if answers:
        with pytest.raises(InputError, match="--" + next(iter(answers))):
            read_series(path, series)
    values = read_series(path, series, **answers)
    np.testing.assert_allclose(values[:24], EXPECTED[series], atol=1e-6)
    assert len(values) == (72 if name == "days across" else 24)
