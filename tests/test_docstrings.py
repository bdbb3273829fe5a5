"""Every public name's docstring gives its parameters and an example, and the examples run."""

import dataclasses
import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import distmech

NAMES = {name: getattr(distmech, name) for name in distmech.__all__}
PUBLIC = {
    **{name: public for name, public in NAMES.items() if not inspect.ismodule(public)},
    **{f"bench.{name}": getattr(distmech.bench, name) for name in distmech.bench.__all__},
    **{f"domains.{name}": getattr(distmech.domains, name) for name in distmech.domains.__all__},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(Path(__file__).parents[1] / "scenarios", folder / "scenarios")
    return folder


def own_parameters(public):
    """A result's class leaves the fields that it inherits to its base."""
    if inspect.isclass(public) and "__init__" not in vars(public):
        return []
    bases = [base for base in getattr(public, "__mro__", ())[1:] if dataclasses.is_dataclass(base)]
    inherited = {field.name for base in bases for field in dataclasses.fields(base)}
    return [name for name in inspect.signature(public).parameters if name not in inherited and name[0] != "_"]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_every_parameter(name):
    described = re.findall(r"(?m)^    \**(\w+): ", inspect.getdoc(PUBLIC[name]))
    assert [parameter for parameter in own_parameters(PUBLIC[name]) if parameter not in described] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_examples_run(name, folder, monkeypatch, borrowed_cluster):
    monkeypatch.chdir(folder)
    assert "\nExample:\n    >>> " in inspect.getdoc(PUBLIC[name])
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, verbose=False)
    names = {**NAMES, "distmech": distmech, "Cluster": borrowed_cluster}
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs=names):
        runner.run(examples)
    assert runner.tries
    assert not runner.failures
