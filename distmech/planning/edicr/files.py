"""Scenarios of `kind: edicr`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.core.errors import InputError, located, quoted
from distmech.io.document import fields, line_of, tidy
from distmech.io.mdp import write_mdp
from distmech.io.schema import (
    CHANCES,
    EVENTS,
    HORIZON,
    MEMBER,
    NAME,
    NUMBER,
    SWITCH,
    KindSchema,
    agents_of,
    joint_rewards_of,
    keys,
    list_of,
    told,
)
from distmech.planning.edicr.model import EDICR, FiniteHorizonMDP, Influence, influence_place
from distmech.planning.joint_reward_files import (
    at_lines,
    read_agents,
    read_joint_rewards,
    write_events,
    write_joint_rewards,
)
from distmech.planning.joint_rewards import as_events

_INFLUENCE_SCHEMA = keys(
    *("cause", "agent", "state", "action", "next"),
    cause=EVENTS,
    agent=NAME,
    state=NAME,
    action=NAME,
    next=told("The probabilities that replace the pair's once the cause has happened.", CHANCES),
    same_step=told("Whether a cause in the same step counts.", SWITCH),
)
_SCENARIO_SCHEMA = keys(
    "horizon",
    "agents",
    horizon=HORIZON,
    agents=agents_of(MEMBER),
    joint_rewards=joint_rewards_of(NUMBER),
    influences=told("How some agents' actions change another's odds.", list_of(_INFLUENCE_SCHEMA)),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA, agents=[MEMBER])


def read_edicr(document: dict[str, Any], folder: Path) -> EDICR:
    """The EDI-CR model in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "horizon", "agents"), optional=("joint_rewards", "influences"))
    agents, rewards = read_agents(document, folder, FiniteHorizonMDP), read_joint_rewards(document)
    entries, influences = document.get("influences", []), []
    if not isinstance(entries, list):
        raise InputError(
            f"influences must be a list of entries, not {quoted(entries)}", *line_of(document, "influences")
        )
    for number, entry in enumerate(entries):
        with located(*line_of(entries, number), influence_place(number)):
            given = fields(entry, required=("cause", "agent", "state", "action", "next"), optional=("same_step",))
            influences.append(Influence(**given))
    with at_lines(document):
        return EDICR(agents, horizon=document["horizon"], joint_rewards=rewards, influences=influences)


def write_edicr(model: EDICR) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    return {
        "horizon": model.horizon,
        "agents": {name: write_mdp(mdp) for name, mdp in model.agents.items()},
        "joint_rewards": write_joint_rewards(model.joint_rewards),
        "influences": list(map(_write_influence, model.influences)),
    }


def _write_influence(influence: Influence) -> dict[str, Any]:
    return {
        "agent": influence.agent,
        "state": influence.state,
        "action": influence.action,
        "next": {state: tidy(chance) for state, chance in influence.next.items()},
        **({"same_step": True} if influence.same_step else {}),
        "cause": write_events(as_events(influence.cause, "cause")),
    }
