"""Timing calls side by side, and printing tables."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jaxlea

ROOT = Path(__file__).parents[2]


def headline_problem() -> jaxlea.Problem:
    return jaxlea.cec2017(5, dim=30)


def ours(algorithm: Any, **options: Any) -> Callable[[], int]:
    """A call of the public `minimize`, which returns the evaluations spent."""
    return lambda: int(jaxlea.minimize(headline_problem(), algorithm, **{"trials": 30} | options).evaluations.sum())


def rates(calls: Mapping[str, Callable[[], int]], rounds: int) -> dict[str, float]:
    """Evaluations a second by the wall clock: the median of rounds that take the calls in turn, after a warm-up."""
    measured: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(1 + rounds):
        for name, call in calls.items():
            started = time.perf_counter()
            measured[name].append(call() / (time.perf_counter() - started))
    return {name: statistics.median(each[1:]) for name, each in measured.items()}


def print_table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(row) + " |", flush=True)
