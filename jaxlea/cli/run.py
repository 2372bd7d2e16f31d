"""`jaxlea run`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import typer

from jaxlea.cli import options, printing
from jaxlea.cli.fronts import show_fronts
from jaxlea.core.errors import InputError
from jaxlea.running.minimize import minimize
from jaxlea.running.pareto import pareto
from jaxlea.running.result import Result


def run(
    algorithm: options.Algorithm,
    problem: options.ProblemName,
    dim: options.Dim = None,
    trials: options.Trials = 1,
    seed: options.Seed = 0,
    iterations: options.Iterations = None,
    max_evaluations: options.Budget = None,
    population_size: options.PopulationSize = None,
    target: options.Target = None,
    dtype: options.Dtype = "float64",
    settings: options.Settings = None,
    checkpoint: options.CheckpointPath = None,
    plot: Annotated[
        Path | None, typer.Option(help="Save the convergence curve, or the fronts, as .png, .pdf or .svg.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(help="With several objectives, save a row for each point of each front.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Run trials of one algorithm on one problem.

    The exit status is 1 if no trial found a feasible point with a finite value.
    """
    options.require_writable(csv)
    if plot is not None:
        from jaxlea.files.figures import figure_format

        figure_format(plot)
    limits = {"iterations": iterations, "max_evaluations": max_evaluations, "population_size": population_size}
    keywords = options.keywords(
        settings, trials=trials, seed=seed, target=target, dtype=dtype, checkpoint=checkpoint, **limits
    )
    with options.users_problem(problem, dim, dtype) as loaded:
        if csv is not None and loaded.objectives == 1:
            raise InputError("--csv saves fronts, and this problem has one objective: use --json.")
        result: Any = (minimize if loaded.objectives == 1 else pareto)(loaded, algorithm, **keywords)

    heading = f"{algorithm} on {problem}, {loaded.dim}-D, {trials} trial{'s' * (trials > 1)}, seed {seed}\n"
    call: dict[str, Any] = {"algorithm": algorithm, "problem": problem, "trials": trials, "seed": seed, "dtype": dtype}
    if loaded.objectives > 1:
        return show_fronts(result, heading, call, as_json, csv, plot)
    if as_json:
        best = {name: getattr(result, name) for name in ("x", "fun", "success", "message")}
        printing.print_json(result, **call, **best)
    else:
        print(heading)
        _print_summary(result, with_point=".py:" in problem)
    if plot is not None:
        from jaxlea.running.plots import plot_convergence

        plot_convergence(result, algorithm, plot)
    if not result.success:
        print(f"jaxlea: {result.message}", file=sys.stderr)
        raise typer.Exit(1)


def _print_summary(result: Result, with_point: bool) -> None:
    problem = result.problem
    values = result.best_value[result.feasible] if result.feasible.any() else result.best_value
    rows = [["value", *printing.statistics(values, problem.maximize)]]
    if problem.optimum is not None:
        errors = problem.optimum - values if problem.maximize else values - problem.optimum
        rows.append(["error", *printing.statistics(errors, maximize=False)])
    printing.print_table(["", *printing.STATISTICS], rows)
    print()
    if with_point:
        for path, leaf in jax.tree.leaves_with_path(result.x):
            print(f"{'best x' + jax.tree_util.keystr(path):12} {np.array2string(np.asarray(leaf), separator=', ')}")
    if not result.feasible.all():
        print(
            f"feasible     {result.feasible.sum()} of {len(result.feasible)} trials"
            + ", which the table covers" * result.success
        )
    printing.print_cost(result)
    if result.success:
        print(result.message)
