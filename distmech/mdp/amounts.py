"""Amounts that users give by action, or by state and action, as arrays over an MDP's pairs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.mdp.model import MDP

OTHER_STATES = "*"
_LARGEST = 1e100

Consumes = Mapping[str, Mapping[str, float | Mapping[str, float]]]
"""By action and resource: an amount, or one for each state, with "*" for the states not listed."""


def as_consumes(consumes: object) -> Consumes:
    def amount(given: object, what: str) -> float | dict[str, float]:
        if not isinstance(given, Mapping):
            return as_number(given, what, least=-_LARGEST, most=_LARGEST)
        return {
            state: as_number(each, f"{what}, in state {quoted(state)},", least=-_LARGEST, most=_LARGEST)
            for state, each in as_named(given, what).items()
        }

    return {
        action: {
            resource: amount(given, f"{quoted(resource)} in what action {quoted(action)} consumes")
            for resource, given in as_named(amounts, f"what action {quoted(action)} consumes").items()
        }
        for action, amounts in as_named(consumes, "consumes").items()
    }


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
    known = mdp.flow.pair_state * len(actions) + mdp.pair_action
    pairs = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    if (missing := known[pairs] != wanted).any():
        state, action = named[int(missing.argmax())]
        raise InputError(f"state {quoted(state)} has no action {quoted(action)}")
    return pairs


def per_pair(mdp: MDP, rows: Sequence[tuple[str, str, float]]) -> Floats:
    """Rows add up."""
    with located("rewards"):
        pairs = pairs_named(mdp, [(state, action) for state, action, _ in rows])
    return np.bincount(pairs, [amount for _, _, amount in rows], len(mdp.pair_action)).astype(float)


def use_per_pair(mdp: MDP, consumes: Consumes) -> dict[str, Floats]:
    """By resource."""
    if not consumes:
        return {}
    check_actions(mdp, consumes, "consumes")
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
    if exceptions:
        with located("consumes"):
            pairs = pairs_named(mdp, [each[:2] for each in exceptions])
        for pair, (_, _, resource, special) in zip(pairs.tolist(), exceptions, strict=True):
            uses[resource][pair] = special
    return uses


def common_step(amounts: Iterable[float]) -> float:
    """The largest number that each amount, as written in decimals, is a multiple of. Zero if that is tiny."""
    exact = [Fraction(repr(float(amount))) for amount in amounts]
    below = math.lcm(*(each.denominator for each in exact))
    step = Fraction(math.gcd(*(int(each * below) for each in exact)), below)
    return float(step) if step * 10**6 > max(exact, default=0) else 0.0
