"""Transitions as a scenario writes them, in its own lines or in a table, where a number may be a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import InputError, located
from distmech.core.headings import refuse_rewards_beside_costs
from distmech.io.document import LinedList
from distmech.io.formulas import Formula, Parameters, formula_in
from distmech.io.numerals import readings
from distmech.io.tables import InputTable, Source, read_table, warn_of_lookalikes
from distmech.mdp.transitions import COLUMNS, EVERY_STEP, MOST_STEPS, Transitions, as_transitions, columns_for

NO_FORMULA = -1
_NUMBERS = 3, 4
"""The places of a row's probability and reward."""


@dataclass(frozen=True, eq=False)
class WrittenRows:
    """`transitions` has zero in place of each formula."""

    transitions: Transitions
    formulas: Sequence[Formula] = ()
    formula_of: Ints | None = None
    """For the probabilities and for the rewards, each row's place among the `formulas`, or `NO_FORMULA`."""
    table: InputTable | None = None
    origin: Ints | None = None
    """The row of the `table` that each came from."""

    @cached_property
    def agents(self) -> tuple[dict[str, int], Ints, Ints]:
        """From the `agent` column: a number for each name, the rows in order of agent, and where each one's start."""
        assert self.table is not None
        names, (codes,) = self.table.coded("agent")
        return {name: at for at, name in enumerate(names)}, codes.argsort(kind="stable"), offsets(np.bincount(codes))

    @cached_property
    def _by_agent(self) -> dict[str, WrittenRows]:
        return {}

    def of_agent(self, name: str) -> WrittenRows:
        if name not in self._by_agent:
            numbers, order, first = self.agents
            rows = order[first[numbers[name]] : first[numbers[name] + 1]]
            formula_of = None if self.formula_of is None else self.formula_of[:, rows]
            own = replace(self, transitions=self.transitions.only(rows), formula_of=formula_of, origin=rows)
            self._by_agent[name] = own
        return self._by_agent[name]

    @cached_property
    def used_formulas(self) -> dict[int, Formula]:
        places = () if self.formula_of is None else np.unique(self.formula_of).tolist()
        return {at: self.formulas[at] for at in places if at != NO_FORMULA}

    def first_row_with(self, formula: int) -> int:
        assert self.formula_of is not None
        return int((self.formula_of == formula).any(axis=0).argmax())

    def numbers(self, rows: Ints, parameters: Parameters) -> tuple[Floats, Floats]:
        """The probabilities and rewards of `rows`, an array of agent × row, given an array of each parameter."""
        numbers = self.transitions.probability[rows], self.transitions.reward[rows]
        for column, formula_of in zip(numbers, () if self.formula_of is None else self.formula_of, strict=False):
            which = formula_of[rows]
            agent, row = (which != NO_FORMULA).nonzero()
            order = which[agent, row].argsort(kind="stable")
            places, firsts = np.unique(which[agent, row][order], return_index=True)
            for at, cells in zip(places.tolist(), np.split(order, firsts[1:]), strict=False):
                formula = self.formulas[at]
                own = {name: np.atleast_1d(parameters[name])[agent[cells]] for name in formula.names}
                column[agent[cells], row[cells]] = formula.of(own)
        return numbers

    def under(self, parameters: Mapping[str, float]) -> Transitions:
        """With each formula's value in its place."""
        if not self.used_formulas:
            return self.transitions
        (probability,), (reward,) = self.numbers(np.arange(len(self.transitions))[None], parameters)
        return replace(self.transitions, probability=probability, reward=reward)

    @cached_property
    def lined(self) -> LinedList:
        assert self.table is not None
        rows = LinedList()
        rows.extend(self.transitions.rows())
        rows.lines = self.table.lines[self.origin].tolist()
        return rows


def listed_rows(rows: Sequence[Any], *, stepped: bool) -> WrittenRows:
    """A scenario's own rows, which may have formulas."""
    places: dict[Formula, int] = {}
    formula_of, plain = np.full((len(_NUMBERS), len(rows)), NO_FORMULA), []
    for at, row in enumerate(rows):
        plain.append(list(row) if isinstance(row, list | tuple) else row)
        for column, place in enumerate(_NUMBERS if isinstance(row, list | tuple) and len(row) >= len(COLUMNS) else ()):
            with located(f"transitions, row {at + 1}"):
                formula = formula_in(row[place]) if isinstance(row[place], str) else None
            if formula:
                formula_of[column, at], plain[at][place] = places.setdefault(formula, len(places)), 0
    return WrittenRows(as_transitions(plain, stepped=stepped), list(places), formula_of)


def tabled_rows(source: Source, folder: Path, *, stepped: bool, costs: bool, formulas: bool) -> WrittenRows:
    """A table's rows. It may have a `step` column if `stepped`, and its amounts may be `costs`."""
    required = columns_for(costs)
    optional = ("agent", "step") if stepped else ("agent",)
    table = read_table(source, folder, required=required, optional=optional, numeric=required[3:], title="transitions")
    if costs:
        refuse_rewards_beside_costs(table.headings)
    states, (state, successor) = table.coded("state", "next")
    actions, (action,) = table.coded("action")
    warn_of_lookalikes("states", states)
    warn_of_lookalikes("actions", actions)
    places: dict[Formula, int] = {}
    read = [_column(table, column, places if formulas else None) for column in required[3:]]
    (probability, reward), formula_of = zip(*read, strict=True)
    if "%" in table.headings[table.places["probability"]] and probability.max(initial=0) > 1:
        probability /= 100
    step = steps_in(table) if "step" in table else None
    transitions = Transitions(states, actions, state, action, successor, probability, reward, step)
    return WrittenRows(
        transitions, list(places), np.array(formula_of) if places else None, table, np.arange(len(table))
    )


def steps_in(table: InputTable) -> Ints:
    """The column `step`, where an empty cell is `EVERY_STEP`."""
    return table.whole_numbers("step", least=0, most=MOST_STEPS - 1, blank=EVERY_STEP)


def _column(table: InputTable, column: str, places: dict[Formula, int] | None) -> tuple[Floats, Ints]:
    """Its numbers, and each row's formula, which is added to `places`. Without those it may have none."""
    try:
        return table.numbers(column), np.broadcast_to(NO_FORMULA, len(table))
    except InputError:
        if places is None:
            raise
    cells, (codes,) = table.coded(column)
    numbers, formula_of = np.zeros(len(cells)), np.full(len(cells), NO_FORMULA)
    for at, row in enumerate(np.unique(codes, return_index=True)[1].tolist()):
        is_number = bool(readings(cells[at])) or not any(map(str.isalpha, cells[at]))
        with located(*() if is_number else [table.place(row, column)]):
            formula = None if is_number else formula_in(cells[at])
        if formula:
            formula_of[at] = places.setdefault(formula, len(places))
        else:
            numbers[at] = table.number(cells[at], row, column)
    return numbers[codes], formula_of[codes]
