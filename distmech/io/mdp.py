"""An MDP's keys, wherever one appears in a scenario."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown, warnings_at
from distmech.io.document import LinedList, line_of, tidy
from distmech.io.tables import InputTable, Source, read_table, respelt, source_of, warn_of_lookalikes
from distmech.mdp.model import MDP
from distmech.mdp.transitions import COLUMNS, MOST_ROWS, Transitions, as_transitions

REQUIRED = ("start", "transitions")
OPTIONAL = ("discount", "terminal", "idle", "criterion", "rescale")


@dataclass(frozen=True, eq=False)
class _Tabled:
    """Transitions, and the row of a table that each came from."""

    transitions: Transitions
    table: InputTable
    origin: Ints

    @cached_property
    def by_agent(self) -> dict[str, _Tabled]:
        names, (codes,) = self.table.coded("agent")
        groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum())
        return {
            name: _Tabled(self.transitions.only(rows), self.table, rows)
            for name, rows in zip(names, groups, strict=False)
        }

    @cached_property
    def rows(self) -> LinedList:
        rows = LinedList()
        rows.extend(self.transitions.rows())
        rows.lines = self.table.lines[self.origin].tolist()
        return rows


class MDPReader:
    """Reads the MDPs of one scenario. A table or a model that several of them share is read and held once."""

    def __init__(
        self, folder: Path, build: type[MDP] = MDP, *, horizon: int | None = None, minimize: bool = False
    ) -> None:
        self._folder, self._build = folder, build
        self._horizon, self._minimize = horizon, minimize
        self._tables: dict[Source, _Tabled] = {}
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
        return tabled.rows if (tabled := self._tabled(entry)) else entry["transitions"]

    def place_of_row(self, entry: dict[str, Any], index: int | None) -> tuple[str, ...]:
        """Where one of an entry's transitions stands, in the scenario or in its table."""
        if index is None or (tabled := self._tabled(entry)) is None:
            return line_of(entry["transitions"], index)
        row = tabled.table.place(int(tabled.origin[index]))
        return (*line_of(entry, "transitions"), str(source_of(entry["transitions"])), row)

    def source_for(self, entry: dict[str, Any], agent: str) -> Any:
        """An entry's `transitions`, narrowed to the agent's own rows if they are in a table with an `agent` column."""
        with in_table(entry, "transitions") as source:
            if source and source.agent is None and "agent" in self._whole(source).table:
                return replace(source, agent=agent)
        return entry["transitions"]

    def read(self, entry: dict[str, Any]) -> MDP:
        """The MDP of an entry whose keys have been checked."""
        rows = tabled.transitions if (tabled := self._tabled(entry)) else entry["transitions"]
        keys = {key: entry[key] for key in OPTIONAL if key in entry}
        same = id(rows), repr({key: [*value] if isinstance(value, list) else value for key, value in keys.items()})
        if same in self._built:
            return self._built[same][1]._started(entry["start"])
        transitions = None
        try:
            transitions = as_transitions(rows, stepped=self._horizon is not None)
            if tabled:
                transitions = _spelt_as_in(entry, transitions)
            else:
                warn_of_lookalikes("states", transitions.states)
                warn_of_lookalikes("actions", transitions.actions)
            self._built[same] = (
                rows,
                self._build(transitions, start=entry["start"], horizon=self._horizon, minimize=self._minimize, **keys),
            )
        except InputError as error:
            place = self.place_of_row(entry, row_at_fault(error, transitions))
            raise type(error)(error.cause, *place, *error.place) from None
        return self._built[same][1]

    def _tabled(self, entry: dict[str, Any]) -> _Tabled | None:
        if isinstance(entry["transitions"], list):
            return None
        with in_table(entry, "transitions") as source:
            if source is None:
                return None
            whole = self._whole(source)
            if source.agent is None and ("agent" not in whole.table or len(whole.by_agent) < 2):
                return whole
            if source.agent is None:
                raise InputError("the table has several agents' rows; choose one, as in `{file: ..., agent: NAME}`")
            if "agent" not in whole.table:
                raise InputError("the table has no column 'agent' to choose rows by")
            if source.agent not in whole.by_agent:
                with located("the table has no rows for this agent"):
                    raise unknown("agent", source.agent, whole.by_agent)
            return whole.by_agent[source.agent]

    def _whole(self, source: Source) -> _Tabled:
        if (source := replace(source, agent=None)) not in self._tables:
            table = read_table(
                source, self._folder, required=COLUMNS, optional=("agent",), numeric=COLUMNS[3:], title="transitions"
            )
            states, (state, successor) = table.coded("state", "next")
            actions, (action,) = table.coded("action")
            warn_of_lookalikes("states", states)
            warn_of_lookalikes("actions", actions)
            probability = table.numbers("probability")
            if "%" in table.headings[table.places["probability"]] and probability.max(initial=0) > 1:
                probability /= 100
            transitions = Transitions(states, actions, state, action, successor, probability, table.numbers("reward"))
            self._tables[source] = _Tabled(transitions, table, np.arange(len(table)))
        return self._tables[source]


@contextmanager
def in_table(entry: dict[str, Any], key: str) -> Iterator[Source | None]:
    """The table that `entry[key]` names, if any. Errors and warnings inside are placed in it."""
    with located(*line_of(entry, key)):
        source = source_of(entry.get(key))
        place = [str(source)] if source else []
        with located(*place), warnings_at(*place):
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
