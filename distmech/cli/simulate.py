"""`distmech simulate`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmech.cli.arguments import (
    Discount,
    FullyObserved,
    Horizon,
    OwnAllocation,
    OwnRule,
    ResultFile,
    ScenarioFile,
    Seed,
    Sharing,
    check_output,
    load_scenario,
    naming_both,
    read_solved,
    telling_warnings,
)
from distmech.cli.progress import live_status
from distmech.output.terminal import MOST_ROWS_IN_A_PIPE, is_terminal, show, write_out

if TYPE_CHECKING:
    pass

_MOST_ROWS_ON_A_TERMINAL = 20


def simulate(
    file: ScenarioFile,
    result: ResultFile,
    allocation: OwnAllocation = None,
    rule: OwnRule = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Number of runs: 10,000, or fewer for a large model.")
    ] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Cut endless runs after N steps.")] = None,
    seed: Seed = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the estimates as JSON, and nothing else.")] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Also write them as JSON.", readable=False)
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Use N workers. The answer is the same.")] = None,
    address: Annotated[str | None, typer.Option(metavar="A", help="Run on the Ray cluster at this address.")] = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Run a result's policies many times, and compare what they earn and use with the plan, or with a plan of your
    own."""
    with live_status("loading"):
        from distmech import api
        from distmech.io.json_text import write_json
        from distmech.output.spreadsheets import write_file

        if output is not None:
            check_output(output, (".json",), scenario=file, result=result, allocation=allocation, rule=rule)
        solved = read_solved(result)
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with (
        telling_warnings(),
        live_status("starting workers" if workers or address else "starting") as progress,
        naming_both(file, result),
    ):
        simulation = api.simulate(
            model,
            solved,
            allocation=allocation,
            rule=rule,
            runs=runs,
            steps=steps,
            seed=seed,
            workers=workers,
            address=address,
            progress=progress,
        )
    try:
        if output is not None:
            write_file(output, "".join(write_json(simulation.to_dict())).encode())
    finally:
        if as_json:
            write_out(write_json(simulation.to_dict()))
        else:
            from distmech.output.simulation_terminal import display

            show(display(simulation, _MOST_ROWS_ON_A_TERMINAL if is_terminal(sys.stdout) else MOST_ROWS_IN_A_PIPE))
