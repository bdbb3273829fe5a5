"""The keys `agents` and `joint_rewards`, of scenarios whose agents are plain MDPs that share rewards."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distmech.core.errors import InputError, located, quoted
from distmech.io.document import fields, in_entry, line_of, named, tidy, with_keys
from distmech.io.mdp import REQUIRED, MDPReader
from distmech.mdp.model import MDP
from distmech.planning.joint_rewards import Events, JointReward, reward_place


def read_agents(document: dict[str, Any], folder: Path, build: type[MDP] = MDP, **fixed: Any) -> dict[str, MDP]:
    """The MDPs under `agents`. Each takes the `fixed` keys too."""
    entries, reader, filled, agents = named(document, "agents"), MDPReader(folder, build), {}, {}
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            fields(entry, required=REQUIRED, optional=("discount", "terminal", "idle", "rescale"))
            filled[name] = with_keys(entry, fixed | {"transitions": reader.source_for(entry, name)})
            reader.size(filled[name])
    reader.check_size(list(filled.values()))
    for name, entry in filled.items():
        with in_entry(entries, name, "agent"):
            agents[name] = reader.read(entry)
    return agents


def read_joint_rewards(document: dict[str, Any]) -> list[JointReward]:
    """The entries under `joint_rewards`, which may be absent."""
    entries, rewards = document.get("joint_rewards", []), []
    if not isinstance(entries, list):
        cause = f"joint_rewards must be a list of entries, not {quoted(entries)}"
        raise InputError(cause, *line_of(document, "joint_rewards"))
    for number, entry in enumerate(entries):
        with located(*line_of(entries, number), reward_place(number)):
            rewards.append(JointReward(**fields(entry, required=("reward", "events"))))
    return rewards


@contextmanager
def at_lines(document: dict[str, Any]) -> Iterator[None]:
    """Add its line to an error that is about a key of the scenario, or about "KEY, entry N"."""
    try:
        yield
    except InputError as error:
        subject = error.place[0] if error.place else error.cause.partition(" ")[0]
        entry = re.match(r"(\w+), entry (\d+)", subject)
        lines = line_of(document.get(entry[1]), int(entry[2]) - 1) if entry else line_of(document, subject)
        raise type(error)(error.cause, *lines, *error.place) from None


def write_events(events: Events) -> dict[str, list[list[str]]]:
    return {agent: list(map(list, pairs)) for agent, pairs in events.items()}


def write_joint_rewards(rewards: Iterable[JointReward]) -> list[dict[str, Any]]:
    return [{"reward": tidy(each.reward), "events": write_events(each.events)} for each in rewards]
