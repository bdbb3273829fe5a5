"""Counted agents, written out one by one where their copies may get different bundles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from distmech.auction.model import Agent
from distmech.auction.rules import Rule
from distmech.core.errors import InputError, TooLargeError, quoted

MOST_LISTED_COPIES = 20_000

AgentT = TypeVar("AgentT")


def copy_names(name: str, count: int) -> list[str]:
    return [f"{name} #{number}" for number in range(1, count + 1)]


def with_copies(agents: Mapping[str, AgentT], rules: Sequence[Rule] = ()) -> dict[str, AgentT | Agent]:
    counted = {name: agent for name, agent in agents.items() if isinstance(agent, Agent) and agent.count > 1}
    if (total := sum(agent.count for agent in counted.values())) > MOST_LISTED_COPIES:
        raise TooLargeError(
            f"the counts come to {total:,} agents that must each bid alone, and the limit is {MOST_LISTED_COPIES:,}; "
            "larger counts are for agents that hold and book nothing, without payments or a certificate"
        )
    for name in (literal.agent for rule in rules for literals, _ in rule._counts() for literal in literals):
        if name in counted:
            raise InputError("has a `count`, and a rule cannot tell its copies apart", f"agent {quoted(name)}")
    listed: dict[str, AgentT | Agent] = {}
    for name, agent in agents.items():
        if name not in counted:
            listed[name] = agent
            continue
        copies = dict.fromkeys(copy_names(name, counted[name].count), replace(counted[name], count=1))
        if taken := next((each for each in copies if each in agents), None):
            raise InputError(
                f"a copy of it would be named {quoted(taken)}, as another agent is", f"agent {quoted(name)}"
            )
        listed |= copies
    return listed
