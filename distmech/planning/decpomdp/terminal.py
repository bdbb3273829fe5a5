"""A Dec-POMDP on the terminal: its sizes, and the two policies as trees."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.output.status import verdict, work
from distmech.output.terminal import count
from distmech.planning.decision_tree_terminal import trees
from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPResult
from distmech.planning.sequence_form import in_words


def summary(model: DecPOMDP) -> dict[str, int]:
    """The model's sizes."""
    return {
        "agents": len(model.agents),
        "states": len(model.states),
        "joint actions": model.rewards[..., 0].size,
        "joint observations": model.sensing[0, 0, 0].size,
    }


def details(model: DecPOMDP) -> dict[str, object]:
    """What the horizon means for the work."""
    if model.horizon is None:
        return {"discount": model.discount}
    return {"discount": model.discount, "horizon": model.horizon, "histories": in_words(model._histories())}


def display(result: DecPOMDPResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The policies, then the value and what is proved."""
    yield from trees({name: each.policy for name, each in result.agents.items()}, most_rows)
    discounted = f", at discount {result.discount:g}" * (result.discount < 1)
    yield Text(f"The team earns {result.value:z,.7g} in {count(result.horizon, 'step')}{discounted}.")
    yield verdict(result)
    yield work(result)
