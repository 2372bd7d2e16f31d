"""`pareto`, `sweep` and `Search` with several objectives."""

import copy
import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxlea
from jaxlea import Choice, Front, InputError, Integer, Problem, Real, Search, pareto
from jaxlea.benchmarks import pareto_benchmark

NAMES = ["nsga2", "nsga3", "moead", "pareto_mix"]
SMALL = {"population_size": 13, "max_evaluations": 600}
SPACE = {"rate": Real(1e-3, 1, log=True), "count": Integer(1, 5), "kind": Choice([0.5, 2.0]), "fixed": Real(3, 3)}


def awkward(x, xp=jnp):
    """A cost and a gain, which fails where the count is 2."""
    count = xp.asarray(x["count"], float)
    return xp.stack([x["rate"] * count + x["kind"], xp.where(count == 2, xp.nan, x["rate"] ** 0.5 * x["kind"])])


def limit(x):
    return x["rate"] - 0.8


def bowls(x):
    return jnp.stack([(x**2).sum(), ((x - 1) ** 2).sum()])


AWKWARD = {"bounds": SPACE, "objectives": 2, "maximize": [False, True]}
BOWLS = Problem(bowls, bounds=[(-2, 2)] * 2, objectives=2)


def assert_same(a, b):
    for one, other in zip(a, b, strict=True):
        np.testing.assert_array_equal(one.coordinates, other.coordinates)
        np.testing.assert_array_equal(one.values, other.values)


@pytest.fixture(scope="module")
def result():
    return pareto(BOWLS, "nsga2", trials=2, **SMALL)


@pytest.mark.parametrize("name", NAMES)
def test_a_front_keeps_every_promise_of_the_gate(name):
    found = pareto(Problem(awkward, constraints=limit, **AWKWARD), name, trials=2, **SMALL)
    assert found.evaluations.tolist() == [600, 600] and set(found.stop_reason) == {"max_evaluations"} and found.success
    for front in found.fronts:
        x = front.x
        assert 2 <= len(front) <= 13 and x["count"].dtype == np.int64 and (x["fixed"] == 3).all()
        assert (x["rate"] >= 1e-3).all() and (x["rate"] <= 0.8).all() and set(x["kind"]) <= {0.5, 2}
        np.testing.assert_allclose(front.values, awkward(x, np).T, rtol=1e-13)
        assert moocore.is_nondominated(front.values, maximise=[False, True]).all()
        assert (np.diff(front.values[:, 0]) > 0).all() and front.values[:, 1].max() > 1.6
    assert not np.array_equal(*(front.values[-1] for front in found.fronts))


def test_a_python_objective_is_called_once_for_each_evaluation_and_its_extras_are_kept():
    seen = []

    def measure(x):
        seen.append(x)
        return awkward(x, np), {"call": len(seen) - 1}

    front = pareto(Problem.from_python(measure, has_aux=True, **AWKWARD), max_evaluations=100).front
    assert len(seen) == 100 and len(front) > 2
    assert [seen[extras["call"]]["rate"] for extras in front.aux] == front.x["rate"].tolist()


def test_a_traced_objectives_extras_belong_to_the_points():
    problem = Problem(lambda x: (bowls(x), {"sum": x.sum(), "unit": "m"}), [-2, -2], [2, 2], objectives=2, has_aux=True)
    front = pareto(problem, "nsga2", trials=2, **SMALL).front
    assert front.aux == [{"sum": x.sum(), "unit": "m"} for x in front.x]


def test_search_gives_what_pareto_gives_and_resumes(tmp_path):
    def measure(x):
        return [np.nan, np.nan] if x[0] < -1 else [x @ x, (x - 1) @ (x - 1)]

    space, options = {"bounds": [(-2, 2)] * 2, "objectives": 2}, {"population_size": 13, "max_evaluations": 70}
    assert len(Search("nsga2", **space, **options).result.fronts[0]) == 0
    while not (search := Search("nsga2", checkpoint=tmp_path / "lab.npz", **space, **options)).done:
        with pytest.raises(InputError, match="needs 2 values"):
            search.tell(search.ask()[:, 0])
        search.tell([None if x[0] < -1 else measure(x) for x in search.ask()])
    assert_same(search.result.fronts, pareto(Problem.from_python(measure, **space), "nsga2", **options).fronts)


def test_a_stopped_run_resumes_to_the_same_fronts(result, tmp_path):
    call = {"trials": 2, "checkpoint": tmp_path / "run.npz", **SMALL}
    early = pareto(BOWLS, "nsga2", callback=lambda so_far: so_far.nit >= 3 and len(so_far.front), **call)
    assert set(early.stop_reason) == {"callback"} and early.nfev < 600
    for _ in ("from the middle", "from the end"):
        assert_same(pareto(BOWLS, "nsga2", **call).fronts, result.fronts)
    with pytest.raises(InputError, match="other settings"):
        pareto(Problem(lambda x: bowls(x) * jnp.array([1.0, 2]), [-2, -2], [2, 2], objectives=2), "nsga2", **call)


