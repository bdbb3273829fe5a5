"""Scenarios of `kind: decmdp`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distmech.core.errors import located, unknown
from distmech.io.document import fields, line_of
from distmech.io.mdp import write_mdp
from distmech.io.schema import CRITERION, MEMBER, NUMBER, KindSchema, agents_of, joint_rewards_of, keys
from distmech.mdp.model import CRITERIA, MDP
from distmech.planning.decmdp.model import DecMDP
from distmech.planning.joint_reward_files import at_lines, read_agents, read_joint_rewards, write_joint_rewards

_SCENARIO_SCHEMA = keys("agents", criterion=CRITERION, agents=agents_of(MEMBER), joint_rewards=joint_rewards_of(NUMBER))
SCHEMA = KindSchema(_SCENARIO_SCHEMA, agents=[MEMBER])


def read_decmdp(document: dict[str, Any], folder: Path) -> DecMDP:
    """The team in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "agents"), optional=("criterion", "joint_rewards"))
    agents, rewards = read_under_criterion(document, folder), read_joint_rewards(document)
    with at_lines(document):
        return DecMDP(agents, joint_rewards=rewards)


def read_under_criterion(document: dict[str, Any], folder: Path) -> dict[str, MDP]:
    """The agents, each with the scenario's `criterion`."""
    if (criterion := document.get("criterion", CRITERIA[0])) not in CRITERIA:
        with located(*line_of(document, "criterion")):
            raise unknown("criterion", criterion, CRITERIA)
    return read_agents(document, folder, criterion=criterion)


def write_under_criterion(agents: Mapping[str, MDP]) -> dict[str, Any]:
    entries = {name: write_mdp(mdp) for name, mdp in agents.items()}
    criteria = [entry.pop("criterion", CRITERIA[0]) for entry in entries.values()]
    return {"criterion": criteria[0], "agents": entries}


def write_decmdp(model: DecMDP) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    return write_under_criterion(model.agents) | {"joint_rewards": write_joint_rewards(model.joint_rewards)}
