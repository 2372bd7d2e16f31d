import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxlea
from jaxlea import microgrid
from jaxlea.microgrid import Forecast, Plant

pytestmark = pytest.mark.usefixtures("x64")


def paper_cost(m, f, x, b, day):
    """The published formulas, with their numbers written out."""
    total, m_on, f_on = 0.0, False, False
    for t in range(len(m)):
        y = m[t] / 65
        eta_m, eta_f = 0.0753 * y**3 - 0.3095 * y**2 + 0.4174 * y + 0.1068, 0.674 - 0.0023 * f[t]
        total += 2.5 / 9.7 * (m[t] / eta_m + f[t] / eta_f) + 0.031 * m[t] + 0.087 * f[t] + 0.0012 * abs(b[t])
        total += 0.01 * day.pv_kw[t] + 0.298 * day.wind_kw[t] + (day.price[t] + 1.5) * x[t]
        total += 1.94 * (m[t] > 0 and not m_on) + 1.2 * (f[t] > 0 and not f_on)
        m_on, f_on = m[t] > 0, f[t] > 0
    return total


def paper_penalty(m, f, x, b, day):
    h = [*(m + f + x + day.pv_kw + day.wind_kw + np.where(b > 0, 0.9 * b, b / 0.9) - day.load_kw), b.sum()]
    g, energy = [*(np.diff(m) - 10), *(-np.diff(m) - 5), *(abs(np.diff(f)) - 2)], 10
    for power in b:
        energy = 0.999 * energy - power
        g += [4 - energy, energy - 16]
    return 1e4 * (sum(max(0, abs(each) - 0.01) ** 2 for each in h) + sum(max(0, each) ** 2 for each in g))


def test_the_penalty_form_is_the_papers():
    problem, day, rng = microgrid.penalty_problem(), microgrid.reference_day(), np.random.default_rng(0)
    np.testing.assert_array_equal(problem.lower, np.repeat([0, 0, 0, -20], 24))
    np.testing.assert_array_equal(problem.upper, np.repeat([65, 50, 20, 20], 24))
    points = rng.uniform(problem.lower, problem.upper, (5, 96)) * (rng.random((5, 96)) < 0.7)
    expected = np.array([[fn(*x.reshape(4, 24), day) for fn in (paper_cost, paper_penalty)] for x in points])
    np.testing.assert_allclose(problem(points), expected.sum(axis=1), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(microgrid.cost_and_penalty)(points[0], *problem.args), expected[0], rtol=1e-12)


def test_the_operating_form_costs_what_its_schedule_does():
    problem = microgrid.operating_problem()
    x = np.random.default_rng(1).uniform(-1, 1, 72)
    s = jax.device_get(jax.jit(microgrid.operating_schedule)(x, *problem.args))
    expected = paper_cost(s.turbine_kw, s.fuel_cell_kw, s.grid_kw, s.battery_kw, microgrid.reference_day())
    assert float(problem(x)) == pytest.approx(expected + 100 * s.unserved_kw.sum(), rel=1e-12)


@pytest.mark.parametrize("form", ["operating_problem", "penalty_problem"])
def test_both_forms_give_the_values_of_the_first_release(form):
    for case in json.loads((Path(__file__).parent / "data/release_values.json").read_text()):
        problem = getattr(microgrid, form)(Plant(**case["plant"]))
        points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (4, len(problem.lower)))
        np.testing.assert_allclose(problem(points), case[form], rtol=1e-10)


def test_the_grid_alone_buys_sells_and_curtails_by_price():
    nothing = {"enabled": False}
    grid = {"surcharge": 0, "max_export_kw": 5, "export_price_share": 0.5}
    plant = Plant(turbine=nothing, fuel_cell=nothing, battery=nothing, grid=grid)
    forecast = Forecast(load_kw=[10, 10, 10, 30], pv_kw=[4, 18, 18, 0], wind_kw=[0] * 4, price=[1, 1, -1, 1])
    schedule = jax.jit(microgrid.operating_schedule)(np.zeros(12), *microgrid.operating_problem(plant, forecast).args)
    np.testing.assert_allclose(schedule.grid_kw, [6, -5, 10, 20])
    np.testing.assert_allclose(schedule.curtailed_kw, [0, 3, 18, 0])
    np.testing.assert_allclose(schedule.unserved_kw, [0, 0, 0, 10])


def test_the_reference_day_is_the_published_one(shared):
    (day,) = microgrid.read_forecast(shared / "microgrid/reference_day.csv").days
    jax.tree.map(np.testing.assert_array_equal, day.forecast, microgrid.reference_day())


@pytest.mark.parametrize("form", [microgrid.operating_problem, microgrid.penalty_problem])
def test_a_step_on_either_form_lowers_for_cuda(form):
    optimizer, key = jaxlea.pso(form()), jax.random.key(0)
    exported = jax.export.export(jax.jit(optimizer.step), platforms=["cuda"])(jax.eval_shape(optimizer.init, key), key)
    assert "callback" not in exported.mlir_module()
