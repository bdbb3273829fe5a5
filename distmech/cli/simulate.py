"""`distmech simulate`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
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
)
from distmech.cli.progress import live_status
from distmech.output.terminal import MOST_ROWS_IN_A_PIPE, is_terminal, printable, show, write_out

if TYPE_CHECKING:
    from rich.console import RenderableType

    from distmech.core.simulation import PlanComparison, Simulation
    from distmech.core.table import Cell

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
    with live_status("starting workers" if workers or address else "starting") as progress, naming_both(file, result):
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
            show(_display(simulation, _MOST_ROWS_ON_A_TERMINAL if is_terminal(sys.stdout) else MOST_ROWS_IN_A_PIPE))


def _display(simulation: Simulation, most: int) -> Iterator[RenderableType]:
    from rich.text import Text

    from distmech.output import simulation_views

    if simulation.comparison is not None:
        yield from _compared(simulation.comparison, simulation.minimize, most)
        return
    columns, rows = simulation_views.values(simulation)
    *agents, total = rows
    yield from _table(columns, agents or [total], most, total if agents else None)
    for columns, rows in simulation_views.uses(simulation):
        yield from _table(columns, list(rows), most)
    yield from _by_step(simulation, most)
    yield Text(simulation_views.finding(simulation), "bold")
    yield from (Text(printable(said)) for said in simulation_views.overrun_steps(simulation))
    yield from (Text(printable(note), "dim") for note in simulation.notes)


def _compared(comparison: PlanComparison, minimize: bool, most: int) -> Iterator[RenderableType]:
    from rich.text import Text

    from distmech.output import comparison as views

    columns, rows = views.values(comparison, minimize=minimize)
    *agents, total = rows
    yield from _table(columns, agents or [total], most, total if agents else None)
    yield Text(views.finding(comparison, minimize=minimize), "bold")
    yield from (Text(printable(said), "yellow") for said in views.breaches(comparison))
    if not comparison.breaches:
        yield Text("Your plan kept the limits.")
    yield from (Text(printable(note), "dim") for note in comparison.notes)


def _by_step(simulation: Simulation, most: int) -> Iterator[RenderableType]:
    """A row for each step, with the use of the resources and then with the agents in each state."""
    from rich.text import Text

    from distmech.output import simulation_views
    from distmech.output.terminal_tables import listing

    captioned: dict[str, Mapping[str, Sequence[Cell]]] = {
        "The use in each step, on average and at most:": simulation_views.use_by_step(simulation),
        "The agents in each state, on average:": (states := simulation_views.counts_by_step(simulation, "state")),
    }
    for caption, columns in captioned.items():
        if columns:
            rows = [(step, *cells) for step, cells in enumerate(zip(*columns.values(), strict=True))]
            yield from (Text(caption), listing(["step", *columns], rows[:most], alike=columns is states))
            if len(rows) > most:
                yield Text(f"These are the first {most} steps. -o or --json gives more.")
            yield Text()


def _table(
    columns: Sequence[str], rows: Sequence[Sequence[Cell]], most: int, total: Sequence[Cell] | None = None
) -> Iterator[RenderableType]:
    from rich.text import Text

    from distmech.output.terminal_tables import listing

    yield listing(columns, rows[:most], total=total, alike=True)
    if len(rows) > most:
        yield Text(f"These are {most:,} of {len(rows):,} rows. -o or --json gives them all.")
    yield Text()
