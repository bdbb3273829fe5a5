"""Transitions from Gymnasium's tabular environments, which keep their model as `P[state][action]`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from distmech.core.errors import InputError, quoted

END = "end"
"""Where each step leads that ends an episode. Its own next state may be one that other steps go on from."""


def environment_rows(environment: Any) -> list[tuple[Any, ...]]:
    table = getattr(getattr(environment, "unwrapped", environment), "P", environment)
    if not isinstance(table, Mapping):
        raise InputError(
            f"{quoted(environment)} has no table `P` of its transitions, as FrozenLake, Taxi and CliffWalking do"
        )
    try:
        return [
            (state, action, END if ends else successor, probability, reward)
            for state, actions in table.items()
            for action, outcomes in actions.items()
            for probability, successor, reward, ends in outcomes
        ]
    except (AttributeError, TypeError, ValueError):
        raise InputError("`P[state][action]` must be a list of (probability, next, reward, terminated)") from None


def environment_start(environment: Any) -> dict[int, float]:
    chances = getattr(getattr(environment, "unwrapped", environment), "initial_state_distrib", None)
    if chances is None:
        raise InputError("the environment has no `initial_state_distrib`; give a `start`")
    return {state: chance for state, chance in enumerate(chances) if chance}