def test_a_sweep_has_a_front_for_each_run(result, tmp_path):
    swept = jaxlea.sweep(
        BOWLS, "nsga2", {"mutation_eta": [20.0, 5.0]}, trials=2, batch_size=result.layout["batch_size"], **SMALL
    )
    assert swept.fronts.shape == swept.hypervolume([3, 3]).shape == swept.evaluations.shape == (2, 2)
    assert_same(swept.fronts[0], result.fronts)
    sizes = swept.to_frame().groupby(["mutation_eta", "trial"], sort=False).size()
    assert sizes.tolist() == [*map(len, swept.fronts.flat)]
    swept.plot(tmp_path / "cells.svg")
    assert "mutation_eta=5.0" in (tmp_path / "cells.svg").read_text()


def test_a_sweep_takes_problems_of_different_sizes(result):
    wider = Problem(
        lambda x: x * jnp.array([1.0, -1, 1]) + x[0] * jnp.array([0.0, 2, 0]), [0] * 3, [1] * 3, objectives=3
    )
    swept = jaxlea.sweep([BOWLS, wider], "nsga2", trials=2, **SMALL)
    assert_same(swept.fronts[0], result.fronts)
    assert swept.fronts[1, 0].values.shape[1] == swept.fronts[1, 0].x.shape[1] == 3
    assert set(swept.to_frame().problem) == {0, 1}
    with pytest.raises(InputError, match="several problems"):
        swept.hypervolume()


@pytest.mark.usefixtures("x64")
def test_pure_steps_under_vmap_give_the_trials_of_pareto(result):
    optimizer = jaxlea.nsga2(BOWLS, **SMALL)
    keys = jax.vmap(lambda trial: jax.random.fold_in(jax.random.key(0), trial))(jnp.arange(2))
    states = jaxlea.jit(jax.vmap(lambda key: jaxlea.run(optimizer, key)))(keys)
    for trial, front in enumerate(result.fronts):
        own = Front.of(optimizer, jax.tree.map(lambda leaf, k=trial: leaf[k], states))
        np.testing.assert_allclose(own.x, front.x, atol=1e-9)
    with pytest.raises(InputError, match="one state"):
        Front.of(optimizer, states)


def test_the_pure_auto_takes_several_objectives_and_keeps_the_best_of_given_points():
    on_front = np.linspace([0, 0], [1, 1], 12)
    optimizer = jaxlea.auto(BOWLS, max_evaluations=300, population=np.concatenate([on_front - 1.5, on_front]))
    front = Front.of(optimizer, jaxlea.jit(optimizer.init)(jax.random.key(0)))
    np.testing.assert_allclose(front.x, on_front, atol=1e-6)


