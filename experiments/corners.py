"""Run every algorithm and wrapper at the corners of what the manual offers, and fail on a hang or a wrong answer.

python experiments/corners.py [NAME ...]
"""

import faulthandler
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxlea

SECONDS = 300  # for one corner, after which the stacks are printed and the process ends
WRAPPERS = {
    "islands": lambda problem, **options: jaxlea.islands(jaxlea.cmaes(problem, **options), 4),
    "restarts": lambda problem, **options: jaxlea.restarts(jaxlea.alea(problem, **options)),
    "polish": lambda problem, **options: jaxlea.polish(jaxlea.cmaes(problem, **options), steps=5),
}
STUDY = """
trials = 30
max_evaluations = 3000
algorithms = ["alea", "cmaes", "auto"]

[[problems]]
suite = "cec2017"
dim = 100
functions = [5, 21]
"""
_TIMES = np.linspace(0, 5, 50)


def linear_algebra(x):
    covariance = x[0] * jnp.exp(-((_TIMES[:, None] - _TIMES) ** 2) / x[1]) + x[2] * jnp.eye(_TIMES.size)
    spectra = jnp.linalg.eigvalsh(covariance) + jnp.linalg.svd(covariance, compute_uv=False)
    return jnp.linalg.solve(covariance, _TIMES).sum() + spectra.max() + jax.scipy.linalg.expm(-covariance).trace()


def largest_dimensions(algorithm):
    for problem in (jaxlea.cec2017(5, dim=100), jaxlea.cec2022(1, dim=20)):
        result = jaxlea.minimize(problem, algorithm, trials=30, max_evaluations=5000)
        with jax.enable_x64(True):
            assert np.allclose(problem(result.best_x), result.best_value, 1e-9, 0)


def far_from_the_start(algorithm):
    problem = jaxlea.Problem.unbounded(lambda x: jnp.sum((x - np.array([100, -100, 0])) ** 2), np.zeros(3), 0.1)
    result = jaxlea.minimize(problem, algorithm, trials=10, max_evaluations=30_000)
    return f"median distance {np.median(result.best_value) ** 0.5 / 0.1:.1g} scales"


def noise(algorithm):
    def measure(x, key):
        return jnp.sum(x**2) + jnp.sin(40 * x + 1) @ jax.random.normal(key, x.shape)

    result = jaxlea.minimize(
        jaxlea.Problem(measure, [-3] * 3, [5] * 3, stochastic=True), algorithm, trials=200, max_evaluations=3000
    )
    covered = np.mean(abs(result.best_value - (result.best_x**2).sum(1)) < 2 * result.standard_errors)
    assert covered > 0.9
    return f"the truth lies within two standard errors in {covered:.0%}"


def matrices_in_the_objective(algorithm):
    problem = jaxlea.Problem(linear_algebra, [0.1, 0.1, 0.01], [5, 5, 1])
    assert jaxlea.minimize(problem, algorithm, trials=30, max_evaluations=200).success


def a_million_parameters(algorithm):
    problem = jaxlea.Problem.unbounded(lambda x: jnp.mean((x - 1) ** 2), np.zeros(1_000_000))
    assert jaxlea.minimize(problem, algorithm, iterations=3, dtype="float32").success


def a_sweep(algorithm):
    assert jaxlea.sweep(
        jaxlea.cec2017(5, dim=100), algorithm, {"sigma": [0.1, 0.3]}, trials=30, max_evaluations=3000
    ).feasible.all()


def a_study(_):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY)
        command = [sys.executable, "-m", "jaxlea", "study", "study.toml", "--out", "results"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=SECONDS)


def main(chosen):
    every = [*jaxlea.algorithms(), *WRAPPERS]
    corners = {
        largest_dimensions: every,
        far_from_the_start: every,
        noise: [name for name in every if name != "polish"],  # which refuses noise
        matrices_in_the_objective: ["de", "cmaes", "islands"],
        a_million_parameters: ["sep_cmaes", "open_es", "auto"],
        a_sweep: ["alea", "cmaes"],
        a_study: ["alea, cmaes and auto"],
    }
    for corner, names in corners.items():
        for name in names:
            if not chosen or {name, corner.__name__} & {*chosen}:
                faulthandler.dump_traceback_later(SECONDS, exit=True)
                started, remark = time.perf_counter(), corner(WRAPPERS.get(name, name))
                print(
                    f"{corner.__name__:26} {name:10} {time.perf_counter() - started:5.1f} s  {remark or ''}", flush=True
                )


if __name__ == "__main__":
    main(sys.argv[1:])
