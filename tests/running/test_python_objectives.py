"""A Python objective is called as the user would call it."""

import sqlite3
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlea

RUN = {"algorithm": "de", "population_size": 6, "max_evaluations": 40}


def solve(fn, upper=1, args=(), **options):
    return jaxlea.minimize(jaxlea.Problem.from_python(fn, [-1, -1], [1, upper], args=args), **RUN | options)


def test_it_runs_on_the_callers_thread_in_one_precision():
    seen, database = set(), sqlite3.connect(":memory:")

    def objective(x):
        seen.add((threading.get_ident(), x.dtype.name, jnp.zeros(()).dtype.name))
        return database.execute("select ? + ?", x.tolist()).fetchone()[0]

    result = solve(objective)
    database.close()
    assert seen == {(threading.get_ident(), "float64", "float64")}
    assert result.fun == result.x.sum()
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("kind", [StopIteration, SystemExit, GeneratorExit, ValueError])
def test_every_exception_reaches_the_caller_at_once(kind):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 9:
            raise kind("the ninth")
        return 0.0

    with pytest.raises(kind, match="the ninth"):
        solve(objective)
    assert len(calls) == 9


def test_other_functions_bounds_and_args_compile_nothing(compiles):
    solve(np.sum)
    compiles.clear()
    result = solve(lambda x, shift: shift["by"] - x[1], upper=50, args=({"by": 7},))
    assert result.fun == 7 - result.x[1] < 6
    assert not compiles


def test_ctrl_c_keeps_every_value_that_was_computed():
    values = []

    def objective(x):
        if len(values) == 15:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    with pytest.raises(jaxlea.Interrupted) as interrupted:
        solve(objective)
    result = interrupted.value.result
    assert (result.nfev, result.fun, result.stop_reason[0]) == (15, min(values), "interrupted")


def test_named_variables_arrive_as_python_values_and_extras_come_back():
    options, seen = [np.tanh, "relu", None], []

    def objective(x):
        seen.append(x)
        return abs(np.log10(x["rate"]) + 4) + abs(x["layers"] - 3) + (x["kind"] is not None), {"call": len(seen)}

    space = {"rate": jaxlea.Real(1e-6, 1, log=True), "layers": jaxlea.Integer(1, 8), "kind": jaxlea.Choice(options)}
    problem = jaxlea.Problem.from_python(objective, bounds=space, has_aux=True)
    result = jaxlea.minimize(problem, "de", population_size=40, max_evaluations=1200)
    assert len(seen) == 1200
    assert {(type(x["rate"]), type(x["layers"])) for x in [*seen, result.x]} == {(float, int)}
    assert {x["layers"] for x in seen} == {*range(1, 9)}
    assert {x["kind"] for x in seen} == {*options}
    assert 10 <= sum(x["rate"] < 1e-3 for x in seen[:40]) <= 30  # even in the logarithm
    assert result.x == {"rate": pytest.approx(1e-4, rel=0.05), "layers": 3, "kind": None}
    assert seen[result.aux["call"] - 1] == result.x
