"""An MDP's transitions as columns of numbers, from rows or a data frame."""

from __future__ import annotations

import contextlib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError, as_count, as_name, as_number, as_probability, located, quoted
from distmech.core.headings import COSTS_NOT_READ, is_cost, match_columns, refuse_rewards_beside_costs
from distmech.core.names import Respelt, canonical
from distmech.core.probabilities import without_noise
from distmech.core.tolerances import PROBABILITY_TOLERANCE

COLUMNS = ("state", "action", "next", "probability", "reward")
LARGEST_REWARD = 1e100
EVERY_STEP = -1
MOST_STEPS = 1_000_000
MOST_ROWS = 20_000_000
_BATCH = 2000
_DECIMAL = re.compile(r" *[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)? *")
_FORM = f"[{', '.join(COLUMNS)}]"

Row = tuple[str, str, str, float, float]


@dataclass(frozen=True, eq=False)
class Transitions:
    """`state` and `next` index `states`, and `action` indexes `actions`. The names differ, and need not all be used."""

    states: Sequence[str]
    actions: Sequence[str]
    state: Ints
    action: Ints
    next: Ints
    probability: Floats
    reward: Floats
    step: Ints | None = None
    """The one step in which each row holds, or `EVERY_STEP`."""

    def __len__(self) -> int:
        return len(self.state)

    def rows(self) -> list[Row]:
        columns = (self.state, self.action, self.next, self.probability, self.reward)
        return [
            (self.states[state], self.actions[action], self.states[successor], probability, reward)
            for state, action, successor, probability, reward in zip(*(c.tolist() for c in columns), strict=True)
        ]

    def only(self, kept: Bools | Ints) -> Transitions:
        step = None if self.step is None else self.step[kept]
        return replace(self, step=step, **{name: getattr(self, name)[kept] for name in COLUMNS})

    def check(self) -> None:
        """Refuse the first row whose probability or reward is out of range."""
        if not len(self):
            raise InputError(f"transitions is empty; it takes rows {_FORM}")
        fine = (self.probability >= 0) & (self.probability <= 1 + PROBABILITY_TOLERANCE)
        fine &= abs(self.reward) <= LARGEST_REWARD
        if not fine.all():
            at = int(fine.argmin())
            _checked_row(self.only(np.array([at])).rows()[0], at + 1)

    def resting_states(self) -> Ints:
        """The states that no action leaves and where none earns. Formats without terminal states use them instead."""
        lively = (self.probability > 0) & ((self.next != self.state) | (self.reward != 0))
        return np.setdiff1d(self.state, self.state[lively])


class Numbering(dict[Any, int]):
    """Numbers each name when it is first looked up."""

    def __missing__(self, name: Any) -> int:
        self[name] = len(self)
        return len(self) - 1

    def of(self, names: Sequence[Any]) -> Ints:
        return np.fromiter(map(self.__getitem__, names), np.intp, len(names))


def as_transitions(given: object, *, stepped: bool = False, costs: bool = False) -> Transitions:
    """Checked columns. Only rows that fail a check in bulk are gone through one by one.

    If `stepped`, a row may have a step. With `costs`, a data frame may call its amounts `cost`.
    """
    require_costs_if_fitted(given, costs)
    if not isinstance(given, Transitions):
        given, step = _without_steps(given) if stepped else (given, None)
        states, actions = Numbering(), Numbering()
        batches = [(0, _frame_columns(given, costs))] if hasattr(given, "columns") else _row_batches(given)
        parts = [_coded(columns, before, states, actions) for before, columns in batches]
        given = Transitions(list(states), list(actions), *map(np.concatenate, zip(*parts, strict=True)))
        given = replace(given, step=step)
    given = _in_one_spelling(replace(given, probability=without_noise(given.probability)))
    given.check()
    return given


def require_costs_if_fitted(given: object, costs: bool) -> None:
    """What `fit` made of costs must not pass for rewards."""
    if getattr(given, "minimize", False) is True and not costs:
        raise InputError("these transitions were fitted to costs; set `minimize=True`")


