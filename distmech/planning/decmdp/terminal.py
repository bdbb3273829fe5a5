"""A team of independent agents on the terminal."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.core.wording import number_format
from distmech.planning.bilinear.terminal import listing, offline_facts, proof
from distmech.planning.decmdp.model import DecMDP, DecMDPResult
from distmech.planning.game.model import Game


def summary(model: DecMDP | Game) -> dict[str, int]:
    """The model's sizes. States and pairs are summed over the agents."""
    return {
        "agents": len(model.agents),
        "states": sum(len(mdp.states) for mdp in model.agents.values()),
        "state-action pairs": sum(len(mdp.pair_action) for mdp in model.agents.values()),
        "joint rewards": len(model.joint_rewards),
    }


def details(model: DecMDP) -> dict[str, str | float]:
    from distmech.planning.decmdp.solve import team_programs

    return {"criterion": model.criterion} | offline_facts(team_programs(model))


def display(result: DecMDPResult, most_rows: int | None) -> Iterator[RenderableType]:
    """What each agent earns alone and each joint reward adds, and what is proved."""
    yield from listing(("agent", "own value"), [(name, each.value) for name, each in result.agents.items()], most_rows)
    average = result.criterion == "average"
    if result.joint_rewards:
        rows = [
            (str(number), ", ".join(f"{name} {visits:.4g}" for name, visits in each.visits.items()), each.value)
            for number, each in enumerate(result.joint_rewards, 1)
        ]
        yield Text()
        yield from listing(("joint reward", "frequencies" if average else "expected visits", "value"), rows, most_rows)
    yield Text(f"\nValue {result.value:{number_format([result.value])}}{' a step' * average}.")
    yield from proof(result)
    yield Text("The policies are in the result: add --json, or -o FILE.", "dim")
