"""A batch's functions, compiled for one width. The problem's data comes with each call."""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlea.core import apart, compiling, evaluation, handover, kernels, lapack, settings, shelf
from jaxlea.core.definition import Definition
from jaxlea.running import shapes
from jaxlea.running.cells import Cell
from jaxlea.running.functions import LAUNCH_STEPS, Chunk, Functions, Lanes

_BY_RUN, _WHOLE = PartitionSpec("runs"), PartitionSpec()


class Program:
    """For a traced problem. `key` is all that it depends on."""

    def __init__(
        self, cell: Cell, data: list[Any], varies: Sequence[bool], lanes: Lanes, devices: Any, key: Any
    ) -> None:
        self._devices, self._mesh = devices, Mesh(np.array(devices), ("runs",))
        self._specs = [_BY_RUN if each else _WHOLE for each in varies]
        self._launches = compiling.on_accelerator()
        first, made = self._from_shelf(key, data, lanes) or self._compiled(key, cell, varies, data, lanes)
        self.start, self._advance, self.conclude = made["start"], made["advance"], made.get("conclude")
        self.state_shapes = first.state
        sizes = [compiled.memory_analysis() for compiled in made.values()]
        self.bytes_per_batch = max(
            size.temp_size_in_bytes + 2 * size.output_size_in_bytes if size else 0 for size in sizes
        )

    def _from_shelf(self, key: Any, data: list[Any], lanes: Lanes) -> tuple[Chunk, dict[str, Any]] | None:
        if (note := shelf.current().note(key)) is None:
            return None
        first, made = shapes.from_json(note["chunk"]), {}
        for name, label in note["labels"].items():
            inputs = jax.tree.structure(((data, *_examples(name, first, lanes)), {}))
            made[name] = shelf.current().program(label, inputs, jax.tree.structure(first), self._devices)
        return (first, made) if all(made.values()) else None

    def _compiled(
        self, key: Any, cell: Cell, varies: Sequence[bool], data: list[Any], lanes: Lanes
    ) -> tuple[Chunk, dict[str, Any]]:
        """XLA compiles one function while Python traces the next."""
        stock, functions = shelf.current(), Functions(cell, varies)
        options = compiling.lighter_options() if cell.takes_turns else {}
        with ThreadPoolExecutor(1) as compiler:
            in_background = functools.partial(compiler.submit, settings.for_another_thread(stock.compile))
            start = self._lowered(functions.start, data, lanes)
            pending = {"start": in_background(start, self._devices)}
            first: Chunk = jax.tree.map(lambda info: jax.ShapeDtypeStruct(info.shape, info.dtype), start.out_info)
            if first.state.noise_contest:
                ending = self._lowered(functions.conclude, data, *_examples("conclude", first, lanes))
                pending["conclude"] = in_background(ending, self._devices)
            advance = functions.launch if self._launches else functions.advance
            lowered = self._lowered(advance, data, *_examples("advance", first, lanes))
            made = {"advance": stock.compile(lowered, self._devices, **options)}
            made |= {name: future.result() for name, future in pending.items()}
        labels = {name: stock.labels.get(id(compiled)) for name, compiled in made.items()}
        if all(labels.values()) and (chunk := shapes.as_json(first)):
            stock.keep_note(key, {"chunk": chunk, "labels": labels})
        return first, made

    def _lowered(self, function: Any, data: list[Any], *rest: Any) -> Any:
        function = kernels.with_whole_loops(lapack.without_deadlock(function))
        if len(self._devices) == 1:
            return shelf.current().lower(function, data, *rest)
        specs = (self._specs, *(_WHOLE if isinstance(each, np.int32) else _BY_RUN for each in rest))
        sharded = jax.shard_map(function, mesh=self._mesh, in_specs=specs, out_specs=_BY_RUN, check_vma=False)
        shardings = jax.tree.map(functools.partial(NamedSharding, self._mesh), specs)
        return shelf.current().lower(sharded, data, *rest, in_shardings=shardings)

    def place(self, data: list[Any]) -> list[Any]:
        """Copy the problem's data to the devices once, and not for every chunk."""
        is_sharded = len(self._devices) > 1
        return jax.device_put(data, [NamedSharding(self._mesh, spec) if is_sharded else None for spec in self._specs])

    def advance(self, data: list[Any], state: Any, keys: Any, targets: Any, steps: int) -> Chunk:
        """Up to `steps` steps, for which the host need wait only once."""
        if not self._launches:
            return self._advance(data, state, keys, targets, np.int32(steps))
        logs = []
        for left in range(steps, 0, -LAUNCH_STEPS):
            chunk = self._advance(data, state, keys, targets, np.int32(left))
            state = chunk.state
            logs.append(chunk.log)
        return _with_logs(chunk, logs)


def _with_logs(chunk: Chunk, logs: list[Any]) -> Chunk:
    return chunk._replace(log=jax.tree.map(lambda *parts: np.concatenate(parts, 1), *jax.device_get(logs)))


def _examples(name: str, first: Chunk, lanes: Lanes) -> tuple[Any, ...]:
    """The arguments of a function, after the data."""
    rows = (first.state, first.keys, lanes.target)
    return {"start": (lanes,), "advance": (*rows, np.int32(0)), "conclude": rows}[name]


class PythonProgram:
    """For a Python objective: each function is a generator of `handover`, and `advance` makes one step."""

    bytes_per_batch = 0

    def __init__(
        self, cell: Cell, data: list[Any], varies: Sequence[bool], lanes: Lanes, devices: Any, key: Any
    ) -> None:
        functions = Functions(cell, varies, hands_over=True)
        self.start, first, first_asked = handover.compiled(functions.start, data, lanes)
        self.state_shapes = jax.tree.map(lambda info: jax.ShapeDtypeStruct(info.shape, info.dtype), first.state)
        rows = (self.state_shapes, first.keys, lanes.target)
        self.advance, _, asked = handover.compiled(functions.advance_once, data, *rows)
        self.columns_asked = first_asked | asked
        self.conclude = handover.compiled(functions.conclude, data, *rows)[0] if first.state.noise_contest else None

    def place(self, data: list[Any]) -> list[Any]:
        return jax.device_put(data)


class TwoPrograms:
    """A `Program` whose objective is compiled apart, and so only once. The host carries each batch of points across."""

    bytes_per_batch, conclude = 0, None

    def __init__(
        self, cell: Cell, data: list[Any], varies: Sequence[bool], lanes: Lanes, devices: Any, key: Any
    ) -> None:
        self._search = PythonProgram(cell, data, varies, lanes, devices, key)
        self.state_shapes, self.place = self._search.state_shapes, self._search.place
        structure = jax.tree.structure(cell.problem)

        def measure(data: list[Any], points: jax.Array) -> Any:
            return evaluation.measure(jax.tree.unflatten(structure, data), points, None)

        like = Definition.of(cell.problem).snapshot.shapes  # type: ignore[union-attr]
        self._objective = apart.Answerer(measure, data, self.state_shapes.leader, like, self._search.columns_asked)

    def start(self, data: list[Any], lanes: Lanes) -> Chunk:
        return self._objective.run(self._search.start(data, lanes), data)

    def advance(self, data: list[Any], state: Any, keys: Any, targets: Any, steps: int) -> Chunk:
        logs = []
        for _ in range(steps):
            chunk = self._objective.run(self._search.advance(data, state, keys, targets), data)
            state = chunk.state
            logs.append(chunk.log)
            if np.all(chunk.stopped):
                break
        return _with_logs(chunk, logs)
