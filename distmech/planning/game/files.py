"""Scenarios of `kind: game`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.core.errors import InputError, as_list, located
from distmech.io.document import fields, tidy
from distmech.io.schema import (
    CRITERION,
    MATRIX,
    MEMBER,
    NAMES,
    NUMBER,
    KindSchema,
    agents_of,
    by_name,
    either,
    joint_rewards_of,
    keys,
    row,
    told,
)
from distmech.planning.bilinear.files import write_numbers
from distmech.planning.decmdp.files import read_under_criterion, write_under_criterion
from distmech.planning.game.model import Game
from distmech.planning.joint_reward_files import at_lines, write_events
from distmech.planning.joint_rewards import reward_place

_SCENARIO_SCHEMA = keys(
    payoffs=told("A matrix for each player, with a row for each action of the first.", row(MATRIX, MATRIX)),
    actions=told("Each player's actions, for `payoffs`.", by_name(NAMES)),
    criterion=CRITERION,
    agents=agents_of(MEMBER),
    joint_rewards=joint_rewards_of(either(NUMBER, by_name(NUMBER))),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA, agents=[MEMBER])


def read_game(document: dict[str, Any], folder: Path) -> Game:
    """The game in a scenario whose tables lie relative to `folder`."""
    optional = ("payoffs", "actions", "criterion", "agents", "joint_rewards")
    fields(document, required=("format", "kind"), optional=optional)
    agents = read_under_criterion(document, folder) if "agents" in document else None
    with at_lines(document):
        if "criterion" in document and agents is None:
            raise InputError("criterion goes with `agents`, not with `payoffs`")
        entries = as_list(document.get("joint_rewards", []), "joint_rewards")
        for number, entry in enumerate(entries):
            with located(reward_place(number)):
                fields(entry, required=("reward", "events"))
        return Game(document.get("payoffs"), actions=document.get("actions"), agents=agents, joint_rewards=entries)


def write_game(model: Game) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    if model.payoffs is not None:
        actions = {player: list(names) for player, names in model.actions.items()}
        return {"actions": actions, "payoffs": list(map(write_numbers, model.payoffs))}
    entries = [
        {"reward": {name: tidy(amount) for name, amount in each.reward.items()}, "events": write_events(each.events)}
        for each in model.joint_rewards
    ]
    return write_under_criterion(model.agents) | {"joint_rewards": entries}
