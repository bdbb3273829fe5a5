"""Tables on a terminal: their cells as text, and a layout that fits its width and loses no digit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from distmech.core.table import Cell, FigureText
from distmech.core.wording import printable, shared_format
from distmech.output.terminal import new_table

_GAP = 2
"""The spaces between two columns of `new_table`."""
_NARROWEST_TEXT = 14
"""Text that is wrapped to less than this is harder to read than a second table."""


def listing(
    columns: Sequence[str],
    rows: Sequence[Sequence[Cell]],
    *,
    total: Sequence[Cell] | None = None,
    alike: bool = False,
) -> Table:
    """Names as text, and numbers to the right. Each column's numbers share a format, or with `alike` all do."""
    cells = list(zip(*rows, *([] if total is None else [total]), strict=True)) or [()] * len(columns)
    styles = [shared_format(column) for column in cells]
    if alike:
        style = shared_format(cell for column in cells for cell in column if isinstance(cell, float))
        styles = [style if _has(float, column) else own for column, own in zip(cells, styles, strict=True)]
    table = new_table(footer=total is not None)
    for at, title in enumerate(columns):
        footer = _text(None if total is None else total[at], styles[at])
        is_numeric = any(_has(kind, cells[at]) for kind in (float, int, FigureText))
        table.add_column(Text(printable(title)), footer, justify="right" if is_numeric else "left")
    for row in rows:
        table.add_row(*map(_text, row, styles))
    return table


def _has(kind: type, cells: Sequence[Cell]) -> bool:
    return any(isinstance(cell, kind) for cell in cells)


def _text(cell: Cell, style: str) -> Text:
    if cell is None:
        return Text()
    return Text(printable(cell) if isinstance(cell, str) else format(cell, style))


class _Widths(NamedTuple):
    least: int
    whole: int


def fitted(table: Table, width: int) -> Iterator[RenderableType]:
    """The table within `width`. Titles and text are wrapped, and figures never.

    Columns that still do not fit go on in another table, which repeats the first column.
    """
    widths = [_widths(column) for column in table.columns]
    if _span([each.whole for each in widths]) <= width:
        yield table
        return
    groups = [[0]]
    for at in range(1, len(widths)):
        if len(groups[-1]) > 1 and _span([widths[each].least for each in (*groups[-1], at)]) > width:
            groups.append([0])
        groups[-1].append(at)
    for number, group in enumerate(groups):
        if number:
            yield Text()
        yield _part(table, group, _shared_out([widths[at] for at in group], width))


def _widths(column: Column) -> _Widths:
    body = max(cell_len(str(cell)) for cell in (column.footer, *column.cells))
    title = str(column.header)
    whole = max(body, cell_len(title), 1)
    longest_word = min(max(map(cell_len, title.split()), default=1), _NARROWEST_TEXT)
    least = body if column.justify == "right" else min(body, _NARROWEST_TEXT)
    return _Widths(max(least, longest_word), whole)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _shared_out(widths: Sequence[_Widths], room: int) -> list[int]:
    """The spare room goes to the narrowest columns that want more, so that few cells are wrapped."""
    given = [each.least for each in widths]
    for _ in range(room - _span(given)):
        wanting = [at for at, each in enumerate(widths) if given[at] < each.whole]
        if wanting:
            given[min(wanting, key=given.__getitem__)] += 1
    return given


def _part(table: Table, group: Sequence[int], widths: Sequence[int]) -> Table:
    columns = [
        replace(table.columns[at].copy(), max_width=width, no_wrap=False, overflow="fold")
        for at, width in zip(group, widths, strict=True)
    ]
    part = new_table(*columns, footer=table.show_footer)
    for row, *cells in zip(table.rows, *(table.columns[at].cells for at in group), strict=True):
        part.add_row(*cells, style=row.style)
    return part
