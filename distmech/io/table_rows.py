"""Which rows below a table's header hold data."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.errors import InputError, quoted
from distmech.core.headings import COSTS_NOT_READ, is_cost, plain_heading
from distmech.core.notices import warn
from distmech.io.delimited import Batch
from distmech.io.numerals import readings
from distmech.io.sheet_rows import UNREADABLE

_ROW_NUMBERS = ("", "id", "index", "line", "no", "nr", "number", "row")
TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale):?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*%?")
_UNIT = re.compile(r"\(.*\)|\[.*\]|-?")


class Body:
    """Blank rows, comments, units, totals and repeats of the header are passed over. So are notes, with a warning."""

    def __init__(
        self, headings: Sequence[str], required: Sequence[int], delimiter: str | None, *, rewards: bool
    ) -> None:
        """In a table of `rewards`, a column of costs is refused, as ignoring it would change the best plan."""
        self._headings, self._required, self._delimiter = list(headings), required, delimiter
        self._named = max(at for at, heading in enumerate(headings) if heading) + 1
        self._word = "line" if delimiter else "row"
        self._begun, self._rewards = False, rewards
        self._note: tuple[int, str] | None = None

    def columns(
        self, batches: Iterable[Batch], kept: Sequence[int], loose: Sequence[int]
    ) -> tuple[dict[int, list[str]], Ints]:
        """The cells of some columns, as `Table` holds them, and each row's line. `loose` ones may hold remarks."""
        cells: dict[int, list[str]] = {at: [] for at in (*kept, *loose)}
        all_lines = [np.zeros(0, np.intp)]
        ignored = [at for at, heading in enumerate(self._headings) if heading and at not in cells]
        ignored = [at for at in ignored if plain_heading(self._headings[at]) not in _ROW_NUMBERS]
        costs = [at for at in ignored if self._rewards and is_cost(self._headings[at])]
        ignored = [at for at in ignored if at not in costs]
        for lines, rows in batches:
            if (columns := self._all_data(rows)) is None:
                data = [
                    (line, row) for line, typed in zip(lines, rows, strict=True) if (row := self._data(line, typed))
                ]
                if not data:
                    continue
                lines, columns = [line for line, _ in data], list(zip(*(row for _, row in data), strict=True))
            for at in loose:
                cells[at].append("\n".join(cell.replace("\n", " ") for cell in columns[at]))
            for at in kept:
                cells[at].append(joined := "\n".join(columns[at]))
                if joined.count("\n") >= len(lines):
                    line = next(line for line, cell in zip(lines, columns[at], strict=True) if "\n" in cell)
                    raise InputError("the cell has a line break; remove it, or check the quotes", self._place(line, at))
            for at, mark in itertools.product(() if self._delimiter else cells, UNREADABLE):
                if mark in columns[at]:
                    raise InputError(UNREADABLE[mark], self._place(lines[columns[at].index(mark)], at))
            for at in costs:
                self._refuse_costs(at, lines, columns[at])
            ignored = [at for at in ignored if not self._warn_of_number(at, lines, columns)]
            all_lines.append(np.array(lines))
        if self._note is not None:
            warn(f"{quoted(self._note[1])} was taken for a note below the table", f"{self._word} {self._note[0]}")
        return cells, np.concatenate(all_lines)

    def _place(self, line: int, at: int) -> str:
        return f"{self._word} {line}, column {quoted(self._headings[at])}"

    def _refuse_costs(self, at: int, lines: Sequence[int], column: Sequence[str]) -> None:
        for line, cell in zip(lines, column, strict=True):
            if cell in UNREADABLE or any(readings(cell).values()):
                raise InputError(COSTS_NOT_READ, self._place(line, at))

    def _warn_of_number(self, at: int, lines: Sequence[int], columns: Sequence[Sequence[str]]) -> bool:
        """A number in an ignored column was perhaps meant to count, or is the rest of one that a comma split."""
        column = columns[at]
        if (found := next(filter(_NUMBER.fullmatch, column), None)) is not None:
            row = column.index(found)
            could_be_split = self._delimiter == "," and found.isdigit() and columns[at - 1][row].lstrip("-").isdigit()
            all_numbers = all(map(_NUMBER.fullmatch, column))
            hint = "; a number with a comma must be in quotes" if could_be_split and not all_numbers else ""
            place = self._place(lines[row], at)
            warn(f"the column is ignored, though it holds the number {quoted(found)}{hint}", place)
        return found is not None

    def _all_data(self, rows: list[list[str]]) -> Sequence[Sequence[str]] | None:
        """The columns of rows that are plainly all data."""
        if not self._begun or self._note or set(map(len, rows)) != {len(self._headings)} or len(self._required) < 2:
            return None
        columns = [list(map(str.strip, column)) for column in zip(*rows, strict=True)]
        doubtful = any("" in columns[at] or self._headings[at] in columns[at] for at in self._required)
        return None if doubtful or any(map(any, columns[self._named :])) else columns

    def _data(self, line: int, typed: list[str]) -> list[str] | None:
        cells = list(map(str.strip, typed))
        filled, place = [cell for cell in cells if cell], f"{self._word} {line}"
        if not filled:
            return None
        row = (cells + [""] * self._named)[: self._named]
        if row == self._headings[: self._named] or (not self._begun and self._is_units(row)):
            return None
        if not all(row[at] for at in self._required) or (self._delimiter and len(cells) < self._named):
            if (filled[0].startswith(("#", "```")) or TOTAL.fullmatch(filled[0])) and not self._is_nearly_whole(row):
                return None
            if len(filled) == 1 and self._begun and len(self._required) > 1 and filled[0].count(" ") > 1:
                self._note = self._note or (line, filled[0])
                return None
        if self._note is not None:
            raise InputError(f"the row has only {quoted(self._note[1])}", f"{self._word} {self._note[0]}")
        spilt = self._delimiter == "," and self._has_spilt(cells)
        if self._delimiter and (spilt or len(cells) < self._named or any(cells[len(self._headings) :])):
            hint = "; a number with a comma must be in quotes" if spilt else ""
            raise InputError(f"the row has {len(cells)} cells, and the header has {self._named}{hint}", place)
        self._begun = True
        return row

    def _has_spilt(self, cells: list[str]) -> bool:
        """Whether a comma seems to have split a number, and pushed its digits, or an empty last cell, past the end."""
        if "".join(cells[self._named :])[:1].isdigit():
            return True
        last = self._named - 1
        surplus = len(cells) > len(self._headings) and last not in self._required
        return surplus and cells[last].isdigit() and cells[last - 1].lstrip("-").isdigit()

    def _is_nearly_whole(self, row: list[str]) -> bool:
        """Whether it is data with a cell missing, whose first name only looks like `#` or a total."""
        lacking = sum(not row[at] for at in self._required)
        nearly = lacking == 1 < len(self._required) - 1 or (not lacking and not any(map(TOTAL.fullmatch, row)))
        return nearly and any(map(readings, row))

    def _is_units(self, row: list[str]) -> bool:
        unnamed = row[min(self._required)] in ("", "-") or all(map(_UNIT.fullmatch, row))
        return unnamed and not any(cell in UNREADABLE or readings(cell) for cell in row)
