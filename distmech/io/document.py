"""A parsed file, before it is a model: containers that remember their lines, and checks on their keys."""

from __future__ import annotations

import gc
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distmech.core.errors import InputError, TooLargeError, as_name, located, quoted, unknown, warnings_at

MOST_DEPTH = 32
MOST_REPEATED_VALUES = 50_000_000
VALUES_PER_KEY = 10
"""A mapping's entry costs about this many times the time and memory of a value in a row."""
NOT_SUPPORTED = "is not supported by this version of distmech"

_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


class Line(str):
    """A line of the scenario, as part of an error's place. Only the innermost one is shown."""


class LinedMapping(dict[str, Any]):
    """A mapping with the line of each key. Its repr is shallow, as aliases can make the whole enormous."""

    model: str | None = None
    """The entry of `models` whose keys it took."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}

    def __repr__(self) -> str:
        items = [f"{quoted(key)}: {_shallow(value)}" for key, value in itertools.islice(self.items(), 30)]
        return "{" + ", ".join(items) + "}"


class LinedList(list[Any]):
    """A list with the line of each item, and a shallow repr."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[int] = []

    def __repr__(self) -> str:
        return "[" + ", ".join(map(_shallow, self[:30])) + "]"


def _shallow(value: object) -> str:
    if isinstance(value, dict):
        return "{...}"
    return "[...]" if isinstance(value, list) else quoted(value)


def with_keys(mapping: dict[str, Any], changes: dict[str, Any], without: str | None = None) -> LinedMapping:
    """A copy with some keys replaced or added, which keeps the lines of both."""
    merged = LinedMapping()
    for source in mapping, changes:
        merged.update({key: value for key, value in source.items() if key != without})
        merged.lines.update(getattr(source, "lines", {}))
    return merged


def line_of(container: object, key: str | int | None) -> tuple[Line, ...]:
    """The line of a key or an index, as a place. Empty where the parser keeps no lines."""
    if isinstance(container, LinedMapping) and isinstance(key, str) and key in container.lines:
        return (Line(f"line {container.lines[key]}"),)
    if isinstance(container, LinedList) and isinstance(key, int):
        return (Line(f"line {container.lines[key]}"),)
    return ()


@contextmanager
def in_file(name: str) -> Iterator[None]:
    """Put the file's name, then the innermost known line, in front of any InputError raised inside."""
    try:
        with warnings_at(name):
            yield
    except InputError as error:
        lines = [str(part) for part in error.place if isinstance(part, Line)]
        rest = [part for part in error.place if not isinstance(part, Line)]
        raise type(error)(error.cause, name, *lines[-1:], *rest) from None


@contextmanager
def in_entry(parent: dict[str, Any], name: str, what: str) -> Iterator[None]:
    """Place any InputError raised inside at `parent[name]`, which is a `what` such as "agent"."""
    try:
        with warnings_at(f"{what} {quoted(name)}"):
            yield
    except InputError as error:
        raise placed_in_entry(error, parent, name, what) from None


def placed_in_entry(error: InputError, parent: dict[str, Any], name: str, what: str) -> InputError:
    """`error` at the line of `parent[name]`, or of the key in it that the error is about."""
    entry = parent[name]
    subject = error.place[0] if error.place else error.cause.partition(" must ")[0]
    words = re.findall(r"\w+", _QUOTED.sub("", subject))
    key = next((word for word in words if word in entry), None) if isinstance(entry, dict) else None
    lines = line_of(entry, key) or line_of(parent, name)
    return type(error)(error.cause, *lines, f"{what} {quoted(name)}", *error.place)


def fields(value: object, *, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """`value`, once it is known to be a mapping with the required keys and no unknown ones."""
    if not isinstance(value, dict):
        raise InputError(f"expected a mapping with {' and '.join(map(quoted, required))}, not {quoted(value)}")
    for key in value:
        if key not in required and key not in optional:
            cause = unknown("key", key, [*required, *optional]).cause
            if value[key] is None and (":" in key or key.isdigit()):
                cause = f"unknown key {quoted(key)}; " + (
                    "write decimals with a point" if key.isdigit() else "put a plain space after the colon"
                )
            raise InputError(cause, *line_of(value, key))
    for key in required:
        if key not in value:
            raise InputError(f"the key {quoted(key)} is missing")
    return value


def named(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """The mapping by name under `key`; empty if the key is absent."""
    value = parent.get(key, {})
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a mapping by name, not {quoted(value)}", *line_of(parent, key))
    return value


def tidy(number: float) -> float:
    """A whole number as an int, so that it is written without a point."""
    return int(number) if number % 1 == 0 and abs(number) < 1e15 else number


def models_of(document: dict[str, Any]) -> dict[str, Any]:
    """The entries under `models`, by name."""
    models = named(document, "models")
    for name, model in models.items():
        with in_entry(models, name, "model"):
            if not isinstance(model, dict) or "model" in model:
                raise InputError(f"expected a mapping of an agent's keys, without `model`, not {quoted(model)}")
    return models


def expand_models(document: dict[str, Any]) -> dict[str, Any]:
    """The scenario as if each agent had the keys of its entry in `models`. The values are shared, not copied."""
    if "models" not in document or not isinstance(document.get("agents"), dict):
        return document
    if isinstance(document["agents"].get("file"), str):  # The agents are in a table.
        return document
    models = models_of(document)
    agents = document["agents"]
    expanded = {}
    uses = Counter[str]()
    users = {name: entry for name, entry in agents.items() if isinstance(entry, dict) and "model" in entry}
    for name, entry in users.items():
        with in_entry(agents, name, "agent"), located("model"):
            if (wanted := as_name(entry["model"], "its name")) not in models:
                raise unknown("model", wanted, models)
            uses[wanted] += 1
    # Rows have a limit of their own.
    repeated = sum((count - 1) * _size(models[name] | {"transitions": None}) for name, count in uses.items())
    if repeated > MOST_REPEATED_VALUES:
        raise TooLargeError(f"models repeat {repeated:,} values, and the limit is {MOST_REPEATED_VALUES:,}")
    for name, entry in users.items():
        model = models[str(entry["model"])]
        expanded[name] = with_keys(model, entry, without="model")
        expanded[name].model = str(entry["model"])
        if isinstance(model.get("parameters"), dict) and isinstance(entry.get("parameters"), dict):
            expanded[name]["parameters"] = with_keys(model["parameters"], entry["parameters"])
    return with_keys(document, {"agents": with_keys(agents, expanded)}, without="models")


def _size(value: object) -> int:
    if isinstance(value, dict):
        return sum(VALUES_PER_KEY + _size(item) for item in value.values())
    return 1 + sum(map(_size, value)) if isinstance(value, list) else 1


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows form no cycles, and searching millions of them for cycles would take longer than making them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
