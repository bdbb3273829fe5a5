"""A table of transitions, estimated by counting the moves in records of what happened."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, ranks, sum_by
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_count,
    as_number,
    located,
    quoted,
    warn,
    warnings_at,
)
from distmech.core.headings import columns_meant, naming_headings
from distmech.core.table import Table, Tabular
from distmech.core.wording import a_few
from distmech.io.document import collector_paused
from distmech.io.tables import InputTable, Source, as_headings, as_source, read_table, warn_of_lookalikes
from distmech.io.times import times_in
from distmech.mdp.transitions import COLUMNS, MOST_ROWS, Row

THIN = 10
"""With fewer moves than this, a probability's standard error can pass 0.15."""
_KEYS, _AMOUNTS = ("unit", "time", "state", "action"), ("reward", "cost")
_ONE_STEP = 0.5, 1.5
"""Two records are a step apart if their distance rounds to one interval, as months of unequal length do."""
_TIME_DIGITS = 6
"""Distances in time that agree to this many decimals are the same. For dates that is a tenth of a second."""
_COMMON = 0.25
"""Where visits fall on any day, the most common distance has a smaller share than this, and is a matter of luck."""


@dataclass(frozen=True, kw_only=True)
class FittedTransitions(Tabular):
    """What `fit` estimated. It can be given to `MDP` in place of rows. Its tables are "transitions" and "pairs".

    Attributes:
        transitions: Rows `(state, action, next, probability, amount)`, where the amount is a mean.
        counts: How many moves lie behind each of those rows.
        pairs: By `(state, action)`, how many moves were seen. It is zero for a pair that has no rows.
        minimize: Whether the amounts are costs, and not rewards.

    Example:
        >>> records = [{"unit": 1, "time": at, "state": state, "action": "wait"} for at, state in enumerate("aaba")]
        >>> fit(records, thin=0).pairs
        {('a', 'wait'): 2, ('b', 'wait'): 1}
    """

    transitions: Sequence[Row] = field(repr=False)
    counts: Sequence[int] = field(repr=False)
    pairs: Mapping[tuple[str, str], int]
    minimize: bool

    def __iter__(self) -> Iterator[Row]:
        return iter(self.transitions)

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        columns = (*COLUMNS[:-1], "cost" if self.minimize else "reward", "count")
        rows = ((*row, count) for row, count in zip(self.transitions, self.counts, strict=True))
        pairs = ((*pair, count) for pair, count in self.pairs.items())
        return {
            "transitions": lambda _: Table(columns, rows),
            "pairs": lambda _: Table(("state", "action", "count"), pairs),
        }


class _Moves(NamedTuple):
    """Each record that its unit's next one follows a step later."""

    states: list[str]
    actions: list[str]
    state: Ints
    action: Ints
    next: Ints
    amount: Floats
    are_costs: bool


