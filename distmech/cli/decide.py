"""`distmech decide`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmech.cli.arguments import (
    Discount,
    FullyObserved,
    Horizon,
    ResultFile,
    ScenarioFile,
    Sharing,
    check_output,
    load_scenario,
    naming_both,
    read_solved,
    telling_warnings,
)
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, quoted
from distmech.output.terminal import MOST_ROWS_ON_A_TERMINAL, is_terminal, show, write_out

if TYPE_CHECKING:
    from rich.console import RenderableType

    from distmech.core.table import Cell


def decide(
    file: ScenarioFile,
    result: ResultFile,
    states: Annotated[
        Path,
        typer.Option(metavar="TABLE", help="Today's states: CSV or Excel, with agent and state.", readable=False),
    ],
    step: Annotated[int, typer.Option(metavar="T", help="The present step, counting from 0.")] = 0,
    stock: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT", help="What is left of a consumable. Give it once for each."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of a randomised policy's draws.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print each agent's action as JSON.")] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Also write them as CSV.", readable=False)
    ] = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Say what each agent does now, from a result and today's states."""
    stocks = _stocks(stock or [])
    with live_status("loading"):
        from distmech import api
        from distmech.io.json_text import write_json
        from distmech.output.spreadsheets import write_csv

        if output is not None:
            check_output(output, (".csv",), scenario=file, result=result, states=states)
        solved = read_solved(result)
    model = load_scenario(file, horizon, discount, fully_observed, sharing or getattr(solved, "sharing", None))
    with telling_warnings(), live_status("deciding"), naming_both(file, result):
        decisions = api.decisions(model, solved, states, step, stocks, seed)
        rows = list(decisions.table.rows)
    try:
        if output is not None:
            write_csv(decisions.table._replace(rows=rows), output)
    finally:
        if as_json:
            write_out(write_json(decisions.actions))
        else:
            show(_display(decisions.table.columns, rows, is_terminal(sys.stdout)))


def _stocks(given: Sequence[str]) -> dict[str, float]:
    stocks = {}
    for each in given:
        name, _, amount = each.rpartition("=")
        if name in stocks:
            raise InputError(f"{quoted(name)} is given twice", "--stock")
        try:
            stocks[name] = float(amount if name else "")
        except ValueError:
            raise InputError(f"expected NAME=AMOUNT, not {quoted(each)}", "--stock") from None
    return stocks


def _display(columns: Sequence[str], rows: Sequence[Sequence[Cell]], on_terminal: bool) -> Iterator[RenderableType]:
    """A long list is summed up by action first, and then shows the rarest actions, which are those to see to."""
    from rich.text import Text

    from distmech.output.terminal_tables import listing

    if not on_terminal or len(rows) <= MOST_ROWS_ON_A_TERMINAL:
        yield listing(columns, rows)
        return
    agents: Counter[Cell] = Counter()
    for _, _, action, *count in rows:
        agents[action] += count[0] if count and isinstance(count[0], int) else 1
    yield listing(("action", "agents"), [(action or "(none)", number) for action, number in agents.most_common()])
    yield Text()
    yield listing(columns, sorted(rows, key=lambda row: (row[2] is None, agents[row[2]]))[:MOST_ROWS_ON_A_TERMINAL])
    yield Text(f"These are {MOST_ROWS_ON_A_TERMINAL} of {len(rows):,} rows. A pipe, -o or --json gives them all.")
