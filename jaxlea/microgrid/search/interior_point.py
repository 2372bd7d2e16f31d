"""Many small quadratic programs at once, each a chain of steps, by a primal-dual interior-point method.

Arrays have the shape (steps, variables or rows, programs). The programs come last, where they fill the vector lanes.
Each step is tied only to the one before, so Newton's equations are block tridiagonal and cost O(steps).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

_TO_THE_BOUNDARY = 0.995
_CONVERGED = 1e-13


class Chain(NamedTuple):
    """Minimise sum(slope x + curvature x^2 / 2), with now @ x[t] + before @ x[t - 1] = side[t], lower <= x <= upper."""

    slope: jax.Array
    curvature: jax.Array
    lower: jax.Array
    upper: jax.Array
    now: jax.Array  # (rows, variables), like `before`
    before: jax.Array
    side: jax.Array


class _Point(NamedTuple):
    share: jax.Array  # of the way from lower to upper, so that a fixed variable is no special case
    row_price: jax.Array
    lower_price: jax.Array
    upper_price: jax.Array
    centring: jax.Array


def solve(chain: Chain, iterations: jax.Array | int) -> jax.Array:
    """The minimum of each program. One that has no solution yields some point, which the caller has to judge."""
    width = chain.upper - chain.lower

    def rows_of(x: jax.Array) -> jax.Array:
        return _apply(chain.now, x) + _apply(chain.before, _earlier(x))

    def columns_of(y: jax.Array) -> jax.Array:
        return width * (_apply(chain.now.T, y) + _apply(chain.before.T, _later(y)))

    def newton_step(_: int, point: _Point) -> _Point:
        below, above = point.share, 1 - point.share
        x = chain.lower + width * below
        gap = jnp.mean(below * point.lower_price + above * point.upper_price, axis=(0, 1), keepdims=True)
        aim = jnp.maximum(point.centring * gap, _CONVERGED)
        pull = columns_of(point.row_price) - width * (chain.slope + chain.curvature * x) + aim / below - aim / above
        ease = 1 / (width**2 * chain.curvature + point.lower_price / below + point.upper_price / above)

        row_step = _solve_normal_equations(chain, width**2 * ease, chain.side - rows_of(x + width * ease * pull))
        step = ease * (pull + columns_of(row_step))
        lower_step = (aim - point.lower_price * step) / below - point.lower_price
        upper_step = (aim + point.upper_price * step) / above - point.upper_price

        primal = _longest_step(jnp.maximum(-step / below, step / above))
        dual = _longest_step(jnp.maximum(-lower_step / point.lower_price, -upper_step / point.upper_price))
        moved = _Point(
            share=below + primal * step,
            row_price=point.row_price + dual * row_step,
            lower_price=point.lower_price + dual * lower_step,
            upper_price=point.upper_price + dual * upper_step,
            centring=jnp.clip((1 - jnp.minimum(primal, dual)) ** 2, 0.05, 0.5),
        )
        return jax.tree.map(lambda new, old: jnp.where(primal + dual > 0, new, old), moved, point)  # not on NaN

    gradient = width * (chain.slope + chain.curvature * (chain.lower + width / 2))
    margin = 0.1 * jnp.mean(jnp.abs(gradient), axis=(0, 1), keepdims=True) + 1e-6
    start = _Point(
        share=jnp.full_like(gradient, 0.5),
        row_price=jnp.zeros_like(chain.side),
        lower_price=margin + jnp.maximum(gradient, 0),
        upper_price=margin + jnp.maximum(-gradient, 0),
        centring=jnp.full_like(margin, 0.1),
    )
    return chain.lower + width * jax.lax.fori_loop(0, iterations, newton_step, start).share


def _longest_step(shrinkage: jax.Array) -> jax.Array:
    return _TO_THE_BOUNDARY / jnp.maximum(jnp.max(shrinkage, axis=(0, 1), keepdims=True), _TO_THE_BOUNDARY)


def _solve_normal_equations(chain: Chain, weight: jax.Array, side: jax.Array) -> jax.Array:
    """y with A diag(weight) A' y = side, by block elimination forwards and substitution backwards."""

    def block(left: jax.Array, right: jax.Array, weight: jax.Array) -> jax.Array:
        return _apply(left[:, None] * right[None], weight)

    rows = len(chain.now)
    diagonal = block(chain.now, chain.now, weight) + block(chain.before, chain.before, _earlier(weight))
    identity = jnp.eye(rows)[..., None]
    diagonal = diagonal + identity[None] * (1e-13 * diagonal + 1e-14)  # a row whose variables are all fixed is singular
    to_next = block(chain.now, chain.before, weight)

    def eliminate(carried: jax.Array, tableau: jax.Array) -> tuple[jax.Array, jax.Array]:
        coupling = tableau[:, rows:-1]
        tableau = tableau - jnp.concatenate([carried[:, :-1], jnp.zeros_like(coupling), carried[:, -1:]], axis=1)
        for row in range(rows):  # Gauss-Jordan. The matrix is positive definite, and needs no pivoting.
            pivot = tableau[row, None, 1:] / tableau[row, None, :1]
            tableau = jnp.where(identity[row, :, None] > 0, pivot, tableau[:, 1:] - tableau[:, :1] * pivot)
        return jnp.asarray(sum(coupling[row, :, None] * tableau[row, None] for row in range(rows))), tableau

    def substitute(after: jax.Array, solved: jax.Array) -> tuple[jax.Array, jax.Array]:
        y = solved[:, -1] - sum(solved[:, row] * after[row, None] for row in range(rows))
        return y, y

    tableaus = jnp.concatenate([diagonal, to_next, side[:, :, None]], axis=2)
    solved = jax.lax.scan(eliminate, jnp.zeros_like(tableaus[0, :, rows:]), tableaus)[1]
    return jax.lax.scan(substitute, jnp.zeros_like(side[0]), solved, reverse=True)[1]


def _apply(matrix: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.einsum("...v,tvp->t...p", matrix, x)


def _earlier(x: jax.Array) -> jax.Array:
    return jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]])


def _later(x: jax.Array) -> jax.Array:
    return jnp.concatenate([x[1:], jnp.zeros_like(x[:1])])
