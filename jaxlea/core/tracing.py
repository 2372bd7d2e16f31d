"""From a user's function to a jaxpr that is up to date, the data that it captured, and a key for what it computes."""

import enum
import gc
import hashlib
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Var

from jaxlea.core import fingerprint, rewriting, settings
from jaxlea.core.cache import Cache
from jaxlea.core.rewriting import Equation, Jaxpr, is_variable

_PLAIN = (type(None), bool, int, float, complex, str, np.generic, np.dtype, enum.Enum)
_KEPT_BY_FUNCTION = ("scan", "while", "cond", "checkpoint", "remat2", "remat")
_keys_of_bodies: weakref.WeakKeyDictionary[Jaxpr, "Key"] = weakref.WeakKeyDictionary()
_calls_with_arrays: weakref.WeakKeyDictionary[Jaxpr, bool] = weakref.WeakKeyDictionary()
_mixed_precisions = Cache(256)
_last_had_loops = False  # then the next trace is likely of the same function, and need not be made twice


class Key(NamedTuple):
    digest: str
    objects: tuple[Hashable, ...]  # what has no text, such as a callback


class Traced(NamedTuple):
    """The jaxpr takes the function's own inputs, then the arrays, then each of the numbers."""

    jaxpr: Jaxpr
    outputs: Any  # their pytree structure
    arrays: list[Any]
    numbers: np.ndarray
    key: Key


def trace(function: Callable[..., Any], examples: Sequence[Any], mends_precision: bool = True) -> Traced:
    """What `function` computes now, for inputs like the arrays in `examples`."""
    traced = _trace_past_loops(function, examples)
    if mends_precision and _has_other_precision(traced):
        # JAX 0.10 remembers its cast of a NumPy array for as long as any cached trace holds it, whatever x64 is now.
        # Where forgetting all of them does not help, the user mixes precisions on purpose.
        digest, holder = traced.key.digest, [traced]
        del traced

        def stays_mixed() -> bool | None:
            holder.clear()
            jax.clear_caches()
            gc.collect()
            holder.append(_trace_past_loops(function, examples))
            return holder[0].key.digest == digest or None

        _mixed_precisions.get(digest, stays_mixed)
        return holder[0]
    return traced


def _trace_past_loops(function: Callable[..., Any], examples: Sequence[Any]) -> Traced:
    """JAX files the body of a loop or branch under its function, and would not see that a global has changed."""
    global _last_had_loops
    if not _last_had_loops:
        traced = _trace(function, examples)
        if not _has_loops(traced.jaxpr):
            return traced
        del traced
    _forget_bodies()
    try:
        traced = _trace(function, examples)
        _last_had_loops = _has_loops(traced.jaxpr)
        return traced
    finally:
        _forget_bodies()  # they hold the user's arrays


def _has_loops(jaxpr: Jaxpr) -> bool:
    return any(
        equation.primitive.name in _KEPT_BY_FUNCTION
        or (equation.primitive.name != "jit" and any(map(_has_loops, rewriting.bodies(equation))))
        for equation in jaxpr.eqns
    )


def _forget_bodies() -> None:
    """Jitted functions keep their traces. JAX offers no public way to forget less than everything."""
    try:
        from jax._src import ad_checkpoint
        from jax._src.interpreters import partial_eval

        partial_eval.trace_to_jaxpr.cache_clear()
        if hasattr(ad_checkpoint, "_trace_to_jaxpr"):
            ad_checkpoint._trace_to_jaxpr.cache_clear()
    except (ImportError, AttributeError):
        jax.clear_caches()


def _trace(function: Callable[..., Any], examples: Sequence[Any]) -> Traced:
    closed, shapes = jax.make_jaxpr(lambda *inputs: function(*inputs), return_shape=True)(*examples)
    opening = _Opening()
    inputs = [Var(variable.aval) for variable in closed.jaxpr.invars]
    outputs = opening.inline(closed, inputs)
    inputs += [variable for variable, _ in (*opening.arrays.values(), *opening.numbers)]
    jaxpr = rewriting.part_of(closed, inputs, opening.equations, outputs)
    arrays = [array for _, array in opening.arrays.values()]
    numbers = np.array([number for _, number in opening.numbers], settings.precision())
    return Traced(jaxpr, jax.tree.structure(shapes), arrays, numbers, key_of(jaxpr))


