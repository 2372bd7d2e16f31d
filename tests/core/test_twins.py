"""Each twin against XLA's own function, over all floats."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlea.core import compiling, fast_math, rewriting

IN_BOTH = ["sin", "cos", "tan", "asin", "acos", "atan", "atan2", "rem"]
IN_DOUBLE = ["log", "log1p", "cbrt", "asinh", "acosh", "atanh", "pow"]
CASES = [*itertools.product(IN_BOTH, ["float32", "float64"]), *itertools.product(IN_DOUBLE, ["float64"])]
SIZE = 8192


def twinned(function):
    def twin(*inputs):
        jaxpr = jax.make_jaxpr(function)(*inputs)
        fast = fast_math.with_twins(jaxpr, has_integers=False)
        assert fast is not jaxpr
        return rewriting.evaluate(fast, *inputs)[0]

    return twin


def batches(dtype, operands):
    """A twin may hand a whole batch to XLA, so each range of sizes is a batch of its own."""
    random, info = np.random.default_rng(0), np.finfo(dtype)
    reach = 1e8 if dtype == "float64" else 6e3
    tame = [0, info.tiny, 1e-30, 0.5, 1, 1 + info.eps, 1 - info.eps, 2, 3, 2.5, np.pi, np.nan]
    wild = [info.max, info.max / 3, 2.0**53, 2.0**52 + 1, np.inf]

    def signed(sizes):
        return sizes * random.choice([-1, 1], SIZE)

    kinds = [
        lambda: signed(random.choice(tame, SIZE)),
        lambda: signed(random.choice(tame + wild, SIZE)),
        lambda: signed(np.exp(random.uniform(np.log(info.tiny) + 1, np.log(info.max) - 1, SIZE))),
        lambda: signed(np.exp(random.uniform(-40, np.log(reach), SIZE))),
        lambda: random.uniform(-1, 1, SIZE),
        lambda: signed(1 + signed(np.exp(random.uniform(-36, 0, SIZE)))),
        lambda: signed(random.uniform(0.5, 400, SIZE)),
        lambda: signed(random.integers(1, 200, SIZE)),
        lambda: signed(np.round(np.exp(random.uniform(0, np.log(reach / 1.6), SIZE))) * (np.pi / 2)),
    ]
    return [[make().astype(dtype) for make in chosen] for chosen in itertools.product(kinds, repeat=operands)]


def assert_agree(found, wanted, inputs):
    found, wanted = np.asarray(found), np.asarray(wanted)
    info = np.finfo(wanted.dtype)
    close = np.isclose(found, wanted, 1e-12 if info.bits == 64 else 5 * info.eps, 4 * info.tiny, equal_nan=True)
    close &= (np.signbit(found) == np.signbit(wanted)) | np.isnan(wanted)
    assert close.all(), [each[~close][:5] for each in (*inputs, found, wanted)]


@pytest.mark.parametrize(("name", "dtype"), CASES)
def test_a_twin_agrees_with_xla_in_values_and_slopes(name, dtype):
    own = getattr(jax.lax, name)

    def value_and_slope(function):
        return jax.vmap(jax.value_and_grad(lambda *xs: function(*xs), argnums=-1))

    with jax.enable_x64(dtype == "float64"), np.errstate(all="ignore"):
        both = compiling.jit(lambda *xs: (value_and_slope(twinned(own))(*xs), value_and_slope(own)(*xs)))
        for inputs in batches(dtype, 2 if name in ("atan2", "rem", "pow") else 1):
            for found, wanted in zip(*both(*inputs), strict=True):
                assert_agree(found, wanted, inputs)


def test_a_subnormal_number_counts_as_zero_in_a_logarithm_as_it_does_for_xla(x64):
    tiny = np.full(64, 1e-310)
    assert_agree(jax.jit(twinned(jnp.log))(tiny), jnp.log(tiny), [tiny])


def test_twins_reach_into_loops_branches_calls_and_custom_derivatives(x64):
    @jax.custom_vjp
    def wave(x):
        return jnp.sin(x)

    wave.defvjp(lambda x: (wave(x), x), lambda x, slope: (2 * slope,))

    def function(x):
        x = jax.lax.scan(lambda x, _: (jnp.cos(x) + x**3.0, None), x, length=2)[0]
        x = jax.lax.cond(x[0] > 1, jnp.tan, jax.jit(jnp.arctan), x)
        x = jax.checkpoint(jax.nn.softplus)(wave(x))
        return jnp.sum(x ** x[0])

    def looping(x):
        return jax.lax.while_loop(lambda x: x[0] < 3, lambda x: x + jnp.log(2 + x * x), x).sum()

    points = np.random.default_rng(0).uniform(-1, 1, (8, 4))
    for typed, batched in ((function, lambda f: jax.vmap(jax.value_and_grad(f))), (looping, jax.vmap)):
        found, wanted = (jax.tree.leaves(jax.jit(batched(each))(points)) for each in (twinned(typed), typed))
        for a, b in zip(found, wanted, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-10)
    text = jax.jit(jax.vmap(twinned(lambda x: function(x) + looping(x)))).lower(points).as_text()
    assert not any(f"stablehlo.{name} " in text for name in ("log", "log_plus_one", "power"))


def test_a_function_that_rounds_keeps_exact_powers(x64):
    jaxpr = jax.make_jaxpr(lambda k: jnp.floor(2.0**k))(np.arange(40.0))
    assert fast_math.with_twins(jaxpr, has_integers=False) is jaxpr


def test_random_draws_keep_their_bits(x64):
    def draws(key):
        first, second = jax.random.split(jax.random.fold_in(key, 7))
        small = jax.random.bits(second, (3,), jnp.uint8)
        parts = [jax.random.uniform(first, (2, 3)).ravel(), jax.random.bits(second, (5,), "uint32"), small]
        return jnp.concatenate([part.astype(float) for part in parts])

    keys = jax.random.split(jax.random.key(3), 4)
    assert (jax.jit(jax.vmap(twinned(draws)))(keys) == jax.vmap(draws)(keys)).all()
