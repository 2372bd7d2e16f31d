"""The names of `jaxlea`."""

from jaxlea.benchmarks import cec2017, cec2022
from jaxlea.core.compiling import jit
from jaxlea.core.draws import Draws
from jaxlea.core.errors import InputError
from jaxlea.core.gate import Gate
from jaxlea.core.optimizer import Optimizer, run
from jaxlea.core.pareto_gate import ParetoGate
from jaxlea.core.problem import Problem
from jaxlea.core.scores import Score
from jaxlea.core.spaces import Choice, Integer, Real
from jaxlea.core.state import PopulationState, State, keep_better
from jaxlea.optimizers.auto import auto
from jaxlea.optimizers.bpbo import bpbo
from jaxlea.optimizers.cmaes import cmaes
from jaxlea.optimizers.de import de
from jaxlea.optimizers.eapso import eapso
from jaxlea.optimizers.gwo import gwo
from jaxlea.optimizers.hho import hho
from jaxlea.optimizers.jso import jso
from jaxlea.optimizers.keo import keo
from jaxlea.optimizers.love.alea import alea
from jaxlea.optimizers.love.couple import Couple
from jaxlea.optimizers.love.msilea import lea, msilea
from jaxlea.optimizers.lshade import lshade
from jaxlea.optimizers.lsrtde import lsrtde
from jaxlea.optimizers.melgwo import melgwo
from jaxlea.optimizers.open_es import open_es
from jaxlea.optimizers.pareto.mix import pareto_mix
from jaxlea.optimizers.pareto.moead import moead
from jaxlea.optimizers.pareto.nsga2 import nsga2
from jaxlea.optimizers.pareto.nsga3 import nsga3
from jaxlea.optimizers.pso import pso
from jaxlea.optimizers.registry import algorithms
from jaxlea.optimizers.sep_cmaes import sep_cmaes
from jaxlea.running.execute import Interrupted
from jaxlea.running.front import Front
from jaxlea.running.minimize import minimize
from jaxlea.running.pareto import pareto
from jaxlea.running.pareto_result import ParetoResult
from jaxlea.running.result import Result
from jaxlea.running.search import Search
from jaxlea.running.sweep import SweepResult, sweep
from jaxlea.wrappers.islands import islands
from jaxlea.wrappers.polish import polish
from jaxlea.wrappers.restarts import restarts

__all__ = [
    "Choice",
    "Couple",
    "Draws",
    "Front",
    "Gate",
    "InputError",
    "Integer",
    "Interrupted",
    "Optimizer",
    "ParetoGate",
    "ParetoResult",
    "PopulationState",
    "Problem",
    "Real",
    "Result",
    "Score",
    "Search",
    "State",
    "SweepResult",
    "alea",
    "algorithms",
    "auto",
    "bpbo",
    "cec2017",
    "cec2022",
    "cmaes",
    "de",
    "eapso",
    "gwo",
    "hho",
    "islands",
    "jit",
    "jso",
    "keep_better",
    "keo",
    "lea",
    "lshade",
    "lsrtde",
    "melgwo",
    "minimize",
    "moead",
    "msilea",
    "nsga2",
    "nsga3",
    "open_es",
    "pareto",
    "pareto_mix",
    "polish",
    "pso",
    "restarts",
    "run",
    "sep_cmaes",
    "sweep",
]
