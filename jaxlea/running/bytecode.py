"""What a function's code says, without its comments, its layout or its place on disk."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

_CONSTANTS = ("LOAD_CONST", "RETURN_CONST", "LOAD_SMALL_INT")
_GLOBALS = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")


class Reading(NamedTuple):
    instructions: str  # all that it does, for one version of Python
    words: frozenset[str]  # its names, numbers and operators, which other versions of Python agree on
    globals: frozenset[str]
    attributes: frozenset[str]
    imports: frozenset[str]
    texts: frozenset[str]


@functools.lru_cache(maxsize=512)
def read(code: types.CodeType) -> Reading:
    """Takes in the functions and comprehensions within `code`."""
    steps = list(_instructions(code))

    def operands(*names: str) -> list[Any]:
        return [step.argval for step in steps if step.opname in names]

    constants = [part for constant in operands(*_CONSTANTS) for part in _flattened(constant)]
    numbers = [repr(constant) for constant in constants if type(constant) in (int, float, complex)]
    operators = [step.argrepr for step in steps if step.opname == "BINARY_OP" and step.argrepr != "[]"]
    operators += operands("COMPARE_OP") + ["negative"] * len(operands("UNARY_NEGATIVE"))
    texts = [constant for constant in operands(*_CONSTANTS) if isinstance(constant, str)]
    return Reading(
        instructions=repr([(step.opname, _operand(step)) for step in steps]),
        words=frozenset([*numbers, *operators, *texts, *operands(*_GLOBALS, *_ATTRIBUTES)]),
        globals=frozenset(operands(*_GLOBALS)),
        attributes=frozenset(operands(*_ATTRIBUTES)),
        imports=frozenset(filter(None, operands("IMPORT_NAME"))),
        texts=frozenset(constant for constant in constants if isinstance(constant, str)),
    )


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step._replace(argval=code.co_consts[step.arg or 0]) if step.opname == "KW_NAMES" else step
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _operand(step: dis.Instruction) -> Any:
    if isinstance(step.argval, frozenset):  # its order changes from process to process
        return sorted(map(repr, step.argval))
    if "FAST" in step.opname:  # a local variable goes by its place, and so may be renamed
        return step.arg
    return None if isinstance(step.argval, types.CodeType) else step.argval


def _flattened(constant: Any) -> Iterator[Any]:
    if isinstance(constant, slice):
        constant = constant.start, constant.stop, constant.step
    if isinstance(constant, tuple | frozenset):
        for part in constant:
            yield from _flattened(part)
    else:
        yield constant
