"""What makes a problem the same problem, for checkpoints, studies and workers alike.

A traced problem is known by its jaxpr and the data in it. Another JAX may write another jaxpr for the same function.
Then, and for a Python objective always, the problem is known by its code and by all that the code can reach.
"""

import dataclasses
import functools
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxlea.core import fingerprint, rewriting
from jaxlea.core.definition import Definition
from jaxlea.core.problem import Problem
from jaxlea.running import digests, probes
from jaxlea.running.contents import TEXT, Contents, is_argument

_FUNCTIONS = "objective or constraints"


class Changes(NamedTuple):
    """By the names under which a message reports them."""

    certain: list[str]  # it is another problem
    captured: list[str]  # values and files that a Python function reaches, which may or may not bear on its answers
    code: bool  # of a Python function: a repair, or another function

    @property
    def all(self) -> list[str]:
        return [*self.certain, *self.captured, *["code"] * self.code]


@dataclasses.dataclass
class Identity:
    """Plain data, which is stored as JSON."""

    given: dict[str, str]  # digests of the arguments of `Problem`
    values: dict[str, str]  # of each of the `args`, and of each value and file that the functions reach
    python: str
    instructions: str  # of the user's code, which holds for this version of Python
    words: str  # the same, for any version
    unreadable: list[str]  # what has no fingerprint
    calls_python: bool
    dtype: str
    tracer: str | None = None  # what made the jaxpr
    jaxpr: str | None = None
    probes: list[float] = dataclasses.field(default_factory=list)
    moving: list[str] = dataclasses.field(default_factory=list)  # values that a run itself changes, such as a counter
    paths: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # of its files on this machine; not stored

    @classmethod
    def of(
        cls, problem: Problem, now: Problem, home: Path | None = None, spared: Path | None = None, points: int = 32
    ) -> Self:
        """`now` is the snapshot of `problem`. Paths count from `home`, and the file `spared` is no part of it."""
        contents = _contents_of(problem, home)
        given, paths = _given(problem, contents), _files_of(contents, spared)
        if not paths:
            contents.unreadable |= {f"the files that {reader} opens" for reader in contents.readers}
        identity = cls(
            given=given,
            values=contents.values | _digests_of(paths),
            paths=paths,
            python="{}.{}".format(*sys.version_info),
            instructions=digests.of_text([reading.instructions for reading in contents.code]),
            words=digests.of_text(sorted({word for reading in contents.code for word in reading.words})),
            unreadable=sorted(contents.unreadable),
            calls_python=problem.model.calls_python,
            dtype=str(jax.tree.leaves(now.lower)[0].dtype),
        )
        traced = Definition.of(now)
        if (snapshot := traced.snapshot) is not None:
            names = (equation.primitive.name for equation in rewriting.equations(snapshot.jaxpr))
            identity.calls_python = any(name in ("pure_callback", "io_callback") for name in names)
            identity.tracer = _tracer()
            identity.jaxpr = digests.of_text(
                snapshot.digest, [*map(digests.of_array, jax.tree.leaves(traced.captured))]
            )
            identity.probes = probes.probe(now, points).tolist()
        return identity

    @property
    def digest(self) -> str:
        return digests.of_text(self.as_json())

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "paths"}

    def changes_since(self, then: "Identity", *, elsewhere: bool = False) -> Changes:
        """`elsewhere` is for another machine, whose strings and flags are its own."""
        certain = [name for name in then.given | self.given if then.given.get(name) != self.given.get(name)]
        differing = [name for name in _differing(then.values, self.values) if name not in then.moving]
        if elsewhere:
            differing = [name for name in differing if not self.values[name].startswith(TEXT)]
        certain += filter(is_argument, differing)
        captured = [name for name in differing if not is_argument(name)]
        code = then.instructions != self.instructions if then.python == self.python else then.words != self.words
        if self.jaxpr is None or then.jaxpr is None:
            return Changes(certain + [_FUNCTIONS] * (self.jaxpr != then.jaxpr), captured, code)
        if self.jaxpr == then.jaxpr and not self.calls_python:
            return Changes(certain, [], False)
        alike = probes.agree(np.array(then.probes), np.array(self.probes), self.dtype)
        if self.jaxpr == then.jaxpr and alike:
            return Changes(certain, captured, code)
        upgraded = alike and self.tracer != then.tracer and not code
        return Changes(certain + (captured if upgraded else [_FUNCTIONS]), [], False)

    def doubt_since(self, then: "Identity") -> str | None:
        """What could have changed unseen."""
        if not self.unreadable or (self.jaxpr == then.jaxpr and not self.calls_python):
            return None
        return f"jaxlea cannot fingerprint {listed(self.unreadable)}, and so cannot tell whether that has changed"

    def changed_files(self) -> list[str]:
        """Since this was made."""
        return _differing(self.values, _digests_of(self.paths)) if self.calls_python else []

    def stale_files(self, here: "Identity", since: float) -> list[str]:
        """The data that `here`, on another machine, finds different. What was written after `since` is output."""
        reached = {path for paths in here.paths.values() for path in paths}

        def is_data(path: str) -> bool:
            is_program = os.name == "posix" and os.access(path, os.X_OK)
            return path in reached and os.path.getmtime(path) < since and not is_program

        return [name for name in self.changed_files() if all(map(is_data, self.paths[name]))]

    def changed_values(self, problem: Problem) -> list[str]:
        return _differing(self.values, _contents_of(problem, None).values) if self.calls_python else []


