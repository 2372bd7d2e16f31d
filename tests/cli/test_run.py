import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxlea

MODEL = """
import jaxlea
print("loading")
problem = jaxlea.Problem(lambda x: (x["a"] - 1) ** 2, {"a": 0}, {"a": 3})
hopeless = jaxlea.Problem(lambda x: x[0] * float("nan"), [0], [1])
broken = jaxlea.Problem.from_python(lambda x: 1 / 0, [0], [1])

import itertools, signal
calls = itertools.count(1)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits a deaf ear

def pressed(x):
    if next(calls) == 20:
        signal.raise_signal(signal.SIGINT)
    return x["count"] + (x["kind"] != "relu")

space = {"count": jaxlea.Integer(1, 2), "kind": jaxlea.Choice(["relu", abs])}
interrupted = jaxlea.Problem.from_python(pressed, bounds=space)
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)

    def run(line):
        environment = os.environ | {"JAXLEA_CACHE": str(tmp_path / "cache")}
        arguments = [sys.executable, "-m", "jaxlea", *line.split()]
        return subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run


def test_json_is_what_minimize_gives_also_from_the_programs_on_disk(command, tmp_path):
    expected = jaxlea.minimize(jaxlea.cec2017(5, 10), "msilea", trials=3, iterations=9, seed=4, h_mid=0.2)
    line = "run msilea cec2017:5 --dim 10 --trials 3 --iterations 9 --seed 4 --set h_mid=0.2 --json"
    for done in (command(line + " --plot c.png"), command(line)):
        printed = json.loads(done.stdout)
        assert printed["best_value"] == expected.best_value.tolist()
        assert printed["evaluations"] == expected.evaluations.tolist()
        assert len(done.stderr.splitlines()) == 1
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert any((tmp_path / "cache" / "programs").iterdir())


def test_a_users_problem_is_solved_and_its_prints_stay_out_of_the_table(command):
    done = command("run de model.py:problem --iterations 100")
    assert "loading" not in done.stdout
    line = next(line for line in done.stdout.splitlines() if line.startswith("best x['a']"))
    assert float(line.split()[-1]) == pytest.approx(1, abs=1e-3)


def test_ctrl_c_prints_the_best_so_far(command):
    done = command("run de model.py:interrupted")
    assert done.returncode == 130
    assert "best x['kind'] 'relu'" in done.stdout and "19 in all" in done.stdout


def test_the_clock_ends_a_run(command):
    assert json.loads(command("run de model.py:problem --max-seconds 0.2 --json").stdout)["stop_reason"] == [
        "max_seconds"
    ]


def test_no_answer_is_exit_status_1_and_valid_json(command):
    done = command("run de model.py:hopeless --iterations 1 --json")
    assert done.returncode == 1
    assert json.loads(done.stdout)["best_value"] == [None]
    assert "NaN" in done.stderr


def test_sweep_prints_the_grid_and_saves_it(command, tmp_path):
    done = command("sweep msilea cec2022:4 --param h_mid=0.2,0.5 --trials 3 --iterations 3 --csv s.csv --json")
    assert np.shape(json.loads(done.stdout)["best_value"]) == (2, 3)
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 7


def test_list_names_every_algorithm(command):
    assert set(jaxlea.algorithms()) <= set(command("list").stdout.split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run msilea cec2017:5 --dim 7", "10, 30, 50"),
        ("run msilea cec2018:5", "cec2017"),
        ("run msilea absent.py:problem", "no file"),
        ("run msilea model.py:problme", "Did you mean 'problem'"),
        ("run de model.py:broken", "line 6, raised ZeroDivisionError"),
        ("run msilea cec2017:5 --plot nowhere/c.png", "does not exist"),
        ("sweep msilea cec2017:5 --param h_mid", "NAME=VALUE"),
    ],
)
def test_a_mistake_gets_one_sentence_and_exit_status_2(command, line, words):
    done = command(line)
    (sentence,) = [line for line in done.stderr.splitlines() if line != "loading"]
    assert (done.returncode, done.stdout) == (2, "")
    assert words in sentence
