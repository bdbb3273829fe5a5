"""Parts, wherever they appear in a scenario."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from distmech.core.errors import InputError, quoted, warnings_at
from distmech.io.document import LinedList, fields, line_of, placed_in_entry, tidy
from distmech.io.mdp import MDPReader
from distmech.mdp.parts import Part


def read_parts(entries: dict[str, Any], what: str, reader: MDPReader, optional: Sequence[str] = ()) -> dict[str, Part]:
    """The parts in a mapping by name. `what` is the word for one in errors, and `optional` adds to the keys of each."""
    parts = {}
    for name, entry in entries.items():
        with _in_part(entries, name, what, reader):
            reader.rows(fields(entry, required=("start", "transitions"), optional=("rewards", *optional)))
    reader.check_size(list(entries.values()))
    for name, entry in entries.items():
        with _in_part(entries, name, what, reader), warnings_at(f"{what} {quoted(name)}"):
            parts[name] = Part(**(entry | {"transitions": reader.rows(entry)}))
    return parts


@contextmanager
def among_parts(entries: dict[str, Any], what: str, reader: MDPReader) -> Iterator[None]:
    """Add the line to any InputError raised inside whose place begins with one of the parts."""
    try:
        yield
    except InputError as error:
        for name in entries:
            if error.place[:1] == (f"{what} {quoted(name)}",):
                raise _placed(type(error)(error.cause, *error.place[1:]), entries, name, what, reader) from None
        raise


@contextmanager
def _in_part(entries: dict[str, Any], name: str, what: str, reader: MDPReader) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _placed(error, entries, name, what, reader) from None


def _placed(error: InputError, entries: dict[str, Any], name: str, what: str, reader: MDPReader) -> InputError:
    """`error` at the line of the row that it names, or of the first row of the state and action that it names."""
    entry, place = entries[name], error.place[0] if error.place else ""
    numbered = re.fullmatch(r"(transitions|rewards), row (\d+)", place)
    if numbered or place.startswith("state "):
        key = numbered[1] if numbered else "transitions"
        rows = reader.rows(entry) if key == "transitions" else entry[key]
        if isinstance(rows, LinedList):
            at = int(numbered[2]) - 1 if numbered else _first_row_of(place, rows)
            line = reader.place_of_row(entry, at) if key == "transitions" else line_of(rows, at)
            error = type(error)(error.cause, *line, *error.place)
    return placed_in_entry(error, entries, name, what)


def _first_row_of(place: str, rows: LinedList) -> int:
    """The first row of the state and action that an error's `place` names, or else the first of all."""
    for at, row in enumerate(rows):
        if place == f"state {quoted(str(row[0]))}, action {quoted(str(row[1]))}":
            return at
    return 0


def write_part(part: Part) -> dict[str, Any]:
    """A part's keys, with `transitions` last."""
    (first, chance), *others = part.start.items()
    entry: dict[str, Any] = {
        "start": first if chance == 1 and not others else {name: tidy(share) for name, share in part.start.items()}
    }
    if part.actions is not None:
        entry["actions"] = list(part.actions)
    if part.rewards:
        entry["rewards"] = [[row.state, tidy(row.amount), *_condition(row.condition)] for row in part.rewards]
    entry["transitions"] = [
        [row.state, row.action, row.next, tidy(row.probability), tidy(row.reward), *_condition(row.condition)]
        for row in part.transitions
    ]
    return entry


def _condition(condition: Mapping[str, str]) -> list[dict[str, str]]:
    return [dict(condition)] if condition else []
