from pathlib import Path

import jax
import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.microgrid import Forecast, Plant, operating_problem, read_plant, reference_day


def test_the_commented_example_states_the_defaults():
    assert read_plant(Path(__file__).parents[2] / "experiments/microgrid_plant.toml") == Plant()


def test_a_file_of_version_1_opens():
    plant = read_plant(Path(__file__).parent / "data/plant_v1.toml")
    assert (plant.currency, plant.turbine.max_kw, plant.turbine.previous_kw) == ("EUR", 80, 20)
    assert plant.turbine.efficiency_at(33.0) == 0.28
    assert plant.turbine.ramp_down_kw == 5
    assert plant.fuel_cell.max_kw == 0


def test_a_file_saved_on_windows_reads_the_same(tmp_path):
    (tmp_path / "plant.toml").write_bytes("[grid]\r\nmax_import_kw = 7\r\n".encode("utf-16"))
    assert read_plant(tmp_path / "plant.toml") == Plant(grid={"max_import_kw": 7})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[turbine]\nmax_kv = 3", "max_kw"),
        ("[turbine]\nmax_kw = -3", "turbine.max_kw"),
        ("[turbine]\nmax_kw = nan", "turbine.max_kw"),
        ("[turbine]\nmax_kw = true", "turbine.max_kw"),
        ("[turbine]\nmin_kw = 70", "above max_kw"),
        ("[turbine]\nmin_kw = 10\nprevious_kw = 5", "previous_kw"),
        ("[turbine]\nefficiency = 29", "efficiency comes to 29"),
        ("[fuel_cell]\nmax_kw = 400", "efficiency comes to -0.246 at 400 kW"),
        ("[battery]\nmax_kwh = 8", "initial_kwh = 10"),
        ("[battery]\ncharge_efficiency = 90", "charge_efficiency"),
        ("[grid]\nexport_price = 0.3", "needs max_export_kw"),
        ('currency = ""', "short name"),
        ("version = 3", "version = 3 is unknown"),
        ("[[generators]]", "needs version = 2"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "plant.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_plant(tmp_path / "plant.toml")


def test_plants_that_differ_in_numbers_share_a_structure():
    other = Plant(turbine={"max_kw": 80}, battery={"enabled": False})
    assert jax.tree.structure(other) == jax.tree.structure(Plant())
    assert jax.tree.map(lambda leaf: 2 * leaf, other).turbine.max_kw == 160


def test_a_renewable_that_is_left_out_gives_nothing():
    forecast = operating_problem(Plant(wind={"enabled": False})).args[1]
    assert not forecast.wind_kw.any()
    np.testing.assert_array_equal(forecast.pv_kw, reference_day().pv_kw)


@pytest.mark.parametrize(
    ("load", "message"), [([1, -2], "-2 in hour 1"), ([np.nan, 1], "nan in hour 0"), ([1], "shape"), ([], "has 0")]
)
def test_a_faulty_forecast_is_refused(load, message):
    with pytest.raises(InputError, match=message):
        operating_problem(forecast=Forecast(load_kw=load, pv_kw=[0, 0], wind_kw=[0, 0], price=[1, -1]))
