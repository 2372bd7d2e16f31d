"""Run a loop over small arrays as one kernel.

XLA's CPU runtime launches each fused formula of a loop on its own, and for a few hundred numbers the launch costs as
much as the work. Its older emitters can compile a whole loop into one function instead. They do so by themselves only
for the tiniest loops, so this pass asks for it. It also asks for `scatter_rows`, of which they make such a loop.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxlea.core import batching, compiling, rewriting
from jaxlea.core.rewriting import Equation, Jaxpr

_MOST_NUMBERS = 2**15  # in one formula. A larger one repays its launch, and XLA may spread it over the cores

# Only what needs neither a library nor the runtime can stand in such a kernel.
_TYPES = {"bool", "float32", "float64", "int32", "int64", "uint32", "uint64", "key<fry>"}
_FORMULAS = {"abs", "add", "add_any", "and", "argmax", "argmin", "atan", "atan2", "bitcast_convert_type", "ceil"}
_FORMULAS |= {"broadcast_in_dim", "clamp", "concatenate", "convert_element_type", "copy", "cos", "cumsum", "div", "eq"}
_FORMULAS |= {"dot_general", "exp", "expm1", "floor", "ge", "gt", "integer_pow", "iota", "is_finite", "le", "log"}
_FORMULAS |= {"log1p", "logistic", "lt", "max", "min", "mul", "ne", "neg", "not", "or", "pad", "pow", "random_unwrap"}
_FORMULAS |= {"random_wrap", "reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_prod", "reduce_sum", "rem"}
_FORMULAS |= {"rev", "round", "rsqrt", "select_n", "shift_left", "shift_right_arithmetic", "shift_right_logical"}
_FORMULAS |= {"sign", "sin", "split", "sqrt", "square", "stack", "stop_gradient", "sub", "tan", "tanh", "transpose"}
_FORMULAS |= {"unstack", "xor"}
_READS = {"dynamic_slice", "gather", "slice"}  # from arrays of any size
_OF_ANY_SIZE = {"dynamic_update_slice", "once", "reshape", "scatter", "squeeze"}
_OF_ANY_SIZE |= {"closed_call", "cond", "custom_jvp_call", "custom_vmap_call", "jit", "scan", "while"}


def with_whole_loops(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, for `compiling.jit` alone, and outside of every `vmap` and `grad`."""
    # XLA ends the process where it cannot meet the request, so only the release that we have tested gets it.
    is_tested = compiling.has_older_emitters() and jax.__version_info__ == (0, 10, 2)
    return rewriting.with_pass(function, _with_whole_loops) if is_tested else function


def _with_whole_loops(jaxpr: Jaxpr) -> Jaxpr:
    products_go_to_library = compiling.has_large_products(jaxpr)

    def fits(equation: Equation) -> bool:
        if equation.primitive.name == "dot_general" and (products_go_to_library or not _is_small_product(equation)):
            return False
        return _is_small_and_plain(equation)

    def rule(equation: Equation) -> Callable[..., Any] | None:
        if not (carried := _carried(equation)) or not all(atom.aval.size for atom in equation.invars):
            return None
        inside = (each for body in rewriting.bodies(equation) for each in rewriting.equations(body))
        return _as_one_kernel(equation, carried) if fits(equation) and all(map(fits, inside)) else None

    return rewriting.rewritten(jaxpr, rule)


def _carried(equation: Equation) -> range:
    """The places of the operands that a loop overwrites. It is empty for what is no loop to XLA."""
    name, params = equation.primitive.name, equation.params
    if name == "scan" and 0 < 2 * params["unroll"] <= params["length"]:
        return range(*rewriting.sections_of_scan(equation))
    if name == "while":
        return range(params["cond_nconsts"] + params["body_nconsts"], len(equation.invars))
    return range(name == "scatter" and batching.SCATTER in str(equation.source_info.name_stack))


def _is_small_and_plain(equation: Equation) -> bool:
    name, atoms = equation.primitive.name, [*equation.invars, *equation.outvars]
    if not {str(getattr(atom.aval, "dtype", None)) for atom in atoms} <= _TYPES:
        return False
    is_small = all(atom.aval.size <= _MOST_NUMBERS for atom in (equation.outvars if name in _READS else atoms))
    return name in _OF_ANY_SIZE or (is_small and name in _FORMULAS | _READS)


def _is_small_product(product: Equation) -> bool:
    """Whether XLA writes its own vectorised code for it. Other products would become three plain loops."""
    if not compiling.multiplications(product):
        return True
    (summed, batch), (left, right) = product.params["dimension_numbers"], (atom.aval for atom in product.invars)
    is_plain = summed == ((left.ndim - 1,), (0,)) and not batch[0] and right.ndim == 2
    fewer, more = sorted([math.prod(left.shape[:-1]), right.shape[-1]])
    return is_plain and left.dtype.kind == "f" and fewer <= 32 and max(more, left.shape[-1]) <= 128


def _as_one_kernel(equation: Equation, carried: range) -> Callable[..., Any]:
    loop = rewriting.with_rule(functools.partial(equation.primitive.bind, **equation.params), _with_ties)

    @jax.jit
    def whole(*operands: jax.Array) -> Any:
        """XLA aborts on an input that it has simplified away, so each one reaches a result."""
        pairs = [_with_witness(_tie_p.bind(operand), place in carried) for place, operand in enumerate(operands)]
        inputs, witnesses = zip(*pairs, strict=True)
        return loop(*inputs), witnesses

    def call(*operands: jax.Array) -> Any:
        opaque = [_tie_p.bind(operand) for operand in operands]  # it would move a constant inside, and leave its input
        outputs = set_xla_metadata(whole(*opaque), xla_cpu_small_call="true", inlineable="false")
        return jax.lax.optimization_barrier(outputs)[0]  # or JAX would drop the results that nobody reads

    return call


def _with_witness(operand: jax.Array, is_overwritten: bool) -> tuple[jax.Array, jax.Array]:
    """The operand, and a result that reads it. If the loop overwrites it, one number is read first, to spare a copy."""
    if not is_overwritten:
        return operand, operand
    corner = (0,) * operand.ndim
    first = _tie_p.bind(jax.lax.slice(operand, corner, (1,) * operand.ndim))
    return jax.lax.dynamic_update_slice(operand, first, corner), first


def _with_ties(equation: Equation) -> Callable[..., Any] | None:
    if equation.primitive is compiling.once_p:  # such a kernel cannot hold the usual barrier
        return lambda value: _tie_p.bind(value[None]).reshape(value.shape)
    if compiling.multiplications(equation):  # XLA would fold a transpose into it, and so lose the vectorised code
        return lambda *operands: equation.primitive.bind(*map(_tie_p.bind, operands), **equation.params)
    return None


def _lower_tie(_: Any, value: Any) -> list[Any]:
    from jaxlib.mlir.dialects import mhlo

    return [mhlo.add_dependency(value, mhlo.create_token())]


_tie_p = Primitive("tie")  # the same value, through an operation that XLA neither fuses nor sees through
_tie_p.def_abstract_eval(lambda value: value)
mlir.register_lowering(_tie_p, _lower_tie)
