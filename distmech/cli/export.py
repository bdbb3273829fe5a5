"""`distmech export` and `distmech schema`: what other tools need."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from distmech.cli.arguments import Discount, FullyObserved, Horizon, ScenarioFile, Sharing, check_apart, load_scenario
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, located
from distmech.kinds import kind_named
from distmech.output.terminal import is_terminal, tell, write_out


def export(
    file: ScenarioFile,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="OUT", help="A .mps, .yaml or .json file, perhaps .gz.", readable=False),
    ],
    minimize: Annotated[
        bool, typer.Option("--minimize", help="MPS: minimise minus the welfare. CBC and GLPK need this.")
    ] = False,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Write an auction's MILP as MPS, or any model as one self-contained scenario."""
    from distmech.files import save
    from distmech.io.files import suffix_of

    if suffix_of(output) not in (".mps", ".yaml", ".yml", ".json"):
        raise InputError("expected a file whose name ends in .mps, .yaml, .yml or .json", str(output))
    if minimize and suffix_of(output) != ".mps":
        raise InputError("--minimize is for .mps files")
    check_apart({"scenario": file, "export": output})
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with live_status("writing"):
        if suffix_of(output) != ".mps":
            save(model, output)
        elif write_mps := kind_named(model.kind).mps_writer():
            write_mps(model, output, minimize=minimize)
            if not minimize and is_terminal(sys.stderr):
                tell("note: CBC and GLPK cannot read that this file maximises; for them, add --minimize")
        else:
            raise InputError(f"only an auction can be exported as MPS, and this is of kind {model.kind}", str(file))


def schema(
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write it to a file.", readable=False)
    ] = None,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from distmech.files import scenario_schema
    from distmech.io.files import write_text
    from distmech.io.json_text import write_json

    pieces = write_json(scenario_schema())
    if output is None:
        write_out(pieces)
    else:
        with located(str(output)):
            write_text(output, pieces)
