"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import jaxlea

ROOT = Path(jaxlea.__file__).parent
RUNNING = {"core", "files", "indicators", "optimizers", "wrappers", "benchmarks"}
MAY_IMPORT = {
    "core": set(),
    "files": {"core"},
    "optimizers": {"core", "wrappers"},
    "wrappers": {"core"},
    "benchmarks": {"core", "indicators"},
    "running": RUNNING,
    "microgrid": RUNNING | {"running"},
    "studies": RUNNING | {"running"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_those_below_it(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]:
                    top, _, rest = module.partition(".")
                    assert top != "jaxlea" or rest.partition(".")[0] in MAY_IMPORT[package] | {package}, (path, module)


def test_every_algorithm_is_public():
    assert {*jaxlea.algorithms(), *jaxlea.algorithms(objectives=2)} <= set(jaxlea.__all__)
    assert all(hasattr(jaxlea, name) for name in jaxlea.__all__)
