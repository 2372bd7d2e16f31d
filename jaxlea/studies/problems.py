"""The problems of a study, in a form that can be named in the store and sent to a worker."""

import functools
import sys
import time
import uuid
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jax

from jaxlea.benchmarks import PARETO_BENCHMARKS, SUITES, suite_problem
from jaxlea.benchmarks.pareto.catalogue import names_a_benchmark
from jaxlea.core import checks
from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.core.problem import Problem
from jaxlea.core.snapshots import Snapshots
from jaxlea.running import digests
from jaxlea.running.identity import Identity, listed
from jaxlea.running.loading import load_problem
from jaxlea.studies.study_file import ProblemTable
from jaxlea.studies.user_code import UserCode, collect, names_user_code

_PARETO_SUITES = ("zdt", "dtlz", "wfg", "uf")


@dataclass(frozen=True)
class SuiteFunction:
    suite: str
    number: int
    dim: int

    @property
    def label(self) -> str:
        return f"{self.suite}:{self.number}"

    @property
    def identity(self) -> dict[str, Any]:
        return {"problem": self.label, "dim": self.dim}

    @property
    def family(self) -> Hashable:
        """Problems of one family run on one compiled program."""
        return self.suite, self.dim

    def load(self) -> Problem:
        return suite_problem(self.suite, self.number, self.dim)


@dataclass(frozen=True)
class ParetoFunction:
    label: str
    dim: int

    @property
    def identity(self) -> dict[str, Any]:
        return {"problem": self.label, "dim": self.dim}

    @property
    def family(self) -> Hashable:
        return self

    def load(self) -> Problem:
        return load_problem(self.label, self.dim)


@dataclass(frozen=True)
class OwnProblem:
    label: str
    dim: int
    code: UserCode
    asked_dim: int | None
    token: str  # stands for its identity in the names of its cells
    known_as: Identity | None = field(compare=False)  # None where it cannot be traced
    loaded: Problem | None = field(compare=False)  # a Problem holds functions, which do not travel
    planned: float = field(compare=False, default_factory=time.time)

    def __reduce__(self) -> tuple[Any, ...]:
        sent = self.label, self.dim, self.code, self.asked_dim, self.token, self.known_as, None, self.planned
        return OwnProblem, sent

    @property
    def source(self) -> dict[str, Any]:
        return {"problem": self.code.name, "dim": self.dim, "code": self.code.digest}

    @property
    def identity(self) -> dict[str, Any]:
        return self.source | {"data": self.token}

    @property
    def family(self) -> Hashable:
        return self.code, self.dim

    def load(self) -> Problem:
        return _load_on_worker(self) if self.loaded is None else self.loaded

    def loaded_in(self, dtype: str) -> Problem:
        """Another copy. The first one's modules stay those that a process pool finds."""
        modules = dict(sys.modules)
        try:
            return replace(self.code, dtype=dtype, launch=uuid.uuid4().hex).load_problem(self.asked_dim)
        finally:
            sys.modules.update(modules)


StudyProblem = SuiteFunction | ParetoFunction | OwnProblem


def problems_of(table: ProblemTable, base: Path, dtype: str, launch: str) -> list[StudyProblem]:
    """The problems that one [[problems]] table names. Paths are relative to `base`."""
    if table.suite in _PARETO_SUITES:
        whole = [name for name in PARETO_BENCHMARKS if name[:-1] == table.suite]
        names = [f"{table.suite}{number}" for number in table.functions] if table.functions else whole
        return [_pareto_function(checks.choice("The problem", name, whole), table.dim) for name in names]
    if table.problem is None:
        return [*_suite_functions(table.suite or "", table.functions, table.dim)]
    if names_user_code(table.problem):
        return [
            _own_problem(
                collect(table.problem, base, dtype, launch, table.files), table.label or table.problem, table.dim
            )
        ]
    if names_a_benchmark(table.problem) and not (table.label or table.files):
        return [_pareto_function(table.problem.lower(), table.dim)]
    suite, _, number = table.problem.partition(":")
    if not number.isdecimal() or table.label or table.files:
        raise InputError(
            f"Write the problem {table.problem!r} as 'model.py:name', or with no label as 'cec2017:5' or 'zdt1'."
        )
    return [*_suite_functions(suite, [int(number)], table.dim)]


def _pareto_function(name: str, dim: int | None) -> ParetoFunction:
    return ParetoFunction(name, load_problem(name, dim).dim)


def _suite_functions(suite: str, numbers: list[int] | None, dim: int | None) -> list[SuiteFunction]:
    if suite not in SUITES:
        hint = nearest_hint(suite, SUITES) or f" The suites are {', '.join([*SUITES, *_PARETO_SUITES])}."
        raise InputError(f"There is no suite {suite!r}.{hint}")
    dim = dim or load_problem(f"{suite}:1").dim
    return [SuiteFunction(suite, number, dim) for number in numbers or SUITES[suite].functions]


def _own_problem(code: UserCode, label: str, dim: int | None) -> OwnProblem:
    problem, identity = code.load_problem(dim), None
    with suppress(Exception):  # an objective that raises is for its cells to report, while the other problems go on
        identity = _identity_of(problem, code)
    token = digests.of_text(code.name, code.digest, identity.digest if identity else code.launch)
    return OwnProblem(label, problem.dim, code, dim, token, identity, problem)


def _identity_of(problem: Problem, code: UserCode) -> Identity:
    with jax.enable_x64(code.dtype == "float64"):
        return Identity.of(problem, snapshot_of(problem, code.dtype), code.folder)


def snapshot_of(problem: Problem, dtype: str) -> Problem:
    return Snapshots(dtype).take(problem)


@functools.lru_cache(maxsize=16)
def _load_on_worker(sent: OwnProblem) -> Problem:
    """Once for each launch. Its results are stored under the identity that was sent, so it must have that one."""
    problem = sent.code.load_problem(sent.asked_dim)

    def differences(loaded: Problem) -> list[str]:
        if (then := sent.known_as) is None:
            return []
        here = _identity_of(loaded, sent.code)
        return here.changes_since(then, elsewhere=True).all + then.stale_files(here, sent.planned)

    # An earlier cell may have moved a counter or filled a cache of the same file, which a fresh copy does not show.
    if differences(problem) and (changes := differences(sent.loaded_in(sent.code.dtype))):
        raise InputError(
            f"On a worker the model loads as another problem ({listed(changes)}): "
            "list its data under 'files', and seed its random numbers."
        )
    return problem
