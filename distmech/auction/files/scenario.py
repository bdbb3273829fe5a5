"""Scenarios of `kind: auction`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from distmech.auction.files.agent import (
    check_agent_keys,
    read_agent,
    read_resource,
    read_rules,
    write_agent,
    write_resource,
    write_rules,
)
from distmech.auction.files.needs_table import AmountTables
from distmech.auction.files.resource_table import read_resources
from distmech.auction.model import Agent, Auction, Resource
from distmech.core.errors import InputError, quoted
from distmech.io import mdp
from distmech.io.document import fields, in_entry, line_of, named, placed_in_entry, with_keys
from distmech.io.tables import source_of
from distmech.mdp.model import MDP

_WORTH_SHARING = 100


def read_auction(document: dict[str, Any], folder: Path) -> Auction:
    """The auction in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "agents"), optional=("resources", "rules"))
    entries = named(document, "agents")
    with mdp.in_table(document, "resources") as source:
        resources = read_resources(source, folder, _capacities(entries)) if source else None
    if resources is None:
        resources = _read_resources(named(document, "resources"))
    agents = _read_agents(entries, folder, resources)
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


def _capacities(entries: dict[str, Any]) -> set[str]:
    listed = (entry.get("capacity") for entry in entries.values() if isinstance(entry, dict))
    return {name for limits in listed if isinstance(limits, dict) for name in limits}


def _read_agents(entries: dict[str, Any], folder: Path, resources: Collection[str]) -> dict[str, Any]:
    reader, amounts = mdp.MDPReader(folder), AmountTables(folder, resources, entries)
    filled, agents = {}, {}
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            tabular = check_agent_keys(entry)
            changes = amounts.for_agent(entry, name)
            if tabular and not isinstance(entry["transitions"], list):
                changes["transitions"] = reader.source_for(entry, name)
            filled[name] = with_keys(entry, changes) if changes else entry
            if tabular:
                reader.size(filled[name])
    reader.check_size([entry for entry in filled.values() if "transitions" in entry])
    for name, entry in filled.items():
        with in_entry(entries, name, "agent"):
            try:
                agents[name] = read_agent(entry, reader)
            except InputError as error:
                key = error.place[0] if error.place else ""
                if key in ("needs", "consumes") and (source := source_of(entries[name].get(key))):
                    raise InputError(error.cause, key, str(source), *error.place[1:]) from None
                raise
    return agents


def write_auction(auction: Auction) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`. Rows that agents share are written once, as a model."""
    agents = auction._open_agents("a scenario file")
    rows = {
        name: id(agent.mdp._rows)
        for name, agent in agents.items()
        if isinstance(agent, Agent) and isinstance(agent.mdp, MDP)
    }
    users, entries = Counter(rows.values()), {}
    models: dict[str, Any] = {}
    first: dict[int, str] = {}
    for name, agent in agents.items():
        entries[name] = entry = write_agent(agent)
        if name in rows and (users[rows[name]] - 1) * len(entry["transitions"]) >= _WORTH_SHARING:
            model = first.setdefault(rows[name], name)
            models.setdefault(model, {"transitions": entry.pop("transitions")})
            entries[name] = {"model": model} | entry
    return {
        "resources": {name: write_resource(resource) for name, resource in auction.resources.items()},
        **({"models": models} if models else {}),
        "agents": entries,
        **write_rules(auction),
    }
