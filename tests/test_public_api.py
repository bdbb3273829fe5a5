"""A program written against a release keeps working: its names, arguments, attributes and flags are all still there.

Each `stored/api-*.json` is what `describe()` gave at that release, and is never made again.
"""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import pytest
import typer.main

import distmech
from distmech.cli.app import app

RELEASES = sorted((Path(__file__).parent / "stored").glob("api-*.json"))


def parameters_of(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with no constructor of its own.
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def members_of(cls):
    """Its own public methods with their parameters, and its other public attributes."""
    names = {name for base in cls.__mro__ if base.__module__.startswith("distmech") for name in vars(base)}
    names |= {each.name for each in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    found = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    return {
        name: parameters_of(each) if callable(each) and inspect.isroutine(each) else [] for name, each in found.items()
    }


def commands_of(command, path):
    """An option counts as a keyword under each of its spellings, and an argument by its place."""
    parameters = []
    for each in command.params:
        default = None if each.required else repr(each.default)
        if each.param_type_name == "argument":
            parameters.append([each.name, "POSITIONAL_ONLY", default])
        else:
            parameters += [[flag, "KEYWORD_ONLY", default] for flag in (*each.opts, *each.secondary_opts)]
    found = {path: parameters}
    for name in command.list_commands(None) if hasattr(command, "list_commands") else ():
        found |= commands_of(command.get_command(None, name), f"{path} {name}")
    return found


def describe():
    """The parameters of everything that is public, by its full name."""
    found = commands_of(typer.main.get_command(app), "distmech")
    for module in distmech, distmech.domains, distmech.bench:
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters_of(item) if callable(item) and not isinstance(item, enum.EnumType) else []
            if inspect.isclass(item):
                found |= {f"{path}.{member}": each for member, each in members_of(item).items()}
    return found


def breaks(old, new):
    """The ways in which a call that fitted the `old` parameters could fail, or mean something else, under the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_released_call_still_fits(release):
    then, now = json.loads(release.read_text()), describe()
    assert not then.keys() - now.keys()
    assert not [f"{name}: {each}" for name, old in then.items() for each in breaks(old, now[name])]


def test_each_kind_of_break_is_noticed():
    old = parameters_of(lambda first, second, *, gap=1, seed=0: None)
    new = parameters_of(lambda first, *, second, gap=2, method: None)
    assert list(breaks(old, new)) == [
        "second has moved",
        "gap has another default",
        "seed is gone",
        "method is new and required",
    ]
