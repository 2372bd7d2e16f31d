"""A batch of a Python objective, as questions and answers. `minimize` and `Search` both run on it.

Each answer goes into the batch at once. A step that was cut short is made again from its state, and then asks only
for the points that it has not been told.
"""

from typing import Any

import numpy as np

from jaxlea.core.errors import warn
from jaxlea.running.batch import Batch
from jaxlea.running.functions import Chunk
from jaxlea.running.job import Job


class Dialogue:
    def __init__(self, job: Job, index: int, batches: dict[int, Batch]) -> None:
        self._job, self.index, self._batches = job, index, batches
        self._data, self._lanes = job.inputs(index)
        self._columns = job.cells[0].problem.model.columns  # type: ignore[attr-defined]
        self._heard: list[np.ndarray] = []  # the answers to the question at hand
        self.concluding = False  # the next step is the contest that ends a stochastic run
        self.points: np.ndarray | None = None  # those asked for now, flat. None between two steps
        self.runs = np.zeros(0, int)  # the run that asks for each

    @property
    def batch(self) -> Batch:
        return self._batches.get(self.index, Batch())

    def begin_step(self) -> None:
        self._exchange, self._heard = self._new_exchange(), []
        self._earlier = np.concatenate(self.batch.told) if self.batch.told else None
        self._go_on(None)

    def tell(self, rows: np.ndarray) -> None:
        """Answer the first of `points`, or all of them."""
        assert self.points is not None
        told = np.concatenate([self.points[: len(rows)], rows], axis=1)
        self._batches[self.index] = self.batch._replace(told=(*self.batch.told, told))
        self._heard.append(rows)
        self.points, self.runs = self.points[len(rows) :], self.runs[len(rows) :]
        if not len(self.points):
            self._go_on(self._reply())

    def cut_short(self) -> Batch:
        """The batch as if its step had ended with what it has been told. The dialogue itself is left as it is."""
        if not self.batch.told:
            return self.batch
        scratch = Dialogue(self._job, self.index, {self.index: self.batch})
        scratch.concluding = self.concluding
        scratch.begin_step()
        while scratch.points is not None:
            scratch._go_on(scratch._reply(), ends=False)
        return scratch.batch

    def _new_exchange(self) -> Any:
        batch, program = self.batch, self._job.program
        if batch.outcome is None:
            return program.start(self._data, self._lanes)
        function = program.conclude if self.concluding else program.advance
        return function(self._data, batch.state, batch.keys, self._lanes.target)

    def _go_on(self, reply: Any, ends: bool = True) -> None:
        while True:
            try:
                points, self._wanted, _ = self._exchange.send(reply)
            except StopIteration as end:
                self._end_step(end.value, ends)
                return
            asked = points[self._wanted]
            self._heard = self._recalled(asked)
            known = sum(map(len, self._heard))
            self.points = asked[known:]
            self.runs = np.nonzero(self._wanted)[0][known:] + self.index * self._job.layout.batch_size
            if len(self.points):
                return
            reply = self._reply()

    def _recalled(self, asked: np.ndarray) -> list[np.ndarray]:
        if self._earlier is None or not len(self._earlier) or not len(asked):
            return []
        told, (count, dim) = self._earlier[: len(asked)], asked.shape
        slack = 1e3 * np.finfo(asked.dtype).eps * abs(asked).max(0)  # another machine rounds otherwise
        if told.shape[1] == dim + self._columns and (abs(told[:, :dim] - asked[: len(told)]) <= slack).all():
            self._earlier = self._earlier[count:]
            return [told[:, dim:]]
        warn(f"The resumed run asks for other points than before, so {len(self._earlier)} stored values go unused.")
        kept = np.concatenate(self.batch.told)[: -len(self._earlier)]
        self._batches[self.index], self._earlier = self.batch._replace(told=(kept,) if len(kept) else ()), None
        return []

    def _reply(self) -> tuple[np.ndarray, np.ndarray]:
        """A point that has no answer counts as not evaluated."""
        rows = np.full((self._wanted.size, self._columns), np.nan, self._job.request.dtype)
        done = np.zeros(self._wanted.size, bool)
        if self._heard:
            heard = np.concatenate(self._heard)
            places = np.flatnonzero(self._wanted)[: len(heard)]
            with np.errstate(over="ignore"):
                rows[places], done[places] = heard, True
        return rows.reshape(*self._wanted.shape, -1), done.reshape(self._wanted.shape)

    def _end_step(self, chunk: Chunk, ends: bool) -> None:
        stopped = ends and bool(np.asarray(chunk.stopped).all())
        is_last = stopped and (self.concluding or self._job.program.conclude is None)
        left = (self._earlier,) if self._earlier is not None and len(self._earlier) else ()
        self._batches[self.index] = self.batch.after(chunk, self._job, self.index, is_last)._replace(told=left)
        self.concluding, self.points = self.concluding or stopped, None
