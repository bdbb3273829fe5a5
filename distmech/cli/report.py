"""`distmech report` and `distmech table`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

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
from distmech.core.answers import Answer
from distmech.core.errors import InputError
from distmech.output.terminal import is_terminal, printable, without_controls, write_out


def report(
    file: ScenarioFile,
    result: ResultFile,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="PAGE", help="The .html file.", readable=False)],
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's title; else the file's name.")] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs of the page's simulation; 0 leaves it out.")
    ] = None,
    seed: Seed = 0,
    include: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Add what explain, sweep or evaluate wrote with -o.", readable=False),
    ] = None,
    allocation: OwnAllocation = None,
    rule: OwnRule = None,
    horizon: Horizon = None,
    sharing: Sharing = None,
    discount: Discount = None,
    fully_observed: FullyObserved = False,
) -> None:
    """Write one HTML page about a result. It needs no network and no other file."""
    with live_status("loading"):
        from distmech.api import write_report

        check_output(output, (".html", ".htm"), scenario=file, result=result, allocation=allocation, rule=rule)
        solved, answers = read_solved(result), list(map(_read_answer, include or ()))
    model = load_scenario(file, horizon, discount, fully_observed, sharing)
    with telling_warnings(), live_status("writing the report"), naming_both(file, result):
        write_report(
            model,
            solved,
            output,
            title=title or file.name,
            allocation=allocation,
            rule=rule,
            runs=runs,
            seed=seed,
            include=answers,
        )
    write_out([f"{printable(str(output))}: the report on {printable(str(result))}\n"])


def _read_answer(path: Path) -> Answer:
    from distmech.files import load_result

    if not isinstance(answer := load_result(path), Answer):
        raise InputError("--include takes a file that `explain`, `sweep` or `evaluate` wrote with -o", str(path))
    return answer


def table(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="From -o of solve or another command.", readable=False)
    ],
    name: Annotated[
        str | None, typer.Argument(metavar="[TABLE]", help="Such as allocation or policy; see --list.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv file, or .xlsx for every table.", readable=False),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the result's tables and their columns.")] = False,
) -> None:
    """Print a result's allocation or policies as CSV, or write them for a spreadsheet."""
    with live_status("loading"):
        from distmech.files import load_result
        from distmech.output.spreadsheets import csv_lines, write_workbook

        if output is not None:
            check_output(output, (".csv", ".xlsx"), result=result)
        loaded = load_result(result)
    if listing:
        write_out(f"{each}: {printable(', '.join(loaded._table(each).columns))}\n" for each in loaded.table_names)
    elif output is None:
        lines = csv_lines(loaded._table(name))
        if is_terminal(sys.stdout):
            write_out(printable(line[:-1]) + "\n" for line in lines)
        else:
            write_out(map(without_controls, lines))
    elif output.suffix.lower() == ".csv":
        loaded.to_csv(output, name)
    elif name is None:
        loaded.to_excel(output)
    else:
        write_workbook({name: loaded._table(name)}, output)
