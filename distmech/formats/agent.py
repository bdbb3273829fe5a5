"""One resource, one agent and the rules of an auction scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from distmech.formats import mdp
from distmech.formats.document import fields, tidy
from distmech.model.auction import Agent, Auction, Resource

_AGENT_KEYS = ("needs", "capacity")


def read_resource(entry: Any) -> Resource:
    return Resource(**fields(entry, required=("supply",), optional=("costs",)))


def check_agent_keys(entry: Any) -> bool:
    """Refuse unknown and missing keys. True if the agent's model is a table of transitions."""
    fields(entry, required=mdp.REQUIRED, optional=(*mdp.OPTIONAL, *_AGENT_KEYS))
    return True


def read_agent(entry: dict[str, Any], reader: mdp.MDPReader) -> Agent:
    return Agent(reader.read(entry), **{key: entry[key] for key in _AGENT_KEYS if key in entry})


def read_rules(document: dict[str, Any]) -> dict[str, Any]:
    return {}


def write_rules(auction: Auction) -> dict[str, Any]:
    return {}


def write_resource(resource: Resource) -> dict[str, Any]:
    return {"supply": tidy(resource.supply)} | ({"costs": _amounts(resource.costs)} if resource.costs else {})


def write_agent(agent: Agent) -> dict[str, Any]:
    entry = mdp.write_mdp(agent.mdp)
    transitions = entry.pop("transitions")
    if agent.capacity:
        entry["capacity"] = _amounts(agent.capacity)
    if agent.needs:
        entry["needs"] = {action: _amounts(amounts) for action, amounts in agent.needs.items()}
    return entry | {"transitions": transitions}


def _amounts(amounts: Mapping[str, float]) -> dict[str, float]:
    return {name: tidy(amount) for name, amount in amounts.items()}
