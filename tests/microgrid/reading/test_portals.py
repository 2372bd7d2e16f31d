"""Real downloads from energy portals, against the hourly values listed for them."""

import csv
import json

import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.microgrid import read_series

SERIES_AND_FACTOR = {
    "EUR/MWh": ("price", 1e-3),
    "MW": ("load", 1e3),
    "MWh per 15 min": ("load", 4e3),
    "W": ("pv", 1e-3),
    "kW": ("wind", 1),
}


@pytest.mark.parametrize("number", range(12))
def test_a_download_gives_its_listed_values(shared, number):
    folder = shared / "microgrid/exports"
    entry = list(csv.DictReader((folder / "INDEX.csv").read_text(encoding="utf-8").splitlines()))[number]
    series, factor = SERIES_AND_FACTOR[entry["unit"]]
    options = {"column": entry["value_column"], "where": entry["row_filter"] or None}
    if entry["file"].startswith("energinet"):  # these files do not state their unit
        options["unit"] = "/MWh"
    for prefix in ("", "dst_") if entry["dst_day"] else ("",):
        values = read_series(folder / entry["file"], series, day=entry[f"{prefix}day"], **options)
        np.testing.assert_allclose(
            values / factor, np.array(entry[f"{prefix}expected_hourly"].split(), float), atol=1e-6
        )


DOWNLOADS = (
    "aemo_nsw_2015.csv awattar_2021.json enedis_linky_2022.csv enedis_linky_autumn_2022.csv "
    "fluvius_quarter_hours_2023.csv homewizard_p1_2022.csv jepx_spot_2023.csv nem12_2023.csv octopus_agile_2023.csv "
    "omie_prices_2020.txt openei_hospital.csv pjm_load_metered_2025.csv pvgis_glasgow_2023.csv sma_tripower_2025.csv "
    "enel_distribuzione_2024.csv solaredge_energy_2024.json"
)
# The option that the first message names, where there is a question.
ANSWERS = {"omie": {"column": "español"}, "sma": {"night": "zero"}, "solaredge": {"night": "zero"}}


@pytest.mark.parametrize("name", DOWNLOADS.split())
def test_a_meter_or_market_download_gives_its_listed_values(shared, name):
    path = shared / "cases/downloads" / name
    entry = json.loads((path.parent / "expected.json").read_text(encoding="utf-8"))[name]
    options, answer = entry["options"], ANSWERS.get(name.partition("_")[0], {})
    for option in answer:
        with pytest.raises(InputError, match=f"--{option}"):
            read_series(path, entry["series"], day=entry["day"], **options)
    for prefix in ("", "dst_") if "dst_day" in entry else ("",):
        values = read_series(path, entry["series"], day=entry[f"{prefix}day"] or "1", **options, **answer)
        np.testing.assert_allclose(values, entry[f"{prefix}expected"], atol=1e-6)
