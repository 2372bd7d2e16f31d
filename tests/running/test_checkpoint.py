import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxlea

SMALL = {"trials": 2, "iterations": 3, "update": "synchronous"}


def sphere(x, centre=0.0):
    return jnp.sum((x - centre) ** 2)


def assert_same(first, second):
    for name in ("best_x", "best_value", "evaluations", "history", "history_evaluations"):
        assert getattr(first, name).tobytes() == getattr(second, name).tobytes(), name


def unfinished(path):
    with np.load(path) as archive:
        return any(name.endswith("/keys") for name in archive)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_bit_for_bit(how, tmp_path):
    path, options = tmp_path / "run.npz", {"trials": 5, "iterations": 20_000, "batch_size": 2, "population_size": 10}
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "  # a background job ignores it
    code += f"import jaxlea; jaxlea.minimize(jaxlea.cec2022(4), 'msilea', checkpoint={str(path)!r}, **{options})"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as child:
        while not path.exists() and child.poll() is None:
            time.sleep(0.005)
        child.send_signal(how)
    assert unfinished(path)
    resumed = jaxlea.minimize(jaxlea.cec2022(4), "msilea", checkpoint=path, **options)
    assert_same(resumed, jaxlea.minimize(jaxlea.cec2022(4), "msilea", **options))
    assert not unfinished(path)


def test_an_interrupted_sweep_loses_only_the_chunk_in_progress(tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 700:
            raise KeyboardInterrupt
        return x @ x

    def sweep(**options):
        return jaxlea.sweep(problem, "de", {"population_size": [4, 5]}, iterations=100, **options)

    problem, path = jaxlea.Problem.from_python(objective, [-1, -1], [1, 1]), tmp_path / "new" / "sweep"
    with pytest.raises(KeyboardInterrupt):
        sweep(checkpoint=path)
    resumed = sweep(checkpoint=path)
    total = len(calls)
    assert total <= resumed.evaluations.sum() + 8 * 5
    assert_same(resumed, sweep(checkpoint=path))
    assert len(calls) == total
    assert_same(resumed, sweep())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "run.npz"
    jaxlea.minimize(jaxlea.Problem(sphere, [-1], [1], args=(0.0,)), "msilea", checkpoint=path, **SMALL)
    return path.read_bytes()


def refused(content, path, words, fn=sphere, upper=1, centre=0.0, algorithm="msilea", **options):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=words):
        jaxlea.minimize(
            jaxlea.Problem(fn, [-1], [upper], args=(centre,)), algorithm, checkpoint=path, **SMALL | options
        )
    return path.read_bytes() == content


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"trials": 3}, "trials"),
        ({"h_mid": 0.2}, "h_mid was 0.35"),
        ({"iterations": 4}, "iterations"),
        ({"population_size": 8}, "population_size"),
        ({"dtype": "float32"}, "dtype"),
        ({"algorithm": "lea"}, "algorithm"),
        ({"upper": 2}, "bounds"),
        ({"centre": 0.5}, "args"),
        ({"fn": lambda x, centre: abs(x[0])}, "objective"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(saved, tmp_path, change, words):
    assert refused(saved, tmp_path / "run.npz", f"other settings.*{words}", **change)


def test_a_damaged_checkpoint_is_refused_and_kept(saved, tmp_path):
    flipped = bytearray(saved)
    flipped[saved.index(b"history.npy") + 170] ^= 0xFF
    for content in (b"", b"notes", saved[: len(saved) // 2], bytes(flipped)):
        assert refused(content, tmp_path / "run.npz", "damaged")
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], object))
    assert refused((tmp_path / "pickled.npz").read_bytes(), tmp_path / "run.npz", "damaged")


def test_a_checkpoint_of_a_later_format_is_refused_and_kept(tmp_path):
    header = json.dumps({"format": "jaxlea checkpoint", "version": 99}).encode()
    np.savez(tmp_path / "later.npz", header=np.frombuffer(header, np.uint8))
    assert refused((tmp_path / "later.npz").read_bytes(), tmp_path / "run.npz", "newer jaxlea")


def test_an_unfinished_checkpoint_of_version_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "checkpoint_v1.npz", tmp_path)
    assert unfinished(path)
    with np.load(path) as archive:
        stored, done = archive["0/0/history"], archive["0/0/iterations"].min()
    result = jaxlea.minimize(jaxlea.cec2022(4), "msilea", trials=2, iterations=20, population_size=6, checkpoint=path)
    assert result.iterations.tolist() == [20, 20]
    assert result.history[:, : done + 1].tolist() == stored[:, : done + 1].tolist()


@pytest.mark.parametrize(("step", "failures"), [("fsync", 1), ("replace", 1), ("fsync", 10**6)])
def test_a_failed_save_warns_and_the_run_returns_its_result(tmp_path, monkeypatch, step, failures):
    real, calls = getattr(os, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) <= failures:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, step, failing)
    problem = jaxlea.Problem(sphere, [-1], [1], args=(0.0,))
    with pytest.warns(UserWarning, match="No space left.*run.npz") as warned:
        result = jaxlea.minimize(problem, "msilea", checkpoint=tmp_path / "run.npz", **SMALL)
    assert len(warned) == 1
    assert_same(result, jaxlea.minimize(problem, "msilea", **SMALL))
    assert os.listdir(tmp_path) == ["run.npz"] * (failures == 1)
