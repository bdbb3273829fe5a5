"""A game on the terminal."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.output.status import work
from distmech.planning.bilinear.terminal import listing
from distmech.planning.decmdp import terminal as decmdp
from distmech.planning.game.model import Game, GameResult
from distmech.planning.game.report import choices, regret_of, verdict


def summary(model: Game) -> dict[str, int]:
    if model.payoffs is None:
        return decmdp.summary(model)
    return dict(zip(("rows", "columns"), model.payoffs[0].shape, strict=True))


def display(result: GameResult, most_rows: int | None) -> Iterator[RenderableType]:
    """What each player does and gets, and whether that is an equilibrium."""
    yield from listing(("player", "plays", "probability"), [row for row in choices(result) if row[2]], most_rows)
    yield Text()
    if result.equilibrium:
        yield from listing(("player", "payoff"), [(name, each.value) for name, each in result.agents.items()], None)
    else:
        rows = [(name, each.value, regret_of(each)) for name, each in result.agents.items()]
        yield from listing(("player", "payoff", "regret"), rows, None)
    yield Text()
    lead, _, rest = verdict(result).partition(". ")
    yield Text.assemble((f"{lead}. ", "bold green" if result.equilibrium else "bold yellow"), rest)
    yield work(result)
    if any(each.plans for each in result.agents.values()):
        yield Text("A plan is a deterministic policy. They are in the result: add --json, or -o FILE.", "dim")
