"""Put vectorising twins in the place of what XLA leaves scalar in a user's function on a CPU."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxlea.core import rewriting, threefry, twins
from jaxlea.core.rewriting import Equation, Jaxpr

_IN_BOTH = {name: getattr(twins, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "rem")}
# In float32, XLA vectorises logarithms itself, and a power would need more digits than there are.
_IN_DOUBLE = {name: getattr(twins, name) for name in ("log", "log1p", "cbrt", "asinh", "acosh", "atanh")}
_TWINS = {"float32": _IN_BOTH, "float64": _IN_BOTH | _IN_DOUBLE | {"pow": twins.power}}
_RANDOM: dict[str, Any] = {
    "random_bits": threefry.bits,
    "random_split": threefry.split,
    "random_fold_in": threefry.fold_in,
}
_EXACT_ON_WHOLE_NUMBERS = ("pow", "log", "cbrt")
_MOST_TWINS = 64  # each is a loop of its own to compile


def with_twins(jaxpr: Jaxpr, has_integers: bool) -> Jaxpr:
    """Where a function counts or rounds, 2.0 ** 3 must be 8 to the last bit, and such functions stay XLA's."""
    eqns = list(rewriting.equations(jaxpr))
    if has_integers or any(map(_rounds, eqns)):
        eqns = [equation for equation in eqns if equation.primitive.name not in _EXACT_ON_WHOLE_NUMBERS]
    largest_first = sorted(filter(_twin, eqns), key=lambda equation: -math.prod(equation.outvars[0].aval.shape))
    chosen = set(map(id, largest_first[:_MOST_TWINS]))
    return rewriting.rewritten(jaxpr, lambda equation: _twin(equation) if id(equation) in chosen else None)


def _rounds(equation: Equation) -> bool:
    if equation.primitive.name == "convert_element_type":
        return (_kind(equation.invars[0]), _kind(equation.outvars[0])) in (("f", "i"), ("f", "u"))
    return equation.primitive.name in ("floor", "ceil")


def _kind(atom: Any) -> str:
    return getattr(atom.aval.dtype, "kind", "")


def _twin(equation: Equation) -> Callable[..., Any] | None:
    name = equation.primitive.name
    if name in _RANDOM:
        usual = equation.invars[0].aval.dtype == jax.random.key_dtype("threefry2x32")
        usual &= getattr(jax.config, "jax_threefry_partitionable", True)
        usual &= (
            equation.params.keys() <= {"shape", "bit_width"} and math.prod(equation.params.get("shape", ())) < 2**32
        )
        return functools.partial(_RANDOM[name], **equation.params) if usual else None
    if name not in _TWINS["float64"] or any(value is not None for value in equation.params.values()):
        return None
    dtype, *others = {str(atom.aval.dtype) for atom in equation.invars}
    if name == "pow" and not rewriting.is_variable(equation.invars[1]):
        exponent = float(np.asarray(equation.invars[1].val))
        if exponent in (-1, 0, 0.5, 1, 2):  # XLA has its own short cuts
            return None
        if exponent in range(3, 9 if dtype == "float64" else 5):
            return lambda base, _: jax.lax.integer_pow(base, int(exponent))
    return None if others else _TWINS.get(dtype, {}).get(name)
