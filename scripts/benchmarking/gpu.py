"""What an iteration would launch on an A100, by XLA's GPU compiler. Nothing runs, so nothing here is a time."""

import os
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies

import jaxlea
from jaxlea.benchmarks.cec import suite_problem
from jaxlea.benchmarks.pareto.catalogue import PARETO_BENCHMARKS, pareto_benchmark
from jaxlea.benchmarks.suites import SUITES
from jaxlea.optimizers.registry import factory_for
from scripts.benchmarking import thunks
from scripts.benchmarking.measuring import ROOT, headline_problem, print_table

TRIALS, ITERATIONS = 1024, 500
COLUMNS = ["kernels", "dispatches", "waits"]
WITH_AN_ORDER = ["msilea", "lea", "hho", "eapso", "melgwo", "keo", "bpbo"]

# Without the three versions, XLA keeps branches and library calls out of CUDA graphs.
A100 = """platform_name: "CUDA"  device_description_str: "NVIDIA A100"  gpu_device_info {
    core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41  memory_bandwidth: 2039040000000  l2_cache_size: 41943040
    shared_memory_per_core: 167936  shared_memory_per_block_optin: 166912  shared_memory_per_block: 49152
    cuda_compute_capability { major: 8 }  device_memory_size: 85000000000  threads_per_warp: 32
    threads_per_block_limit: 1024  threads_per_core_limit: 2048
    registers_per_core_limit: 65536  registers_per_block_limit: 65536
    thread_dim_limit_x: 1024  thread_dim_limit_y: 1024  thread_dim_limit_z: 64
    block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
    driver_version: "12.9.0"  runtime_version: "12.9.0"  compile_time_toolkit_version: "12.9.0" }"""


def report() -> None:
    """Count in the environment that has the CUDA compiler, which scripts/benchmark makes."""
    python = ROOT / ".venv-gpu/bin/python"
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "2"}  # or it looks for a driver
    subprocess.run([python, "-m", __name__], cwd=ROOT, env=environment, check=True)


def counts(function: Callable[..., Any], *shapes: Any) -> Counter[str]:
    gpu = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]
    lowered = jaxlea.jit(function, in_shardings=jax.sharding.SingleDeviceSharding(gpu), donate_argnums=0).lower(*shapes)
    with tempfile.TemporaryDirectory() as dump:
        compiled = lowered.compile({"xla_gpu_autotune_level": 0, "xla_dump_to": dump})
        return thunks.count(thunks.read(Path(dump), compiled.as_text()))


def of_step(optimizer: jaxlea.Optimizer) -> Counter[str]:
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), TRIALS))
    return counts(jax.vmap(optimizer.step), jax.eval_shape(jax.vmap(optimizer.init), keys), keys)


def of_evaluation(problem: jaxlea.Problem) -> Counter[str]:
    """Of a step that does nothing but evaluate a population."""
    gate = (jaxlea.Gate if problem.objectives == 1 else jaxlea.ParetoGate)(problem)
    return of_step(
        jaxlea.Optimizer(
            gate,
            {},
            lambda state, draws: gate.populate(state, draws, 30),
            lambda state, _: _with_scores(*gate.evaluate(state, state.population)),
        )
    )


def _with_scores(state: jaxlea.PopulationState, scores: Any) -> jaxlea.PopulationState:
    return state.replace(scores=scores)


def _built(name: str, problem: jaxlea.Problem, **options: Any) -> jaxlea.Optimizer:
    return factory_for(name, problem.objectives)(problem, iterations=ITERATIONS, **options)


def _row(label: str, *counted: Counter[str]) -> list[str]:
    """Several programs give the range of each count."""
    ends = [sorted({pick(each[column] for each in counted) for pick in (min, max)}) for column in COLUMNS]
    return [label, *(" to ".join(f"{end:,}" for end in pair) for pair in ends)]


def algorithm_rows() -> Iterator[list[str]]:
    for name in jaxlea.algorithms():
        yield _row(name, of_step(_built(name, headline_problem())))
        if name in WITH_AN_ORDER:
            yield _row(f"{name}, synchronous", of_step(_built(name, headline_problem(), update="synchronous")))
    for name in jaxlea.algorithms(objectives=2):
        yield _row(f"{name} on zdt1", of_step(_built(name, pareto_benchmark("zdt1").problem)))
    for wrapper in (jaxlea.islands, jaxlea.restarts, jaxlea.polish):
        yield _row(f"{wrapper.__name__} of pso", of_step(wrapper(_built("pso", headline_problem()))))
    microgrid = _built("msilea", jaxlea.microgrid.operating_problem(), update="synchronous")
    yield _row("msilea, synchronous, on the microgrid", of_step(microgrid))


def problem_rows() -> Iterator[list[str]]:
    for suite, dim in (("cec2017", 30), ("cec2022", 20)):
        problems = [getattr(jaxlea, suite)(number, dim) for number in SUITES[suite][0]]
        yield _row(f"each function of {suite}, {dim}-D", *map(of_evaluation, problems))
        yield _row(f"{suite} in a study, {dim}-D", of_evaluation(suite_problem(suite, 5, dim)))
    problems = [pareto_benchmark(name).problem for name in PARETO_BENCHMARKS]
    yield _row("each test problem with several objectives", *map(of_evaluation, problems))


def main() -> None:
    with jax.enable_x64(True), mock.patch("jax.default_backend", lambda: "gpu"):
        for title, rows in (("One iteration", algorithm_rows), ("Evaluating 30 points", problem_rows)):
            print_table(f"{title} of {TRIALS:,} trials on an A100, compiled and not run", ["", *COLUMNS], rows())


if __name__ == "__main__":
    main()
