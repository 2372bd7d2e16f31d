"""Several objectives: CPU seconds for a trial, beside pymoo and pygmo."""

import statistics
import time
from collections.abc import Callable

import numpy as np

import jaxlea
from jaxlea.benchmarks import pareto_benchmark
from scripts.benchmarking.measuring import print_table
from scripts.benchmarking.pareto_peers import BUDGET, pygmo_front, pymoo_front

TRIALS = 30
Call = Callable[[int], list[np.ndarray]]  # from a seed to the fronts of some trials


def report(rounds: int) -> None:
    header = ["problem", "algorithm", "CPU s compiling", "CPU s a trial", "hypervolume", "CPU time over our nsga2's"]
    rows = [row for name in ("zdt1", "dtlz2") for row in _rows(name, rounds)]
    print_table(f"Several objectives: {BUDGET:,} evaluations, ours in calls of {TRIALS} trials", header, rows)


def _rows(name: str, rounds: int) -> list[list[str]]:
    benchmark = pareto_benchmark(name)
    problem = benchmark.problem

    def ours(algorithm: str, seed: int) -> list[np.ndarray]:
        result = jaxlea.pareto(problem, algorithm, trials=TRIALS, seed=seed, max_evaluations=BUDGET)
        return [front.values for front in result.fronts]

    calls: dict[str, Call] = {
        "nsga2": lambda seed: ours("nsga2", seed),
        "pymoo NSGA-II": lambda seed: [pymoo_front("nsga2", problem, seed)],
        "pygmo NSGA-II": lambda seed: [pygmo_front(problem, 5 * seed + trial) for trial in range(5)],
        "nsga3": lambda seed: ours("nsga3", seed),
        "pareto_mix": lambda seed: ours("pareto_mix", seed),
    }
    pymoo_front("nsga2", problem, 0)  # its imports are not timed
    compiling = {}
    for algorithm in calls.keys() & jaxlea.algorithms(objectives=2):
        started = time.process_time()
        jaxlea.pareto(problem, algorithm, trials=TRIALS, max_evaluations=BUDGET, callback=lambda _: True)
        compiling[algorithm] = f"{time.process_time() - started:.1f}"
    seconds: dict[str, list[float]] = {label: [] for label in calls}
    volumes: dict[str, list[float]] = {label: [] for label in calls}
    for seed in range(rounds):
        for label, call in calls.items():
            started = time.process_time()
            fronts = call(seed)
            seconds[label].append((time.process_time() - started) / len(fronts))
            volumes[label] += map(benchmark.hypervolume, fronts)
    cost = {label: statistics.median(each) for label, each in seconds.items()}
    return [
        [
            name,
            label,
            compiling.get(label, ""),
            f"{cost[label]:.3f}",
            f"{statistics.median(volumes[label]):.4f}",
            f"{cost[label] / cost['nsga2']:.1f}",
        ]
        for label in calls
    ]
