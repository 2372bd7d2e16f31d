"""The settings of a call, beside its problem, in a form that holds from one process or release to the next."""

import functools
import hashlib
import numbers
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlea.core.definition import Definition, given_points
from jaxlea.running import digests
from jaxlea.running.cells import Cell
from jaxlea.running.contents import Contents
from jaxlea.running.request import Request

_DEEPEST = 8
_PLAIN = (numbers.Real, str, np.generic, np.ndarray, jax.Array)


def of_the_search(cells: Sequence[Cell], request: Request) -> dict[str, Any]:
    """By the names under which an error message reports a difference."""
    return _settings(cells, request, _describe_option)


def reached_by(factory: Any) -> dict[str, str]:
    """Digests of the code of a user's factory, and of the values that it reaches."""
    if str(getattr(factory, "__module__", "")).startswith("jaxlea."):
        return {}
    contents = Contents()
    contents.add("its settings", factory)
    return contents.values | {"its code": digests.of_text([sorted(reading.words) for reading in contents.code])}


def _settings(cells: Sequence[Cell], request: Request, describe: Callable[[Any], Any]) -> dict[str, Any]:
    settings = {
        "trials": request.trials,
        "seed": request.seed,
        "dtype": request.dtype,
        "target": request.target,
        "algorithm": _describe(cells[0].factory),
    }
    each_cell = [_options_of(cell) for cell in cells]
    for name in dict.fromkeys(name for options in each_cell for name in options):
        values = [describe(options.get(name)) for options in each_cell]
        settings[name] = values[0] if len(values) == 1 else _digest(values)
    return settings


def _options_of(cell: Cell) -> dict[str, Any]:
    gate = cell.optimizer.gate
    params = jax.tree.leaves_with_path(cell.optimizer.params)
    named = {jax.tree_util.keystr(path, simple=True, separator="."): value for path, value in params}
    x0, population = given_points(gate)
    limits = {"iterations": gate.iterations, "max_evaluations": gate.max_evaluations, "x0": x0}
    return cell.static_options | named | limits | ({} if population is None else {"population": population})


def _describe_option(value: Any) -> Any:
    """An object, such as an Optax optimizer with its schedule, counts by all that it holds."""
    if all(isinstance(leaf, _PLAIN) for leaf in jax.tree.leaves(value)):
        return _describe(value)
    contents = Contents()
    contents.add("", value)
    return _digest([contents.values, [sorted(reading.words) for reading in contents.code]])


def of_version_1(cells: Sequence[Cell], request: Request) -> dict[str, Any]:
    """All that this version of a checkpoint held of the call, beside the problem's probes."""
    problem = cells[0].problem
    model, args = problem.model, Definition.of(problem).args
    settings = {
        "bounds": _digest([(cell.problem.lower, cell.problem.upper) for cell in cells]),
        "args": _digest(args if model.calls_python else [cell.problem.args for cell in cells]),
        "integers": _digest(problem.integers),
        "maximize": problem.maximize,
        "tolerance": problem.tolerance,
    }
    if model.calls_python:
        settings["Python functions"] = [_name(each) for each in (model.fn, model.constraints, model.equalities)]
    return settings | _settings(cells, request, _describe)  # there, the tolerance of cmaes replaced the problem's


def _name(function: Any) -> Any:
    """A Python objective goes by its name, so that a run can go on after a repair to it."""
    function = getattr(function, "func", function)
    name = getattr(function, "__name__", type(function).__name__)
    return _digest(_code_words(function.__code__)) if name == "<lambda>" else name


def _code_words(code: types.CodeType) -> Any:
    """The names and constants in a function's code. Bytecode itself changes with Python's version."""
    constants = [each for each in code.co_consts if each is not None]
    return code.co_names, [_code_words(each) if isinstance(each, types.CodeType) else each for each in constants]


def _digest(value: Any) -> str:
    return "#" + hashlib.sha256(repr(_describe(value)).encode()).hexdigest()[:16]


def _describe(value: Any, depth: int = 0) -> Any:
    """Plain data without memory addresses."""
    inner = functools.partial(_describe, depth=depth + 1)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, numbers.Real):
        return int(float(value)) if float(value).is_integer() else repr(float(value))
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
        array = np.asarray(value)
        return (
            inner(array[()]) if array.ndim == 0 else _digest((array.shape, hashlib.sha256(array.tobytes()).hexdigest()))
        )
    if depth < _DEEPEST:
        if isinstance(value, Mapping):
            return sorted(([str(key), inner(item)] for key, item in value.items()), key=lambda pair: pair[0])
        if isinstance(value, list | tuple):
            return [inner(item) for item in value]
        if isinstance(value, functools.partial):
            return inner((value.func, value.args, value.keywords))
        if isinstance(value, types.FunctionType):
            return _describe_function(value, depth)
    return type(value).__name__


def _describe_function(function: types.FunctionType, depth: int) -> Any:
    package = (function.__module__ or "").partition(".")[0]
    if package == "jaxlea":
        return function.__name__
    captured = [_describe(cell.cell_contents, depth + 4) for cell in function.__closure__ or ()]
    code = None if package == "optax" else _code_words(function.__code__)
    return function.__name__ + _digest((code, captured, function.__defaults__))
