"""The agents of a table. Rows that are alike share one agent, and agents of one model share its arrays.

The first agent of each form is read like any entry of a scenario, and so is any whose numbers are in doubt. The rest
are copies of the first, with numbers that were checked in bulk.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from distmech.auction.agents.tabular.files import formulas_by_key
from distmech.auction.agents.tabular.model import MOST_COPIES, Agent
from distmech.auction.files.agent_table import LEFT_OUT, WHOLE, AgentTable
from distmech.auction.files.tables import AmountTables
from distmech.core.arrays import Floats, Ints, ranks
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_count,
    as_discount,
    located,
    quoted,
    unknown,
    warnings_at,
)
from distmech.core.probabilities import without_noise
from distmech.io.document import in_entry, with_keys
from distmech.io.formulas import as_parameters, filled
from distmech.io.mdp import MDPReader
from distmech.io.tables import source_of
from distmech.mdp.model import MDP
from distmech.mdp.transitions import LARGEST_REWARD, MOST_ROWS

_MOST_HINTS = 20_000
"""Names that are searched for the one that a misspelling meant."""
_AMOUNTS = {"needs": 0, "capacity": 0, "consumes": -LARGEST_REWARD, "final": -LARGEST_REWARD}
"""The keys whose amounts can be checked in bulk, each with the least that one may be."""

ReadEntry = Callable[[dict[str, Any], str], Agent]
"""From an entry and its agent's name to the agent, with every check."""


def agents_of(table: AgentTable, read: ReadEntry, reader: MDPReader, amounts: AmountTables) -> dict[str, Agent]:
    """In the order of the rows."""
    groups = [
        ModelRows(table, name, rows, reader, amounts)
        for at, name in enumerate(table.models)
        if len(rows := np.flatnonzero(table.model_of == at))
    ]
    table.warn_of_unused_columns()
    if (size := sum(group.size for group in groups)) > MOST_ROWS:
        raise TooLargeError(
            f"the agents that differ have {size:,} transition rows in all, and the limit is {MOST_ROWS:,}; "
            "round their numbers, so that more of them are alike"
        )
    agents = np.empty(len(table.names), object)
    for group in groups:
        agents[group.rows] = group.agents(read)
    return dict(zip(table.names, agents.tolist(), strict=True))


