"""Run auto on engineering designs and on problems with equalities, beside SciPy's differential evolution.

    python experiments/auto_constraints.py

Each trial has 20,000 evaluations. It succeeds if it ends feasible and within 1e-6 of the best known value for a design,
or within 0.1% for a problem with equalities. SciPy gets as many trial points, with its default strategy and population,
no early stop and no polish. The table goes to experiments/results/auto_constraints.csv. The exit status is 1 if auto
succeeds in under 90% of the trials on a design, or has a worse median than SciPy, or succeeds in under 75% with
equalities.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from constrained_problems import DESIGNS, EQUALITIES, Design
from paper_rows import keep, parse_arguments
from scipy.optimize import NonlinearConstraint, differential_evolution

import jaxlea

BUDGET, TRIALS, SCIPY_TRIALS, SEED = 20_000, 20, 3, 1


def by_scipy(design: Design, seed: int) -> float:
    with np.errstate(all="ignore"):
        found = differential_evolution(
            lambda x: design.formulas(np, x)[0],
            [*zip(design.lower, design.upper, strict=True)],
            constraints=NonlinearConstraint(lambda x: design.formulas(np, x)[1], -np.inf, 0),
            integrality=design.integers,
            maxiter=BUDGET // (15 * len(design.lower)) - 1,
            tol=0,
            polish=False,
            rng=seed,
        )
    return found.fun if found.maxcv == 0 else np.inf


def line_of(name: str, design: Design, threads: int | None) -> dict[str, Any]:
    result = jaxlea.minimize(design.problem(), trials=TRIALS, seed=SEED, max_evaluations=BUDGET, threads=threads)
    values = {"auto": np.where(result.feasible, result.best_value, np.inf)}
    if name in DESIGNS:
        values["scipy"] = np.array([by_scipy(design, seed) for seed in range(SCIPY_TRIALS)])
    line: dict[str, Any] = {"problem": name, "best_known": design.best}
    for solver, found in values.items():
        succeeded = found - design.best <= (1e-6 if name in DESIGNS else 1e-3) * abs(design.best)
        line |= {f"{solver}_successes": succeeded.mean(), f"{solver}_median": np.median(found)}
    return line


def main() -> int:
    threads = parse_arguments(__doc__).threads
    table = pd.DataFrame(line_of(name, design, threads) for name, design in (DESIGNS | EQUALITIES).items())
    keep(table, "auto_constraints.csv")
    print(table.to_string(index=False, float_format="{:.10g}".format))
    too_rare = table.auto_successes < np.where(table.problem.isin([*DESIGNS]), 0.9, 0.75)
    return int(too_rare.any() or (table.auto_median > table.scipy_median * (1 + 1e-9)).any())


if __name__ == "__main__":
    sys.exit(main())
