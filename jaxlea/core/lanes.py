"""Decisions that a whole `vmap` batch takes together.

Under `vmap`, a `cond` runs both branches and a `while_loop` copies its carry on every turn. With one answer for all
lanes they stay real branches and loops. The body must then do nothing for a lane that did not ask: use masks.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxlea.core.compiling import once
from jaxlea.core.scores import select

T = TypeVar("T")


@jax.custom_batching.custom_vmap
def largest(value: jax.Array) -> jax.Array:
    """The largest `value` of any lane; `value` itself outside `vmap`."""
    return value


@largest.def_vmap
def _largest_of_batch(size: int, batched: Any, values: jax.Array) -> tuple[jax.Array, bool]:
    return largest(values.max(0) if batched[0] else values), False


def anywhere(condition: jax.Array) -> jax.Array:
    """Whether `condition` holds in any lane."""
    return largest(jnp.asarray(condition))


def update_where(condition: jax.Array, update: Callable[[T], T], value: T) -> T:
    """`update(value)` in the lanes where `condition` holds. It is not computed at all if it holds in none."""
    return jax.lax.cond(
        anywhere(condition), lambda value: select(condition, update(value), value), lambda value: value, value
    )


def write_rows(tree: T, rows: T, start: Any) -> T:
    """`tree` with `rows` from row `start` on. Lanes that share `start` write one slice, where `vmap` would scatter."""
    return jax.tree.map(lambda leaf, new: _writer(0)(leaf, new, jnp.int32(start)), tree, once(rows))


@functools.cache
def _writer(axis: int) -> Callable[..., jax.Array]:
    def write(array: jax.Array, rows: jax.Array, start: jax.Array) -> jax.Array:
        return jax.lax.dynamic_update_slice_in_dim(array, rows, start, axis, allow_negative_indices=False)

    def write_batch(size: int, batched: list[bool], *operands: jax.Array) -> tuple[jax.Array, bool]:
        array, rows, start = (
            each if has else jnp.broadcast_to(each, (size, *each.shape))
            for each, has in zip(operands, batched, strict=True)
        )
        return jax.vmap(write)(array, rows, start) if batched[2] else _writer(axis + 1)(array, rows, operands[2]), True

    writer = jax.custom_batching.custom_vmap(write)
    writer.def_vmap(write_batch)
    return writer


def cholesky(matrix: jax.Array) -> jax.Array:
    """The lower factor of a symmetric matrix, or NaN if it has none. On a CPU the lanes take turns.

    JAX 0.10.2 hands a batch of matrices to XLA's thread pool and waits for it on a thread of that same pool. With a
    program under way on every core, nobody is left to do the work.
    """
    factor = functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    return jax.lax.platform_dependent(matrix, cpu=jax.custom_batching.sequential_vmap(factor), default=factor)


def varying_like(inputs: Any, tree: Any) -> Any:
    """`tree`, marked as differing between the shards of a `shard_map` wherever `inputs` do. Loops insist on it."""

    def axes(leaf: Any) -> frozenset[Any]:
        return jax.typeof(leaf).manual_axis_type.varying if isinstance(leaf, jax.core.Tracer) else frozenset()

    varying = frozenset().union(*map(axes, jax.tree.leaves(inputs)))
    if not varying:
        return tree
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, tuple(varying - axes(leaf)), to="varying"), tree)
