"""What agents' actions need or consume, from tables."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from distmech.auction.files.resource_table import ends_in_total, has_numbers, name_meant
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown
from distmech.core.headings import plain_heading
from distmech.core.notices import warn
from distmech.io.document import MOST_REPEATED_VALUES, VALUES_PER_KEY
from distmech.io.mdp import in_table
from distmech.io.spellings import respelt
from distmech.io.tables import InputTable, Source, read_table, source_of

Amounts = dict[str, dict[str, float]]
"""By action and resource."""
EVERY_AGENT = ""


class AmountTables:
    """The tables that a scenario's agents name under `needs` and `consumes`. Each is read once."""

    def __init__(self, folder: Path, resources: Collection[str], agents: Collection[str]) -> None:
        self._folder, self._resources, self._agents = folder, resources, agents
        self._read: dict[tuple[Source, str], dict[str, Amounts]] = {}
        self._given = 0

    def for_agent(self, entry: dict[str, Any], agent: str) -> dict[str, Any]:
        """The keys of an entry that name a table, with its own rows and those for every agent in their place."""
        found: dict[str, Any] = {}
        for key in ("needs", "consumes"):
            if key in entry and source_of(entry[key]):
                with in_table(entry, key) as source:
                    assert source is not None
                    found[key] = self._amounts(source, key, agent)
        return found

    def _amounts(self, source: Source, key: str, agent: str) -> Amounts:
        if (whole := (replace(source, agent=None), key)) not in self._read:
            self._read[whole] = _read_amounts(source, self._folder, self._resources, key)
            for name in self._read[whole] if source.agent is None else ():
                if name not in self._agents and name != EVERY_AGENT:
                    warn(f"some rows are for no agent here: {unknown('agent', name, self._agents).cause}")
                    break
        by_agent, agent = self._read[whole], source.agent or agent
        if agent not in by_agent and (source.agent or EVERY_AGENT not in by_agent):
            with located("the table has no rows for this agent"):
                raise unknown("agent", agent, by_agent)
        common, own = by_agent.get(EVERY_AGENT, {}), by_agent.get(agent, {})
        amounts = {action: common.get(action, {}) | own.get(action, {}) for action in common | own}
        self._given += VALUES_PER_KEY * sum(map(len, amounts.values()))
        if self._given > MOST_REPEATED_VALUES:
            raise TooLargeError(f"the agents have over {MOST_REPEATED_VALUES // VALUES_PER_KEY:,} amounts, the limit")
        return {action: kept for action, each in amounts.items() if (kept := {r: n for r, n in each.items() if n})}


def _read_amounts(source: Source, folder: Path, resources: Collection[str], title: str) -> dict[str, Amounts]:
    """By agent, from rows of action, resource and amount, or from a grid with a column for each resource."""
    optional = ("agent", "resource", "amount")
    table = read_table(
        source, folder, required=("action",), optional=optional, numeric=("amount",), others=True, title=title
    )
    actions = table.names("action", blank=True)
    agents = table.names("agent", blank=True) if "agent" in table else [EVERY_AGENT] * len(table)
    by_agent: dict[str, Amounts] = {}
    first: dict[tuple[str, str, str], int] = {}
    for row, resource, amount in (_listed if "resource" in table else _grid)(table, actions, resources):
        if (earlier := first.setdefault((agents[row], actions[row], resource), row)) != row:
            cause = f"action {quoted(actions[row])} has {quoted(resource)} on {table.place(earlier)} too"
            raise InputError(cause, table.place(row))
        if not actions[row]:
            raise InputError("the cell is empty", table.place(row, "action"))
        if amount < 0 and title == "needs":
            raise InputError(f"the need of {quoted(resource)} must be at least 0, not {amount:g}", table.place(row))
        by_agent.setdefault(agents[row], {}).setdefault(actions[row], {})[resource] = amount
    return by_agent


def _listed(table: InputTable, actions: list[str], resources: Collection[str]) -> Iterable[tuple[int, str, float]]:
    if "amount" not in table:
        raise InputError("the column 'amount' is missing; it goes with 'resource'", "the header")
    for at in table.others:
        if plain_heading(heading := table.headings[at]) in ("state", "states"):
            raise InputError("a table gives amounts by action; those by state go in the scenario", "the header")
        if has_numbers(table, at):
            warn(f"the column {quoted(heading)} is ignored, though it holds numbers")
    names, amounts = respelt(table.names("resource", blank=True), resources), table.numbers("amount").tolist()
    for row in range(len(table) - ends_in_total(actions, amounts)):
        if names[row] not in resources:
            with located(table.place(row, "resource")):
                raise unknown("resource", names[row], resources)
        yield row, names[row], amounts[row]


def _grid(table: InputTable, actions: list[str], resources: Collection[str]) -> Iterable[tuple[int, str, float]]:
    columns = {}
    for at in [*table.others, *([table.places["amount"]] if "amount" in table else [])]:
        if (name := name_meant(table.headings[at], resources)) in columns:
            raise InputError(f"the column for {quoted(name)} is repeated", "the header")
        if name:
            columns[name] = table.numbers(at, blank=0).tolist()
        elif has_numbers(table, at):
            with located("the header has no column 'resource', so each column of numbers stands for one"):
                raise unknown("resource", table.headings[at], resources)
    if not columns:
        raise InputError("the table needs the columns 'resource' and 'amount', or one for each resource", "the header")
    rows = range(len(table) - all(ends_in_total(actions, amounts) for amounts in columns.values()))
    return [(row, name, amounts[row]) for row in rows for name, amounts in columns.items()]
