"""The arguments that commands share, and the reading and checking of the files that they name."""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from distmech.cli.progress import live_status
from distmech.core.errors import InputError, InputWarning
from distmech.core.result import Model, Result
from distmech.output.terminal import tell

_MOST_WARNINGS = 5
_FOREIGN = "Files in other tools' formats"

ScenarioFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A scenario in YAML or JSON, or a CATS, .mdp, .POMDP or .dpomdp file.", readable=False
    ),
]
Horizon = Annotated[int | None, typer.Option(metavar="H", help="Plan for H steps, in place of the file's horizon.")]
Sharing = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="How per-step resources go out: dispatched, booked or expected."),
]
Discount = Annotated[
    float | None, typer.Option(metavar="D", help="Use this discount, not the file's.", rich_help_panel=_FOREIGN)
]
FullyObserved = Annotated[
    bool, typer.Option("--fully-observed", help="Read a POMDP as the MDP beneath it.", rich_help_panel=_FOREIGN)
]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="From solve -o.", readable=False)]
_OWN = "Your own plan, to compare with the result's"
OwnAllocation = Annotated[
    Path | None,
    typer.Option(
        "--allocation",
        metavar="TABLE",
        help="Who gets what, with the columns agent, resource and amount.",
        readable=False,
        rich_help_panel=_OWN,
    ),
]
OwnRule = Annotated[
    Path | None,
    typer.Option(
        "--rule",
        metavar="TABLE",
        help="What to do, with the columns state and action, and perhaps agent, model, step and priority.",
        readable=False,
        rich_help_panel=_OWN,
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the runs' random draws.")]


def load_scenario(
    file: Path, horizon: int | None, discount: float | None, fully_observed: bool, sharing: str | None = None
) -> Model[Any]:
    """`load` under a status line, with its warnings on standard error."""
    with telling_warnings(), live_status("loading"):
        from distmech.files import load

        return load(file, horizon=horizon, discount=discount, fully_observed=fully_observed, sharing=sharing)


@contextmanager
def telling_warnings(most: int = _MOST_WARNINGS) -> Iterator[None]:
    """Put the warnings about input that are given inside on standard error."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", InputWarning)
        try:
            yield
        finally:
            _tell_some(list(dict.fromkeys(str(each.message) for each in given if each.category is InputWarning)), most)


def _tell_some(notes: list[str], most: int) -> None:
    for note in notes[:most]:
        tell(f"warning: {note}")
    if len(notes) > most:
        tell(f"warning: and {len(notes) - most:,} more")


def read_solved(path: Path) -> Result:
    """The result of `solve` in a file."""
    from distmech.files import load_result

    if not isinstance(result := load_result(path), Result):
        article = "an" if result.kind[0] in "aeiou" else "a"
        raise InputError(f"this is {article} {result.kind}, not the result of `solve`", str(path))
    return result


def check_apart(files: dict[str, Path | None]) -> None:
    """Refuse one file in two roles, such as a result that would overwrite its scenario."""
    given = [(what, path) for what, path in files.items() if path is not None]
    for (first, one), (second, other) in itertools.combinations(given, 2):
        both_exist = os.path.exists(one) and os.path.exists(other)
        if one.samefile(other) if both_exist else os.path.abspath(one) == os.path.abspath(other):
            raise InputError(f"is the {first} itself; choose another file for the {second}", str(other))


def check_output(output: Path, suffixes: tuple[str, ...], **inputs: Path | None) -> None:
    """Raise now what would otherwise lose the work, or one of the files that it is made from."""
    from distmech.io.document import in_file
    from distmech.io.files import check_writable

    for what, path in inputs.items():
        check_apart({what: path, "output": output})
    with in_file(str(output)):
        if output.suffix.lower() not in suffixes:
            raise InputError(f"expected a file whose name ends in {' or '.join(suffixes)}")
        check_writable(output)


@contextmanager
def naming_both(scenario: Path, result: Path) -> Iterator[None]:
    """Name the two files in the error that says that they do not belong together."""
    from distmech.api import MISMATCH

    try:
        yield
    except InputError as error:
        if error.place[:1] != (MISMATCH,):
            raise
        raise InputError(error.cause, f"{result} is not a result of {scenario}", *error.place[1:]) from None
