"""Our algorithms for several objectives beside pymoo and pygmo, at 25,000 evaluations.

    python -m experiments.pareto_fronts [--algorithms auto "pymoo nsga2" ...] [--problems zdt1 ...] [--trials 30]

The peers' figures are those of experiments/published/pareto_peers.csv. A problem that is not there is run with pymoo's
NSGA-II and NSGA-III, which needs the extra `benchmark`. The medians replace their rows in
experiments/results/pareto_fronts.csv. By default, auto runs on every problem, and the published algorithms on those
whose trials do not scatter.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxlea
from jaxlea.benchmarks import ParetoBenchmark
from jaxlea.benchmarks.pareto.catalogue import benchmark_named
from scripts.benchmarking.pareto_peers import BUDGET, pymoo_front

FOLDER = Path(__file__).parent
RESULTS = FOLDER / "results" / "pareto_fronts.csv"
TRIALS, PEER_TRIALS = 10, 3
STEADY = ["zdt1", "zdt2", "zdt3", "dtlz2", "bnh", "tnk"]
OTHERS = ["dtlz5", "dtlz6", "wfg1", "wfg2-m3", "wfg5", "wfg8", "dtlz2-m5", "wfg4-m5", "dtlz2-m8"]


def hypervolumes(benchmark: ParetoBenchmark, algorithm: object, trials: int = TRIALS, **options: float) -> np.ndarray:
    result = jaxlea.pareto(benchmark.problem, algorithm, trials=trials, max_evaluations=BUDGET, threads=1, **options)
    return np.array([benchmark.hypervolume(front.values) * front.feasible for front in result.fronts])


def measured(name: str, algorithm: str, trials: int | None) -> dict[str, object]:
    benchmark, (library, _, theirs) = benchmark_named(name), algorithm.partition(" ")
    if library == "pymoo":
        seeds = range(trials or PEER_TRIALS)
        volumes = [benchmark.hypervolume(pymoo_front(theirs, benchmark.problem, seed)) for seed in seeds]
    else:
        volumes = hypervolumes(benchmark, algorithm, trials or TRIALS)
    spread = dict(zip(("least", "median", "most"), np.quantile(volumes, [0, 0.5, 1]).round(6), strict=True))
    return {"problem": name, "algorithm": algorithm, "trials": len(volumes), **spread}


def summarise(results: pd.DataFrame, peers: pd.DataFrame) -> None:
    table = (
        pd.concat([results, peers])
        .drop_duplicates(["problem", "algorithm"])
        .pivot(index="problem", columns="algorithm", values="median")
    )
    table["best peer"] = table.filter(regex="^py").max(axis=1)
    print(table.filter(regex="^(?!py)|pymoo nsga").round(4).to_string())
    for label, rows in table.groupby(np.where(table.index.isin(peers.problem), "the recorded", "the other")):
        for rival in ("pymoo nsga2", "best peer") if "auto" in table else ():
            count = f"{(rows.auto >= rows[rival]).sum()} of {label} {rows.auto.count()} problems"
            print(f"auto equals or beats {rival} on {count}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="*", help="by default auto, nsga2, nsga3 and moead")
    parser.add_argument("--problems", nargs="*", help="by default those with recorded peers, and nine others")
    parser.add_argument("--trials", type=int, help=f"by default {TRIALS} of ours and {PEER_TRIALS} of pymoo")
    arguments = parser.parse_args()
    peers = pd.read_csv(FOLDER / "published" / "pareto_peers.csv")
    rows = {(row["problem"], row["algorithm"]): row for row in pd.read_csv(RESULTS).to_dict("records")}
    for name in arguments.problems or [*peers.problem.unique(), *OTHERS]:
        ours = arguments.algorithms or ["auto", *["nsga2", "nsga3", "moead"] * (name in STEADY)]
        rivals = [] if name in set(peers.problem) else ["pymoo nsga2", "pymoo nsga3"]
        for algorithm in [*ours, *(rival for rival in rivals if (name, rival) not in rows)]:
            rows[name, algorithm] = measured(name, algorithm, arguments.trials)
            pd.DataFrame([rows[key] for key in sorted(rows)]).to_csv(RESULTS, index=False)
    summarise(pd.DataFrame(rows.values()), peers)


if __name__ == "__main__":
    main()
