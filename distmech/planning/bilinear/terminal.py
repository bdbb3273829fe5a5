"""A bilinear program on the terminal, and what the kinds that are solved as one share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import RenderableType
from rich.text import Text

from distmech.core.wording import count, number_format, printable
from distmech.output.status import verdict, work
from distmech.output.terminal import new_table
from distmech.planning.bilinear.model import Bilinear, BilinearResult, SearchResult

if TYPE_CHECKING:
    from distmech.planning.bilinear.players import BilinearProgram

_ERROR = 0.01


def summary(model: Bilinear) -> dict[str, int]:
    constraints = sum(len(side._rows()[0]) for side in (model.x, model.y))
    return {"variables": sum(model.coupling.shape), "constraints": constraints}


def details(model: Bilinear) -> dict[str, str | float]:
    from distmech.planning.bilinear.players import NoBound
    from distmech.planning.bilinear.solve import plain_program, side_regions

    regions = side_regions(model)
    try:
        empty = [letter for letter, region in zip("xy", regions, strict=True) if region.is_empty(None)]
    except NoBound:
        return {"feasible": "unknown, as the constraints are too ill-conditioned"}
    if empty:
        return {"infeasible": f"the constraints on {' and on '.join(empty)} cannot be met"}
    return offline_facts([plain_program(model, regions)])


def offline_facts(programs: Sequence[BilinearProgram]) -> dict[str, str | float]:
    """The dimension before and after the reduction, and the offline bound (Petrik and Zilberstein 2009, Theorem 21)."""
    from distmech.planning.bilinear.offline import offline_bound

    if (bound := offline_bound(programs)) is None:
        return {"offline bound": "none, as the numbers are too ill-conditioned to bound a best response"}
    facts: dict[str, str | float] = {"products": bound.products, "dimension": bound.dimension}
    if not bound.dimension:
        return facts | {"offline bound": "no product is left, so one best response for each side is optimal"}
    side = max(math.ceil(bound.error / _ERROR), 1)
    points = f"{side**bound.dimension:,}" if bound.dimension * math.log10(side) < 12 else f"{side:,}^{bound.dimension}"
    return facts | {
        "offline error": float(f"{bound.error * (1 + 5e-4):.4g}"),
        "offline bound": f"best responses on a grid of k^{bound.dimension} points come within the offline error "
        f"divided by k of the optimum; {points} points for {_ERROR}",
    }


def display(result: BilinearResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The variables that are not zero, and what is proved."""
    if not result.x:
        yield verdict(result)
        return
    rows = [(name, value) for side in (result.x, result.y) for name, value in side.items() if value]
    yield from listing(("variable", "value"), rows, most_rows)
    if zeros := len(result.x) + len(result.y) - len(rows):
        yield Text(f"{count(zeros, 'variable')} at zero {'is' if zeros == 1 else 'are'} not shown.", "dim")
    yield Text(f"\nValue {result.value:{number_format([result.value])}}.")
    yield from proof(result)


def listing(
    columns: Sequence[str], rows: Sequence[Sequence[str | float]], most_rows: int | None
) -> Iterator[RenderableType]:
    """A table of text and numbers, cut to `most_rows`."""
    table = new_table(*columns)
    styles = [number_format(cell for cell in cells if isinstance(cell, float)) for cells in zip(*rows, strict=True)]
    for column, cell in zip(table.columns, rows[0] if rows else (), strict=False):
        column.justify, column.overflow = "left" if isinstance(cell, str) else "right", "fold"
    for row in rows[:most_rows]:
        cells = zip(row, styles, strict=True)
        table.add_row(*(Text(printable(cell) if isinstance(cell, str) else format(cell, s)) for cell, s in cells))
    yield table
    if most_rows is not None and len(rows) > most_rows:
        yield Text(f"These are the first {most_rows} of {len(rows):,} rows.", "dim")


def proof(result: SearchResult) -> Iterator[RenderableType]:
    yield verdict(result)
    steps = f"{count(result.iterations, 'iteration')}, {count(result.best_responses, 'best response')}"
    yield Text(f"Dimension {result.dimension}, {steps}.", "dim")
    yield work(result)
