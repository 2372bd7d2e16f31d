import jax
import numpy as np
import pytest
from pymoo.problems import get_problem

from jaxlea import InputError
from jaxlea.benchmarks import PARETO_BENCHMARKS, pareto_benchmark
from jaxlea.indicators import nondominated

pytestmark = pytest.mark.usefixtures("x64")
IN_PYMOO = [name for name in PARETO_BENCHMARKS if not name.startswith(("uf", "re"))]
# At lower + (upper - lower) * (0.37 j mod 1), j = 1..D: UF from pygmo 2.20.0, and RE from the expanded polynomials.
ELSEWHERE = {
    "uf1": [2.51662057171, 1.596903857565],
    "uf4": [0.5231265218404, 1.03673228239],
    "uf7": [2.966293034068, 1.385507648237],
    "uf8": [3.577804095633, 4.662692896727, 8.398079373036],
    "re21": [2071.994146847, 0.01482466224757],
    "re34": [1682.881588114, 9.56717984, 0.08398032],
    "re37": [0.329338506, 0.40084844, 0.734336253],
}


def sample(problem, count):
    share = np.random.default_rng(0).random((count, problem.dim))
    share[:8] = share[:8].round()
    return problem.lower + share * (problem.upper - problem.lower)


@pytest.mark.parametrize(
    ("name", "objectives"), [*((name, None) for name in IN_PYMOO), ("dtlz5", 5), ("wfg1", 4), ("wfg3", 3), ("wfg9", 3)]
)
def test_values_and_violations_are_pymoos(name, objectives):
    problem = pareto_benchmark(name, objectives=objectives).problem
    sizes = {"n_var": problem.dim, "n_obj": problem.objectives} if name.startswith(("dtlz", "wfg")) else {}
    theirs = get_problem(name, **sizes)
    np.testing.assert_allclose([problem.lower, problem.upper], [theirs.xl, theirs.xu], atol=1e-20)
    x = np.maximum(sample(problem, 64), theirs.xl)
    values, limits = theirs.evaluate(x, return_values_of=["F", "G"])
    np.testing.assert_allclose(problem(x), values, rtol=1e-9, atol=1e-9)
    if theirs.n_ieq_constr:
        np.testing.assert_allclose(problem.violation(x), np.maximum(limits, 0).sum(1), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ELSEWHERE)
def test_the_other_values(name):
    problem = pareto_benchmark(name).problem
    x = problem.lower + (problem.upper - problem.lower) * (0.37 * np.arange(1, problem.dim + 1) % 1)
    np.testing.assert_allclose(problem(x), ELSEWHERE[name], rtol=1e-10)


@pytest.mark.parametrize("name", ["zdt3", "zdt6", "dtlz1", "dtlz5", "dtlz7", "wfg2", "wfg3"])
def test_the_extremes_are_those_of_the_optimal_points(name):
    benchmark = pareto_benchmark(name, objectives=2 if name.startswith("zdt") else 3)
    problem, free = benchmark.problem, {"zdt": 1, "dtlz": 2, "wfg": 4}[name[:-1]]
    grid = np.linspace(0, 1, 2001)[:, None] if free == 1 else np.mgrid[0:1:51j, 0:1:51j].reshape(2, -1).T
    best = {"zdt": 0, "dtlz": 0.5 * (name != "dtlz7"), "wfg": 0.35}[name[:-1]]
    x = np.full((len(grid), problem.dim), best, float)
    x[:, :free] = np.repeat(grid, free // grid.shape[1], axis=1)
    values = jax.device_get(problem(x * problem.upper)).round(12)
    front = values[nondominated(values)]
    np.testing.assert_allclose([front.min(0), front.max(0)], [benchmark.ideal, benchmark.nadir], atol=0.003)


def test_the_hypervolume_is_taken_on_scaled_axes():
    assert pareto_benchmark("osy").hypervolume([[-158, 4]]) == pytest.approx(0.6 * 1.1)


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("zdt5", {}, "must be one of"),
        ("zdt1", {"objectives": 3}, "has 2 objectives"),
        ("osy", {"dim": 30}, "has 6 variables"),
        ("dtlz2", {"dim": 4, "objectives": 5}, "at least 5 variables"),
        ("wfg2", {"dim": 11}, "must be even"),
    ],
)
def test_impossible_sizes_are_refused(name, sizes, message):
    with pytest.raises(InputError, match=message):
        pareto_benchmark(name, **sizes)
