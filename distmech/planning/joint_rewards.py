"""Rewards that several agents earn together, and the state-action pairs that they name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.errors import InputError, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.mdp.model import MDP, pair_keys
from distmech.mdp.transitions import LARGEST_REWARD

Events = Mapping[str, tuple[tuple[str, str], ...]]


@dataclass(frozen=True, init=False)
class JointReward:
    """A reward that depends on what several agents do, in a `DecMDP`, an `EDICR` model or a `Game`.

    Args:
        reward: The amount, which may be negative.
        events: A list of `(state, action)` pairs for each of those agents.

    Example:
        >>> both = JointReward(reward=3, events={"north": [("base", "survey")], "south": [("base", "survey")]})
    """

    reward: float
    events: Events

    def __init__(self, *, reward: float, events: Mapping[Any, Iterable[Sequence[Any]]]) -> None:
        object.__setattr__(self, "reward", as_number(reward, "reward", least=-LARGEST_REWARD, most=LARGEST_REWARD))
        object.__setattr__(self, "events", as_events(events, "events"))


def as_events(given: object, what: str) -> Events:
    """`{agent: [[state, action], ...]}`, with every name as text and no pair twice."""
    events = {}
    for agent, pairs in as_named(given, what).items():
        with located(what, f"agent {quoted(agent)}"):
            events[agent] = tuple(dict.fromkeys(map(_as_pair, as_list(pairs, "its pairs"))))
            if not events[agent]:
                raise InputError("list at least one [state, action]")
    if not events:
        raise InputError(f"{what} must name at least one agent")
    return events


def _as_pair(pair: object) -> tuple[str, str]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"expected a list of [state, action] pairs, and one is {quoted(pair)}")
    return as_name(pair[0], "a state"), as_name(pair[1], "an action")


def as_joint_rewards(given: object) -> tuple[JointReward, ...]:
    """A list of `JointReward`, or of mappings with its keys."""
    rewards = []
    for number, entry in enumerate(as_list(given, "joint_rewards")):
        with located(reward_place(number)):
            if isinstance(entry, Mapping) and set(entry) == {"reward", "events"}:
                entry = JointReward(**entry)
            if not isinstance(entry, JointReward):
                raise InputError(f"expected a JointReward, not {quoted(entry)}")
            rewards.append(entry)
    return tuple(rewards)


def reward_place(number: int) -> str:
    return f"joint_rewards, entry {number + 1}"


class PairFinder:
    """Turns events into the numbers of their agents' state-action pairs."""

    def __init__(self, agents: Mapping[str, MDP]) -> None:
        self._agents = agents
        self._numbers: dict[str, dict[tuple[str, str], int]] = {}

    def find(self, events: Events) -> dict[str, Ints]:
        found = {}
        for agent, pairs in events.items():
            if agent not in self._agents:
                raise unknown("agent", agent, self._agents)
            with located(f"agent {quoted(agent)}"):
                found[agent] = np.array(sorted(self._number(agent, *pair) for pair in pairs), np.intp)
        return found

    def _number(self, agent: str, state: str, action: str) -> int:
        mdp = self._agents[agent]
        if agent not in self._numbers:
            states, actions = np.divmod(pair_keys(mdp), len(mdp.actions))
            pairs = zip(states.tolist(), actions.tolist(), strict=True)
            self._numbers[agent] = {(mdp.states[s], mdp.actions[a]): at for at, (s, a) in enumerate(pairs)}
        if (state, action) in self._numbers[agent]:
            return self._numbers[agent][state, action]
        if state not in mdp.states and state not in mdp.terminal:
            raise unknown("state", state, mdp.states)
        if action not in mdp.actions:
            raise unknown("action", action, mdp.actions)
        raise InputError(f"state {quoted(state)} has no action {quoted(action)}")
