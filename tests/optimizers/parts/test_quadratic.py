import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from jaxlea.optimizers.parts import quadratic

DIM, ROWS = 6, 9
solve = jax.jit(quadratic.multipliers)


@pytest.mark.parametrize("cap", [np.inf, 0.3])
def test_the_multipliers_meet_the_optimality_conditions(x64, cap):
    """They are sufficient, as the program is convex. There are more rows than variables, and two are the same."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        normals = rng.normal(size=(ROWS, DIM)) * 10 ** rng.uniform(-2, 2, (ROWS, 1))
        normals[-1] = normals[-2]
        inside, size = normals @ rng.normal(size=DIM), np.linalg.norm(normals, axis=1)
        low, high = inside - size * rng.choice([0, 0.5, np.inf], ROWS), inside + size * rng.choice([0, 0.5], ROWS)
        coupling, free = normals @ normals.T, normals @ rng.normal(0, 5, DIM)
        y = np.array(solve(coupling, free, low, high, np.full(ROWS, cap)))
        above, below = (free - coupling @ y - high) / size, (low - free + coupling @ y) / size
        assert (abs(y) <= cap * (1 + 1e-12)).all()
        is_capped = abs(y) >= cap * (1 - 1e-12)
        assert (np.maximum(above, below)[~is_capped] < 1e-7).all()
        assert (above[y > 1e-9] > -1e-7).all()
        assert (below[y < -1e-9] > -1e-7).all()


def test_within_bounds_it_agrees_with_scipy(x64):
    rng = np.random.default_rng(1)
    for _ in range(20):
        matrix, wished = rng.normal(size=(2 * ROWS, ROWS)), rng.normal(0, 9, 2 * ROWS)
        inverse, one = np.linalg.inv(matrix.T @ matrix), np.ones(ROWS)
        free = inverse @ matrix.T @ wished
        found = free - inverse @ np.array(solve(inverse, free, -one, one, np.inf * one))
        assert np.allclose(found, lsq_linear(matrix, wished, (-1, 1), method="bvls").x, atol=1e-9)
