"""An MDP's keys, wherever one appears in a scenario."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from distmech.formats.document import LinedList, line_of, tidy
from distmech.formats.tables import read_transitions
from distmech.model.errors import InputError, TooLargeError, located, quoted
from distmech.model.mdp import MDP

REQUIRED = ("start", "transitions")
OPTIONAL = ("discount", "terminal", "idle", "criterion")
MOST_ROWS = 20_000_000


class MDPReader:
    """Reads the MDPs of one scenario. A table that several of them name is read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tables: dict[str, LinedList] = {}

    def check_size(self, entries: list[dict[str, Any]]) -> None:
        """Refuse, before any is built, MDPs that have too many rows between them."""
        total = sum(len(rows) for rows in map(self.rows, entries) if isinstance(rows, list))
        if total > MOST_ROWS:
            raise TooLargeError(f"the agents have {total:,} transition rows in all, and the limit is {MOST_ROWS:,}")

    def rows(self, entry: dict[str, Any]) -> Any:
        """An entry's transitions, from its table if it names one."""
        source = entry["transitions"]
        if not isinstance(source, str):
            return source
        if source not in self._tables:
            with located(*line_of(entry, "transitions"), f"table {quoted(source)}"):
                self._tables[source] = read_transitions(self._folder / source)
        return self._tables[source]

    def read(self, entry: dict[str, Any]) -> MDP:
        """The MDP of an entry whose keys have been checked."""
        rows, source = self.rows(entry), entry["transitions"]
        try:
            return MDP(rows, start=entry["start"], **{key: entry[key] for key in OPTIONAL if key in entry})
        except InputError as error:
            line = line_of(rows, _row_at_fault(error, rows))
            if line and isinstance(source, str):
                place = (*line_of(entry, "transitions"), f"table {quoted(source)}", str(line[0]))
                raise type(error)(error.cause, *place, *error.place) from None
            raise type(error)(error.cause, *line, *error.place) from None


def _row_at_fault(error: InputError, rows: object) -> int | None:
    """The index of the row that an error names, or of the first row with the state or pair that it names."""
    if not error.place or not isinstance(rows, LinedList):
        return None
    place = error.place[0]
    if numbered := re.match(r"transitions, row (\d+)", place):
        return int(numbered[1]) - 1
    if not place.startswith("state "):
        return None
    reached = None
    for index, (state, action, successor, *_) in enumerate(rows):
        here = f"state {quoted(str(state))}"
        if place in (here, f"{here}, action {quoted(str(action))}"):
            return index
        if reached is None and place == f"state {quoted(str(successor))}":
            reached = index
    return reached


def write_mdp(mdp: MDP) -> dict[str, Any]:
    """An MDP's keys, with `transitions` last."""
    (first, chance), *others = mdp.start.items()
    entry: dict[str, Any] = {
        "discount": tidy(mdp.discount),
        "start": first if chance == 1 and not others else {name: tidy(share) for name, share in mdp.start.items()},
    }
    if mdp.criterion != "total":
        del entry["discount"]
        entry["criterion"] = mdp.criterion
    if mdp.terminal:
        entry["terminal"] = list(mdp.terminal)
    if mdp.idle is not None:
        entry["idle"] = tidy(mdp.idle)
    entry["transitions"] = [
        [state, action, successor, tidy(probability), tidy(reward)]
        for state, action, successor, probability, reward in mdp.transitions
    ]
    return entry
