"""Operations for which `vmap` would build a slow or unsafe program on a CPU, with rules of their own."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import compiling, lanes
from jaxlea.core.compiling import once

T = TypeVar("T")
Function = Callable[..., jax.Array]

SCATTER = "scatter_rows"  # the scope by which `kernels` knows it
_FEW, _MANY = 4, 256  # numbers


def take_rows(array: jax.Array, indices: jax.Array) -> jax.Array:
    """`array[indices]` for indices that are in range. All lanes read one flat array, so that an index is one number."""
    if compiling.on_accelerator():
        return _take(array, indices)
    return _take_from_flat(array, jnp.asarray(indices, jnp.int32))


def write_rows(tree: T, rows: T, start: Any) -> T:
    """`tree` with `rows` from row `start` on. Lanes that share `start` write one slice, where `vmap` would scatter."""
    return jax.tree.map(lambda leaf, new: _writer(0)(leaf, new, jnp.int32(start)), tree, once(rows))


def row_by_row(body: Callable[[T, Any], tuple[T, Any]], carry: T, tree: Any) -> tuple[T, Any]:
    """`lax.scan`, whose `body` takes and gives arrays of one row. A batched scan would transpose all of them twice."""
    body, count = jax.jit(body, inline=True), len(jax.tree.leaves(tree)[0])

    def read(leaf: jax.Array, number: jax.Array) -> jax.Array:
        row = jax.lax.dynamic_slice_in_dim(leaf, number, 1, allow_negative_indices=False)
        is_stored = row.size > _FEW and not compiling.has_older_emitters()  # the newer do not vectorise a slicing loop
        return once(row) if is_stored else row

    def turn(number: jax.Array, both: tuple[T, Any]) -> tuple[T, Any]:
        carry, rows = body(both[0], jax.tree.map(lambda leaf: read(leaf, number), tree))
        return carry, write_rows(both[1], rows, number)

    _, rows = jax.eval_shape(body, carry, jax.tree.map(lambda leaf: leaf[:1], tree))
    blank = lanes.varying_like(
        (carry, tree), jax.tree.map(lambda row: jnp.zeros((count, *row.shape[1:]), row.dtype), rows)
    )
    return jax.lax.fori_loop(np.int32(0), np.int32(count), turn, (carry, blank))


def scatter_rows(array: jax.Array, rows: jax.Array, slots: jax.Array, wanted: jax.Array) -> jax.Array:
    """`array` with the `wanted` of the `rows` in their `slots`. Where two claim one slot, the later gets it."""
    slots = jnp.where(wanted, slots, -1).astype(jnp.int32)
    if not compiling.on_accelerator():
        return _scatter_to_flat(array, rows, slots)
    if len(rows) > 1:  # it writes all rows at once, and would mix the two
        places = jnp.arange(len(rows), dtype=jnp.int32)
        claimants = jnp.zeros(len(array) + 1, jnp.int32).at[slots + 1].max(places, mode="promise_in_bounds")
        slots = jnp.where(_take(claimants, slots + 1) == places, slots, -1)
    return _scatter(array, rows, slots)


def cholesky(matrix: jax.Array) -> jax.Array:
    """The upper factor of a symmetric matrix, or NaN if it has none. On a CPU the lanes take turns.

    JAX 0.10.2 hands a batch of matrices to XLA's thread pool and waits for it on a thread of that same pool. With a
    program under way on every core, nobody is left to do the work.
    """
    return jax.lax.platform_dependent(matrix, cpu=_factor_in_turn, default=_factor)


def _with_rule(plain: Function, for_batch: Function) -> Function:
    """`plain`, which under `vmap` is `for_batch(is_batched, *operands)`. Every operand then has the batch's axis."""

    def rule(size: int, is_batched: list[bool], *operands: jax.Array) -> tuple[jax.Array, bool]:
        pairs = zip(operands, is_batched, strict=True)
        return for_batch(is_batched, *(x if has else jnp.broadcast_to(x, (size, *x.shape)) for x, has in pairs)), True

    batchable = jax.custom_batching.custom_vmap(plain)
    batchable.def_vmap(rule)
    differentiable = jax.custom_jvp(lambda *operands: batchable(*operands))  # custom_vmap has no reverse mode
    differentiable.defjvp(functools.partial(jax.jvp, plain))
    return jax.jit(differentiable)


def _take(array: jax.Array, indices: jax.Array) -> jax.Array:
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _take_apart(array: jax.Array, indices: jax.Array) -> jax.Array:
    """Single numbers are fetched one by one. A loop of their own leaves the formulas around them free to vectorise."""
    if array.ndim > 1 or indices.size < _MANY:
        return _take(array, indices)
    flat = once(array), once(once(indices).ravel())  # or the loop would divide each index to undo a reshape
    return once(_take(*flat)).reshape(indices.shape)


def _take_in_batch(is_batched: list[bool], arrays: jax.Array, indices: jax.Array) -> jax.Array:
    if not is_batched[0]:
        return _take_from_flat(arrays[0], indices)
    width, length, *row = arrays.shape
    starts = length * jax.lax.broadcasted_iota(jnp.int32, indices.shape, 0)
    arrays = arrays if row or indices.size < _MANY else once(arrays)
    return _take_from_flat(arrays.reshape(width * length, *row), starts + indices)


@jax.named_scope(SCATTER)
def _scatter(array: jax.Array, rows: jax.Array, slots: jax.Array) -> jax.Array:
    return jnp.asarray(array).at[slots].set(rows, mode="drop", wrap_negative_indices=False)


def _scatter_in_batch(_: list[bool], arrays: jax.Array, rows: jax.Array, slots: jax.Array) -> jax.Array:
    width, length, *row = arrays.shape
    slots = jnp.where(slots < 0, -1, slots + length * jax.lax.broadcasted_iota(jnp.int32, slots.shape, 0))
    flat = arrays.reshape(width * length, *row), rows.reshape(slots.size, *row), slots.ravel()
    return _scatter_to_flat(*flat).reshape(arrays.shape)


@functools.cache
def _writer(axis: int) -> Function:
    def write(array: jax.Array, rows: jax.Array, start: jax.Array) -> jax.Array:
        return jax.lax.dynamic_update_slice_in_dim(array, rows, start, axis, allow_negative_indices=False)

    def write_in_batch(is_batched: list[bool], arrays: jax.Array, rows: jax.Array, starts: jax.Array) -> jax.Array:
        return jax.vmap(write)(arrays, rows, starts) if is_batched[2] else _writer(axis + 1)(arrays, rows, starts[0])

    return _with_rule(write, write_in_batch)


def _factor(matrix: jax.Array) -> jax.Array:
    return jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False).T  # LAPACK reads by columns, so neither is a copy


_take_from_flat = _with_rule(_take_apart, _take_in_batch)
_scatter_to_flat = _with_rule(_scatter, _scatter_in_batch)
_factor_in_turn: Function = _with_rule(_factor, lambda _, matrices: jax.lax.map(_factor_in_turn, matrices))
