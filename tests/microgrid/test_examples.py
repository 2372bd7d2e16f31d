"""The examples in the help of the public names."""

import doctest
from pathlib import Path

import pytest

from jaxlea import microgrid


@pytest.mark.parametrize("name", microgrid.__all__)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(microgrid) | {"Path": Path}
    example = doctest.DocTestParser().get_doctest(getattr(microgrid, name).__doc__, names, name, None, None)
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0
