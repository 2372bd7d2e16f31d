"""`jaxlea list`."""

from jaxlea.benchmarks import PARETO_BENCHMARKS, SUITES
from jaxlea.cli.printing import print_table
from jaxlea.optimizers.registry import algorithms, factory_for


def listing() -> None:
    """List the algorithms and the built-in problems."""
    for objectives, title in ((1, ""), (2, "for several objectives")):
        summaries = {name: factory_for(name, objectives).__doc__ or "" for name in algorithms(objectives)}
        print_table(
            ["algorithm", title], [[name, text.partition("\n")[0]] for name, text in summaries.items()], labels=2
        )
        print()
    rows = [
        [f"{name}:{min(suite.functions)} to {name}:{max(suite.functions)}", ", ".join(map(str, suite.dimensions))]
        for name, suite in SUITES.items()
    ]
    print_table(["problem", "--dim"], [*rows, ["FILE.py:NAME", "your own jaxlea.Problem"]], labels=2)
    print()
    rows = [[", ".join(PARETO_BENCHMARKS)], ["DTLZ and WFG take a number of objectives, as in dtlz2-m5."]]
    print_table(["problems with several objectives"], rows)