def test_devices_share_the_trials():
    program = """
import jax.numpy as jnp, jaxlea
problem = jaxlea.Problem(lambda x: jnp.stack([x[0], 1 - x[0] + x[1]]), [0, 0], [1, 1], objectives=2)
result = jaxlea.pareto(problem, trials=3, population_size=8, max_evaluations=500)
print(result.layout["devices"], [bool(front.x[:, 1].mean() < 0.05) for front in result.fronts])
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    printed = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert printed.stdout == "2 [True, True, True]\n", printed.stderr


def test_a_run_without_a_feasible_point_or_a_number_says_so():
    def run(value, floor):
        problem = Problem(
            lambda x, v, _: x * v,
            [0, 0],
            [1, 1],
            args=(value, floor),
            constraints=lambda x, _, f: f - x[0],
            objectives=2,
        )
        return pareto(problem, "nsga2", population_size=13, max_evaluations=3, x0=[1, 0.5])

    infeasible, failed = run(1.0, 3.0), run(np.nan, 0.0)
    assert not infeasible.success and "breaks the constraints by 2" in infeasible.message
    assert infeasible.front.x.tolist() == [[1, 0.5]] and infeasible.nfev == 3 and infeasible.hypervolume([9, 9]) == [0]
    assert not failed.success and "NaN" in failed.message and failed.front.values.shape == (0, 2)
    assert failed.hypervolume() == [0] and failed.to_frame().empty
    with pytest.raises(InputError, match="no feasible point"):
        infeasible.front.compromise()


@pytest.mark.parametrize(("name", "least"), [("nsga3", 0.745), ("pareto_mix", 0.75)])
def test_three_objectives_are_solved_as_well_as_by_pymoo_in_any_units(name, least):
    benchmark = pareto_benchmark("dtlz2")

    def run(factor):
        units = (np.array([1, factor, 1]),)
        problem = Problem(lambda x, f: benchmark.problem.fn(x) * f, [0] * 12, [1] * 12, args=units, objectives=3)
        return pareto(problem, name, max_evaluations=25_000, dtype="float32").front

    plain = run(1.0)
    assert benchmark.hypervolume(plain.values) > least and plain.values.dtype == np.float32
    for factor in (2.0**20, 2.0**-30):
        np.testing.assert_array_equal(run(factor).x, plain.x)


@pytest.mark.parametrize("name", ["nsga2", "moead"])
def test_two_objectives_are_solved_as_well_as_by_pymoo(name):
    benchmark = pareto_benchmark("zdt1")
    assert benchmark.hypervolume(pareto(benchmark.problem, name, max_evaluations=25_000).front.values) > 0.865


ONE = Problem(jnp.sum, [0], [1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jaxlea.minimize(BOWLS), "jaxlea.pareto"),
        (lambda: jaxlea.minimize(BOWLS, "nsga2"), "jaxlea.pareto"),
        (lambda: jaxlea.minimize(ONE, "nsga2"), "several objectives"),
        (lambda: pareto(ONE), "jaxlea.minimize"),
        (lambda: pareto(BOWLS, "de"), "nsga2"),
        (lambda: pareto(BOWLS, "nsga"), "there are nsga2"),
        (lambda: pareto(bowls), "Expected a jaxlea.Problem"),
        (lambda: pareto(BOWLS, target=1), "no target"),
        (lambda: pareto(BOWLS, scal=1), "no option 'scal'"),
        (lambda: pareto(Problem(bowls, [0], [1], objectives=3)), r"shape \(2,\)"),
        (lambda: pareto(Problem(lambda x, key: x, [0, 0], [1, 1], objectives=2, stochastic=True)), "lucky"),
        (lambda: pareto(BOWLS, population=np.zeros((20_001, 2))), "20,000 points"),
        (lambda: jaxlea.sweep([ONE, BOWLS]), "cannot mix"),
        (lambda: jaxlea.islands(jaxlea.nsga2(BOWLS), 2), "several objectives"),
        *((lambda name=name: pareto(BOWLS, name, population_size=10**6), "at most") for name in NAMES),
    ],
)
def test_a_wrong_call_is_refused_by_its_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_compromise_ignores_units_and_follows_weights():
    problem = Problem(bowls, [0], [9], objectives=2, maximize=[False, True])
    values = np.array([[10, 9e6], [0, 0], [4, 6e6], [1, 3e6], [5, 5e6], [np.nan, 0], [4, 6e6]])
    front = Front.among(problem, np.arange(7.0)[:, None], values, np.zeros(7))
    assert front.x.ravel().tolist() == [1, 3, 2, 0]
    assert [front.compromise(weights).x[0] for weights in (None, [3, 1], [1, 0], [0, 1])] == [2, 3, 1, 0]
    assert front.hypervolume([11, 0]) == 3 * 3e6 + 6 * 6e6 + 9e6
    for weights in ([1], [0, 0], [-1, 1], "ab"):
        with pytest.raises(InputError, match="weights"):
            front.compromise(weights)


def test_tables_keep_text_as_text_and_lose_no_column(tmp_path):
    problem = Problem.from_python(awkward, bounds={"cost": Real(0, 1), "=k": Choice(["=1+1", "b"])}, objectives=2)
    front = Front.among(problem, np.array([[0, 0.25], [1, 0.5]]), np.array([[1.0, 2], [2, 1]]), np.zeros(2))
    front.to_csv(tmp_path / "front.csv", names=["cost", "CO2"])
    table = pd.read_csv(tmp_path / "front.csv").to_dict("list")
    assert table == {"cost": [1, 2], "CO2": [2, 1], "cost_": [0.25, 0.5], "'=k": ["'=1+1", "b"]}


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_a_plot_names_every_objective(objectives, tmp_path):
    problem, names = Problem(bowls, [0], [1], objectives=objectives), [f"cost ${k}$" for k in range(objectives)]
    Front.among(problem, np.zeros((objectives, 1)), np.eye(objectives), np.zeros(objectives)).plot(
        tmp_path / "f.svg", names
    )
    assert all(name in (tmp_path / "f.svg").read_text().replace("\\", "") for name in names)


def test_a_result_can_be_pickled_and_copied(result):
    with_lambda = pareto(Problem(lambda x: bowls(x), bounds=[(-2, 2)] * 2, objectives=2), "nsga2", trials=2, **SMALL)
    for again in (pickle.loads(pickle.dumps(with_lambda)), copy.deepcopy(with_lambda)):
        assert_same(again.fronts, result.fronts)
    assert repr(result).startswith("ParetoResult(fronts of 13 points, nfev=600, trials=2")
