"""Decide which values of a traced function are computed `once`, so that no algorithm has to say.

On a CPU, XLA copies a formula into every loop that reads it, and computes it again for each element of a broadcast.
This pass estimates what each value costs, follows it to the loops that would read it, and stores the dear ones.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

from jaxlea.core import compiling

OBJECTIVE = "objective"  # equations under this `jax.named_scope` are left as they are

_FREE = {"broadcast_in_dim", "convert_element_type", "iota", "pvary", "reshape", "slice", "squeeze", "transpose"}
_DEAR = {"argmax", "argmin", "concatenate", "gather", "reduce_and", "reduce_max", "reduce_min", "reduce_or"}
_DEAR |= {"reduce_sum", "atan", "cos", "div", "exp", "lgamma", "log", "pow", "rem", "sin", "sqrt", "tanh"}
_STORED = {"once", "optimization_barrier", "cond", "scan", "while", "dot_general", "sort"}
_STORED |= {"cumsum", "dynamic_update_slice", "scatter", "scatter-max", "scatter-min"}
_WITH_BODIES = {"cond": "branches", "scan": "jaxpr", "while": "body_jaxpr"}

_DEAR_COST = 8  # in additions
_SHORT_ROW = 4
_WORTH_STORING = 4
_WORTH_A_KERNEL = 60


def placed(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, with barriers where they pay."""
    leaves = jax.tree.leaves(arguments)
    if compiling.on_accelerator() or not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return function(*arguments)
    traced, result = jax.make_jaxpr(lambda *same: function(*same), return_shape=True)(*arguments)
    traced = _with_barriers(traced, [True] * len(leaves))
    return jax.tree.unflatten(jax.tree.structure(result), core.jaxpr_as_fun(traced)(*leaves))


def _with_barriers(closed: Any, changing: list[bool]) -> Any:
    """`changing` marks the inputs that are no constants. A barrier on a constant would keep XLA from folding it."""
    jaxpr = closed.jaxpr
    costs = _costs(jaxpr, changing)
    stored = _worth_storing(jaxpr, costs)
    equations = []
    for equation in jaxpr.eqns:
        if equation.primitive.name in _WITH_BODIES and not _in_objective(equation):
            equation = _with_barriers_inside(equation, costs)
        raw = [core.Var(out.aval) if out in stored else out for out in equation.outvars]
        equations.append(equation.replace(outvars=raw))
        barrier = equation.replace(primitive=compiling.once_p, params={}, effects=frozenset())
        for value, out in zip(raw, equation.outvars, strict=True):
            if value is not out:
                equations.append(barrier.replace(invars=[value], outvars=[out]))
    return core.ClosedJaxpr(jaxpr.replace(eqns=equations), closed.consts)


def _with_barriers_inside(equation: Any, costs: dict[Any, int]) -> Any:
    name = _WITH_BODIES[equation.primitive.name]
    changing = [isinstance(value, core.Var) and value in costs for value in equation.invars]

    def rewritten(body: Any) -> Any:
        return _with_barriers(body, changing[len(changing) - len(body.jaxpr.invars) :])

    bodies = equation.params[name]
    bodies = tuple(map(rewritten, bodies)) if isinstance(bodies, tuple) else rewritten(bodies)
    return equation.replace(params=equation.params | {name: bodies})


def _costs(jaxpr: Any, changing: list[bool]) -> dict[Any, int]:
    """For each value that changes, the work for one element along its dearest path from memory."""
    costs = {value: 0 for value, changes in zip(jaxpr.invars, changing, strict=True) if changes}
    for equation in jaxpr.eqns:
        read = [value for value in _inputs(equation) if value in costs]
        if not read:
            continue
        inherited = [costs[value] for value in read if not _must_store(value, equation, costs)]
        cost = 0 if _is_stored(equation) else _own_cost(equation) + max(inherited, default=0)
        costs.update(dict.fromkeys(equation.outvars, cost))
    return costs


def _worth_storing(jaxpr: Any, costs: dict[Any, int]) -> set[Any]:
    """From the results backward. A loop is named by the value that it writes."""
    loops = {value: {value} for value in jaxpr.outvars if isinstance(value, core.Var)}
    stored = set()
    for equation in reversed(jaxpr.eqns):
        within: set[Any] = set()
        for out in filter(loops.__contains__, equation.outvars):
            if len(loops[out]) > 1 and _is_dear(out, costs):
                stored.add(out)
            within |= {out} if out in stored or _is_stored(equation) else loops[out]
        if not within:
            continue
        for value in _inputs(equation):
            loops.setdefault(value, set()).update({value} if _is_stored(equation) else within)
            if _must_store(value, equation, costs):
                stored.add(value)
    return {value for value in stored if not jax.dtypes.issubdtype(value.aval.dtype, jax.dtypes.extended)}


def _must_store(value: Any, reader: Any, costs: dict[Any, int]) -> bool:
    """Whether `reader` would compute a dear `value` many times over, or outside the vector lanes."""
    if not costs.get(value) or _is_stored(reader):
        return False
    if _holds(reader, {"gather"}):
        return _size(value) > _SHORT_ROW
    if reader.primitive.name == "reshape" and value.aval.shape[-1:] != reader.outvars[0].aval.shape[-1:]:
        return _is_dear(value, costs)  # its long row vectorises better than the short ones would
    return _is_dear(value, costs) and _size(value) < max(map(_size, reader.outvars), default=0)


def _is_dear(value: Any, costs: dict[Any, int]) -> bool:
    cost = costs.get(value, 0)
    return cost >= _WORTH_STORING and cost * _size(value) >= _WORTH_A_KERNEL


def _own_cost(equation: Any) -> int:
    if called := list(core.jaxprs_in_params(equation.params)):
        return sum(_own_cost(each) for jaxpr in called for each in jaxpr.eqns)
    name = equation.primitive.name
    if name.startswith(("reduce_", "argm")):
        return 2 * _size(equation.invars[0]) // max(_size(equation.outvars[0]), 1)
    return 0 if name in _FREE else _DEAR_COST if name in _DEAR else 1


def _is_stored(equation: Any) -> bool:
    """Whether its operands and results are in memory anyway."""
    return _in_objective(equation) or _holds(equation, _STORED)


def _holds(equation: Any, names: set[str]) -> bool:
    called = core.jaxprs_in_params(equation.params)
    return equation.primitive.name in names or any(_holds(each, names) for jaxpr in called for each in jaxpr.eqns)


def _in_objective(equation: Any) -> bool:
    return any(scope.name == OBJECTIVE for scope in equation.source_info.name_stack.stack)


def _inputs(equation: Any) -> list[Any]:
    return [value for value in equation.invars if isinstance(value, core.Var)]


def _size(value: Any) -> int:
    return math.prod(getattr(value.aval, "shape", ()))
