"""From a problem as the user gave it to numbers: its precision, its snapshot, and its values at points."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import apart, arguments, checks, compiling, lapack, settings
from jaxlea.core import bounds as boxes
from jaxlea.core.bounds import PyTree
from jaxlea.core.cache import Cache
from jaxlea.core.host import HostModel
from jaxlea.core.model import Measurement
from jaxlea.core.snapshot import take

if TYPE_CHECKING:
    from jaxlea.core.problem import Problem

_evaluators = Cache(48)


def bare(problem: Problem, dtype: Any) -> Problem:
    """The problem in `dtype` and without its labels, which must not cause a compilation."""
    cast = problem._with(optimum=None, name=None)
    cast.lower, cast.upper = boxes.cast_inward(problem.lower, problem.upper, dtype)
    cast.args, cast.origin = arguments.in_precision((problem.args, problem.origin), dtype)
    return cast


def as_it_is_now(problem: Problem, point: Any, key: Any = None) -> Problem:
    """With a snapshot of its traced functions, for points and keys like these."""
    if problem._static.snapshot is not None:
        return problem
    key = jax.ShapeDtypeStruct((), jax.random.key_dtype("threefry2x32")) if key is None else key
    args = arguments.in_precision(problem.args, point.dtype)
    taken, captured = take(problem.model, problem.lower, args, point, key, bool(problem._static.integers))
    now = problem._with(snapshot=taken)
    now.args, now._captured = args, captured
    return now


def handing_over(problem: Problem) -> Problem:
    """The problem for a program that stops at each evaluation, and is given the answers."""
    return problem._with(hands_over=True)


def program_key(problem: Problem) -> Any:
    """All that a compiled program depends on, for a snapshot or a Python objective."""
    model, static = problem.model, problem._static
    leaves, structure = jax.tree.flatten(problem.tree_flatten()[0])
    types = tuple((np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves)
    computed = static.snapshot.key if static.snapshot else (model.constrained, getattr(model, "counts", None))
    kind = (model.stochastic, model.objectives, model.tolerance, model.space.logarithmic, type(model.space))
    return computed, kind, structure, types, static.integers, static.maximize, compiling.on_accelerator()


def with_counted_constraints(problem: Problem) -> Problem:
    model = problem.model
    if not isinstance(model, HostModel) or not model.constrained or model.counts is not None:
        return problem
    middle = boxes.flatten(problem.lower) / 2 + boxes.flatten(problem.upper) / 2
    middle = np.where(problem._static.integers or False, np.round(middle), middle)
    return problem._with(model=model.with_counts(middle, problem.lower))


def measure(problem: Problem, points: jax.Array, wanted: Any, keys: Any = None) -> Measurement:
    """Flat points `(n, D)`. An objective outside the program skips those not wanted, and takes no keys."""
    if isinstance(problem.model, HostModel):
        return problem.model.measure(points, wanted, problem.lower, problem._static.hands_over)
    if problem._static.hands_over:
        return apart.ask(points, wanted, problem._static.snapshot.shapes)  # type: ignore[union-attr]
    if problem.stochastic and keys is None:
        keys = jax.random.key(0, impl="threefry2x32")
    keys = keys if problem.stochastic else None
    now = as_it_is_now(problem, points.sum(0), keys[0] if keys is not None and keys.ndim else keys)
    return now._static.snapshot.measure(points, keys, now.args, now._captured)  # type: ignore[union-attr]


@settings.lenient()
def measure_anywhere(problem: Problem, x: PyTree, key: Any = None) -> tuple[jax.Array, jax.Array | None]:
    flat = boxes.flatten_batch(problem.model.space.raw(x), problem.lower)
    flat = flat if jnp.issubdtype(flat.dtype, jnp.floating) else flat.astype(float)
    if problem._static.integers:
        flat = jnp.where(np.array(problem._static.integers), boxes.whole(flat), flat)
    batch, keys = flat.shape[:-1], None
    if key is not None and problem.stochastic:
        keys = checks.key("key", key)
        if keys.ndim:
            batch = jnp.broadcast_shapes(batch, keys.shape)
            flat, keys = jnp.broadcast_to(flat, (*batch, problem.dim)), jnp.broadcast_to(keys, batch).reshape(-1)
    measured = _measured(bare(problem, flat.dtype), flat.reshape(math.prod(batch), problem.dim), keys)
    return jax.tree.map(lambda each: each.reshape(batch + each.shape[1:]), measured)


def _measured(problem: Problem, points: jax.Array, keys: Any) -> tuple[jax.Array, jax.Array | None]:
    def all_of(problem: Problem, points: jax.Array, keys: Any) -> Any:
        return measure(problem, points, np.ones(len(points), bool), keys)[:2]

    if isinstance(problem.model, HostModel) or not boxes.is_concrete((problem, points, keys)):
        return all_of(problem, points, keys)
    key_type = None if keys is None else jax.ShapeDtypeStruct((), keys.dtype)
    now = as_it_is_now(problem, jax.ShapeDtypeStruct(points.shape[1:], points.dtype), key_type)
    leaves, structure = jax.tree.flatten((now, points, keys))
    if not boxes.is_concrete(leaves) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return all_of(now, points, keys)
    with jax.core.eval_context():
        whole = lapack.without_deadlock(lambda *leaves: all_of(*jax.tree.unflatten(structure, leaves)))
        signature = (program_key(now), points.shape, settings.precision(), None if keys is None else keys.shape)
        return _evaluators.get(signature, lambda: compiling.jit(whole).lower(*leaves).compile())(*leaves)
