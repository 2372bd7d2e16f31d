"""What is measured in fresh processes: cold starts, and the CEC functions on one core."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

from scripts.benchmarking.measuring import ROOT, print_table

README_COMMAND = ["-m", "jaxlea", "run", "msilea", "cec2017:5", "--dim", "30", "--trials", "30"]
STARTS = {
    "importing JAX and making one array": ["-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"],
    "MSILEA as a plain JAX script": ["-m", "scripts.benchmarking.yardsticks"],
    "the README's command, first start": README_COMMAND,
    "the README's command, second start": README_COMMAND,
}


def in_fresh_process(module: str, call: str, one_core: bool = False) -> Any:
    """The result of `call`, an expression on a module of this folder."""
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); " * one_core
    code = f"{pin}import json; from scripts.benchmarking.{module} import *; print(json.dumps({call}))"
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))


def _seconds(arguments: list[str], cache: str) -> float:
    started = time.perf_counter()
    environment = os.environ | {"JAXLEA_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}  # as in an installed package
    subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def report_starts(rounds: int) -> None:
    times = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            times.append([_seconds(command, cache) for command in STARTS.values()])
    medians = [statistics.median(each) for each in zip(*times, strict=True)]
    rows = [[label, f"{each:.2f}", f"{each / medians[0]:.1f}"] for label, each in zip(STARTS, medians, strict=True)]
    print_table("A whole process: import, compile and run", ["", "seconds", "over importing JAX"], rows)


def report_functions() -> None:
    measured = in_fresh_process("cec_evaluators", "measure()", one_core=hasattr(os, "sched_setaffinity"))
    rows = []
    for suite, dim in dict.fromkeys((row["suite"], row["dim"]) for row in measured):
        ratios = {row["function"]: row["ours"] / row["peer"] for row in measured if row["suite"] == suite}
        ends = [f"{ratios[number]:.1f} (F{number})" for number in (pick(ratios, key=ratios.get) for pick in (min, max))]
        rows.append([f"{suite}, {dim}-D", f"{statistics.median(ratios.values()):.1f}", *ends])
    print_table(
        "Each CEC function over minionpy's C++ evaluator, one core each", ["", "median", "lowest", "highest"], rows
    )
