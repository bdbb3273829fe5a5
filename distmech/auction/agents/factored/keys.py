"""The keys of a factored agent that speak of its features: what actions consume, and the basis functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from distmech.core.errors import InputError, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.mdp.model import LARGEST_REWARD

BASES = ("singles", "pairs", "all_pairs", "complete")
_ROW = "[amount], and perhaps a condition {feature: state}"

States = Mapping[str, Sequence[str]]
"""By feature."""
Rows = tuple[tuple[float, Mapping[str, str]], ...]
"""A function of the state: the sum of the amounts whose conditions hold."""


def as_use(consumes: object, states: States) -> dict[str, dict[str, float | Rows]]:
    """By action and resource."""
    read: dict[str, dict[str, float | Rows]] = {}
    for action, amounts in as_named(consumes, "consumes").items():
        read[action] = {}
        for resource, given in as_named(amounts, what := f"what action {quoted(action)} consumes").items():
            with located(f"{quoted(resource)} in {what}"):
                if isinstance(given, Mapping):
                    raise InputError(f"a factored agent takes a number here, or rows {_ROW}")
                is_rows = isinstance(given, list | tuple)
                read[action][resource] = _rows(given, states, 0) if is_rows else _amount(given, 0)
    return read


def as_basis(basis: object, states: States) -> str | tuple[tuple[str, ...] | Rows, ...]:
    """The name of a basis, or its entries: each a group of features, or one function."""
    if isinstance(basis, str):
        if basis not in BASES:
            raise InputError(unknown("basis", basis, BASES).cause, "basis")
        return basis
    entries: list[tuple[str, ...] | Rows] = []
    for number, entry in enumerate(as_list(basis, "basis"), 1):
        with located(f"basis, entry {number}"):
            if isinstance(entry, Mapping):
                entries.append(((1.0, _condition(entry, states)),))
            elif isinstance(entry, list | tuple) and entry and all(isinstance(row, list | tuple) for row in entry):
                entries.append(_rows(entry, states, -LARGEST_REWARD))
            else:
                entries.append(_group(entry if isinstance(entry, list | tuple) else [entry], states))
    return tuple(entries)


def _group(names: Sequence[Any], states: States) -> tuple[str, ...]:
    group = tuple(dict.fromkeys(as_name(name, "a feature") for name in names))
    if not group:
        raise InputError("a group needs at least one feature")
    for name in group:
        if name not in states:
            raise unknown("feature", name, states)
    return group


def _rows(rows: Any, states: States, least: float) -> Rows:
    read = []
    for number, row in enumerate(rows, 1):
        with located(f"row {number}"):
            if not isinstance(row, list | tuple) or len(row) not in (1, 2):
                raise InputError(f"expected {_ROW}, not {quoted(row)}")
            read.append((_amount(row[0], least), _condition(row[1], states) if len(row) == 2 else {}))
    return tuple(read)


def _amount(given: object, least: float) -> float:
    return as_number(given, "the amount", least=least, most=LARGEST_REWARD)


def _condition(given: object, states: States) -> dict[str, str]:
    condition = {name: as_name(state, "a state") for name, state in as_named(given, "the condition").items()}
    for name, state in condition.items():
        if name not in states:
            raise unknown("feature", name, states)
        if state not in states[name]:
            with located(f"the condition on {quoted(name)}"):
                raise unknown("state", state, states[name])
    return condition
