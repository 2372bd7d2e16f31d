"""The algorithms by name."""

from collections.abc import Callable

from jaxlea.core import checks
from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.core.optimizer import Optimizer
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
from jaxlea.optimizers.love.msilea import lea, msilea
from jaxlea.optimizers.lshade import lshade
from jaxlea.optimizers.lsrtde import lsrtde
from jaxlea.optimizers.melgwo import melgwo
from jaxlea.optimizers.open_es import open_es
from jaxlea.optimizers.pareto.auto import auto as pareto_auto
from jaxlea.optimizers.pareto.mix import pareto_mix
from jaxlea.optimizers.pareto.moead import moead
from jaxlea.optimizers.pareto.nsga2 import nsga2
from jaxlea.optimizers.pareto.nsga3 import nsga3
from jaxlea.optimizers.pso import pso
from jaxlea.optimizers.sep_cmaes import sep_cmaes

Factory = Callable[..., Optimizer]

_FACTORIES: list[Factory] = [
    msilea,
    lea,
    alea,
    pso,
    gwo,
    hho,
    eapso,
    melgwo,
    keo,
    bpbo,
    de,
    lshade,
    jso,
    lsrtde,
    cmaes,
    sep_cmaes,
    open_es,
    auto,
]
_FOR_SEVERAL: list[Factory] = [nsga2, nsga3, moead, pareto_mix, auto]
_BY_NAME = {factory.__name__: factory for factory in _FACTORIES + _FOR_SEVERAL}


def algorithms(objectives: int = 1) -> list[str]:
    """The names of the built-in algorithms for a problem with so many objectives.

    >>> algorithms(objectives=2)
    ['nsga2', 'nsga3', 'moead', 'pareto_mix', 'auto']
    """
    return [
        factory.__name__ for factory in (_FOR_SEVERAL if checks.count("objectives", objectives) > 1 else _FACTORIES)
    ]


def factory_for(algorithm: str | Factory, objectives: int = 1) -> Factory:
    factory = _named(algorithm, algorithms(objectives))
    return pareto_auto if factory is auto and objectives > 1 else factory


def _named(algorithm: str | Factory, offered: list[str]) -> Factory:
    if callable(algorithm):
        return algorithm
    if not isinstance(algorithm, str):
        raise InputError(
            f"The algorithm must be a name or a factory such as jaxlea.msilea, not {type(algorithm).__name__}."
        )
    if algorithm.lower() == "ahho":
        raise InputError(
            "AHHO is not available: its equations could not be obtained, and a reconstruction from its abstract misses "
            "its published results by orders of magnitude. Quote the published figures, or use 'hho'."
        )
    if algorithm.lower() not in _BY_NAME:
        hint = nearest_hint(algorithm, _BY_NAME)
        raise InputError(f"There is no algorithm {algorithm!r}; there are {', '.join(offered)}.{hint}")
    return _BY_NAME[algorithm.lower()]
