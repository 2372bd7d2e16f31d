"""The CEC2017 and CEC2022 benchmark suites, and test problems with several objectives."""

from jaxlea.benchmarks.cec import cec2017, cec2022, suite_problem
from jaxlea.benchmarks.pareto.catalogue import PARETO_BENCHMARKS, ParetoBenchmark, pareto_benchmark
from jaxlea.benchmarks.suites import SUITES

__all__ = ["PARETO_BENCHMARKS", "SUITES", "ParetoBenchmark", "cec2017", "cec2022", "pareto_benchmark", "suite_problem"]
