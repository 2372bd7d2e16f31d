"""Work on the living rows of a population whose size changes, and pay little for the dead ones.

Compiled arrays have fixed shapes, so such a population fills the first rows of arrays that are as long as it may ever
be. On a CPU, a block of fixed width streams through those rows, in a loop that stops where the living end. On an
accelerator the host would wait at each turn of that loop, so one block holds every row.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxlea.core import batching, compiling, lanes, scores
from jaxlea.core.compiling import once
from jaxlea.core.scores import Score

WIDTH = 32
_TILE = 128  # rows that are ranked at once
_MOST_RANKED_BY_COUNTING = 2048

Carry = TypeVar("Carry")


@dataclasses.dataclass(frozen=True)
class Block:
    number: Any  # the same in every lane of a `vmap`, which keeps reading and writing plain slices
    width: int
    count: jax.Array  # of living rows in the whole population

    @property
    def slots(self) -> jax.Array:
        return self.number * self.width + jnp.arange(self.width, dtype=jnp.int32)

    @property
    def living(self) -> jax.Array:
        return self.slots < self.count

    def read(self, tree: Any, offset: int = 0) -> Any:
        """This block's rows of every array in `tree`, `offset` rows further on."""
        start = self.number * self.width + offset
        return jax.tree.map(
            lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, self.width, allow_negative_indices=False), tree
        )

    def write(self, tree: Any, new: Any, offset: int = 0) -> Any:
        """`tree` with `new` in this block's living rows."""
        return self.overwrite(tree, scores.select(self.living, new, self.read(tree, offset)), offset)

    def overwrite(self, tree: Any, new: Any, offset: int = 0) -> Any:
        """`tree` with `new` in all of this block's rows."""
        return batching.write_rows(tree, new, self.number * self.width + offset)


def width_for(length: int) -> int:
    """Of the blocks that `stream` takes from arrays of this `length`."""
    return length if compiling.on_accelerator() else WIDTH


def reach(count: jax.Array, length: int) -> Any:
    """A number of rows that holds the living of every lane, and is the same in all."""
    return length if compiling.on_accelerator() else lanes.largest(count)


def stream(body: Callable[[Block, Carry], Carry], carry: Carry, count: jax.Array, length: int) -> Carry:
    """`carry = body(block, carry)` for blocks that cover the first `count` of `length` rows, which are `padded`."""
    if compiling.on_accelerator():
        return body(Block(0, length, count), carry)
    return loop(body, carry, count, WIDTH)


def loop(body: Callable[[Block, Carry], Carry], carry: Carry, count: jax.Array, width: int) -> Carry:
    """`stream` in blocks of this `width`, on any device."""
    carry = lanes.varying_like((count, carry), carry)
    turns = (lanes.largest(count).astype(jnp.int32) + (width - 1)) // width
    return jax.lax.fori_loop(jnp.int32(0), turns, lambda number, each: body(Block(number, width, count), each), carry)


def after(result: Any, tree: Carry) -> Carry:
    """`tree`, to be overwritten only when `result` has been computed from it. XLA would otherwise copy it first."""
    return tree if result is None or compiling.on_accelerator() else jax.lax.optimization_barrier((tree, result))[0]


def padded(tree: Any, length: int = 0) -> Any:
    """The arrays of `tree` with at least `length` rows, and a whole number of blocks. New rows repeat the last."""

    def pad(leaf: jax.Array) -> jax.Array:
        rows = max(len(leaf), length)
        rows += -rows % (WIDTH if rows <= _TILE else _TILE)
        return jnp.concatenate([leaf, jnp.broadcast_to(leaf[-1], (rows - len(leaf), *leaf.shape[1:]))])

    return jax.tree.map(pad, tree)


def living_ranks(all_scores: Score, count: jax.Array) -> jax.Array:
    """`scores.ranks` among the first `count` of these `padded` scores. The dead keep their row numbers."""
    return _count_or_sort(_counted_ranks, scores.ranks, all_scores, count)


def living_order(all_scores: Score, count: jax.Array, needed: jax.Array) -> jax.Array:
    """`scores.order` of the first `count` of these `padded` scores. Only its first `needed` entries are sure."""

    def by_counting(all_scores: Score, count: jax.Array) -> jax.Array:
        ranks = _counted_ranks(all_scores, count)

        def holder(others: Block, own: Block) -> jax.Array:
            return jnp.where(once(others.read(ranks))[:, None] == own.slots[None], others.slots[:, None], 0)

        return _sum_over_pairs(holder, len(ranks), count, needed)

    return _count_or_sort(by_counting, scores.order, all_scores, count)


def _count_or_sort(by_counting: Callable, by_sorting: Callable, all_scores: Score, count: jax.Array) -> jax.Array:
    """Counting takes count^2 vectorised comparisons; sorting is slow on a CPU, and takes all rows."""
    length = len(all_scores.value)
    all_scores = scores.only(jnp.arange(length, dtype=jnp.int32) < count, all_scores)
    if compiling.on_accelerator():
        return by_sorting(all_scores)
    if length <= _MOST_RANKED_BY_COUNTING:
        return by_counting(all_scores, count)
    is_few = lanes.largest(count) <= _MOST_RANKED_BY_COUNTING
    return jax.lax.cond(is_few, lambda: by_counting(all_scores, count), lambda: by_sorting(all_scores))


def _counted_ranks(all_scores: Score, count: jax.Array) -> jax.Array:
    keys = scores.sort_keys(all_scores)

    def is_ahead(others: Block, own: Block) -> jax.Array:
        return scores.ahead(once(others.read(keys)), others.slots, once(own.read(keys)), own.slots)

    return _sum_over_pairs(is_ahead, len(all_scores.value), count, count)


def _sum_over_pairs(term: Callable[[Block, Block], jax.Array], length: int, others: Any, own: Any) -> jax.Array:
    """For the first `own` rows, the sum of `term` over the blocks of the first `others`. The rest get their numbers."""

    def fill(rows: Block, sums: jax.Array) -> jax.Array:
        def add(block: Block, total: jax.Array) -> jax.Array:
            terms = term(block, rows)
            return total + once(terms.sum(0, dtype=terms.dtype)).astype(jnp.int32)

        return rows.write(sums, loop(add, jnp.zeros(rows.width, jnp.int32), others, WIDTH))

    return loop(fill, jnp.arange(length, dtype=jnp.int32), own, min(length, _TILE))
