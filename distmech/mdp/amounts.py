"""Amounts that users give by action, or by state and action, as arrays over an MDP's pairs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.mdp.model import MDP, pair_keys

OTHER_STATES = "*"
_LARGEST = 1e100

Consumes = Mapping[str, Mapping[str, float | Mapping[str, float]]]
"""By action and resource: an amount, or one for each state, with "*" for the states not listed."""


def as_consumes(consumes: object) -> Consumes:
    return _by_action(consumes, "consumes", "what action {} consumes", least=-_LARGEST, most=_LARGEST)


def as_needs(needs: object) -> Consumes:
    return _by_action(needs, "needs", "the needs of action {}", least=0)


def _by_action(given: object, key: str, wording: str, **within: float) -> Consumes:
    def amount(given: object, what: str) -> float | dict[str, float]:
        if not isinstance(given, Mapping):
            return as_number(given, what, **within)
        return {
            state: as_number(each, f"{what}, in state {quoted(state)},", **within)
            for state, each in as_named(given, what).items()
        }

    read = {}
    for action, amounts in as_named(given, key).items():
        what = wording.format(quoted(action))
        read[action] = {
            name: amount(each, f"{quoted(name)} in {what}") for name, each in as_named(amounts, what).items()
        }
    return read


def as_pair_rows(rows: object, what: str) -> tuple[tuple[str, str, float], ...]:
    read = []
    for number, row in enumerate(as_list(rows, what), 1):
        with located(f"{what}, row {number}"):
            if len(cells := as_list(row, "a row")) != 3:
                raise InputError(f"expected [state, action, amount], not {quoted(row)}")
            amount = as_number(cells[2], "the amount", least=-_LARGEST, most=_LARGEST)
            read.append((as_name(cells[0], "the state"), as_name(cells[1], "the action"), amount))
    return tuple(read)


def check_actions(mdp: MDP, named: Iterable[str], place: str) -> None:
    actions = set(mdp.actions)
    for action in named:
        if action not in actions:
            with located(place):
                raise unknown("action", action, mdp.actions)


def pairs_named(mdp: MDP, named: Sequence[tuple[str, str]]) -> Ints:
    """The number of each (state, action) among the MDP's pairs."""
    states, actions = ({name: at for at, name in enumerate(names)} for names in (mdp.states, mdp.actions))
    for state, action in named:
        if state not in states:
            raise unknown("state", state, states)
        if action not in actions:
            raise unknown("action", action, actions)
    wanted = np.array([states[state] * len(actions) + actions[action] for state, action in named], np.intp)
    known = pair_keys(mdp)
    pairs = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    if (missing := known[pairs] != wanted).any():
        state, action = named[int(missing.argmax())]
        raise InputError(f"state {quoted(state)} has no action {quoted(action)}")
    return pairs


def per_pair(mdp: MDP, rows: Sequence[tuple[str, str, float]]) -> Floats:
    """Rows add up."""
    rows = [row for row in rows if row[:2] not in mdp._avoided]
    with located("rewards"):
        pairs = pairs_named(mdp, [(state, action) for state, action, _ in rows])
    return np.bincount(pairs, [amount for _, _, amount in rows], len(mdp.pair_action)).astype(float)


def use_per_pair(mdp: MDP, consumes: Consumes, key: str = "consumes") -> dict[str, Floats]:
    """By resource. `key` places an error."""
    if not consumes:
        return {}
    check_actions(mdp, consumes, key)
    index = {action: at for at, action in enumerate(mdp.actions)}
    by_action = dict[str, Floats]()
    exceptions: list[tuple[str, str, str, float]] = []
    for action, amounts in consumes.items():
        for resource, amount in amounts.items():
            if resource not in by_action:
                by_action[resource] = np.zeros(len(index))
            if isinstance(amount, float | int):
                by_action[resource][index[action]] = amount
            else:
                by_action[resource][index[action]] = amount.get(OTHER_STATES, 0.0)
                exceptions += [(state, action, resource, n) for state, n in amount.items() if state != OTHER_STATES]
    uses = {resource: amounts[mdp.pair_action] for resource, amounts in by_action.items()}
    if exceptions := [each for each in exceptions if each[:2] not in mdp._avoided]:
        with located(key):
            pairs = pairs_named(mdp, [each[:2] for each in exceptions])
        for pair, (_, _, resource, special) in zip(pairs.tolist(), exceptions, strict=True):
            uses[resource][pair] = special
    return uses


class Activities(NamedTuple):
    """An MDP's pairs in groups that have one action and the same needs.

    The first groups are the actions themselves. Where an action has other needs in some states, a further group has
    those pairs, under a name such as "repair in worn".
    """

    names: tuple[str, ...]
    of_pair: Ints
    needs: Mapping[str, Mapping[str, float]]


def activities_of(mdp: MDP, needs: Mapping[str, Mapping[str, Any]]) -> Activities:
    usual = {
        action: {name: n.get(OTHER_STATES, 0.0) if isinstance(n, dict) else n for name, n in amounts.items()}
        for action, amounts in needs.items()
        if any(isinstance(n, dict) for n in amounts.values())
    }
    if not usual:
        return Activities(mdp.actions, mdp.pair_action, needs)
    numbers, of_pair, grouped = (
        {name: at for at, name in enumerate(mdp.actions)},
        mdp.pair_action.copy(),
        {**needs, **usual},
    )
    by_pair = use_per_pair(mdp, {action: needs[action] for action in usual}, "needs")
    for action, amounts in usual.items():
        seen = {tuple(amounts.values()): numbers[action]}
        pairs = np.flatnonzero(mdp.pair_action == numbers[action])
        columns = [by_pair[name][pairs].tolist() for name in amounts]
        for pair, own in zip(pairs.tolist(), zip(*columns, strict=True), strict=True):
            if own not in seen:
                name = f"{action} in {mdp.states[mdp._pair_state[pair]]}"
                while name in numbers:
                    name += "'"
                seen[own] = numbers[name] = len(numbers)
                grouped[name] = dict(zip(amounts, own, strict=True))
            of_pair[pair] = seen[own]
    return Activities(tuple(numbers), of_pair, grouped)


def common_step(amounts: Iterable[float]) -> float:
    """The largest number that each amount, as written in decimals, is a multiple of. Zero if that is tiny."""
    exact = [Fraction(repr(float(amount))) for amount in amounts]
    below = math.lcm(*(each.denominator for each in exact))
    step = Fraction(math.gcd(*(int(each * below) for each in exact)), below)
    return float(step) if step * 10**6 > max(exact, default=0) else 0.0
