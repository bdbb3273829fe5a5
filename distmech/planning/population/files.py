"""Scenarios of `kind: population`."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distmech.core.errors import InputError, quoted
from distmech.io.document import fields, in_entry, line_of, named, tidy
from distmech.io.mdp import MDPReader, write_mdp
from distmech.io.schema import (
    AMOUNT,
    CHANCES,
    DISCOUNT,
    HORIZON,
    NAME,
    NUMBER,
    WORLD,
    KindSchema,
    by_name,
    either,
    keys,
    list_of,
    row,
    told,
)
from distmech.planning.population.crowding import Crowding
from distmech.planning.population.model import ONLY_TYPE, UNUSED_DISCOUNT, AgentType, Population
from distmech.planning.population.tables import entry_place

_TYPE_NEEDS, _TYPE_MAY_HAVE = ("size", "start", "transitions"), ("terminal", "idle", "rescale")
_ENTRY_MAY_HAVE = ("type", "counts", "times", "reward", "next")

_LINE_SCHEMA = row(NUMBER, NUMBER)
_CROWDING_SCHEMA = keys(
    "state",
    "action",
    state=NAME,
    action=NAME,
    type=told("Limits the entry to one type of agent.", NAME),
    counts=told("The [state, action] or [type, state, action] counted.", list_of(row(NAME, NAME, NAME, optional=1))),
    times=told("Limits the entry to some steps, from 0.", list_of({"type": "integer", "minimum": 0})),
    reward=told(
        "Added for each agent, as a function of the count.",
        either(NUMBER, keys(linear=_LINE_SCHEMA, steps=list_of(_LINE_SCHEMA), max_of=list_of(_LINE_SCHEMA))),
    ),
    next=told(
        "Replaces the pair's probabilities.", either(CHANCES, keys("steps", steps=list_of(row(AMOUNT, CHANCES))))
    ),
)
_TYPE_SCHEMA = {"size": told("The number of agents.", AMOUNT), **WORLD}
_SCENARIO_SCHEMA = keys(
    "horizon",
    horizon=HORIZON,
    discount=DISCOUNT,
    **_TYPE_SCHEMA,
    types=told("Several types of agent, by name.", by_name(keys("size", "start", "transitions", **_TYPE_SCHEMA))),
    crowding=told("How rewards and moves depend on counts of agents.", list_of(_CROWDING_SCHEMA)),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA)


def read_population(document: dict[str, Any], folder: Path) -> Population:
    """The population in a scenario whose tables lie relative to `folder`."""
    needs, may_have, reader = ("format", "kind", "horizon"), ("crowding", "discount", "types"), MDPReader(folder)
    types: dict[str, AgentType] = {}
    if "types" in document:
        for key in (*_TYPE_NEEDS, *_TYPE_MAY_HAVE):
            if key in document:
                raise InputError(f"with `types`, the key {quoted(key)} goes inside each type", *line_of(document, key))
        entries = named(fields(document, required=needs, optional=may_have), "types")
        for name, entry in entries.items():
            with in_entry(entries, name, "type"):
                types[name] = _read_type(fields(entry, required=_TYPE_NEEDS, optional=_TYPE_MAY_HAVE), reader, name)
    else:
        fields(document, required=(*needs, *_TYPE_NEEDS), optional=(*may_have, *_TYPE_MAY_HAVE))
    listed = document.get("crowding", [])
    try:
        types = types if "types" in document else {ONLY_TYPE: _read_type(document, reader)}
        if not isinstance(listed, list):
            raise InputError(f"crowding must be a list of entries, not {quoted(listed)}")
        crowding = [_read_entry(number, entry) for number, entry in enumerate(listed)]
        return Population(types, horizon=document["horizon"], crowding=crowding, discount=document.get("discount", 1))
    except InputError as error:
        raise type(error)(error.cause, *_lines(error, document), *error.place) from None


def _lines(error: InputError, document: dict[str, Any]) -> tuple[str, ...]:
    """The line of the crowding entry or the key that an error is about."""
    subject, key = (*error.place, error.cause.partition(" ")[0], "")[:2]
    if numbered := re.match(r"crowding, entry (\d+)", subject):
        entries, number = document["crowding"], int(numbered[1]) - 1
        return line_of(entries[number], key) or line_of(entries, number)
    return line_of(document, subject)


def _read_type(entry: dict[str, Any], reader: MDPReader, name: str | None = None) -> AgentType:
    world = copy.copy(entry)
    world.update({"discount": UNUSED_DISCOUNT} | ({"transitions": reader.source_for(entry, name)} if name else {}))
    return AgentType.__new__(AgentType)._hold(entry["size"], reader.read(world))


def _read_entry(number: int, entry: Any) -> Crowding:
    try:
        return Crowding(**fields(entry, required=("state", "action"), optional=_ENTRY_MAY_HAVE))
    except InputError as error:
        whole = isinstance(entry, dict) and "state" in entry and "action" in entry
        place = entry_place(number, entry["state"], entry["action"]) if whole else f"crowding, entry {number + 1}"
        raise InputError(error.cause, place, *error.place) from None


def write_population(model: Population) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    types = {name: {"size": each.size} | write_mdp(each._mdp) for name, each in model.types.items()}
    for entry in types.values():
        del entry["discount"]
    document: dict[str, Any] = {"horizon": model.horizon} | ({"discount": model.discount} if model.discount < 1 else {})
    document |= types[ONLY_TYPE] if list(types) == [ONLY_TYPE] else {"types": types}
    names = ("state", "action", *_ENTRY_MAY_HAVE)
    document["crowding"] = [
        {key: _plain(value) for key in names if (value := getattr(entry, key)) is not None} for entry in model.crowding
    ]
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return tidy(value)
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, Mapping) else value