def _in_one_spelling(given: Transitions) -> Transitions:
    """With the Unicode spellings of each name merged."""
    if "".join(given.states).isascii() and "".join(given.actions).isascii():
        return given
    states, actions = Numbering(), Numbering()
    state = states.of(list(map(canonical, given.states)))
    action = actions.of(list(map(canonical, given.actions)))
    numbered = state[given.state], action[given.action], state[given.next]
    return Transitions(list(states), list(actions), *numbered, given.probability, given.reward, given.step)


def _without_steps(given: Any) -> tuple[object, Ints | None]:
    """The rows without their sixth cells, or the frame without its `step` column, and the steps."""
    if hasattr(given, "columns"):
        frame = with_index_as_columns(given)
        with located("the data frame"):
            at = match_columns(list(map(str, frame.columns)), (), ("step",)).get("step")
        if at is None:
            return frame, None
        heading = list(frame.columns)[at]
        rest, cells = frame[[other for other in frame.columns if other != heading]], cells_of(frame, heading)
    elif isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return given, None
    else:
        rows = list(given)
        has_step = [isinstance(row, list | tuple | np.ndarray) and len(row) == len(COLUMNS) + 1 for row in rows]
        if not any(has_step):
            return rows, None
        rest = [row[:-1] if longer else row for row, longer in zip(rows, has_step, strict=True)]
        cells = [row[-1] if longer else None for row, longer in zip(rows, has_step, strict=True)]
    steps = np.zeros(len(cells), np.intp)
    for at, cell in enumerate(cells):
        try:
            steps[at] = as_step(cell)
        except InputError as error:
            raise InputError(error.cause, f"transitions, row {at + 1}") from None
    return rest, steps


def as_step(cell: object) -> int:
    """A row's step. An empty cell means every step."""
    if cell is None or cell == "" or (isinstance(cell, float) and math.isnan(cell)):
        return EVERY_STEP
    step = as_count(int(cell) if isinstance(cell, float) and cell.is_integer() else cell, "the step", 0)
    if step >= MOST_STEPS:
        raise InputError(f"the step must be below {MOST_STEPS:,}, not {quoted(step)}")
    return step


def with_index_as_columns(frame: Any) -> Any:
    """A data frame, with any index that has a name among its columns."""
    named = any(getattr(getattr(frame, "index", None), "names", ()))
    return frame.reset_index(allow_duplicates=True) if named else frame


def cells_of(frame: Any, heading: object) -> list[Any]:
    """A data frame's column, with None for each kind of missing value."""
    if hasattr(column := frame[heading], "columns"):
        raise InputError(f"the column {quoted(heading)} is repeated")
    cells: list[Any] = column.to_list()
    for at in np.flatnonzero(column.isna()).tolist() if hasattr(column, "isna") else ():
        cells[at] = None
    return cells