def listed(names: Iterable[str], most: int = 5) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _contents_of(problem: Problem, home: Path | None) -> Contents:
    contents, model = Contents(home), problem.model
    for place, value in enumerate(Definition.of(problem).args):
        contents.add(f"args[{place}]", value)
    for role, function in (
        ("objective", model.fn),
        ("constraints", model.constraints),
        ("equalities", model.equalities),
    ):
        while isinstance(function, functools.partial):
            for name, value in [*enumerate(function.args), *function.keywords.items()]:
                contents.add(f"the keyword {name} of the {role}", value)
            function = function.func
        contents.add(role, function)
    return contents


def _given(problem: Problem, contents: Contents) -> dict[str, str]:
    model, (args, integers, *_) = problem.model, Definition.of(problem)
    box = jax.tree.leaves_with_path((problem.lower, problem.upper, problem.origin))
    given: dict[str, Any] = {
        "bounds": [(jax.tree_util.keystr(path, simple=True, separator="/"), leaf) for path, leaf in box],
        "variables": {name: value for name, value in vars(model.space).items() if name != "structure"},
        "integers": integers and np.array(integers),
        "maximize": problem.maximize,
        "tolerance": model.tolerance,
        "stochastic": model.stochastic,
        "objectives": model.objectives,
        "args": len(args),
    }
    if model.calls_python:  # they go by their names, so that a run can go on after a repair to one
        given["Python functions"] = [_name(each) for each in (model.fn, model.constraints, model.equalities)]
    return {name: contents.digest(value) for name, value in given.items()}


def _name(function: Any) -> Any:
    if isinstance(function, functools.partial):
        return _name(function.func), len(function.args), sorted(function.keywords)
    if isinstance(function, tuple):
        return [_name(each) for each in function]
    name = getattr(function, "__name__", type(function).__name__)
    return function if name == "<lambda>" else name


def _files_of(contents: Contents, spared: Path | None) -> dict[str, list[str]]:
    unwanted = spared and os.path.abspath(spared)
    return {f"the file {name}": paths for name, paths in contents.mentions.files().items() if unwanted not in paths}


def _digests_of(files: dict[str, list[str]]) -> dict[str, str]:
    return {
        name: TEXT + digests.of_text(sorted({str(digests.of_file(path)) for path in paths}))
        for name, paths in files.items()
    }


def _differing(then: dict[str, str], now: dict[str, str]) -> list[str]:
    """A name that only one has comes with a change to the code, or to the object that holds it."""
    return [name for name in now if then.get(name, now[name]) != now[name]]


@functools.cache
def _tracer() -> str:
    """A copy of jaxlea from its repository may change without its version doing so."""
    sources = [digests.of_file(str(path)) for path in sorted(Path(fingerprint.PACKAGE).rglob("*.py"))]
    return f"JAX {jax.__version__} on {jax.default_backend()}, jaxlea {digests.of_text(sources)}"
