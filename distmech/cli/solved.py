"""A scenario with its result, as the commands that show results read them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from distmech.cli.solve import check_apart
from distmech.core.errors import InputError
from distmech.core.result import Result

ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="From solve -o.", readable=False)]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the runs' random draws.")]


def read_solved(path: Path) -> Result:
    """The result of `solve` in a file."""
    from distmech.files import load_result

    if not isinstance(result := load_result(path), Result):
        raise InputError("this is a simulation, not the result of `solve`", str(path))
    return result


def check_output(output: Path, suffixes: tuple[str, ...], **inputs: Path) -> None:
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
