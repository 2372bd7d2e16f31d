"""An archive of parents that their children replaced, as in JADE (Zhang and Sanderson, 2009)."""

import jax
import jax.numpy as jnp

from jaxlea.core import batching, blocks
from jaxlea.core.counting import running_count
from jaxlea.core.draws import Draws, fold_in
from jaxlea.core.records import record


@record
class Archive:
    points: jax.Array  # the first `size` rows are in use
    size: jax.Array

    @classmethod
    def empty(cls, capacity: int, dim: int) -> "Archive":
        return cls(points=jnp.zeros((max(capacity, 1), dim)), size=jnp.zeros((), jnp.int32))

    def add(self, points: jax.Array, wanted: jax.Array, capacity: jax.Array, draws: Draws) -> "Archive":
        """Append the `wanted` points of a shrinking population. Past `capacity`, each replaces a random entry."""
        key, count = draws.key(), jnp.where(wanted, jnp.arange(1, len(points) + 1, dtype=jnp.int32), 0).max()

        def add_block(block: blocks.Block, archive: Archive) -> Archive:
            return archive._add(block.read(points), block.read(wanted), capacity, Draws(fold_in(key, block.number)))

        return blocks.stream(add_block, self, count, len(points))

    def _add(self, points: jax.Array, wanted: jax.Array, capacity: jax.Array, draws: Draws) -> "Archive":
        counted = running_count(wanted)
        appended = self.size + counted - 1
        slots = jnp.where(appended < capacity, appended, draws.integers(capacity, len(points)))
        return Archive(
            points=batching.scatter_rows(self.points, points, slots, wanted & (capacity > 0)),
            size=jnp.minimum(self.size + counted[-1], capacity),
        )

    def cut(self, capacity: jax.Array) -> "Archive":
        return Archive(points=self.points, size=jnp.minimum(self.size, capacity))
