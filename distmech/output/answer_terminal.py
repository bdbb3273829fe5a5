"""What `explain`, `sweep` and `evaluate` found, on a terminal."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.core.answers import Answer, SupplySweep
from distmech.core.table import Table
from distmech.core.wording import printable
from distmech.output.answer_views import Caveat, Reasons, parts_of
from distmech.output.terminal_tables import listing

_WIDTH, _GAP = 80, 2
_SHORTEST_BAR, _LONGEST_BAR = 6, 24
"""The characters that the greatest value gets, beside a sweep's table."""


def display(answer: Answer, most: int) -> Iterator[RenderableType]:
    """No table has more than `most` rows."""
    for part in parts_of(answer, most):
        if isinstance(part, Reasons):
            yield from (Text(), listing(("agent", "why"), list(part.by_name.items())))
        elif isinstance(part, Table):
            columns, rows = part.columns, list(part.rows)
            if isinstance(answer, SupplySweep) and (bars := _bars(answer, Table(columns, rows))):
                columns, rows = [*columns, ""], [[*row, bar] for row, bar in zip(rows, bars, strict=True)]
            yield from (listing(columns, rows), Text())
        else:
            yield Text(printable(part), "yellow" if isinstance(part, Caveat) else "")


def _bars(answer: SupplySweep, table: Table) -> list[str]:
    """From the least value to the greatest, if there is room beside the table."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(table.columns, *table.rows, strict=True)]
    if (longest := min(_LONGEST_BAR, _WIDTH - sum(widths) - _GAP * len(widths))) < _SHORTEST_BAR:
        return []
    values = [point.value for point in answer.points if point.value is not None]
    least, span = min(values, default=0), max(values, default=0) - min(values, default=0)
    return [
        "" if point.value is None else "#" * (1 + round((longest - 1) * (point.value - least) / (span or 1)))
        for point in answer.points
    ]
