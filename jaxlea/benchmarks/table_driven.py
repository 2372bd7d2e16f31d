"""An evaluator that holds every function of a suite, and reads from a table which one it is: the fastest to compile.

It loops over the table's components and their terms, and switches between the formulas, so that each formula is
compiled once. The table is the same for all points of a batch, so under `vmap` only the chosen formulas run.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.benchmarks.group import Formula, cut, padded
from jaxlea.benchmarks.suites import FUNCTIONS
from jaxlea.benchmarks.terms import Numbers, blend, numbers, rotate, structure


class Table(NamedTuple):
    """The structure of one function as data, padded to the most components and terms that its suite has."""

    component_count: np.ndarray
    term_counts: np.ndarray  # for each component
    terms: np.ndarray  # for each component and term: the branch, the start and the length


class _Extent(NamedTuple):
    """What the functions of a suite need between them."""

    shape: tuple[int, int]  # components and terms
    longest: dict[tuple[Formula, bool], int]  # for each branch: a formula, and whether it reads the rotated point


def arguments(suite: str, number: int, dim: int) -> tuple[Numbers, Table]:
    shape, longest = _extent(suite, dim)
    components, branches = structure(suite, number, dim), list(longest)
    table = Table(np.array(len(components), np.int32), np.zeros(shape[0], np.int32), np.zeros((*shape, 3), np.int32))
    for k, terms in enumerate(components):
        table.term_counts[k] = len(terms)
        table.terms[k, : len(terms)] = [(branches.index((t.formula, t.rotated)), t.start, t.length) for t in terms]
    return numbers(suite, number, dim, shape), table


@functools.cache
def evaluator(suite: str, dim: int) -> Callable[[jax.Array, Numbers, Table], jax.Array]:
    """`fn(x, *arguments(suite, number, dim))`."""
    branches = [_branch(*kind, longest) for kind, longest in _extent(suite, dim).longest.items()]

    @jax.custom_jvp
    def cec_suite(x: jax.Array, numbers: Numbers, table: Table) -> jax.Array:
        return _evaluate(branches, _repeat, x, numbers, table)

    cec_suite.defjvp(functools.partial(jax.jvp, functools.partial(_evaluate, branches, _repeat_differentiably)))
    return jax.jit(cec_suite)


def _evaluate(branches: list[Callable], repeat: Callable, x: jax.Array, numbers: Numbers, table: Table) -> jax.Array:
    most_components, most_terms, _ = table.terms.shape

    def add_component(k: jax.Array, sums: jax.Array) -> jax.Array:
        shifted = x - _row(numbers.shifts, k)
        rotated = rotate(shifted, _row(numbers.rotations, k))

        def add_term(t: jax.Array, total: jax.Array) -> jax.Array:
            branch, start, length = _row(_row(table.terms, k), t)
            coefficients = _row(_row(numbers.coefficients, k), t)
            return jax.lax.switch(branch, branches, total, shifted, rotated, coefficients, start, length)

        total = repeat(_row(table.term_counts, k), most_terms, add_term, zero)
        return jnp.where(jnp.arange(most_components, dtype=k.dtype) == k, total, sums)

    zero = 0 * x[0]  # batched like x from the start, or vmap would trace each loop twice
    sums = repeat(table.component_count, most_components, add_component, jnp.full(most_components, zero))
    return jax.lax.cond(table.component_count > 1, lambda: blend(x, sums, numbers), lambda: sums[0] + numbers.biases[0])


def _branch(formula: Formula, is_rotated: bool, longest: int) -> Callable[..., jax.Array]:
    def add_formula(total: jax.Array, shifted: jax.Array, rotated: jax.Array, *where: jax.Array) -> jax.Array:
        return total + formula(cut(rotated if is_rotated else shifted, *where, width=padded(longest)))

    return add_formula


def _repeat(count: jax.Array, most: int, body: Callable, start: jax.Array) -> jax.Array:
    return jax.lax.fori_loop(0, count, body, start)


def _repeat_differentiably(count: jax.Array, most: int, body: Callable, start: jax.Array) -> jax.Array:
    """Reverse mode needs a loop of known length."""
    return jax.lax.fori_loop(0, most, lambda i, c: jax.lax.cond(i < count, body, lambda _, c: c, i, c), start)


@functools.cache
def _extent(suite: str, dim: int) -> _Extent:
    functions = [structure(suite, number, dim) for number in FUNCTIONS[suite]]
    components = [terms for function in functions for terms in function]
    longest: dict[tuple[Formula, bool], int] = {}
    for formula, _, length, rotated in (term for terms in components for term in terms):
        longest[formula, rotated] = max(length, longest.get((formula, rotated), 0))
    return _Extent((max(map(len, functions)), max(map(len, components))), longest)


def _row(array: Any, index: jax.Array) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