def fit(
    records: Any,
    *,
    smoothing: float = 0.0,
    thin: int = THIN,
    interval: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> FittedTransitions:
    """Estimate an MDP's transitions from records of what units, such as machines or patients, did over time.

    A record and its unit's next one make a move, whose action and reward are those of the earlier record. An
    `InputWarning` names the pairs of a state and an action that were seen seldom or never.

    Args:
        records: A data frame, a list of mappings, or the path of a CSV or xlsx file. The columns are `unit`, `time`,
            `state`, `action`, and perhaps `reward` or `cost`. A time is a number or a date.
        smoothing: A count that is added for every next state, to each pair that was seen.
        thin: A pair with fewer moves than this gets a warning.
        interval: The length of one step, in days if the times are dates. By default it is the usual distance
            between a unit's records. Records that are not about one step apart make no move.
        columns: Other headings for the columns, such as `{"unit": "bridge", "state": "condition"}`.

    Example:
        >>> records = [{"unit": 1, "time": at, "state": state, "action": "wait"} for at, state in enumerate("aaba")]
        >>> MDP(fit(records, thin=0), start="a", discount=0.9).transitions
        [('a', 'wait', 'a', 0.5, 0.0), ('a', 'wait', 'b', 0.5, 0.0), ('b', 'wait', 'a', 1.0, 0.0)]
    """
    smoothing, thin = as_number(smoothing, "smoothing", least=0, most=MOST_ROWS), as_count(thin, "thin", 0)
    if interval is not None and (interval := as_number(interval, "the interval")) <= 0:
        raise InputError(f"the interval must be above 0, not {interval:g}")
    source = as_source(records, "the records")
    own = columns_meant(dict(source.columns if columns is None else as_headings(columns)), _KEYS + _AMOUNTS)
    source = replace(source, columns=tuple(own.items()))
    with located(str(source)), warnings_at(str(source)), collector_paused():
        fitted = _estimated(_moves_in(source, interval), smoothing)
        _warn_of_little_evidence(fitted, thin)
    return fitted


def _moves_in(source: Source, interval: float | None) -> _Moves:
    amounts = [name for name, _ in source.columns if name in _AMOUNTS] or _AMOUNTS
    with naming_headings("with --column, or with `columns` in Python"):
        table = read_table(source, Path(), required=_KEYS, optional=amounts, numeric=amounts, title="records")
    if all(column in table for column in _AMOUNTS):
        raise InputError("the table has both rewards and costs; keep one column, with their difference", "the header")
    states, (state,) = table.coded("state", blank=True)
    actions, (action,) = table.coded("action", blank=True)
    warn_of_lookalikes("states", states)
    warn_of_lookalikes("actions", actions)
    earlier, later = _steps_apart(table, interval)
    if "" in states:
        is_blank = state == states.index("")
        cause = f"records without a state make no moves, and there are {int(is_blank.sum()):,}"
        warn(cause, table.place(int(is_blank.argmax()), "state"))
        is_known = ~is_blank[earlier] & ~is_blank[later]
        earlier, later = earlier[is_known], later[is_known]
    if not len(earlier):
        raise InputError("no unit has two records that are a step apart, so there are no moves to count")
    if "" in actions and (is_blank := action[earlier] == actions.index("")).any():
        cause = "the cell is empty, as only a unit's last may be; if nothing was done, give that a name such as 'wait'"
        raise InputError(cause, table.place(int(earlier[is_blank].min()), "action"))
    amount = np.zeros(len(earlier))
    for column in filter(table.__contains__, amounts):
        amount = table.numbers(column, blank=math.nan)[earlier]
        if np.isnan(amount).any():
            cause = "the cell is empty, as only a unit's last may be; write 0 if there was no amount"
            raise InputError(cause, table.place(int(earlier[np.isnan(amount)].min()), column))
    return _Moves(states, actions, state[earlier], action[earlier], state[later], amount, "cost" in table)


def _steps_apart(table: InputTable, interval: float | None) -> tuple[Ints, Ints]:
    """The rows that their unit's next record follows a step later, and the rows of those records."""
    units, (unit,) = table.coded("unit")
    time, is_dated = times_in(table, "time")
    order = _without_repeats(table, np.lexsort((time, unit)), unit, time)
    same_unit = unit[order[1:]] == unit[order[:-1]]
    earlier, later = order[:-1][same_unit], order[1:][same_unit]
    distance = time[later] - time[earlier]
    if (distance == 0).any():
        first, second = (int(rows[distance == 0][0]) for rows in (earlier, later))
        cause = f"unit {quoted(units[unit[first]])} has a different record for this time on {table.place(first)} too"
        raise InputError(cause, table.place(second))
    if interval is None and len(distance):
        interval = _usual(distance)
    is_step = (distance > _ONE_STEP[0] * (interval or 0)) & (distance < _ONE_STEP[1] * (interval or 0))
    if not is_step.all():
        warn(
            f"a step was taken to be {interval:g}{' days' * is_dated}, and {int((~is_step).sum()):,} of "
            f"{len(is_step):,} moves were left out, like the one to this record, as they are not that long",
            table.place(int(later[~is_step].min())),
        )
    return earlier[is_step], later[is_step]


def _without_repeats(table: InputTable, order: Ints, unit: Ints, time: Floats) -> Ints:
    """The rows in `order`, but for those that say just what the one before says."""
    earlier, later = order[:-1], order[1:]
    is_repeat = (unit[earlier] == unit[later]) & (time[earlier] == time[later])
    for column in table.places.keys() - {"unit", "time"} if is_repeat.any() else ():
        _, (codes,) = table.coded(column, blank=True)
        is_repeat &= codes[earlier] == codes[later]
    if is_repeat.any():
        cause = f"a record that is repeated counts once, and there are {int(is_repeat.sum()):,} repeats like this one"
        warn(cause, table.place(int(later[is_repeat].min())))
    return np.append(order[:1], later[~is_repeat])


def _usual(distance: Floats) -> float:
    """The most common distance, or the median if none stands out."""
    lengths, counts = np.unique(distance.round(_TIME_DIGITS), return_counts=True)
    if counts.max() < _COMMON * len(distance):
        return float(np.quantile(distance, 0.5, method="lower"))
    return float(lengths[counts.argmax()]) or float(distance.min())


def _estimated(moves: _Moves, smoothing: float) -> FittedTransitions:
    """States and actions are in the order of their names, so that the order of the records does not matter."""
    states, codes = _sorted(moves.states, np.append(moves.state, moves.next))
    state, successor = np.split(codes, 2)
    actions, action = _sorted(moves.actions, moves.action)
    pair_keys, pair = ranks(state * len(actions) + action)
    if (size := len(states) * (len(pair_keys) if smoothing else len(actions))) > MOST_ROWS:
        raise TooLargeError(
            f"{len(states):,} states and {len(actions):,} actions come to {size:,} rows, and the limit is "
            f"{MOST_ROWS:,}; group the states into a few classes"
        )
    move_keys = pair * len(states) + successor
    keys, row = (np.arange(size), move_keys) if smoothing else ranks(move_keys)
    row_pair, row_next = np.divmod(keys, len(states))
    count, seen = np.bincount(row, minlength=len(keys)), np.bincount(pair)
    probability = (count + smoothing) / (seen + smoothing * len(states))[row_pair]
    # A move that only smoothing adds has its pair's mean amount.
    amount = np.where(count, _means(row, moves.amount, len(keys)), _means(pair, moves.amount, len(seen))[row_pair])
    named = [(states[key // len(actions)], actions[key % len(actions)]) for key in pair_keys.tolist()]
    columns = zip(row_pair.tolist(), row_next.tolist(), probability.tolist(), amount.tolist(), strict=True)
    unseen = {(state, action): 0 for state in states for action in actions}
    return FittedTransitions(
        transitions=[(*named[own], states[to], chance, mean) for own, to, chance, mean in columns],
        counts=count.tolist(),
        pairs=unseen | dict(zip(named, seen.tolist(), strict=True)),
        minimize=moves.are_costs,
    )


def _sorted(names: list[str], codes: Ints) -> tuple[list[str], Ints]:
    """The names that are used, with numerals in rising order, and the codes for those."""
    used = sorted(
        np.unique(codes).tolist(), key=lambda at: (len(names[at]) if names[at].isdigit() else math.inf, names[at])
    )
    place = np.zeros(len(names), np.intp)
    place[used] = np.arange(len(used))
    return [names[at] for at in used], place[codes]


def _means(group: Ints, amounts: Floats, groups: int) -> Floats:
    """The second pass takes out the rounding of the first, so that equal amounts have that very mean."""
    count = np.maximum(np.bincount(group, minlength=groups), 1)
    rough = sum_by(group, amounts, groups) / count
    return np.asarray(rough + sum_by(group, amounts - rough[group], groups) / count)


def _warn_of_little_evidence(fitted: FittedTransitions, thin: int) -> None:
    left = {state for (state, _), count in fitted.pairs.items() if count}
    by_count = sorted(fitted.pairs.items(), key=lambda each: each[1])
    named = [
        (f"{quoted(action)} in state {quoted(state)}", count) for (state, action), count in by_count if state in left
    ]
    if few := [f"{pair}, with {count}" for pair, count in named if 0 < count < thin]:
        warn(f"some estimates are thin, as they rest on fewer than {thin:,} moves: {a_few(few)}")
    if unseen := [pair for pair, count in named if not count]:
        warn(f"some actions were never seen in a state, so no plan can take them there: {a_few(unseen)}")
    if ends := [quoted(state) for state in dict.fromkeys(state for state, _ in fitted.pairs) if state not in left]:
        warn(f"no move from some states was seen, so list them under `terminal`, or add their rows: {a_few(ends)}")
