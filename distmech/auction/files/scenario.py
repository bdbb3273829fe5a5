"""Scenarios of `kind: auction`."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from distmech.auction.agents.files import AgentFiles, read_each, written, written_fields
from distmech.auction.agents.kinds import AGENT_KINDS, kind_named, kind_of
from distmech.auction.files.agent_table import AgentTable
from distmech.auction.files.table_agents import agents_of
from distmech.auction.files.tables import AmountTables, read_resource, read_resources
from distmech.auction.model import Agent, Auction, Resource
from distmech.auction.rules import FORMS, Rule
from distmech.core.errors import InputError, as_named, as_switch, located, quoted
from distmech.io import mdp
from distmech.io.document import (
    collector_paused,
    fields,
    in_entry,
    line_of,
    models_of,
    named,
    placed_in_entry,
    with_keys,
)
from distmech.io.schema import SCENARIO_FORMAT
from distmech.io.tables import as_source, source_of
from distmech.mdp.model import MDP, as_horizon

_SETTINGS = ("horizon", "minimize", "sharing")
_WORTH_SHARING = 100
"""Agents' common rows are written once, as a model, if that saves at least this many."""


def read_auction(document: dict[str, Any], folder: Path) -> Auction:
    """The auction in a scenario whose tables lie relative to `folder`."""
    own_keys = with_keys(document, {}, without="models")  # Models are left in place only for a table of agents.
    if "discount" in document:
        cause = "`discount` belongs to each agent, so write it in the agents' entries or in their models"
        raise InputError(cause, *line_of(document, "discount"))
    fields(own_keys, required=("format", "kind", "agents"), optional=("resources", "rules", *_SETTINGS))
    settings = {key: document[key] for key in _SETTINGS if key in document}
    with located(*line_of(document, "horizon")):
        horizon = as_horizon(settings.get("horizon"))
    with located(*line_of(document, "minimize")):
        minimize = as_switch(settings.get("minimize", False), "minimize")
    source = source_of(document["agents"])
    entries = models_of(document) if source else named(document, "agents")
    with mdp.in_table(document, "resources") as in_table:
        resources = read_resources(in_table, folder, _capacities(entries), horizon) if in_table else None
    if resources is None:
        resources = _read_resources(named(document, "resources"))
    reader, table = mdp.MDPReader(folder, horizon=horizon, minimize=minimize), None
    if source:
        with mdp.in_table(document, "agents"):
            table = AgentTable(source, folder, entries)
        amounts = AmountTables(folder, resources, dict.fromkeys(table.names))
        agents = agents_of(table, functools.partial(_read_agent, reader, amounts), reader, amounts)
    else:
        agents = _read_agents(entries, folder, resources, reader)
    try:
        auction = Auction(resources, agents, rules=_read_rules(document), **settings)
    except InputError as error:
        raise (table and table.placed(error)) or _placed(error, document) from None
    in_entries = {name: model for name, entry in entries.items() if (model := getattr(entry, "model", None))}
    object.__setattr__(auction, "_model_names", table.model_names() if table else in_entries)
    return auction


def auction_of_table(resources: object, table: object, models: object, keys: dict[str, Any]) -> Auction:
    """`Auction.from_table`, by way of the scenario that says the same."""
    entries = as_named(models, "models")
    for name, model in entries.items():
        if isinstance(model, MDP | Agent):
            agent = Agent(model) if isinstance(model, MDP) else model
            entries[name] = kind_of(agent).files().write(agent)
            keys["horizon"] = keys["horizon"] or agent.mdp.horizon
            keys["minimize"] = keys["minimize"] or agent.mdp.minimize
    sold = source_of(resources) or as_named(resources, "resources")
    document = {"format": SCENARIO_FORMAT, "kind": Auction.kind, "resources": sold, "models": entries, **keys}
    with collector_paused():
        return read_auction(document | {"agents": as_source(table, "the table of agents")}, Path())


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
            resources[name] = entry if isinstance(entry, Resource) else read_resource(entry)
    return resources


def _read_rules(document: dict[str, Any]) -> list[Rule]:
    if "rules" not in document:
        return []
    if isinstance(rules := document["rules"], tuple):  # From a program, which gives them as they are.
        return list(rules)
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
            filled[name] = _filled(reader, amounts, entry, name)
    reader.check_size([entry for entry in filled.values() if "transitions" in entry])
    for name, entry in filled.items():
        with in_entry(entries, name, "agent"):
            agents[name] = _read_filled(reader, entry, entries[name])
    return agents


def _read_agent(reader: mdp.MDPReader, amounts: AmountTables, entry: dict[str, Any], name: str) -> Any:
    return _read_filled(reader, _filled(reader, amounts, entry, name), entry)


def _filled(reader: mdp.MDPReader, amounts: AmountTables, entry: dict[str, Any], name: str) -> dict[str, Any]:
    """The entry once its keys are checked, with its own rows of the tables that it names."""
    files = _files_for(entry)
    files.check_keys(entry)
    changes = amounts.for_agent(entry, name)
    return files.sized(with_keys(entry, changes) if changes else entry, name, reader)


def _read_filled(reader: mdp.MDPReader, entry: dict[str, Any], as_written: dict[str, Any]) -> Any:
    try:
        return _files_for(entry).read(entry, reader)
    except InputError as error:
        key = error.place[0] if error.place else ""
        if key in ("needs", "consumes") and (source := source_of(as_written.get(key))):
            raise InputError(error.cause, key, str(source), *error.place[1:]) from None
        raise


def write_auction(auction: Auction) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`. Rows that agents share are written once, as a model."""
    entries, rows, known = {}, {}, dict[int, dict[str, Any]]()
    for name, agent in auction._open_agents("a scenario file").items():
        with located(f"agent {quoted(name)}"):
            files = kind_of(agent).files()
        entries[name] = known[id(agent)] = known.get(id(agent)) or files.write(agent)
        if (identity := files.rows_identity(agent)) is not None:
            rows[name] = identity
    users = Counter(rows.values())
    models: dict[str, Any] = {}
    first_user: dict[int, str] = {}
    for name, identity in rows.items():
        entry = entries[name]
        if (users[identity] - 1) * len(entry["transitions"]) >= _WORTH_SHARING:
            model = first_user.setdefault(identity, name)
            models.setdefault(model, {"transitions": entry["transitions"]})
            entries[name] = {"model": model} | {key: value for key, value in entry.items() if key != "transitions"}
    return {
        **written_fields(auction, "resources", "agents", "rules"),
        "resources": {name: written_fields(resource) for name, resource in auction.resources.items()},
        **({"models": models} if models else {}),
        "agents": entries,
        **({"rules": written(auction.rules)} if auction.rules else {}),
    }
