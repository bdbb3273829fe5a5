"""`distmech fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from distmech.cli.arguments import check_output, telling_warnings
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, quoted
from distmech.core.wording import count
from distmech.output.terminal import printable, write_out

_MOST_WARNINGS = 30
"""Each is of another kind, and those about the estimates come last."""


def fit(
    records: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDS",
            help="CSV or Excel, with unit, time, state, action, and perhaps reward or cost.",
            readable=False,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="TABLE", help="A .csv or .xlsx file. Without it, print CSV.", readable=False
        ),
    ] = None,
    smoothing: Annotated[float, typer.Option(metavar="A", help="Add A to the count of every next state.")] = 0.0,
    thin: Annotated[int, typer.Option(metavar="N", help="Warn of estimates from fewer than N moves.")] = 10,
    interval: Annotated[
        float | None,
        typer.Option(metavar="T", help="One step's length, in days for dates. By default, the usual one."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="A column's heading, as in unit=bridge. Give it once for each."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A text file's code page, such as cp1251.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, if it is in doubt.")] = None,
) -> None:
    """Estimate a table of transitions from records of what happened."""
    if output is not None:
        check_output(output, (".csv", ".xlsx"), records=records)
    source = {"file": str(records), "sheet": sheet, "encoding": encoding, "decimal": decimal}
    with telling_warnings(_MOST_WARNINGS), live_status("counting"):
        from distmech.io import fitting
        from distmech.output.spreadsheets import csv_lines

        table = {key: value for key, value in source.items() if value is not None}
        fitted = fitting.fit(table, smoothing=smoothing, thin=thin, interval=interval, columns=_headings(column or []))
    if output is None:
        write_out(csv_lines(fitted._table(None)))
        return
    (fitted.to_csv if output.suffix.lower() == ".csv" else fitted.to_excel)(output)
    states, actions = (set(names) for names in zip(*fitted.pairs, strict=True))
    sizes = (
        f"{count(len(states), 'state')} and {count(len(actions), 'action')}, from {count(sum(fitted.counts), 'move')}"
    )
    advice = " Its amounts are costs, so use it with `minimize: true`." * fitted.minimize
    write_out([f"Wrote {printable(str(output))}: {sizes}.{advice}\n"])


def _headings(given: list[str]) -> dict[str, str]:
    for each in given:
        if "=" not in each:
            raise InputError(f"--column takes NAME=HEADING, such as unit=bridge, not {quoted(each)}")
    return {name.strip(): heading.strip() for name, _, heading in (each.partition("=") for each in given)}
