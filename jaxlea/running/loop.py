"""Run the batches of a traced problem chunk by chunk, one to a thread. The caller's thread keeps their records."""

import math
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlea.core import compiling, settings
from jaxlea.running.batch import Batch, unfinished
from jaxlea.running.functions import Chunk, most_steps
from jaxlea.running.job import Job
from jaxlea.running.steering import Steering


class _Turn(NamedTuple):
    chunks: list[Chunk]
    is_last: bool
    step_seconds: float
    steps_left: float  # by the progress so far


def run_job(job: Job, batches: dict[int, Batch], steering: Steering) -> None:
    """Bring every batch to its end, unless `steering` stops them. `batches` always holds the last chunks recorded."""
    with ThreadPoolExecutor(job.layout.threads) as pool:
        loop = _Loop(job, batches, steering, pool)
        while waiting := unfinished(job, batches):
            if steering.stops():  # every run still gets its first population
                loop.go_through([index for index in waiting if index not in batches])
                break
            loop.go_through(waiting)
            steering.after_round()
    for index in unfinished(job, batches) if job.program.conclude else ():
        (data, lanes), batch = job.inputs(index), batches[index]
        chunk = job.program.conclude(data, batch.state, batch.keys, lanes.target)
        batches[index] = batch._replace(shown=batch.after(chunk, job, index, True).outcome)


class _Loop:
    def __init__(self, job: Job, batches: dict[int, Batch], steering: Steering, pool: ThreadPoolExecutor) -> None:
        self._job, self._batches, self._steering, self._pool = job, batches, steering, pool
        self._inputs: dict[int, Any] = {}
        self._running: dict[Future[_Turn], int] = {}
        self._step_seconds = math.inf  # chunks are sized by the clock, and results do not depend on where they end

    def go_through(self, indices: list[int]) -> None:
        """Give each batch one chunk if the runs go in rounds, or else all of its chunks."""
        waiting, job, batches = deque(indices), self._job, self._batches
        turns = math.ceil(len(indices) / job.layout.threads)
        taken = max((int(batch.outcome.iterations.max()) for batch in batches.values() if batch.outcome), default=0)

        def send_next() -> None:
            while waiting and len(self._running) < job.layout.threads:
                batch = batches.get(index := waiting.popleft(), Batch())
                if batch.state is None or not self._steering.stops():
                    self._send(index, batch.state, batch.keys, self._steps(turns, self._steering.most_steps(taken)))

        send_next()
        while self._running:
            for future in wait(self._running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                index, turn = self._running.pop(future), future.result()
                self._step_seconds = turn.step_seconds or self._step_seconds
                # The next chunk is under way before this one's log is read.
                if not turn.is_last and not self._steering.in_rounds:
                    self._send(index, turn.chunks[-1].state, turn.chunks[-1].keys, self._steps(1, turn.steps_left))
                send_next()
                batch = batches.get(index, Batch())
                for chunk in turn.chunks:
                    batch = batch.after(chunk, job, index, turn.is_last)
                batches[index] = batch
                if turn.is_last:
                    del self._inputs[index]
            self._steering.tick()

    def _steps(self, turns: int, most: float) -> int:
        most = min(most, most_steps(self._job.layout.batch_size))
        return int(max(1, min(self._steering.chunk_seconds(turns) / self._step_seconds, most)))

    def _send(self, index: int, state: Any, keys: Any, steps: int) -> None:
        if index not in self._inputs:
            self._inputs[index] = self._job.inputs(index)
        work = settings.for_another_thread(_take_turn)
        self._running[self._pool.submit(work, self._job.program, *self._inputs[index], state, keys, steps)] = index


def _take_turn(program: Any, data: list[Any], lanes: Any, state: Any, keys: Any, steps: int) -> _Turn:
    started = time.perf_counter()
    chunks = [program.start(data, lanes) if state is None else program.advance(data, state, keys, lanes.target, steps)]
    stopped = np.asarray(chunks[0].stopped)
    step_seconds = 0.0 if state is None else (time.perf_counter() - started) / steps
    if stopped.all() and program.conclude:
        chunks.append(jax.block_until_ready(program.conclude(data, chunks[0].state, chunks[0].keys, lanes.target)))
    left = math.inf
    if compiling.on_accelerator():  # it makes all the steps that it is sent, even past the end of the runs
        progress, iteration = jax.device_get((chunks[0].progress, chunks[0].state.iteration))
        left = 8 + float(np.where(stopped, 0, (iteration + 1.0) * (1 / np.maximum(progress, 1e-9) - 1)).max())
    return _Turn(chunks, bool(stopped.all()), step_seconds, left)
