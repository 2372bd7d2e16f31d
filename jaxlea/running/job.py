"""A job is all the runs, cells times trials, that one compiled program serves."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxlea.core import compiling, shelf
from jaxlea.core.apart import NeedsOneProgram
from jaxlea.core.cache import Cache
from jaxlea.core.definition import Definition
from jaxlea.core.errors import InputError
from jaxlea.core.state import Limits
from jaxlea.running import layout
from jaxlea.running.cells import Cell
from jaxlea.running.functions import Functions, Lanes
from jaxlea.running.program import Program, PythonProgram, TwoPrograms
from jaxlea.running.request import Request

MOST_POPULATION_BYTES = 2**27  # of all the states of a job, for its result to keep their populations
_programs = Cache(48)
_state_sizes = Cache(256)


class Job:
    """Making one compiles, unless its program is still at hand. Run r is trial r % trials of cell r // trials."""

    def __init__(self, cells: Sequence[Cell], request: Request, batch_size: int | None) -> None:
        first = cells[0]
        self.cells, self.request, self.gate = cells, request, first.optimizer.gate
        self.runs = len(cells) * request.trials
        self._settings = jax.tree.map(_stacked, *(cell.optimizer.settings for cell in cells))
        self._data, self._varies, self._problem_of_cell = _data_of(cells)

        self.state_bytes = state_bytes(first)
        self.keeps_population = self.runs * self.state_bytes <= MOST_POPULATION_BYTES
        if self.gate.problem.objectives > 1:  # the fronts are taken from the populations
            layout.require_fit(
                f"The fronts of {self.runs:,} runs", 3 * self.runs * self.state_bytes, layout.host_memory()
            )
            self.keeps_population = True
        run_bytes = layout.first_guess_of_run_bytes(self.state_bytes)
        for _ in ("by the size of the state", "by the compiler's own figure"):
            self.layout = layout.choose(
                self.runs,
                self.state_bytes,
                run_bytes,
                batch_size,
                request.threads,
                self.gate.calls_python,
                first.takes_turns,
            )
            devices = tuple(jax.local_devices()[: self.layout.devices])
            data, lanes = self._inputs(0)
            key = (first.signature, self.layout.batch_size, devices, self._varies, self._compiles_apart)
            self.program = _programs.get(key, functools.partial(self._new_program, data, lanes, devices, key))
            if (needed := self.program.bytes_per_batch * len(devices) // self.layout.batch_size) <= run_bytes:
                break
            run_bytes = needed

    @property
    def _compiles_apart(self) -> bool:
        """Only in a short job does the time that this saves outweigh a stop at each evaluation."""
        is_plain = self.layout.devices == 1 and not any(self._varies) and not compiling.on_accelerator()
        is_short = (self.gate.iterations or math.inf) <= 1000 or (self.gate.max_evaluations or math.inf) <= 50_000
        return is_plain and is_short and self.runs <= 64 and _has_dear_objective(self.cells[0])

    def _new_program(self, data: list[Any], lanes: Lanes, devices: Any, key: Any) -> Any:
        arguments = (self.cells[0], data, self._varies, lanes, devices, key)
        if self._compiles_apart:
            with contextlib.suppress(NeedsOneProgram, InputError):  # not every algorithm can be cut in two
                return TwoPrograms(*arguments)
        return (PythonProgram if self.gate.calls_python else Program)(*arguments)

    @property
    def batches(self) -> int:
        return math.ceil(self.runs / self.layout.batch_size)

    def runs_in(self, batch: int) -> int:
        return min(self.layout.batch_size, self.runs - batch * self.layout.batch_size)

    def inputs(self, batch: int) -> tuple[list[Any], Lanes]:
        """On the devices. What all runs share is copied there once."""
        data, lanes = self._inputs(batch)
        data = self.program.place(data)
        self._data = [
            own if varies else placed for own, placed, varies in zip(self._data, data, self._varies, strict=True)
        ]
        return data, lanes

    def _inputs(self, batch: int) -> tuple[list[Any], Lanes]:
        """The last batch is filled up with copies of the last run, since a stopped run slows its batch.

        They get limits of zero where they would call Python, or might miss a target by their rounding.
        """
        width, request = self.layout.batch_size, self.request
        copies_run = not self.gate.calls_python and request.target is None
        running = (np.arange(width) < self.runs_in(batch)) | copies_run
        cell, trial = np.divmod(np.minimum(batch * width + np.arange(width), self.runs - 1), request.trials)
        settings = jax.tree.map(lambda leaf: leaf[cell], self._settings)
        limits: Limits = jax.tree.map(lambda limit: limit * running, settings.limits)
        lanes = Lanes(
            settings=settings._replace(limits=limits),
            seed=np.tile(np.array(divmod(request.seed, 2**32), np.uint32), (width, 1)),
            trial=trial.astype(np.uint32),
            target=np.full(width, math.nan if request.target is None else request.target, request.dtype),
        )
        rows = self._problem_of_cell[cell]
        return [leaf[rows] if varies else leaf for leaf, varies in zip(self._data, self._varies, strict=True)], lanes


def _has_dear_objective(cell: Cell) -> bool:
    snapshot = Definition.of(cell.problem).snapshot
    return snapshot is not None and not cell.problem.stochastic and snapshot.is_dear


def _data_of(cells: Sequence[Cell]) -> tuple[list[Any], tuple[bool, ...], np.ndarray]:
    """The problems' leaves, stacked where they are not one array in memory, and each cell's row in those."""
    problems = {id(cell.problem): cell.problem for cell in cells}
    rows = {place: row for row, place in enumerate(problems)}
    columns = [*zip(*map(jax.tree.leaves, problems.values()), strict=True)]
    varies = tuple(any(not _is_same(leaf, column[0]) for leaf in column[1:]) for column in columns)
    data = [_stacked(*column) if differs else column[0] for column, differs in zip(columns, varies, strict=True)]
    return data, varies, np.array([rows[id(cell.problem)] for cell in cells])


def _is_same(a: Any, b: Any) -> bool:
    """Small arrays count as different, so that a chance agreement of their values compiles nothing."""
    is_large = isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.size > 10_000
    return a is b or (is_large and (a.__array_interface__ == b.__array_interface__ or np.array_equal(a, b)))


def _stacked(*leaves: Any) -> Any:
    if jax.dtypes.issubdtype(getattr(leaves[0], "dtype", float), jax.dtypes.prng_key):
        return jax.numpy.stack(leaves)
    array = np.stack(leaves)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def state_bytes(cell: Cell) -> int:
    return _state_sizes.get(cell.signature, lambda: _state_bytes(cell))


def _state_bytes(cell: Cell) -> int:
    if noted := shelf.current().note(cell.signature):
        return noted
    key, data = jax.ShapeDtypeStruct((), jax.random.key_dtype("threefry2x32")), jax.tree.leaves(cell.problem)
    state = jax.eval_shape(lambda data, key: Functions(cell, ()).optimizer(data).init(key), data, key)
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
    shelf.current().keep_note(cell.signature, size)
    return size
