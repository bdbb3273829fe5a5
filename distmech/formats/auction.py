"""Scenarios of `kind: auction`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.formats import mdp
from distmech.formats.agent import (
    check_agent_keys,
    read_agent,
    read_resource,
    read_rules,
    write_agent,
    write_resource,
    write_rules,
)
from distmech.formats.document import fields, in_entry, line_of, named, placed_in_entry
from distmech.model.auction import Auction, Resource
from distmech.model.errors import InputError, quoted


def read_auction(document: dict[str, Any], folder: Path) -> Auction:
    """The auction in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "agents"), optional=("resources", "rules"))
    resources = _read_resources(named(document, "resources"))
    entries = named(document, "agents")
    agents = _read_agents(entries, mdp.MDPReader(folder))
    try:
        return Auction(resources, agents, **read_rules(document))
    except InputError as error:
        for name in entries:
            if error.place[:1] == (f"agent {quoted(name)}",):
                raise placed_in_entry(InputError(error.cause, *error.place[1:]), entries, name, "agent") from None
        raise InputError(error.cause, *line_of(document, "agents"), *error.place) from None


def _read_resources(entries: dict[str, Any]) -> dict[str, Resource]:
    resources = {}
    for name, entry in entries.items():
        with in_entry(entries, name, "resource"):
            resources[name] = read_resource(entry)
    return resources


def _read_agents(entries: dict[str, Any], reader: mdp.MDPReader) -> dict[str, Any]:
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            if check_agent_keys(entry):
                reader.rows(entry)
    reader.check_size([entry for entry in entries.values() if check_agent_keys(entry)])
    agents = {}
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            agents[name] = read_agent(entry, reader)
    return agents


def write_auction(auction: Auction) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    return {
        "resources": {name: write_resource(resource) for name, resource in auction.resources.items()},
        "agents": {name: write_agent(agent) for name, agent in auction._open_agents("a scenario file").items()},
        **write_rules(auction),
    }
