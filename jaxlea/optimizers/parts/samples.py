"""A generation of standard normal samples, whose size doubles from restart to restart."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import blocks, compiling, lanes, scores
from jaxlea.core.draws import Draws, fold_in
from jaxlea.core.gate import Gate
from jaxlea.core.scores import Score
from jaxlea.core.state import State

T = TypeVar("T")


class Scored(NamedTuple):
    scores: Score  # of the generation, followed by the worst score
    last: tuple[jax.Array, jax.Array]  # the normals and steps of the last block


@dataclasses.dataclass(frozen=True)
class Samples:
    """They pass in blocks of the smallest size. Only the last is stored, and the others are drawn again when needed."""

    gate: Gate
    key: jax.Array
    size: jax.Array  # one of `sizes`, or 0
    sizes: list[int]  # each a multiple of the first
    steps_of: Callable[[jax.Array], jax.Array]  # from normals

    def evaluate(self, state: State, point_of: Callable[[jax.Array], jax.Array]) -> tuple[State, Scored]:
        """The gate's part of `state`, and the scores of `point_of(steps)`."""

        def score(block: blocks.Block, carry: tuple[State, Scored]) -> tuple[State, Scored]:
            normals = self._normals(block.number)
            steps = self.steps_of(normals)
            shared, new_scores = self.gate.evaluate(carry[0], point_of(steps), block.living)
            return shared, Scored(block.overwrite(carry[1].scores, new_scores), (normals, steps))

        unscored = blocks.padded(scores.worst_like(state.leader_score, (1,)), self.sizes[-1])
        blank = jnp.zeros((self.sizes[0], self.gate.dim))
        return blocks.loop(score, (state.extend(State), Scored(unscored, (blank, blank))), self.size, self.sizes[0])

    def weigh(self, scored: Scored, moments: Callable[[jax.Array, jax.Array, jax.Array], T]) -> tuple[T, Score]:
        """The sum of `moments(normals, steps, ranks)` over the generation, and its best and its median score.

        `moments` must give nothing for a rank of `size` or more.
        """
        moments = jax.jit(moments, inline=True)

        def at_once(length: int) -> tuple[T, Score]:
            normals, steps = scored.last
            if length > self.sizes[0]:
                normals = jax.vmap(self._normals)(jnp.arange(length // self.sizes[0])).reshape(length, self.gate.dim)
                steps = self.steps_of(normals)
            ranks = scores.ranks(scored.scores[:length])
            return moments(normals, steps, ranks), self._best_and_median(ranks, scored.scores[:length])[1]

        def in_blocks() -> tuple[T, Score]:
            all_ranks = blocks.living_ranks(scored.scores, self.size)

            def add(block: blocks.Block, carry: tuple[T, Score]) -> tuple[T, Score]:
                normals, ranks = self._normals(block.number), block.read(all_ranks)
                found, best_and_median = self._best_and_median(ranks, block.read(scored.scores))
                total = jax.tree.map(jnp.add, carry[0], moments(normals, self.steps_of(normals), ranks))
                return total, scores.select(found, best_and_median, carry[1])

            nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(moments, *scored.last, all_ranks[: self.sizes[0]]))
            return blocks.loop(add, (nothing, scores.worst_like(scored.scores, (2,))), self.size, self.sizes[0])

        lengths = self.sizes[:-3:2] if compiling.on_accelerator() else self.sizes[:1]
        for_more = functools.partial(at_once, self.sizes[-1]) if compiling.on_accelerator() else in_blocks
        branches: list[Any] = [*(functools.partial(at_once, length) for length in lengths), for_more]
        return jax.lax.switch((lanes.largest(self.size) > np.array(lengths, np.int32)).sum(), branches)

    def _best_and_median(self, ranks: jax.Array, their_scores: Score) -> tuple[jax.Array, Score]:
        found = ranks[None] == jnp.stack([0, self.size // 2])[:, None]
        return found.any(1), their_scores[found.argmax(1)]

    def _normals(self, block_number: Any) -> jax.Array:
        return Draws(fold_in(self.key, block_number)).normal((self.sizes[0], self.gate.dim))