class _Opening:
    """Turns captured arrays and floats into inputs. A jitted function that captured arrays is written out in place."""

    def __init__(self) -> None:
        self.equations: list[Equation] = []
        self.arrays: dict[int, tuple[Var, Any]] = {}
        self.numbers: list[tuple[Var, Any]] = []
        self._dtype = np.dtype(settings.precision())

    def inline(self, closed: Jaxpr, inputs: list[Any]) -> list[Any]:
        known = dict(zip(closed.jaxpr.invars, inputs, strict=True))
        for variable, array in zip(closed.jaxpr.constvars, closed.consts, strict=True):
            known[variable] = self.arrays.setdefault(id(array), (Var(variable.aval), array))[0]
        for equation in closed.eqns:
            operands = [known[atom] if is_variable(atom) else atom for atom in equation.invars]
            if _is_call_with_arrays(equation):
                results = self.inline(equation.params["jaxpr"], operands)
            else:
                results = [Var(variable.aval) for variable in equation.outvars]
                fixed = 1 if equation.primitive.name == "pow" else None  # XLA has short cuts for some exponents
                operands = [atom if place == fixed else self._lifted(atom) for place, atom in enumerate(operands)]
                self.equations.append(equation.replace(invars=operands, outvars=results))
            known.update(zip(equation.outvars, results, strict=True))
        return [known[atom] if is_variable(atom) else atom for atom in closed.jaxpr.outvars]

    def _lifted(self, atom: Any) -> Any:
        if is_variable(atom) or atom.aval.shape or atom.aval.dtype != self._dtype:
            return atom
        self.numbers.append((Var(atom.aval), atom.val))
        return self.numbers[-1][0]


def _is_call_with_arrays(equation: Equation) -> bool:
    if equation.primitive.name != "jit":
        return False
    body = equation.params["jaxpr"]
    if body not in _calls_with_arrays:
        is_ours = " at " + fingerprint.PACKAGE in body.jaxpr.debug_info.func_src_info  # its tables are no data
        _calls_with_arrays[body] = not is_ours and (bool(body.consts) or any(map(_is_call_with_arrays, body.eqns)))
    return _calls_with_arrays[body]


def _has_other_precision(traced: Traced) -> bool:
    other = np.float32 if settings.precision() == "float64" else np.float64
    return any(isinstance(array, np.ndarray) and array.dtype == other for array in traced.arrays)


def key_of(jaxpr: Jaxpr) -> Key:
    """Equal for jaxprs that compute the same. It holds within one process and one release of JAX."""
    words: list[Any] = [fingerprint.of_content(tuple(getattr(jaxpr, "consts", ())))]
    objects: list[Hashable] = []
    inner = rewriting.opened(jaxpr)
    numbers: dict[Any, int] = {}

    def declared(variables: Sequence[Any]) -> list[Any]:
        numbers.update({variable: len(numbers) + place for place, variable in enumerate(variables)})
        return [_type_of(variable.aval) for variable in variables]

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [
            numbers[atom] if is_variable(atom) else (_type_of(atom.aval), np.asarray(atom.val).tobytes())
            for atom in atoms
        ]

    def text(value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, tuple):
            return [text(item) for item in value]
        if rewriting.is_jaxpr(value):
            if value not in _keys_of_bodies:
                _keys_of_bodies[value] = key_of(value)
            objects.extend(_keys_of_bodies[value].objects)
            return _keys_of_bodies[value].digest
        objects.append(fingerprint.of_reference(value))
        return type(value).__name__

    words.append(declared([*inner.constvars, *inner.invars]))
    for equation in inner.eqns:
        name, params = equation.primitive.name, equation.params
        if name == "jit":
            params = {"jaxpr": params["jaxpr"]}
        elif name in ("custom_jvp_call", "custom_vjp_call", "custom_vmap_call"):  # their rules leave the value alone
            params = {key: value for key, value in params.items() if rewriting.is_jaxpr(value)}
        described = [(key, text(value)) for key, value in params.items()]
        words.append((name, read(equation.invars), described, declared(equation.outvars)))
    words.append(read(inner.outvars))
    return Key(hashlib.sha256(repr(words).encode()).hexdigest(), tuple(objects))


def _type_of(aval: Any) -> Any:
    dtype = getattr(aval, "dtype", None)
    return (aval.shape, dtype.str) if isinstance(dtype, np.dtype) and dtype.kind != "V" else str(aval)
