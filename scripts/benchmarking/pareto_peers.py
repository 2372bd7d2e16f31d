"""One trial of pymoo or pygmo on a test problem, with its own objective, at its defaults."""

import numpy as np

from jaxlea import Problem
from jaxlea.optimizers.pareto.directions import spread_directions, usual_count

BUDGET, SIZE = 25_000, 100


def pymoo_front(algorithm: str, problem: Problem, seed: int) -> np.ndarray:
    """The feasible values of the last population."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    name, objectives = str(problem.name), problem.objectives
    sizes = {"n_var": problem.dim, "n_obj": objectives} if name.startswith(("dtlz", "wfg")) else {}
    directions = spread_directions(objectives, usual_count(objectives) if objectives <= 3 else SIZE)
    method = NSGA3(directions) if algorithm == "nsga3" else NSGA2(SIZE)
    last = minimize(get_problem(name, **sizes), method, ("n_eval", BUDGET), seed=seed).pop
    return last.get("F")[last.get("feas")]


def pygmo_front(problem: Problem, seed: int) -> np.ndarray:
    """NSGA-II on ZDT or DTLZ, all in C++, with pymoo's rates and etas."""
    import pygmo

    name, number = str(problem.name)[:-1], int(str(problem.name)[-1])
    own = pygmo.zdt(number, problem.dim) if name == "zdt" else pygmo.dtlz(number, problem.dim, problem.objectives)
    method = pygmo.nsga2(gen=BUDGET // SIZE - 1, cr=0.9, eta_c=15, m=1 / problem.dim, eta_m=20, seed=seed)
    return pygmo.algorithm(method).evolve(pygmo.population(own, SIZE, seed=seed)).get_f()
