"""A call answers for the functions as they are now, and programs are filed under what they compute."""

import dataclasses
import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlea
from jaxlea.core.cache import Cache

pytestmark = pytest.mark.usefixtures("unoptimized")
CENTRE = 1.0


def solve(fn, **options):
    return float(jaxlea.minimize(jaxlea.Problem(fn, [-5.0], [5.0], **options), "de", iterations=60).x[0])


def from_centre(x):
    return jnp.sum((x - CENTRE) ** 2)


def _pull(total, x):
    return total + (x - CENTRE) ** 2, None


def in_a_scan(x):
    return jax.lax.scan(_pull, jnp.zeros_like(x[0]), x)[0]


def _square(x):
    return (x - CENTRE) ** 2


def in_a_branch(x):
    return jax.lax.cond(x[0] > -9, _square, jnp.abs, x[0])


@pytest.mark.parametrize("fn", [from_centre, in_a_scan, in_a_branch])
def test_a_changed_global_is_seen(fn, monkeypatch):
    problem = jaxlea.Problem(fn, [-5.0], [5.0])
    for centre in (1.0, 3.0):
        monkeypatch.setitem(globals(), "CENTRE", centre)
        assert problem([0.0]) == centre**2
    assert solve(fn) == pytest.approx(3, abs=1e-3)


@dataclasses.dataclass
class Fit:
    data: np.ndarray

    def loss(self, x):
        return jnp.sum((x - self.data) ** 2)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_an_array_changed_in_place_is_seen_and_compiles_nothing(dtype, compiles, loosely_typed):
    fit = Fit(np.array([1], dtype))
    assert solve(fit.loss) == pytest.approx(1, abs=1e-3)
    compiles.clear()
    fit.data[:] = 3
    assert solve(fit.loss) == pytest.approx(3, abs=1e-3)
    assert not compiles


def test_a_changed_constraint_is_seen():
    caps = {}
    for caps["x"] in (4.0, 2.0):
        assert solve(lambda x: -x[0], constraints=lambda x: x[0] - caps["x"]) == pytest.approx(caps["x"], abs=1e-3)


def test_a_new_lambda_with_other_numbers_compiles_nothing(compiles):
    solve(from_centre)
    compiles.clear()
    for centre in (-2.0, 2.5):
        assert solve(lambda x, centre=centre: jnp.sum((x - centre) ** 2)) == pytest.approx(centre, abs=1e-3)
    assert not compiles


def test_no_program_keeps_a_users_data_alive():
    data, more = np.array([2.0]), np.array([0.5])
    references = [weakref.ref(data), weakref.ref(more)]
    assert solve(lambda x, more, data=data: jnp.sum((x - data - more) ** 2), args=(more,)) == pytest.approx(2.5, 1e-3)
    del data, more
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_the_cache_forgets_what_was_used_longest_ago():
    cache, made = Cache(2), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key) or key)
    assert made == [*"abcb"]
