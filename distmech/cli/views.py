"""How each kind of scenario and its result are shown."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from rich.console import RenderableType

from distmech.cli import auction, graphical


@dataclass(frozen=True)
class View:
    """`summary` gives a model's sizes, by plural noun. `display` lays out a result, in at most so many rows."""

    summary: Callable[[Any], dict[str, int]]
    display: Callable[[Any, int | None], Iterable[RenderableType]]


VIEWS = {
    "auction": View(auction.summary, auction.display),
    "graphical": View(graphical.summary, graphical.display),
}
