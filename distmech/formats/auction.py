"""Scenarios of `kind: auction`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distmech.formats import mdp
from distmech.formats.document import fields, in_entry, line_of, named, placed_in_entry, tidy
from distmech.model.auction import Agent, Auction, Resource
from distmech.model.errors import InputError, quoted

_AGENT_KEYS = ("needs", "capacity")
_UNSUPPORTED_AGENT_KEYS = ("consumes", "deterministic", "streams", "risk", "accounting", "bids", "features", "actions")
_UNSUPPORTED_RESOURCE_KEYS = ("consumable", "lots")


def read_auction(document: dict[str, Any], folder: Path) -> Auction:
    """The auction in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "agents"), optional=("resources",))
    resources = _read_resources(named(document, "resources"))
    entries = named(document, "agents")
    agents = _read_agents(entries, mdp.MDPReader(folder))
    try:
        return Auction(resources, agents)
    except InputError as error:
        for name in entries:
            if error.place[:1] == (f"agent {quoted(name)}",):
                raise placed_in_entry(InputError(error.cause, *error.place[1:]), entries, name, "agent") from None
        raise InputError(error.cause, *line_of(document, "agents"), *error.place) from None


def _read_resources(entries: dict[str, Any]) -> dict[str, Resource]:
    resources = {}
    for name, entry in entries.items():
        with in_entry(entries, name, "resource"):
            fields(entry, required=("supply",), optional=("costs",), unsupported=_UNSUPPORTED_RESOURCE_KEYS)
            resources[name] = Resource(**entry)
    return resources


def _read_agents(entries: dict[str, Any], reader: mdp.MDPReader) -> dict[str, Agent]:
    optional = (*mdp.OPTIONAL, *_AGENT_KEYS)
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            reader.rows(fields(entry, required=mdp.REQUIRED, optional=optional, unsupported=_UNSUPPORTED_AGENT_KEYS))
    reader.check_size(list(entries.values()))
    agents = {}
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            agents[name] = Agent(reader.read(entry), **{key: entry[key] for key in _AGENT_KEYS if key in entry})
    return agents


def write_auction(auction: Auction) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    return {
        "resources": {name: _write_resource(resource) for name, resource in auction.resources.items()},
        "agents": {name: _write_agent(agent) for name, agent in auction._open_agents("a scenario file").items()},
    }


def _write_resource(resource: Resource) -> dict[str, Any]:
    return {"supply": tidy(resource.supply)} | ({"costs": _amounts(resource.costs)} if resource.costs else {})


def _write_agent(agent: Agent) -> dict[str, Any]:
    entry = mdp.write_mdp(agent.mdp)
    transitions = entry.pop("transitions")
    if agent.capacity:
        entry["capacity"] = _amounts(agent.capacity)
    if agent.needs:
        entry["needs"] = {action: _amounts(amounts) for action, amounts in agent.needs.items()}
    return entry | {"transitions": transitions}


def _amounts(amounts: Mapping[str, float]) -> dict[str, float]:
    return {name: tidy(amount) for name, amount in amounts.items()}
