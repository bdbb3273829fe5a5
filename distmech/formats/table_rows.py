"""Which rows below a table's header hold data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from distmech.formats.delimited import Batch
from distmech.formats.numerals import readings
from distmech.model.arrays import Ints
from distmech.model.errors import InputError, quoted
from distmech.model.notices import warn

TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale):?", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]|-?")


class Body:
    """Blank rows, comments, units, totals and repeats of the header are passed over. So are notes, with a warning."""

    def __init__(self, headings: Sequence[str], required: Sequence[int], delimiter: str | None) -> None:
        self._headings, self._required, self._delimiter = list(headings), required, delimiter
        self._named = max(at for at, heading in enumerate(headings) if heading) + 1
        self._word = "line" if delimiter else "row"
        self._begun = False
        self._note: tuple[int, str] | None = None

    def columns(
        self, batches: Iterable[Batch], kept: Sequence[int], loose: Sequence[int]
    ) -> tuple[dict[int, list[str]], Ints]:
        """The cells of some columns, as `Table` holds them, and each row's line. `loose` ones may hold remarks."""
        cells: dict[int, list[str]] = {at: [] for at in (*kept, *loose)}
        all_lines = [np.zeros(0, np.intp)]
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
                    place = f"{self._word} {line}, column {quoted(self._headings[at])}"
                    raise InputError("the cell has a line break; remove it, or check the quotes", place)
            all_lines.append(np.array(lines))
        if self._note is not None:
            warn(f"{quoted(self._note[1])} was taken for a note below the table", f"{self._word} {self._note[0]}")
        return cells, np.concatenate(all_lines)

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
            if filled[0].startswith(("#", "```")) or TOTAL.fullmatch(filled[0]):
                return None
            if len(filled) == 1 and self._begun and len(self._required) > 1 and filled[0].count(" ") > 1:
                self._note = self._note or (line, filled[0])
                return None
        if self._note is not None:
            raise InputError(f"the row has only {quoted(self._note[1])}", f"{self._word} {self._note[0]}")
        spilt = self._delimiter == "," and "".join(cells[self._named :])[:1].isdigit()
        if self._delimiter and (spilt or len(cells) < self._named or any(cells[len(self._headings) :])):
            hint = "; a number with a comma must be in quotes" if spilt else ""
            raise InputError(f"the row has {len(cells)} cells, and the header has {self._named}{hint}", place)
        self._begun = True
        return row

    def _is_units(self, row: list[str]) -> bool:
        first = row[min(self._required)]
        return bool(_UNIT.fullmatch(first)) and not any(map(readings, row))
