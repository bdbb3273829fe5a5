"""Scenarios of `kind: auction`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from distmech.auction.agents.files import AgentFiles, read_each, written, written_fields
from distmech.auction.agents.kinds import AGENT_KINDS, kind_named, kind_of
from distmech.auction.files.tables import AmountTables, read_resource, read_resources
from distmech.auction.model import Auction, Resource
from distmech.auction.rules import FORMS, Rule
from distmech.core.errors import InputError, as_switch, located, quoted
from distmech.io import mdp
from distmech.io.document import fields, in_entry, line_of, named, placed_in_entry, with_keys
from distmech.io.tables import source_of
from distmech.mdp.model import as_horizon

_SETTINGS = ("horizon", "minimize", "sharing")
_WORTH_SHARING = 100
"""Agents' common rows are written once, as a model, if that saves at least this many."""


def read_auction(document: dict[str, Any], folder: Path) -> Auction:
    """The auction in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "agents"), optional=("resources", "rules", *_SETTINGS))
    settings = {key: document[key] for key in _SETTINGS if key in document}
    with located(*line_of(document, "horizon")):
        horizon = as_horizon(settings.get("horizon"))
    with located(*line_of(document, "minimize")):
        minimize = as_switch(settings.get("minimize", False), "minimize")
    entries = named(document, "agents")
    with mdp.in_table(document, "resources") as source:
        resources = read_resources(source, folder, _capacities(entries)) if source else None
    if resources is None:
        resources = _read_resources(named(document, "resources"))
    agents = _read_agents(entries, folder, resources, mdp.MDPReader(folder, horizon=horizon, minimize=minimize))
    try:
        return Auction(resources, agents, rules=_read_rules(document), **settings)
    except InputError as error:
        raise _placed(error, document) from None


def _placed(error: InputError, document: dict[str, Any]) -> InputError:
    """An error of the whole auction, at the line of the agent, the resource or the key that it names."""
    subject = error.place[0] if error.place else ""
    for what, key in ("agent", "agents"), ("resource", "resources"):
        if subject.startswith(f"{what} ") and not source_of(entries := document.get(key, {})):
            for name in entries:
                if subject == f"{what} {quoted(name)}":
                    return placed_in_entry(InputError(error.cause, *error.place[1:]), entries, name, what)
    key = "resources" if subject.startswith("resource ") else subject if subject in _SETTINGS else "agents"
    return InputError(error.cause, *line_of(document, key), *error.place)


def _read_resources(entries: dict[str, Any]) -> dict[str, Resource]:
    resources = {}
    for name, entry in entries.items():
        with in_entry(entries, name, "resource"):
            resources[name] = read_resource(entry)
    return resources


def _read_rules(document: dict[str, Any]) -> list[Rule]:
    if "rules" not in document:
        return []
    return read_each(document, "rules", "rule", Rule, required=(), optional=(*FORMS, "times"))


def _files_for(entry: object) -> AgentFiles[Any]:
    """The kind is told by its key. An entry with none is taken for a tabular agent, whose reader says what is wrong."""
    marked = [name for name, key in AGENT_KINDS.items() if isinstance(entry, dict) and key and key in entry]
    return kind_named(marked[-1] if marked else "tabular").files()


def _capacities(entries: dict[str, Any]) -> set[str]:
    listed = (entry.get("capacity") for entry in entries.values() if isinstance(entry, dict))
    return {name for limits in listed if isinstance(limits, dict) for name in limits}


def _read_agents(
    entries: dict[str, Any], folder: Path, resources: Collection[str], reader: mdp.MDPReader
) -> dict[str, Any]:
    amounts = AmountTables(folder, resources, entries)
    filled, agents = {}, {}
    for name, entry in entries.items():
        with in_entry(entries, name, "agent"):
            files = _files_for(entry)
            files.check_keys(entry)
            changes = amounts.for_agent(entry, name)
            filled[name] = files.sized(with_keys(entry, changes) if changes else entry, name, reader)
    reader.check_size([entry for entry in filled.values() if "transitions" in entry])
    for name, entry in filled.items():
        with in_entry(entries, name, "agent"):
            try:
                agents[name] = _files_for(entry).read(entry, reader)
            except InputError as error:
                key = error.place[0] if error.place else ""
                if key in ("needs", "consumes") and (source := source_of(entries[name].get(key))):
                    raise InputError(error.cause, key, str(source), *error.place[1:]) from None
                raise
    return agents


def write_auction(auction: Auction) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`. Rows that agents share are written once, as a model."""
    entries, rows = {}, {}
    for name, agent in auction._open_agents("a scenario file").items():
        with located(f"agent {quoted(name)}"):
            files = kind_of(agent).files()
        entries[name] = files.write(agent)
        if (identity := files.rows_identity(agent)) is not None:
            rows[name] = identity
    users = Counter(rows.values())
    models: dict[str, Any] = {}
    first_user: dict[int, str] = {}
    for name, identity in rows.items():
        entry = entries[name]
        if (users[identity] - 1) * len(entry["transitions"]) >= _WORTH_SHARING:
            model = first_user.setdefault(identity, name)
            models.setdefault(model, {"transitions": entry.pop("transitions")})
            entries[name] = {"model": model} | entry
    return {
        **written_fields(auction, "resources", "agents", "rules"),
        "resources": {name: written_fields(resource) for name, resource in auction.resources.items()},
        **({"models": models} if models else {}),
        "agents": entries,
        **({"rules": written(auction.rules)} if auction.rules else {}),
    }
