"""An auction's resources, and what its agents' actions need or consume, from tables."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from distmech.auction.model import Resource
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown, warn
from distmech.core.headings import plain_heading
from distmech.io.document import MOST_REPEATED_VALUES, VALUES_PER_KEY, fields
from distmech.io.mdp import in_table
from distmech.io.numerals import readings
from distmech.io.tables import TOTAL, InputTable, Source, read_table, respelt, source_of, warn_of_lookalikes
from distmech.io.transition_rows import steps_in
from distmech.mdp.amounts import OTHER_STATES
from distmech.mdp.transitions import EVERY_STEP

_COST = re.compile(
    r"costs?\s*[(\[](.+)[)\]]|(?:costs?(?: in |[\s:._-]+)(.+?)|(.+?)[\s._-]+costs?)(?:\s*[(\[].*[)\]])?", re.IGNORECASE
)
_SWITCH = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0", "-", ""), False)
Amounts = dict[str, dict[str, Any]]
"""By action and resource: an amount, or one for each state."""
EVERY_AGENT = ""


def read_resource(entry: Any) -> Resource:
    optional = "costs", "consumable", "lots", "per_step", "risk", "reserve"
    return Resource(**fields(entry, required=("supply",), optional=optional))


def read_resources(
    source: Source, folder: Path, capacities: Collection[str], horizon: int | None
) -> dict[str, Resource]:
    """A further column gives a cost if it is headed like `cost money`, or like one of the agents' `capacities`.

    Under a horizon, a resource may have a row for each step, and one without a step for the other steps.
    """
    newer = ("per_step", "risk", *["step"] * (horizon is not None))
    optional = ("consumable", "lots", "reserve", *(key for key in newer if not name_meant(key, capacities)))
    table = read_table(
        source,
        folder,
        required=("resource", "supply"),
        optional=optional,
        numeric=("supply", "reserve"),
        others=True,
        title="resources",
    )
    names, supply = table.names("resource"), table.numbers("supply").tolist()
    warn_of_lookalikes("resources", names)
    if not (totalled := ends_in_total(names, supply)) and TOTAL.fullmatch(names[-1]):
        warn(f"{quoted(names[-1])} is not the sum of the rows above, and was read as a resource", table.place(-1))
    entries = _resource_keys(table, capacities, len(table) - totalled)
    steps = steps_in(table).tolist() if "step" in table else [EVERY_STEP] * len(table)
    rows: dict[str, dict[int, int]] = {}
    for row, name in enumerate(names[: len(entries)]):
        if (earlier := rows.setdefault(name, {}).setdefault(steps[row], row)) != row:
            raise InputError(
                f"is repeated; it is also on {table.place(earlier)}", table.place(row), f"resource {quoted(name)}"
            )
    resources = {}
    for name, by_step in rows.items():
        first = min(by_step.values())
        entry = entries[first] | {"supply": supply[first]}
        for row in by_step.values():
            if key := next((key for key, value in entries[row].items() if value and value != entry[key]), None):
                cause = f"only the supply may vary by step, so give `{key}` on the resource's first row"
                raise InputError(cause, table.place(row), f"resource {quoted(name)}")
        with located(table.place(first), f"resource {quoted(name)}"):
            if horizon is not None and by_step.keys() != {EVERY_STEP}:
                entry |= {"per_step": True, "supply": [supply[row] for row in _row_by_step(by_step, horizon)]}
            resources[name] = read_resource(entry)
    return resources


def _resource_keys(table: InputTable, capacities: Collection[str], rows: int) -> list[dict[str, Any]]:
    """For each of the first rows, its keys other than the supply."""
    costs = {name: table.numbers(at, blank=0).tolist() for name, at in _cost_columns(table, capacities).items()}
    unused = {name for name, column in costs.items() if not any(column)}
    texts = {
        key: table.names(key, blank=True) if key in table else [""] * rows for key in ("consumable", "per_step", "lots")
    }
    reserves = table.numbers("reserve", blank=0).tolist() if "reserve" in table else [0] * rows
    # A column of words, such as "high", is the user's own.
    has_risks = "risk" in table and has_numbers(table, table.places["risk"])
    risks = table.numbers("risk", blank=math.nan).tolist() if has_risks else [math.nan] * rows
    entries = []
    for row in range(rows):
        entry: dict[str, Any] = {"lots": _lots(table, row, texts["lots"][row]), "reserve": reserves[row]}
        entry["costs"] = {name: column[row] for name, column in costs.items() if column[row] or name in unused}
        entry["risk"] = None if math.isnan(risks[row]) else risks[row]
        for key in "consumable", "per_step":
            if (cell := texts[key][row]).casefold() not in _SWITCH:
                raise InputError(f"expected yes or no, not {quoted(cell)}", table.place(row, key))
            entry[key] = _SWITCH[cell.casefold()]
        entries.append(entry)
    return entries


def _row_by_step(rows: dict[int, int], horizon: int) -> list[int]:
    """Rows for steps beyond the horizon are not used."""
    if (
        EVERY_STEP not in rows
        and (missing := next((step for step in range(horizon) if step not in rows), None)) is not None
    ):
        raise InputError(f"has no supply for step {missing:,}; the steps run from 0 to {horizon - 1:,}")
    return [rows[step if step in rows else EVERY_STEP] for step in range(horizon)]


def _cost_columns(table: InputTable, capacities: Collection[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at in table.others:
        heading = table.headings[at]
        marked = _COST.fullmatch(heading[:200])
        name = name_meant(heading, capacities) or (
            marked and (name_meant(bare := marked[1] or marked[2] or marked[3], capacities) or bare)
        )
        if name in columns:
            raise InputError(f"the column for {quoted(name)} is repeated", "the header")
        if name:
            columns[name] = at
        elif has_numbers(table, at) or plain_heading(heading).startswith("consum"):
            warn(
                f"the column {quoted(heading)} is ignored; it is not `consumable`, `lots`, or a cost like `cost money`"
            )
    return columns


def _lots(table: InputTable, row: int, cell: str) -> list[float]:
    lots = [lot for lot in re.split(r"[;|]|,?[ \t]", cell) if lot not in ("", "-")]
    if table.decimal != "," and any("," in lot for lot in lots):
        cause = f'{quoted(cell)} is ambiguous; put spaces between lots, or add `decimal: ","` to the table\'s keys'
        raise InputError(cause, table.place(row, "lots"))
    if any(re.match("0[0-9][0-9]", lot) for lot in lots):
        raise InputError(
            f"spaces separate lots, so write the thousands of {quoted(cell)} without", table.place(row, "lots")
        )
    return [table.number(lot, row, "lots") for lot in lots]


def name_meant(heading: str, names: Collection[str]) -> str | None:
    """The name that a heading stands for, whatever its case or unit."""
    if heading in names:
        return heading
    plain = plain_heading(heading)
    alike = [name for name in names if plain and plain_heading(name) == plain]
    return alike[0] if len(alike) == 1 else None


def has_numbers(table: InputTable, at: int) -> bool:
    cells = [cell for cell in table.names(at, blank=True) if cell]
    return 2 * sum(bool(readings(cell)) or cell.casefold() in _SWITCH for cell in cells) > len(cells)


def ends_in_total(labels: list[str], amounts: list[float]) -> bool:
    return len(labels) > 1 and bool(TOTAL.fullmatch(labels[-1])) and math.isclose(amounts[-1], sum(amounts[:-1]))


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

    def agents_with_rows(self, entry: dict[str, Any]) -> Collection[str]:
        """Those that do not get just the rows for every agent, from the tables that an entry names."""
        found = set[str]()
        for key in "needs", "consumes":
            if source_of(entry.get(key)):
                with in_table(entry, key) as source:
                    assert source is not None
                    by_agent = self._by_agent(source, key)
                if source.agent is None:
                    found.update(by_agent.keys() - {EVERY_AGENT} if EVERY_AGENT in by_agent else self._agents)
        return found

    def _by_agent(self, source: Source, key: str) -> dict[str, Amounts]:
        if (whole := (replace(source, agent=None), key)) not in self._read:
            self._read[whole] = _read_amounts(source, self._folder, self._resources, key)
            for name in self._read[whole] if source.agent is None else ():
                if name not in self._agents and name != EVERY_AGENT:
                    warn(f"some rows are for no agent here: {unknown('agent', name, self._agents).cause}")
                    break
        return self._read[whole]

    def _amounts(self, source: Source, key: str, agent: str) -> Amounts:
        by_agent, agent = self._by_agent(source, key), source.agent or agent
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
    optional = ("agent", "resource", "amount", *[key for key in ("state",) if not name_meant(key, resources)])
    table = read_table(
        source, folder, required=("action",), optional=optional, numeric=("amount",), others=True, title=title
    )
    actions = table.names("action", blank=True)
    agents = table.names("agent", blank=True) if "agent" in table else [EVERY_AGENT] * len(table)
    states = table.names("state", blank=True) if "state" in table else [""] * len(table)
    by_agent: dict[str, Amounts] = {}
    first: dict[tuple[str, ...], int] = {}
    for row, resource, amount in (_listed if "resource" in table else _grid)(table, actions, resources):
        if (
            earlier := first.setdefault((agents[row], actions[row], resource, states[row] or OTHER_STATES), row)
        ) != row:
            cause = f"action {quoted(actions[row])} has {quoted(resource)} on {table.place(earlier)} too"
            raise InputError(cause, table.place(row))
        if not actions[row]:
            raise InputError("the cell is empty", table.place(row, "action"))
        if amount < 0 and title == "needs":
            raise InputError(f"the need of {quoted(resource)} must be at least 0, not {amount:g}", table.place(row))
        by_agent.setdefault(agents[row], {}).setdefault(actions[row], {}).setdefault(resource, {})[
            states[row] or OTHER_STATES
        ] = amount
    for amounts in (amounts for by_action in by_agent.values() for amounts in by_action.values()):
        amounts.update({name: each[OTHER_STATES] for name, each in amounts.items() if each.keys() == {OTHER_STATES}})
    return by_agent


def _listed(table: InputTable, actions: list[str], resources: Collection[str]) -> Iterable[tuple[int, str, float]]:
    if "amount" not in table:
        raise InputError("the column 'amount' is missing; it goes with 'resource'", "the header")
    for at in table.others:
        if has_numbers(table, at):
            warn(f"the column {quoted(table.headings[at])} is ignored, though it holds numbers")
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
