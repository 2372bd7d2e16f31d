"""Scores by which a generation can move along equalities. Ranked by feasibility, it would freeze on the first spot."""

import jax
import jax.numpy as jnp

from jaxlea.core import scores
from jaxlea.core.gate import Gate
from jaxlea.core.scores import Score
from jaxlea.core.state import S

FIRST_WEIGHT, LAST_WEIGHT = 0.5, 2.0


class LagrangianGate(Gate):
    """`evaluate` scores a generation by an augmented Lagrangian. The best point is still judged by feasibility.

    A problem with integers keeps the plain scores, since its points meet equalities by jumps.
    """

    def evaluate(self, state: S, candidates: jax.Array, wanted: jax.Array | None = None) -> tuple[S, Score]:
        state, plain, measured = self.evaluate_in_full(state, candidates, wanted)
        if measured.equalities is None or not measured.equalities.size or self.problem.integers is not None:
            return state, plain
        usable = ~scores.failed(plain) & jnp.isfinite(measured.violation)
        weight = FIRST_WEIGHT + (LAST_WEIGHT - FIRST_WEIGHT) * state.progress()
        value = augmented(plain.value, measured.equalities, usable, self.problem.tolerance, weight)
        relaxed = Score(value=value, violation=jnp.maximum(measured.inequalities, 0).sum(-1))
        return state, scores.only(usable & jnp.isfinite(value), relaxed)


def augmented(
    values: jax.Array, equalities: jax.Array, usable: jax.Array, tolerance: float, weight: jax.Array
) -> jax.Array:
    """The values without what they gain by breaking the equalities `(n, H)`, and with a penalty for breaking them.

    The gain is estimated by least squares. The penalty is `weight` times the spread of what remains, for a point that
    breaks the equalities as much as the others do. So it tightens as the generations narrow.
    """
    count = jnp.maximum(usable.sum(dtype=values.dtype), 1)
    table = jnp.where(usable[:, None], jnp.concatenate([equalities, values[:, None]], 1), 0)
    sizes = jnp.sqrt((table[:, :-1] ** 2).sum(0) / count)
    penalty = ((table[:, :-1] / jnp.maximum(sizes, max(tolerance, 1e-30))[None]) ** 2).mean(1)

    def centred(table: jax.Array) -> jax.Array:
        return jnp.where(usable[:, None], table - table.sum(0)[None] / count, 0)

    def without(column: jax.Array, table: jax.Array) -> jax.Array:
        deviations = centred(table)
        own = deviations[:, column, None]
        is_independent = (own**2).sum() > jnp.finfo(own.dtype).eps * count * sizes[column] ** 2
        shares = jnp.where(is_independent, (own * deviations).sum(0) / (own**2).sum(), 0)
        return table - table[:, column, None] * shares[None]

    # More equalities than this would explain the values by chance.
    rest = jax.lax.fori_loop(0, min(equalities.shape[1], len(values) // 3), without, table)[:, -1:]
    spread = jnp.sqrt((centred(rest) ** 2).sum() / count)
    least = jnp.finfo(spread.dtype).eps ** 0.75 * jnp.maximum(abs(rest).max(), 1e-20)  # for a constant objective
    return rest[:, 0] + weight * jnp.maximum(spread, least) * penalty
