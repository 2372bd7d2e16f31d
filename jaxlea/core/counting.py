"""Sums and searches along short rows, by comparing all pairs. XLA's `cumsum`, `sort` and scatter do not vectorise."""

import jax
import jax.numpy as jnp

from jaxlea.core.compiling import once

LONGEST_SUM = 32  # XLA would store every term of a longer one


def running_count(mask: jax.Array) -> jax.Array:
    """`cumsum` of a mask or of small counts. The newest JAX would make a loop of that on a GPU."""
    length = len(mask)
    if length <= LONGEST_SUM:
        places = jnp.arange(length, dtype=jnp.int32)
        terms = jnp.where(places[:, None] <= places[None], mask.astype(jnp.int32)[:, None], 0)
        return once(terms.sum(0, dtype=jnp.int32))
    within = jax.vmap(running_count)(jnp.pad(mask, (0, -length % LONGEST_SUM)).reshape(-1, LONGEST_SUM))
    before = running_count(within[:, -1]) - within[:, -1]
    return once((within + before[:, None]).reshape(-1))[:length]
