"""`distmech bench`."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmech.bench.report import Finding, Report
from distmech.bench.suites import SUITES, run
from distmech.cli.progress import live_status
from distmech.core.errors import InputError, located, quoted
from distmech.core.result import Progress
from distmech.output.terminal import new_table, show, write_out

if TYPE_CHECKING:
    from rich.console import RenderableType

_PICTURES = (".png", ".svg", ".pdf")


def bench(
    suite: Annotated[str, typer.Argument(metavar="SUITE", help=f"One of: {', '.join(SUITES)}.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Also write the report as JSON.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it: .png, .svg or .pdf.")] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Instances of each size.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Cap on each solver's run.")] = None,
    workers: Annotated[str | None, typer.Option(metavar="N,N,...", help="Numbers of workers to compare.")] = None,
    address: Annotated[str | None, typer.Option(metavar="A", help="Use the Ray cluster at this address.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes, only to see that the suite runs.")] = False,
) -> None:
    """Measure distmech against its peers, on this machine."""
    from distmech.io.files import check_writable, write_bytes, write_text
    from distmech.io.json_text import write_json

    for path in filter(None, (output, plot)):
        with located(str(path)):
            check_writable(path)
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"a plot's name must end in one of {', '.join(_PICTURES)}", str(plot))
    if plot is not None and importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib; in the checkout, run: pip install '.[bench]'")
    with live_status(suite) as progress:
        report = run(
            suite,
            seeds=seeds,
            time_limit=time_limit,
            workers=_counts(workers),
            address=address,
            quick=quick,
            progress=progress and (lambda step: progress(Progress(phase=f"{suite}: {step}", seconds=0))),
        )
    if as_json:
        write_out(write_json(report.to_dict()))
    else:
        show(_display(report))
    if output is not None:
        with located(str(output)):
            write_text(output, write_json(report.to_dict()))
    if plot is not None:
        from distmech.bench.plot import draw

        with located(str(plot)):
            write_bytes(plot, draw(report, plot.suffix[1:].lower()))


def _counts(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--workers takes numbers with commas between, such as 1,2, not {quoted(text)}") from None


def _display(report: Report) -> Iterator[RenderableType]:
    for table in report.tables:
        grid = new_table()
        for column, cell in table.rows[0].items():
            grid.add_column(column, justify="left" if isinstance(cell, str) else "right")
        for row in table.rows:
            grid.add_row(*map(_cell, row.values()))
        yield from (table.title, "", grid, "")
    yield from map(_finding, report.findings)
    yield "\n" + ", ".join(f"{name} {value}" for name, value in report.machine.items())


def _finding(finding: Finding) -> str:
    limits = {"at least": finding.least, "at most": finding.most}
    target = " and ".join(f"{words} {_cell(limit)}" for words, limit in limits.items() if limit is not None)
    verdict = f" ({'met' if finding.met else 'MISSED'}: {target})" if target else ""
    return f"{finding.name}: {_cell(finding.measured)}{verdict}"


def _cell(cell: str | float | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if not math.isfinite(cell):
        return "none"
    return f"{cell:,.0f}" if isinstance(cell, int) or abs(cell) >= 100 else f"{cell:.3g}"
