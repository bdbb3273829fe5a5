"""The parts of a page other than pictures. Every `str` that they are given is shown as text."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from distmech.core.table import Cell, FigureText
from distmech.core.wording import count, number_format, shared_format
from distmech.core.wording import mixture as mixture
from distmech.output.markup import Html, escape, join, tag

MOST_ROWS = 2_000
_ROWS_IN_ALL = 30_000
_SHORT = 12
"""A list longer than this scrolls, and gets a box to search it."""
_OPEN = 6
"""So many panels or fewer start open, side by side."""
_OPEN_LEVELS = 2
_MOST_LEVELS = 100
"""A tree is drawn by recursion, and browsers limit how deep a page may nest."""

Tree: TypeAlias = tuple[str, Sequence["Tree"]]


class Section(NamedTuple):
    title: str
    body: Html


def section(title: str, *blocks: str) -> Section:
    """A titled part of the page, which the page's menu lists. Plain text among the blocks becomes a paragraph."""
    return Section(title, _stacked(blocks))


def _stacked(blocks: Iterable[str]) -> Html:
    return join(block if isinstance(block, Html) else tag("p", block) for block in blocks if block)


def heading(text: str) -> Html:
    """A title within a section."""
    return tag("h3", text)


def note(text: str, *, warning: bool = False) -> Html:
    """Small print, or a warning that stands out."""
    return tag("p", text, class_="warning" if warning else "note")


def figure(number: float) -> str:
    """A number on its own, as text."""
    return format(number, number_format([number]))


def facts(entries: Mapping[str, str | float]) -> Html:
    """A row of tiles, each a label and a large figure or word."""
    tiles = [
        tag("div", tag("dt", label), tag("dd", fact if isinstance(fact, str) else format(fact, _format([fact]))))
        for label, fact in entries.items()
    ]
    return tag("dl", *tiles, class_="facts")


def side_by_side(*blocks: Html) -> Html:
    """Blocks in columns, as far as the window is wide enough."""
    shown = [block for block in blocks if block]
    return tag("div", *(tag("div", block) for block in shown), class_="columns") if len(shown) > 1 else join(shown)


def meter(share: float, text: str | None = None) -> Html:
    """A table's cell with a small bar, filled to `share` of its length."""
    bar = tag("span", tag("i", style=f"width:{100 * min(max(share, 0), 1):.0f}%"), class_="meter")
    return tag(
        "span",
        text or ("<1%" if 0 < share < 0.005 else f"{share:z.0%}"),
        bar,
        class_="metered",
        data_key=f"{share:.6g}",
    )


def table(
    columns: Sequence[str],
    rows: Iterable[Sequence[Cell]],
    *,
    total: Sequence[Cell] | None = None,
    most: int = MOST_ROWS,
    alike: bool = False,
) -> Html:
    """A table that can be sorted and searched. Rows beyond `most` are cut.

    Each column's numbers share a format, or with `alike` all the numbers do.
    """
    shown = list(itertools.islice(rows, most + 1))
    cut, shown = len(shown) > most, shown[:most]
    if not shown:
        return Html()
    cells = list(zip(*shown, *([] if total is None else [total]), strict=True))
    styles = [_format([cell for cell in column if _is_number(cell)]) for column in cells]
    if alike:
        styles = [shared_format(cell for column in cells for cell in column)] * len(cells)
    sides = [' class="n"' if any(map(_is_figure, column)) else "" for column in cells]

    def line(row: Sequence[Cell], cell: str = "td") -> str:
        texts = (
            f"<{cell}{side}>{_text(item, style)}</{cell}>" for item, style, side in zip(row, styles, sides, strict=True)
        )
        return f"<tr>{''.join(texts)}</tr>"

    foot = "" if total is None else f"<tfoot>{line(total)}</tfoot>"
    whole = Html(f"<table><thead>{line(columns, 'th')}</thead><tbody>{''.join(map(line, shown))}</tbody>{foot}</table>")
    rest = note(f"These are the first {most:,} rows. A spreadsheet from distmech table has them all.") if cut else ""
    return join([_listing(whole, len(shown), "row"), rest])


def rows_each(tables: int) -> int:
    """The rows that each of so many tables may have, for the page to stay light."""
    return min(max(_ROWS_IN_ALL // max(tables, 1), 5), MOST_ROWS)


def policy_table(policy: Mapping[str, Mapping[str, float]], *, most: int = MOST_ROWS) -> Html:
    """A policy `{state: {action: probability}}`."""
    return table(("state", "action"), ((state, mixture(actions)) for state, actions in policy.items()), most=most)


def folded(
    panels: Mapping[str, Html | Sequence[str]], *, remarks: Mapping[str, str] | None = None, start_open: bool = True
) -> Html:
    """A panel for each name, such as an agent, that opens on a click. A remark is shown beside the name."""
    items = [
        tag(
            "details",
            tag("summary", tag("b", name), " ", tag("span", (remarks or {}).get(name, ""))),
            tag("div", _stacked([panel] if isinstance(panel, str) else panel)),
            open=start_open and (len(panels) <= _OPEN or number == 0),
        )
        for number, (name, panel) in enumerate(panels.items())
    ]
    return _listing(
        tag("div", *items, class_="panels few" if 1 < len(items) <= _OPEN else "panels"), len(items), "name"
    )


def tree(roots: Sequence[Tree], *, most: int = MOST_ROWS) -> Html:
    """Nested `(label, children)`, with the first levels open. It shows whole levels, up to `most` nodes."""
    levels, level, nodes = 0, list(roots), 0
    while level and levels < _MOST_LEVELS:
        nodes += len(level)
        if nodes > max(most, len(roots)):
            break
        levels += 1
        level = [child for _, children in level for child in children]

    def branches(children: Sequence[Tree], depth: int) -> Html:
        items = [
            tag("details", tag("summary", label), branches(below, depth + 1), open=depth <= _OPEN_LEVELS)
            if below and depth < levels
            else tag("span", label, " …" if below else "")
            for label, below in children
        ]
        return tag("ul", *(tag("li", item) for item in items))

    rest = (
        note(f"These are the first {count(levels, 'level')}. A spreadsheet from distmech table has them all.")
        if level
        else ""
    )
    return join([tag("div", branches(roots, 1), class_="tree"), rest])


def _listing(content: Html, length: int, noun: str) -> Html:
    """The page's script puts a search box above a long one."""
    long = length > _SHORT
    return tag("div", content, class_="listing long" if long else "listing", data_count=long and count(length, noun))


def _is_number(cell: object) -> bool:
    return not isinstance(cell, str | bool) and isinstance(cell, numbers.Real)


def _is_figure(cell: object) -> bool:
    if isinstance(cell, FigureText):
        return True
    return cell.startswith('<span class="metered"') if isinstance(cell, Html) else _is_number(cell)


def _format(amounts: Sequence[Cell]) -> str:
    if all(isinstance(amount, numbers.Integral) for amount in amounts):
        return ",d"
    return number_format(amount for amount in amounts if isinstance(amount, int | float))


def _text(cell: Cell, style: str) -> str:
    if isinstance(cell, str):
        return escape(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None else format(cell, style)
