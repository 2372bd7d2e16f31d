"""Run the batches of a Python objective on the caller's thread."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlea.running.batch import Batch, unfinished
from jaxlea.running.dialogue import Dialogue
from jaxlea.running.job import Job
from jaxlea.running.outcome import Outcome
from jaxlea.running.steering import Steering

Extras = dict[tuple[int, bytes], Any]  # of `has_aux`, by the identity of the model and by the point


class _Paused(Exception):
    pass


def run_job(job: Job, batches: dict[int, Batch], steering: Steering, extras: Extras) -> None:
    """Bring every batch to its end, unless `steering` or Ctrl-C stops them. They then show all that was evaluated."""
    dialogues: dict[int, Dialogue] = {}
    earlier = set(extras)
    try:
        while (waiting := unfinished(job, batches)) and not (batches and steering.stops()):
            for index in waiting if steering.in_rounds else waiting[:1]:
                if index not in dialogues:
                    dialogues[index] = Dialogue(job, index, batches)
                _make_step(dialogues[index], job, steering.stops, steering.tick, extras)
            if extras:
                _keep_the_best(extras, earlier, batches)
            if not steering.stops():
                steering.after_round()
    except KeyboardInterrupt:
        _show_what_was_told(dialogues, batches)
        raise
    for index, cut in _show_what_was_told(dialogues, batches).items():
        if job.program.conclude is not None and cut.state is not None and not dialogues[index].concluding:
            ending = Dialogue(job, index, {index: cut._replace(told=())})
            ending.concluding = True
            _make_step(ending, job, lambda: False, lambda: None, extras)
            batches[index] = batches[index]._replace(shown=ending.batch.outcome)


def _show_what_was_told(dialogues: dict[int, Dialogue], batches: dict[int, Batch]) -> dict[int, Batch]:
    cuts = {index: each.cut_short() for index, each in dialogues.items() if not each.batch.is_finished}
    batches.update({index: dialogues[index].batch._replace(shown=cut.outcome) for index, cut in cuts.items()})
    return cuts


def _make_step(
    dialogue: Dialogue, job: Job, stops: Callable[[], bool], tick: Callable[[], None], extras: Extras
) -> None:
    dialogue.begin_step()
    try:
        while dialogue.points is not None:
            cells = dialogue.runs // job.request.trials
            problems = [job.cells[cell].problem for cell in cells] if cells[0] != cells[-1] else None
            count = len(cells) if problems is None else len([*next(itertools.groupby(problems, id))[1]])
            _answer(dialogue, job.cells[cells[0]].problem, dialogue.points[:count], stops, tick, extras)
    except _Paused:
        return
    tick()


def _answer(dialogue: Dialogue, problem: Any, points: np.ndarray, stops: Any, tick: Any, extras: Extras) -> None:
    """However it ends, the dialogue is told every value that was computed."""
    model, waiting = problem.model, iter(points)
    rows: list[np.ndarray] = []
    next_tick = time.perf_counter() + 0.1

    def hand_in() -> None:
        if rows:
            told = np.array(rows)
            rows.clear()
            dialogue.tell(told)

    def take(row: np.ndarray, extra: Any) -> None:
        nonlocal next_tick
        rows.append(row)
        if model.has_aux:
            extras[id(model), next(waiting).tobytes()] = extra
        if not model.batched and stops():
            raise _Paused
        if time.perf_counter() > next_tick:
            hand_in()
            tick()
            next_tick = time.perf_counter() + 0.1

    try:
        model.answer(points, problem.lower, take)
    finally:
        hand_in()
    if stops():
        raise _Paused


def _keep_the_best(extras: Extras, earlier: set[Any], batches: dict[int, Batch]) -> None:
    if not any(batch.told for batch in batches.values()):
        best = {row.tobytes() for batch in batches.values() if batch.outcome for row in _answers(batch.outcome)}
        for key in [key for key in extras if key[1] not in best and key not in earlier]:
            del extras[key]


def _answers(outcome: Outcome) -> np.ndarray:
    """The points that a result may offer: a front is taken from the whole population."""
    return np.concatenate(outcome.report["population"]) if "values" in outcome.report else outcome.best_x
