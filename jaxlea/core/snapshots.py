"""The problems of one call, as compiled programs take them."""

from collections.abc import Hashable
from typing import Any

import jax

from jaxlea.core import bounds, evaluation, settings
from jaxlea.core.errors import InputError
from jaxlea.core.gate import Gate
from jaxlea.core.problem import Problem


class Snapshots:
    """The problems of one call as they are now, in its precision. Functions that they share are traced once."""

    def __init__(self, dtype: str) -> None:
        self.dtype = dtype
        self._of_problem: dict[Hashable, tuple[Problem, Problem, Hashable]] = {}
        self._of_functions: dict[Hashable, Problem] = {}

    def of(self, gate: Gate) -> tuple[Problem, Hashable]:
        """The problem as a program takes it, and its part of the program's key."""
        place = (id(gate.problem), gate.measured_problem is gate.problem)
        if place not in self._of_problem:
            now = self.take(gate.measured_problem)
            self._of_problem[place] = (gate.problem, now, evaluation.program_key(now))
        return self._of_problem[place][1:]

    def take(self, problem: Problem) -> Problem:
        with settings.for_a_run(self.dtype):
            return self._take(evaluation.bare(problem, self.dtype))

    def _take(self, bare: Problem) -> Problem:
        if bare.model.calls_python:
            return evaluation.handing_over(bare)
        functions = (bare.model, evaluation.program_key(bare))
        if functions not in self._of_functions:
            self._of_functions[functions] = evaluation.as_it_is_now(bare, jax.ShapeDtypeStruct((bare.dim,), self.dtype))
        traced = self._of_functions[functions]
        require_concrete(traced._captured)
        now = bare._with(snapshot=traced._static.snapshot)
        now._captured = traced._captured
        return now


def require_concrete(tree: Any) -> None:
    if not bounds.is_concrete(tree):
        raise InputError(
            "minimize and sweep run on the host, and cannot take the traced values of a jit, vmap or grad. "
            "There, use jaxlea.run(jaxlea.de(problem), key); or give sweep a list of problems."
        )
