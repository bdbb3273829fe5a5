"""`distmech solve`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import distmech
from distmech.cli.check import ScenarioFile
from distmech.cli.progress import live_status
from distmech.cli.terminal import NO_ANSWER, is_terminal, show, write_out
from distmech.model.errors import InputError, TooLargeError
from distmech.model.result import Result, Status

_MOST_ROWS_ON_A_TERMINAL = 40


def solve(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="RESULT", help="Also write the result to a file.", readable=False),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds, with the best answer so far.")
    ] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="Relative gap that counts as optimal.")] = 1e-6,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the solver's random choices.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Use N workers, on a private local Ray unless --address is given.")
    ] = None,
    address: Annotated[str | None, typer.Option(metavar="A", help="Run on the Ray cluster at this address.")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="Auctions: decomposed (default), compact, central or flat.")
    ] = None,
    no_payments: Annotated[bool, typer.Option("--no-payments", help="Allocate, but compute no payments.")] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Graphical models: show the selfish and the social outcome side by side.")
    ] = False,
) -> None:
    """Solve a scenario. Ctrl-C stops the search and gives the best answer so far."""
    with live_status("loading"):
        from distmech.formats import load, save

        if output is not None:
            _check_output(output, file)
        model = load(file)
    with live_status("starting workers" if workers or address else "starting") as progress:
        try:
            result = distmech.solve(
                model,
                method=method,
                payments=not no_payments,
                compare=compare,
                gap=gap,
                time_limit=time_limit,
                seed=seed,
                workers=workers,
                address=address,
                progress=progress,
            )
        except InputError as error:
            if not error.place and not isinstance(error, TooLargeError):
                raise  # It is about an option, not about the scenario.
            raise type(error)(error.cause, str(file), *error.place) from None
    try:
        if output is not None:
            save(result, output)
    finally:
        _print(result, as_json)
    if result.status is Status.INFEASIBLE:
        raise typer.Exit(NO_ANSWER)


def _check_output(output: Path, scenario: Path) -> None:
    from distmech.formats.scenario import check_destination

    check_destination(output)
    if os.path.exists(output) and os.path.exists(scenario) and output.samefile(scenario):
        raise InputError("is the scenario itself; choose another file for the result", str(output))


def _print(result: Result, as_json: bool) -> None:
    if as_json:
        from distmech.formats.json_text import write_json

        write_out(write_json(result.to_dict()))
    else:
        from distmech.cli.views import VIEWS

        show(VIEWS[result.kind].display(result, _MOST_ROWS_ON_A_TERMINAL if is_terminal(sys.stdout) else None))
