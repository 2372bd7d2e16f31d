"""A loop gives the same as one kernel. XLA aborts on some that it cannot compile, so those must be left alone."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxlea.core import compiling, kernels, rewriting

X = np.random.default_rng(0).uniform(0.1, 1, (16, 16)).astype(np.float32)


def thrice(body):
    return lambda x: lax.fori_loop(0, 3, lambda _, y: body(y, x), x)


def every_formula(y, x):
    whole = lax.bitcast_convert_type(x, jnp.int32)
    bits = ((whole << 1) >> 2) ^ (lax.shift_right_logical(whole, 3) | (~whole & 7))
    unary = [abs, jnp.arctan, jnp.ceil, jnp.cos, jnp.exp, jnp.expm1, jnp.floor, jnp.log, jnp.log1p, jax.nn.sigmoid]
    unary += [jnp.negative, jnp.round, lax.rsqrt, jnp.sign, jnp.sin, jnp.sqrt, jnp.square, jnp.tan, jnp.tanh, jnp.copy]
    unary += [jnp.transpose, jnp.flip, lax.stop_gradient, compiling.once, lambda z: z**3, lambda z: z.cumsum(0)]
    binary = [jnp.arctan2, jnp.divide, jnp.maximum, jnp.minimum, jnp.power, lax.rem, jnp.subtract, jnp.matmul]
    flags = [x == y, x != y, x < y, x <= y, x > y, x >= y, jnp.isfinite(y)]
    sums = [y.sum(), y.prod(), y.max(), y.min(), y.argmax(), y.argmin(), (y > 0.5).any(), (y > 0.5).all()]
    key = jax.random.wrap_key_data(lax.bitcast_convert_type(y[0, :2], jnp.uint32), impl="threefry2x32")
    terms = [each(y) for each in unary] + [each(x, y) for each in binary] + flags + sums + [bits % 5]
    terms += [lax.clamp(0.2, y, 0.7), jnp.pad(y[1:], ((0, 1), (0, 0))), jnp.concatenate(jnp.split(y, 2)[::-1])]
    terms += [jnp.stack(jnp.unstack(y)[::-1]), y[y.argmax(0)], y.at[y.argmax() % 16].set(0), y[y.argmin() % 16][None]]
    terms += [jnp.arange(16.0)[None], jax.random.key_data(key).min() > 0, jax.grad(lambda z: (z * z).sum())(y)]
    return 0.1 + 0.001 * abs(sum(term.astype(jnp.float32) for term in terms))


def runs_once(x):
    return lax.while_loop(lambda both: both[0], lambda both: (False, jnp.ones_like(x)), (True, x))[1]


def drops_a_result(x):
    return lax.scan(lambda both, row: ((both[0] + row, both[1] * row), row), (x[0], x[1]), x)[0][0]


def starts_from_constants(x):
    def count(_):
        return lax.while_loop(lambda c: c[0] < x.sum(), lambda c: (c[0] + 9, c[1] + 1, c[2] + x), (0.0, 0, x))[2]

    return lax.cond(jnp.sort(x)[0, 0] > 0, count, jnp.sort, x)


LOOPS = {
    "constants as its first carry": (starts_from_constants, True),
    "one array as two inputs": (lambda x: lax.scan(lambda y, row: (y[::-1], y[0] * row[None]), (x, x), x)[1], True),
    "a last step that undoes the loop": (lambda x: lax.scan(lambda _, row: (row, None), x[0], x, unroll=3)[0], True),
    "every formula": (thrice(every_formula), True),
    "an input that XLA simplifies away": (thrice(lambda y, x: y + jnp.where(False, x, 1.0)), True),
    "a carry that is never read": (thrice(lambda y, x: 2 * x), True),
    "a loop that runs once": (runs_once, True),
    "a result that nobody reads": (drops_a_result, True),
    "a branch": (thrice(lambda y, x: lax.cond(y.sum() > 100, lambda: y / 2, lambda: x)), True),
    "a transposed product": (thrice(lambda y, x: y @ x.T / 8), True),
    "the largest formula": (
        thrice(lambda y, x: jnp.sin(y[..., None] * x[:8].reshape(1, 1, -1)).mean(2)),
        True,
    ),
    "a larger formula": (thrice(lambda y, x: jnp.exp(y[..., None] * x.reshape(1, 1, -1)).mean(2) / 3), False),
    "a sort": (thrice(lambda y, x: jnp.sort(y) * x), False),
    "a library call": (thrice(lambda y, x: jnp.linalg.cholesky(y @ y.T + jnp.eye(16)) / 4), False),
    "a product by columns": (thrice(lambda y, x: jnp.einsum("ij,kj->ik", y, x) / 8), False),
    "an empty input": (lambda x: lax.scan(lambda y, row: (y + row.sum(), None), x, x[:, :0])[0], False),
    "an unrolled loop": (lambda x: lax.scan(lambda y, row: (row, None), x[0], x, unroll=True)[0], False),
}


def unread_inputs(hlo):
    """XLA aborts on such an input of a kernel, unless it happens to share its memory with one that is read."""
    names = re.findall(r"to_apply=(%\S+), frontend_attributes=\S*small_call", hlo)
    bodies = [hlo.split(f"\n{name} (")[1].split("\n}")[0] for name in names]
    inputs = [(name, body) for body in bodies for name in re.findall(r"(%\S+) = \S+ parameter", body)]
    return [name for name, body in inputs if len(re.findall(rf"{re.escape(name)}\b", body)) < 2]


@pytest.mark.parametrize(("loop", "is_whole"), LOOPS.values(), ids=LOOPS)
def test_a_loop_gives_the_same(loop, is_whole):
    compiled = compiling.jit(kernels.with_whole_loops(loop)).lower(X).compile()
    np.testing.assert_allclose(compiled(X), jax.jit(loop)(X), rtol=1e-4)
    assert not unread_inputs(compiled.as_text())
    assert ("xla_cpu_small_call" in compiled.as_text()) == (is_whole and jax.__version__ == "0.10.2")


def test_every_listed_formula_is_tried():
    tried = {each.primitive.name for each in rewriting.equations(jax.make_jaxpr(every_formula)(X, X))}
    assert jax.__version__ != "0.10.2" or tried >= kernels._FORMULAS | kernels._READS
