"""A traced model as it is at one moment: a jaxpr, and the data that it captured.

Programs are filed under what the jaxpr computes, and take the data as input. So changed data is never stale, and a
new function object compiles nothing.
"""

import contextlib
import functools
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import apart, bounds, compiling, fast_math, fingerprint, inspection, rewriting, settings, tracing
from jaxlea.core.bounds import PyTree
from jaxlea.core.errors import InputError
from jaxlea.core.model import Measurement, Model, comes_from_tracing


class Snapshot:
    def __init__(self, traced: tracing.Traced, rewrites: bool, has_integers: bool) -> None:
        self.jaxpr, self._outputs = traced.jaxpr, traced.outputs
        self._rewrites, self._has_integers = rewrites, has_integers
        self.digest = traced.key.digest
        self.key: Hashable = (traced.key, traced.outputs, rewrites)

    @functools.cached_property
    def _fast_jaxpr(self) -> rewriting.Jaxpr:
        return fast_math.with_twins(self.jaxpr, self._has_integers) if self._rewrites else self.jaxpr

    def measure(self, points: jax.Array, keys: Any, args: Any, captured: tuple[Any, ...]) -> Measurement:
        """`keys` is None, one key for all points, or one for each."""
        *arrays, numbers = captured
        data = [
            *jax.tree.leaves(args),
            *arrays,
            *(jax.lax.index_in_dim(numbers, k, 0, False) for k in range(len(numbers))),
        ]

        def measure_one(point: jax.Array, key: Any) -> Measurement:
            outputs = rewriting.evaluate(self._fast_jaxpr, point, *jax.tree.leaves(key), *data)
            return jax.tree.unflatten(self._outputs, outputs)

        return jax.vmap(measure_one, (0, 0 if keys is not None and keys.ndim else None))(points, keys)

    @property
    def shapes(self) -> Measurement:
        """Of one point's measurement."""
        return jax.tree.unflatten(self._outputs, [variable.aval for variable in self.jaxpr.outvars])

    @functools.cached_property
    def is_dear(self) -> bool:
        """Whether it takes so long to compile that it should be a program of its own."""
        return apart.is_dear(self.jaxpr)

    @functools.cached_property
    def gradient_key(self) -> Hashable:
        """What the user's own derivative rules compute. They leave no mark on the jaxpr of the value."""
        if not any(map(_is_users_rule, rewriting.equations(self.jaxpr))):
            return None
        with contextlib.suppress(Exception):  # then no optimizer can take the gradient either
            slope = jax.grad(lambda *inputs: rewriting.evaluate(self.jaxpr, *inputs)[0].sum())
            return tracing.key_of(jax.make_jaxpr(slope)(*(variable.aval for variable in self.jaxpr.invars)))
        return None


def _is_users_rule(equation: rewriting.Equation) -> bool:
    if equation.primitive.name not in ("custom_jvp_call", "custom_vjp_call"):
        return False
    sources = [body.jaxpr.debug_info.func_src_info.partition(" at ")[2] for body in rewriting.bodies(equation)]
    return not all(map(fingerprint.is_library, sources))


def take(model: Model, like: PyTree, args: Any, point: Any, key: Any, has_integers: bool) -> tuple[Snapshot, Any]:
    """The snapshot, and the data that it captured. `point` and `key` are examples."""
    leaves, structure = jax.tree.flatten(args)

    def measure_one(point: jax.Array, *rest: Any) -> Measurement:
        leading, args = rest[: model.stochastic], jax.tree.unflatten(structure, rest[model.stochastic :])
        measured, _ = model.evaluated(jnp, lambda: model.space.traced(bounds.unflatten(point, like)), leading, args, ())
        return jax.tree.map(lambda array: array.astype(point.dtype), measured)

    examples = [point, *([key] if model.stochastic else []), *leaves]
    try:
        with settings.lenient():
            traced = tracing.trace(measure_one, examples)
            inspection.examine(measure_one, examples, traced, model.stochastic)
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        if (explained := _explained(model, error)) is None:
            raise
        raise InputError(explained) from error
    arrays = [np.asarray(array) if isinstance(array, np.ndarray) else array for array in traced.arrays]
    return Snapshot(traced, model.fast_math and not compiling.on_accelerator(), has_integers), (*arrays, traced.numbers)


def _explained(model: Model, error: Exception) -> str | None:
    if isinstance(error, InputError):
        return None
    cause = next(iter(str(error).splitlines()), type(error).__name__).rstrip(".")
    if model.flattened_table:
        return (
            f"The problem's functions failed ({cause}). The {model.flattened_table} in args reaches them as a bare "
            "array, without labels: give a dict of arrays, such as {name: column.to_numpy() for name, column in "
            "table.items()}, or use jaxlea.Problem.from_python."
        )
    if comes_from_tracing(error):
        return (
            f"JAX cannot trace this problem's functions ({cause}). "
            "Write them with jax.numpy, or wrap them with jaxlea.Problem.from_python."
        )
    if model.stochastic and isinstance(error, TypeError) and "positional argument" in cause:
        return f"With stochastic=True the objective is fn(x, key, *args), and constraints take no key ({cause})."
    return None
