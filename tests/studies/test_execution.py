from concurrent.futures import Future
from itertools import count
from types import SimpleNamespace

from jaxlea.studies.execution import CellQueue, execute


def test_a_lane_keeps_its_program_and_joins_another_only_at_the_end():
    queue = CellQueue(SimpleNamespace(program=program) for program in "abcabcaaa")
    taken = {0: "", 1: ""}
    for lane in (0, 1, 1, 0, 1, 1, 1, 0, 1):
        taken[lane] += queue.take(lane).program
    assert taken == {0: "aaa", 1: "bbccaa"}
    assert not queue


def test_a_cell_that_kills_every_worker_fails_and_the_others_finish(monkeypatch):
    monkeypatch.setattr("jaxlea.studies.execution._POLL_SECONDS", 0)
    names = count()
    alive = [next(names)]

    def submit(cell, lane):
        future = Future()
        if cell.key == "deadly":
            alive[0] = next(names)
        else:
            future.set_result("done")
        return future

    cells = [SimpleNamespace(program=0, key=key) for key in ("deadly", "harmless")]
    ended = {cell.key: end for cell, end in execute(cells, SimpleNamespace(lanes=lambda: alive, submit=submit))}
    assert ended["harmless"] == "done"
    assert "4 workers died" in ended["deadly"].sentence