def _row_batches(given: object) -> Iterator[tuple[int, list[list[Any]]]]:
    """The columns of as many rows at a time as stay in the cache, after the count of the rows before them."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"transitions must be a list of rows {_FORM}, not {quoted(given)}")
    whole = given if isinstance(given, list) else list(given)
    for before in range(0, max(len(whole), 1), _BATCH):
        rows = whole[before : before + _BATCH]
        if not (set(map(type, rows)) <= {list, tuple} and set(map(len, rows)) == {5}):
            rows = [_checked_row(row, number) for number, row in enumerate(rows, before + 1)]
        yield before, [list(map(itemgetter(at), rows)) for at in range(5)]


def columns_for(costs: bool) -> tuple[str, ...]:
    """The columns of a table of transitions."""
    return (*COLUMNS[:-1], "cost") if costs else COLUMNS


def _frame_columns(frame: Any, costs: bool) -> list[list[Any]]:
    frame = with_index_as_columns(frame)
    headings = list(frame.columns)
    wanted = columns_for(costs)
    with located("the data frame"):
        places = match_columns(list(map(str, headings)), wanted, ("agent",))
        if costs:
            refuse_rewards_beside_costs(list(map(str, headings)))
        if "agent" in places and len(set(frame[headings[places["agent"]]].to_list())) > 1:
            raise InputError("it has the rows of several agents, and an MDP takes those of one")
        for at, heading in enumerate(headings):
            if at not in places.values() and is_cost(str(heading)) and any(map(_is_amount, frame.iloc[:, at])):
                raise InputError(COSTS_NOT_READ, f"column {quoted(heading)}")
    columns = [frame[headings[places[name]]].to_list() for name in wanted]
    for at, names in enumerate(columns[:3]):
        if float in set(map(type, names)):  # One missing value or one join turns a column of whole numbers to floats.
            columns[at] = [int(name) if isinstance(name, float) and name.is_integer() else name for name in names]
    for at, amounts in enumerate(columns[3:], 3):
        if str in set(map(type, amounts)):  # One cell such as 25% or 1/3 turns a column of numbers to text.
            columns[at] = [
                float(cell) if isinstance(cell, str) and _DECIMAL.fullmatch(cell) else cell for cell in amounts
            ]
    return columns


def _is_amount(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and abs(float(cell)) > 0


def _coded(columns: Sequence[Sequence[Any]], before: int, states: Numbering, actions: Numbering) -> tuple[Any, ...]:
    names, amounts = ({kind for c in some for kind in set(map(type, c))} for some in (columns[:3], columns[3:]))
    named = all(kind in (str, Respelt) or _is_number(kind, numbers.Integral) for kind in names)
    if named and all(_is_number(kind, numbers.Real) for kind in amounts):
        with contextlib.suppress(OverflowError):
            probability, reward = (np.array(column, float) for column in columns[3:])
            state, action, successor = columns[:3] if names == {str} else map(_as_texts, columns[:3])
            return states.of(state), actions.of(action), states.of(successor), probability, reward
    rows = [_checked_row(row, number) for number, row in enumerate(zip(*columns, strict=True), before + 1)]
    return _coded(list(zip(*rows, strict=True)), before, states, actions)


def _as_texts(names: Sequence[Any]) -> list[str]:
    return [name if isinstance(name, str) else str(name) for name in names]


def _is_number(kind: type, sort: type) -> bool:
    return issubclass(kind, sort) and kind is not bool


def _name(value: object, what: str) -> str:
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{what} is missing; pandas reads names like NA as missing unless keep_default_na=False")
    if isinstance(value, bool | float):
        raise InputError(f"{what} must be text or a whole number, not {quoted(value)}; put it in quotes")
    return as_name(value, what)


def _checked_row(row: object, number: int) -> Row:
    try:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != 5:
            split = isinstance(row, list) and len(row) > 5 and all(isinstance(cell, int) for cell in row[4:])
            hint = "; write decimals with a point, and no separator of thousands" if split else ""
            if isinstance(row, list | tuple) and len(row) == 6 and isinstance(row[5], int):
                hint += "; a sixth cell is a step only in an auction or an MDP with a `horizon`"
            raise InputError(f"expected {_FORM}, not {quoted(row)}{hint}")
        state, action = _name(row[0], "the state"), _name(row[1], "the action")
    except InputError as error:
        raise InputError(error.cause, f"transitions, row {number}") from None
    try:
        probability = as_probability(row[3], "the probability")
        reward = as_number(row[4], "the reward")
        if probability > 1 + PROBABILITY_TOLERANCE:
            raise InputError(f"the probability must be at most 1, not {probability:g}")
        if abs(reward) > LARGEST_REWARD:
            raise InputError(f"the reward {reward:g} is beyond the limit of {LARGEST_REWARD:g} in size")
        return state, action, _name(row[2], "the next state"), probability, reward
    except InputError as error:
        place = f"transitions, row {number} (state {quoted(state)}, action {quoted(action)})"
        raise InputError(error.cause, place) from None
