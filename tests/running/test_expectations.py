"""What a user of JAX or SciPy expects to work."""

import pickle
import subprocess
import sys
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxlea


def bowl(x):
    return jnp.sum(x * x)


def solve(fn=bowl, problem=None, **options):
    return jaxlea.minimize(problem or jaxlea.Problem(fn, [-1, -1], [1, 1]), "de", iterations=20, **options)


@pytest.mark.parametrize("wrap", [lambda value: value[None], lambda value: (value,)])
def test_a_value_may_be_wrapped(wrap):
    assert jaxlea.Problem(lambda x: wrap(bowl(x)), [0], [9])([3]) == 9


def test_a_key_is_a_seed():
    values = [solve(seed=seed).fun for seed in (7, jax.random.key(7), jax.random.PRNGKey(7), 8)]
    assert values[0] == values[1] == values[2] != values[3]


def test_a_result_pickles_even_without_its_function():
    result = solve(lambda x: bowl(x))
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert pickle.loads(pickle.dumps(solve())).problem(result.x) == pytest.approx(result.fun)


def test_an_integer_is_never_minus_zero():
    result = solve(problem=jaxlea.Problem(bowl, [-3, -3], [3, 3], integers=[True, True]), trials=8)
    assert (result.best_x == 0).all() and not np.signbit(result.best_x).any()


def test_jaxs_strict_and_debugging_flags_change_nothing():
    def with_a_hole(x):
        return jnp.sqrt(x[0]) + x[1] ** 2

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        strict = solve(with_a_hole)
    assert strict.fun == solve(with_a_hole).fun < 0.2


@pytest.mark.parametrize("seeds", [(0, 5), (1, 4), (0, 1)])
def test_keys_of_small_seeds_give_independent_draws(seeds):
    a, b = (np.asarray(jaxlea.Draws(jax.random.key(seed)).uniform(2**18) * 32, int) for seed in seeds)
    counts = np.bincount(32 * a + b, minlength=1024)
    assert abs(((counts - 256) ** 2).sum() / 256 - 1023) < 5 * np.sqrt(2 * 1023)


def test_a_sweep_holds_its_args_once():
    data = np.ones(1_000_000)
    problem = jaxlea.Problem(lambda x, data: jnp.sum((x - data[0]) ** 2), [-1], [1], args=(data,))
    jaxlea.sweep(problem, "de", {"scale": np.linspace(0.1, 0.9, 50)}, iterations=1, dtype="float32")
    tracemalloc.start()
    jaxlea.sweep(problem, "de", {"scale": np.linspace(0.1, 0.9, 50)}, iterations=1, dtype="float32")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * data.nbytes


def test_a_factory_may_build_in_an_option_that_is_named_like_a_hyperparameter():
    def descended(problem, steps, **options):
        descent = optax.sgd(optax.linear_schedule(0.05, 0.0, steps))
        return jaxlea.polish(jaxlea.de(problem, **options), descent, steps=steps)

    problem = jaxlea.Problem(bowl, [1e-9], [5])
    few, many = (jaxlea.minimize(problem, descended, steps=steps, iterations=1).fun for steps in (2, 100))
    assert many < 1e-3 * few


LINEAR_ALGEBRA = """
import jax.numpy as jnp, numpy as np, jaxlea
t = np.linspace(0, 5, 50)

def surprise(x):
    covariance = x[0] * jnp.exp(-((t[:, None] - t) ** 2) / x[1]) + x[2] * jnp.eye(t.size)
    return np.sin(t) @ jnp.linalg.solve(covariance, np.sin(t)) + jnp.log(jnp.linalg.eigvalsh(covariance)).sum()

fit = jaxlea.Problem(surprise, [0.1, 0.1, 0.01], [5, 5, 1])
assert jaxlea.minimize(fit, "de", trials=16, max_evaluations=150).success
assert jaxlea.minimize(jaxlea.cec2017(5, dim=100), "cmaes", trials=30, max_evaluations=1000).success
"""


def test_linear_algebra_on_every_core_does_not_hang():
    subprocess.run([sys.executable, "-c", LINEAR_ALGEBRA], check=True, timeout=300)


def test_a_call_in_scipys_order_is_told_to_make_a_problem():
    with pytest.raises(jaxlea.InputError, match=r"Problem\(fn, bounds="):
        jaxlea.minimize(bowl, [(0, 1)])