class ModelRows:
    """The `rows` of the table that have one model."""

    def __init__(self, table: AgentTable, name: str, rows: Ints, reader: MDPReader, amounts: AmountTables) -> None:
        self._table, self._name, self.rows = table, name, rows
        model = table.models[name]
        with in_entry(table.models, name, "model"):
            if "transitions" not in model:
                raise InputError("a model for a table's agents needs the key 'transitions'")
            self._defaults = as_parameters(model.get("parameters", {}))
            self._model = with_keys(model, {"parameters": self._defaults})
            self._written, self._has_own_rows = reader.all_rows(self._model)
            self._formulas = formulas_by_key(self._model)
            in_rows = list(self._written.used_formulas.values())
            self._in_rows = {each for formula in in_rows for each in formula.names}
            wanted = self._in_rows.union(*(each.names for some in self._formulas.values() for each in some))
            self._columns = {each: table.column_for(each) for each in sorted(wanted)}
            self._check_names(reader)
            own_amounts = amounts.agents_with_rows(self._model)
        self._parameters = {each: self._read_parameter(each, column) for each, column in self._columns.items()}
        self._discount = self._read_discounts()
        self._own_rows = self._find_own_rows() if self._has_own_rows else None
        self._has_own_amounts = (
            np.array([table.names[row] in own_amounts for row in rows.tolist()])
            if own_amounts
            else np.zeros(len(rows), bool)
        )
        transitions_vary = [self._parameters[each] for each in sorted(self._in_rows)]
        self._first_of_world, self._world_of = _distinct(len(rows), *transitions_vary, self._own_rows, self._discount)

    @property
    def size(self) -> int:
        """The transition rows that its agents come to."""
        if self._own_rows is not None:
            return int(np.diff(self._written.agents[2])[self._own_rows].sum())
        return len(self._first_of_world) * len(self._written.transitions)

    def agents(self, read: ReadEntry) -> Any:
        """An array with each row's agent."""
        table, count = self._table, len(self.rows)
        stay = [column[self.rows] for column in table.whole.values()]
        own = np.where(self._has_own_amounts, np.arange(count), LEFT_OUT)
        firsts, agent_of = _distinct(
            count, self._world_of, table.start_of[self.rows], own, *stay, *self._parameters.values()
        )
        agents = np.empty(len(firsts), object)
        for places, transition_rows in self._forms(firsts):
            agents[places] = self._agents_of_form(firsts[places], transition_rows, read)
        return agents[agent_of]

    def _check_names(self, reader: MDPReader) -> None:
        known = dict.fromkeys([*self._defaults, *self._table.spare_columns()])
        known |= {name: None for name, column in self._columns.items() if column is not None}
        reader.check_names(self._model, self._written, known)
        for key, formulas in self._formulas.items():
            with located(key):
                for formula in formulas:
                    formula.require(known)

    def _read_parameter(self, name: str, column: int | None) -> Floats:
        default = self._defaults.get(name, math.nan)
        if column is None and name not in self._defaults:
            raise InputError(
                f"several columns could be meant for the parameter {quoted(name)}", str(self._table.source)
            )
        values = np.full(len(self.rows), default) if column is None else self._table.numbers(column)[self.rows]
        if (empty := np.isnan(values)).any() and name not in self._defaults:
            cause = f"the cell is empty, and model {quoted(self._name)} has no default for it under `parameters`"
            raise InputError(cause, *self._table.place(int(self.rows[empty.argmax()]), column))
        return np.where(empty, default, values)

    def _find_own_rows(self) -> Ints:
        """Each agent's number in the `agent` column of the transitions."""
        numbers = self._written.agents[0]
        found = np.array([numbers.get(self._table.names[row], LEFT_OUT) for row in self.rows.tolist()])
        if (lacking := found == LEFT_OUT).any():
            row = int(self.rows[lacking.argmax()])
            with located(*self._table.place(row), f"{source_of(self._model['transitions'])} has no rows for it"):
                raise unknown("agent", self._table.names[row], itertools.islice(numbers, _MOST_HINTS))
        return found

    def _forms(self, firsts: Ints) -> Iterator[tuple[Ints, Callable[[Ints], Ints]]]:
        """The agents whose transitions differ in their numbers at most, and what gives an array of some agents'
        rows."""
        written = self._written.transitions
        if self._own_rows is None:
            every = np.arange(len(written))
            yield np.arange(len(firsts)), lambda some: np.broadcast_to(every, (len(some), len(every)))
            return
        _, order, first = self._written.agents
        names = [written.state, written.action, written.next, *([] if written.step is None else [written.step])]
        cells, own = np.column_stack(names).astype(np.int32)[order], self._own_rows
        forms: dict[bytes, list[int]] = {}
        for place, (start, stop) in enumerate(
            zip(first[own[firsts]].tolist(), first[own[firsts] + 1].tolist(), strict=True)
        ):
            forms.setdefault(cells[start:stop].tobytes(), []).append(place)

        def rows_of(some: Ints) -> Ints:
            starts = first[own[some]]
            return np.asarray(order[starts[:, None] + np.arange(first[own[some[0]] + 1] - starts[0])])

        for places in forms.values():
            yield np.array(places), rows_of

    def _agents_of_form(self, members: Ints, rows_of: Callable[[Ints], Ints], read: ReadEntry) -> list[Agent]:
        """`members` are places among the model's rows."""
        first = self._read(int(members[0]), read)
        if len(members) == 1:
            return [first]
        values = {
            formula.text: np.broadcast_to(formula.of(self._parameters), len(self.rows))[members]
            for formulas in self._formulas.values()
            for formula in formulas
        }
        stays = self._stays(members)
        is_sure = self._is_sure(first, members, values, stays).tolist()
        mdps = self._mdps(first.mdp, members, rows_of)
        patterns = {key: self._pattern(key, getattr(first, key)) for key in self._formulas if key in _AMOUNTS}
        numbers = {text: column.tolist() for text, column in values.items()}
        settings = {key: [None if n == LEFT_OUT else n for n in column.tolist()] for key, column in stays.items()}
        start_of = self._table.start_of[self.rows[members]].tolist()
        agents, checked_starts = [first], {start_of[0]: first.mdp.start}
        for at, member in enumerate(members.tolist()[1:], 1):
            if is_sure[at] and (mdp := mdps[at]) and start_of[at] in checked_starts:
                own = {text: column[at] for text, column in numbers.items()}
                changes = {key: filled(pattern, own) for key, pattern in patterns.items()}
                changes |= {key: column[at] for key, column in settings.items()}
                agents.append(first._with(mdp._starting_in(checked_starts[start_of[at]]), changes))
                continue
            agents.append(self._read(member, read))
            if is_sure[at]:
                checked_starts[start_of[at]] = agents[-1].mdp.start
        return agents

    def _mdps(self, first: MDP, members: Ints, rows_of: Callable[[Ints], Ints]) -> list[MDP | None]:
        """Each member's MDP, but for its start. None where its numbers are in doubt."""
        worlds, world_of = np.unique(self._world_of[members], return_inverse=True)
        examples = self._first_of_world[worlds]
        parameters = {name: column[examples] for name, column in self._parameters.items()}
        probability, reward = self._written.numbers(rows_of(examples), parameters)
        probability = without_noise(probability)
        discount = self._discount[examples]
        is_sure = first._accepts(probability, reward, discount).tolist()
        numbers = zip(probability, reward, discount.tolist(), is_sure, strict=True)
        mdps = [first._with_numbers(chances, rewards, own) if sure else None for chances, rewards, own, sure in numbers]
        mdps[world_of[0]] = mdps[world_of[0]] and first
        return [mdps[world] for world in world_of.tolist()]

    def _read_discounts(self) -> Floats:
        usual = self._model.get("discount", 1.0)
        if formulas := self._formulas.pop("discount", None):
            usual = formulas[0].of(self._parameters)
        else:
            with in_entry(self._table.models, self._name, "model"):
                usual = as_discount(usual)
        column = self._table.table.places.get("discount")
        own = np.full(len(self.rows), math.nan) if column is None else self._table.numbers(column)[self.rows]
        return np.where(np.isnan(own), usual, own)

    def _stays(self, members: Ints) -> dict[str, Ints]:
        """The whole numbers, with the model's own in place of empty cells. None, if the table has no such column."""
        if not self._table.whole:
            return {}
        stays = {}
        for key, default in ("count", 1), ("arrives", 0), ("leaves", LEFT_OUT):
            with in_entry(self._table.models, self._name, "model"):
                usual = default if self._model.get(key) is None else as_count(self._model[key], key, WHOLE[key][0])
            stays[key] = np.full(len(members), min(usual, WHOLE[key][1] + 1))
            if key in self._table.whole:
                own = self._table.whole[key][self.rows[members]]
                stays[key] = np.where(own == LEFT_OUT, stays[key], own)
        return stays

    def _is_sure(self, first: Agent, members: Ints, values: Mapping[str, Floats], stays: Mapping[str, Ints]) -> Any:
        """Whether each member's own amounts and stay are right beyond doubt, given that the first's are."""
        is_sure = ~self._has_own_amounts[members] & ~self._has_own_amounts[members[0]]
        if stays:
            is_sure &= (stays["leaves"] == LEFT_OUT) | (stays["leaves"] > stays["arrives"])
            is_sure &= stays["count"] <= MOST_COPIES
        for key, formulas in self._formulas.items():
            in_bulk = key in _AMOUNTS and not (first.risk or first._by_moments)
            for column in (values[formula.text] for formula in formulas):
                in_range = (column >= _AMOUNTS.get(key, 0)) & (column <= LARGEST_REWARD)
                is_sure &= in_range if in_bulk else column == column[0]
        return is_sure

    def _pattern(self, key: str, checked: Any) -> Any:
        """The first agent's amounts under a key, with the formulas back in their places."""

        def merged(written: Any, own: Any) -> Any:
            if isinstance(written, Mapping):
                return {name: merged(item, own[name]) for name, item in zip(own, written.values(), strict=True)}
            return written if written in texts else own

        texts = {formula.text for formula in self._formulas[key]}
        return merged(self._model[key], checked)

    def _read(self, member: int, read: ReadEntry) -> Agent:
        table, row = self._table, int(self.rows[member])
        keys: dict[str, Any] = {key: int(column[row]) for key, column in table.whole.items() if column[row] != LEFT_OUT}
        if start := table.starts[table.start_of[row]]:
            keys["start"] = start
        if "discount" in table.table:
            keys["discount"] = float(self._discount[member])
        parameters = {name: float(column[member]) for name, column in self._parameters.items()}
        entry = with_keys(self._model, keys | {"parameters": parameters})
        place = *table.place(row), f"agent {quoted(table.names[row])}, model {quoted(self._name)}"
        with located(*place), warnings_at(f"model {quoted(self._name)}"):
            if "start" not in entry:
                hint = "; name its heading, as in `{file: ..., columns: {start: HEADING}}`"
                is_nameable = "start" not in table.table and not table.source.frame
                raise InputError("neither the table nor the model gives a `start`" + hint * is_nameable)
            return read(entry, table.names[row])


def _distinct(count: int, *columns: Ints | Floats | None) -> tuple[Ints, Ints]:
    """The first of each set of rows that agree in all columns, in order, and each row's place among those."""
    key = np.zeros(count, np.intp)
    for column in columns:
        if column is not None and (column != column[0]).any():
            key = ranks(key * count + np.unique(column, return_inverse=True)[1])[1]
    firsts = np.unique(key, return_index=True)[1]
    return np.sort(firsts), firsts.argsort().argsort()[key]
