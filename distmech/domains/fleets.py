"""What the generators with limits in each step share: some parameters, and agents that may share their models."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.settings import MOST_AGENTS, Parameter

if TYPE_CHECKING:
    from distmech.auction.model import Agent

Models = Annotated[int, Parameter("Number of models that the agents share; with 0, each has its own.", 0, MOST_AGENTS)]
Count = Annotated[int, Parameter("Number of like agents that each listed one stands for.", 1, 10**9)]
Sharing = Annotated[
    str,
    Parameter(
        "How each step's supply goes out: dispatched, booked or expected.", choices=("dispatched", "booked", "expected")
    ),
]
Seed = Annotated[int, Parameter("Seed of the random choices.")]


def fleet(
    noun: str, agents: int, models: int, new_model: Callable[[], "Agent"], starts: Mapping[str, float], random: Random
) -> dict[str, "Agent"]:
    """Agents that take the models in turn, and start in states that are drawn by the weights in `starts`."""
    if models > agents:
        raise InputError(f"models ({models}) must not be above agents ({agents})")
    made = [new_model() for _ in range(models or agents)]
    drawn = random.choices(list(starts), list(starts.values()), k=agents)
    started: dict[tuple[int, str], Agent] = {}
    named = {}
    for number, start in enumerate(drawn):
        at = number % len(made)
        if (at, start) not in started:
            model = made[at]
            started[at, start] = model if start in model.mdp.start else replace(model, mdp=model.mdp._started(start))
        named[f"{noun}{number + 1}"] = started[at, start]
    return named
