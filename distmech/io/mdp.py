"""An MDP's keys, wherever one appears in a scenario."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.errors import InputError, TooLargeError, as_list, located, quoted, unknown, warnings_at
from distmech.core.headings import naming_headings
from distmech.io.document import line_of, tidy
from distmech.io.tables import Source, respelt, source_of, warn_of_lookalikes
from distmech.io.transition_rows import WrittenRows, listed_rows, tabled_rows
from distmech.mdp.model import MDP
from distmech.mdp.transitions import MOST_ROWS, Transitions, as_transitions, require_costs_if_fitted

REQUIRED = ("start", "transitions")
OPTIONAL = ("discount", "terminal", "idle", "criterion", "rescale")


class MDPReader:
    """Reads the MDPs of one scenario. A table or a model that several of them share is read and held once."""

    def __init__(
        self, folder: Path, build: type[MDP] = MDP, *, horizon: int | None = None, minimize: bool = False
    ) -> None:
        self._folder, self._build = folder, build
        self._horizon, self._minimize = horizon, minimize
        self._tables: dict[tuple[Source, bool], WrittenRows] = {}
        self._listed: dict[int, tuple[object, WrittenRows]] = {}
        self._built: dict[tuple[int, str], tuple[object, MDP]] = {}

    def check_size(self, entries: list[dict[str, Any]]) -> None:
        """Refuse, before any is built, MDPs that have too many rows between them."""
        total = sum(map(self.size, entries))
        if total > MOST_ROWS:
            raise TooLargeError(f"the agents have {total:,} transition rows in all, and the limit is {MOST_ROWS:,}")

    def size(self, entry: dict[str, Any]) -> int:
        """How many rows an entry has. Its table is read, if it names one."""
        rows = tabled.transitions if (tabled := self._tabled(entry)) else entry["transitions"]
        return len(rows) if isinstance(rows, list | Transitions) else 0

    def rows(self, entry: dict[str, Any]) -> Any:
        """An entry's transitions, from its table if it names one."""
        return tabled.lined if (tabled := self._tabled(entry)) else entry["transitions"]

    def place_of_row(self, entry: dict[str, Any], index: int | None) -> tuple[str, ...]:
        """Where one of an entry's transitions stands, in the scenario or in its table."""
        return self._place_in(entry, self._tabled(entry), index)

    def _place_in(self, entry: dict[str, Any], rows: WrittenRows | None, index: int | None) -> tuple[str, ...]:
        """As `place_of_row`, for the entry's rows or for its whole table."""
        if index is None or rows is None or rows.table is None or rows.origin is None:
            return line_of(entry["transitions"], index)
        row = rows.table.place(int(rows.origin[index]))
        return (*line_of(entry, "transitions"), str(source_of(entry["transitions"])), row)

    def source_for(self, entry: dict[str, Any], agent: str) -> Any:
        """An entry's `transitions`, narrowed to the agent's own rows if they are in a table with an `agent` column."""
        with in_table(entry, "transitions") as source:
            if source and source.agent is None and _has_agents(self._whole(source, entry)):
                return replace(source, agent=agent)
        return entry["transitions"]

    def all_rows(self, entry: dict[str, Any]) -> tuple[WrittenRows, bool]:
        """The rows of an entry with `parameters`, and whether they are those of many agents, each with its own."""
        with in_table(entry, "transitions") as source:
            if source and source.agent is None and _has_agents(whole := self._whole(source, entry)):
                return whole, True
        return self._tabled(entry) or self._with_formulas(entry), False

    def read(self, entry: dict[str, Any]) -> MDP:
        """The MDP of an entry whose keys have been checked. With `parameters`, its rows may have formulas."""
        written = self._tabled(entry) or (self._with_formulas(entry) if "parameters" in entry else None)
        rows, parameters = written or entry["transitions"], self._parameters_in(written, entry) if written else {}
        keys = {key: entry[key] for key in OPTIONAL if key in entry}
        settings = {key: [*value] if isinstance(value, list) else value for key, value in keys.items()}
        same = id(rows), repr([settings, parameters])
        if same in self._built:
            return self._built[same][1]._started(entry["start"])
        transitions = None
        try:
            rows_now = written.under(parameters) if written else rows
            transitions = as_transitions(rows_now, stepped=self._horizon is not None, costs=self._minimize)
            if written and written.table:
                transitions = _spelt_as_in(entry, transitions)
            else:
                warn_of_lookalikes("states", transitions.states)
                warn_of_lookalikes("actions", transitions.actions)
            keys |= {"horizon": self._horizon, "minimize": self._minimize}
            self._built[same] = rows, self._build(transitions, start=entry["start"], **keys)
        except InputError as error:
            place = self.place_of_row(entry, row_at_fault(error, transitions))
            raise type(error)(error.cause, *place, *error.place) from None
        return self._built[same][1]

    def check_names(self, entry: dict[str, Any], written: WrittenRows, known: Collection[str]) -> None:
        """Refuse the first formula among an entry's rows that names an unknown parameter."""
        for at, formula in written.used_formulas.items():
            try:
                formula.require(known)
            except InputError as error:
                place = self._place_in(entry, written, written.first_row_with(at))
                raise InputError(error.cause, *place, *error.place) from None

    def _parameters_in(self, written: WrittenRows, entry: dict[str, Any]) -> dict[str, float]:
        """Those that the rows' formulas name."""
        given = entry.get("parameters", {})
        self.check_names(entry, written, given)
        return {name: given[name] for formula in written.used_formulas.values() for name in formula.names}

    def _with_formulas(self, entry: dict[str, Any]) -> WrittenRows:
        rows = entry["transitions"]
        if id(rows) not in self._listed:
            try:
                require_costs_if_fitted(rows, self._minimize)
                self._listed[id(rows)] = (
                    rows,
                    listed_rows(as_list(rows, "transitions"), stepped=self._horizon is not None),
                )
            except InputError as error:
                raise type(error)(error.cause, *line_of(rows, row_at_fault(error, None)), *error.place) from None
        return self._listed[id(rows)][1]

    def _tabled(self, entry: dict[str, Any]) -> WrittenRows | None:
        if isinstance(entry["transitions"], list):
            return None
        with in_table(entry, "transitions") as source:
            if source is None:
                return None
            whole = self._whole(source, entry)
            if source.agent is None and (not _has_agents(whole) or len(whole.agents[0]) < 2):
                return whole
            if source.agent is None:
                raise InputError("the table has several agents' rows; choose one, as in `{file: ..., agent: NAME}`")
            if not _has_agents(whole):
                raise InputError("the table has no column 'agent' to choose rows by")
            if source.agent not in whole.agents[0]:
                with located("the table has no rows for this agent"):
                    raise unknown("agent", source.agent, whole.agents[0])
            return whole.of_agent(source.agent)

    def _whole(self, source: Source, entry: dict[str, Any]) -> WrittenRows:
        source, formulas = key = replace(source, agent=None), "parameters" in entry
        if key not in self._tables:
            stepped = self._horizon is not None
            self._tables[key] = tabled_rows(
                source, self._folder, stepped=stepped, costs=self._minimize, formulas=formulas
            )
        return self._tables[key]


