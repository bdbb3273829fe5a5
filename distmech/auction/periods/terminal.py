"""What a horizon and per-step resources add to an auction on the terminal."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.auction.model import AuctionResult
from distmech.auction.periods import tables
from distmech.core.table import Cell, Table
from distmech.core.wording import count, number_format, value_words
from distmech.output.terminal_tables import listing

_MOST_RESOURCES, _MOST_ACTIONS = 4, 12
_TITLES = {"overrun": "% over"}


def by_step(result: AuctionResult, most_rows: int) -> Iterator[RenderableType]:
    """Use against supply, and the prices, with the resources side by side."""
    if not result.supply:
        return
    titles, rows = tables.steps(result).filled()
    if result.horizon is None:
        named = {"use": "average use", "supply": "supply in each step"}
        yield from (listing([named.get(title, title) for title in titles], list(rows)), Text())
        return
    columns: dict[str, list[Cell]] = {"step": list(range(result.horizon))}
    shown = list(result.supply)[:_MOST_RESOURCES]
    for row in rows:
        for title, cell in zip(titles[2:], row[2:], strict=True) if row[0] in shown else ():
            if title == "overrun" and isinstance(cell, float):
                cell = round(100 * cell)
            columns.setdefault(f"{row[0]} {_TITLES.get(title, title)}", []).append(cell)
    titles, rows = Table(list(columns), list(zip(*columns.values(), strict=False))[:most_rows]).filled()
    yield listing(titles, list(rows))
    if result.horizon > most_rows or len(result.supply) > len(shown):
        part = f"{min(most_rows, result.horizon):,} of {count(result.horizon, 'step')}"
        part += f" and {len(shown)} of {count(len(result.supply), 'resource')}"
        yield Text(f"These are {part}. `distmech table RESULT steps` gives them all.")
    yield Text()


def actions_now(result: AuctionResult) -> Iterator[RenderableType]:
    """How many agents do what in step 0."""
    if result.now:
        titles, rows = tables.now_by_action(result)
        listed = list(itertools.islice(rows, _MOST_ACTIONS + 1))
        yield listing(titles, listed[:_MOST_ACTIONS])
        if len(listed) > _MOST_ACTIONS:
            yield Text(f"These are the {_MOST_ACTIONS} rarest actions. `distmech table RESULT now` gives them all.")
        yield Text()


def dispatched_value(result: AuctionResult) -> Text:
    """A dispatcher's value, which only simulation can tell for more than a few agents."""
    words, style = value_words(result), number_format([result.value])
    how = f" ± {result.value_error:{style}} (simulated, with its standard error)" if result.value_error else ""
    return Text(f"The plan {words.earns} {result.value:{style}}{how}.")
