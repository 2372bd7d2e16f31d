"""A generation of standard normal samples, whose size doubles from restart to restart."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxlea.core import blocks, compiling, lanes, scores
from jaxlea.core.draws import Draws, fold_in
from jaxlea.core.gate import Gate
from jaxlea.core.scores import Score
from jaxlea.core.state import State

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Samples:
    """They pass in blocks of the smallest size, and are drawn again when needed again, so that none is stored."""

    gate: Gate
    key: jax.Array
    size: jax.Array  # one of `sizes`, or 0
    sizes: list[int]  # each a multiple of the first

    def evaluate(self, state: State, point_of: Callable[[jax.Array], jax.Array]) -> tuple[State, Score]:
        """The gate's part of `state`, and the scores of `point_of(normals)`, followed by the worst score."""

        def score(block: blocks.Block, carry: tuple[State, Score]) -> tuple[State, Score]:
            shared, new_scores = self.gate.evaluate(carry[0], point_of(self._normals(block.number)), block.living)
            return shared, block.overwrite(carry[1], new_scores)

        unscored = blocks.padded(scores.worst_like(state.leader_score, (1,)), self.sizes[-1])
        return blocks.loop(score, (state.extend(State), unscored), self.size, self.sizes[0])

    def weigh(self, all_scores: Score, moments: Callable[[jax.Array, jax.Array], T]) -> tuple[T, Score]:
        """The sum of `moments(normals, ranks)` over the generation, and its best and its median score.

        `moments` must give nothing for a rank of `size` or more.
        """
        if compiling.on_accelerator():
            lengths = [*self.sizes[:-3:2], self.sizes[-1]]
            branches = [functools.partial(self._weigh_at_once, all_scores, moments, length) for length in lengths]
            return jax.lax.switch(sum(lanes.largest(self.size) > length for length in lengths[:-1]), branches)
        all_ranks, width = blocks.living_ranks(all_scores, self.size), self.sizes[0]
        weighed = jax.jit(lambda number, ranks: moments(self._normals(number), ranks), inline=True)

        def add(block: blocks.Block, carry: tuple[T, Score]) -> tuple[T, Score]:
            ranks = block.read(all_ranks)
            found, best_and_median = self._best_and_median(ranks, block.read(all_scores))
            total = jax.tree.map(jnp.add, carry[0], weighed(block.number, ranks))
            return total, scores.select(found, best_and_median, carry[1])

        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(weighed, jnp.int32(0), all_ranks[:width]))
        return blocks.loop(add, (nothing, scores.worst_like(all_scores, (2,))), self.size, width)

    def _weigh_at_once(self, all_scores: Score, moments: Callable[..., T], length: int) -> tuple[T, Score]:
        normals = jax.vmap(self._normals)(jnp.arange(length // self.sizes[0])).reshape(length, self.gate.dim)
        ranks = scores.ranks(all_scores[:length])
        return moments(normals, ranks), self._best_and_median(ranks, all_scores[:length])[1]

    def _best_and_median(self, ranks: jax.Array, their_scores: Score) -> tuple[jax.Array, Score]:
        found = ranks == jnp.stack([0, self.size // 2])[:, None]
        return found.any(1), their_scores[found.argmax(1)]

    def _normals(self, block_number: Any) -> jax.Array:
        return Draws(fold_in(self.key, block_number)).normal((self.sizes[0], self.gate.dim))