def _has_agents(rows: WrittenRows) -> bool:
    return rows.table is not None and "agent" in rows.table


@contextmanager
def in_table(entry: dict[str, Any], key: str) -> Iterator[Source | None]:
    """The table that `entry[key]` names, if any. Errors and warnings inside are placed in it."""
    with located(*line_of(entry, key)):
        source = source_of(entry.get(key))
        place = [str(source)] if source else []
        in_file = source and not source.frame
        hint = naming_headings("as in `{file: ..., columns: {COLUMN: HEADING}}`") if in_file else nullcontext()
        with located(*place), warnings_at(*place), hint:
            yield source


def _spelt_as_in(entry: dict[str, Any], transitions: Transitions) -> Transitions:
    def names(*keys: str) -> list[Any]:
        values = [entry.get(key) for key in keys]
        return [name for value in values for name in (value if isinstance(value, list | dict) else [value])]

    states = respelt(transitions.states, names("start", "terminal"))
    return replace(transitions, states=states, actions=respelt(transitions.actions, names("needs", "consumes")))


def row_at_fault(error: InputError, transitions: Transitions | None) -> int | None:
    """The index of the row that an error names, or of the first row with the state or pair that it names."""
    place = error.place[0] if error.place else ""
    if numbered := re.match(r"transitions, row (\d+)", place):
        return int(numbered[1]) - 1
    if transitions is None or not place.startswith("state "):
        return None
    states = [at for at, name in enumerate(transitions.states) if f"{place},".startswith(f"state {quoted(name)},")]
    actions = [at for at, name in enumerate(transitions.actions) if f", action {quoted(name)}," in f"{place},"]
    acting = np.isin(transitions.state, states)
    if transitions.step is not None and (stepped := re.search(r", step (\d+)$", place)):
        acting &= transitions.step == int(stepped[1])
    for found in acting & np.isin(transitions.action, actions), acting, np.isin(transitions.next, states):
        if found.any():
            return int(found.argmax())
    return None


def write_mdp(mdp: MDP) -> dict[str, Any]:
    """An MDP's keys, with `transitions` last."""
    (first, chance), *others = mdp.start.items()
    entry: dict[str, Any] = {
        "discount": tidy(mdp.discount),
        "start": first if chance == 1 and not others else {name: tidy(share) for name, share in mdp.start.items()},
    }
    if mdp.criterion != "total":
        del entry["discount"]
        entry["criterion"] = mdp.criterion
    if mdp.terminal:
        entry["terminal"] = list(mdp.terminal)
    if mdp.idle is not None:
        entry["idle"] = tidy(mdp.idle)
    entry["transitions"] = [
        [state, action, successor, tidy(probability), tidy(reward), *step]
        for state, action, successor, probability, reward, *step in mdp.transitions
    ]
    return entry
