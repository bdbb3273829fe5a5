"""A table's columns, once its header is found, as names and as numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, quoted
from distmech.core.names import canonical
from distmech.core.notices import warn
from distmech.io.numerals import MARKS, readings
from distmech.mdp.transitions import Numbering

_INVISIBLE = " \t\xa0\0\u200b\u2060\ufeff"
_FAILED_FORMULAS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in MARKS}
_GROUPED = {mark: re.compile(rf"[{mark}](?<=[0-9].)[0-9]{{3}}(?![0-9])") for mark in MARKS}
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[-./ ]+[^\W\d]{3,}.*|[^\W\d]{3}[-. ]+\d\d?|\d+[-./]\d+[-./]\d+")


@dataclass(frozen=True, eq=False)
class Table:
    """A column is asked for by its name if it was one of those wanted, and otherwise by its place."""

    headings: Sequence[str]
    places: dict[str, int]
    cells: dict[int, list[str]]
    """For each column that was kept, its cells in batches, each joined by line feeds to save memory."""
    lines: Ints
    delimiter: str | None
    """None for a workbook."""
    decimal: str | None
    numeric: Sequence[int]
    """The columns that can show which decimal mark the table uses."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.places

    @property
    def others(self) -> list[int]:
        """The places of the columns that were kept, and are not among those wanted."""
        return [at for at in self.cells if at not in self.places.values()]

    def place(self, row: int, column: str | int | None = None) -> str:
        """A row or a cell, for an error."""
        line = f"{'line' if self.delimiter else 'row'} {self.lines[row]}"
        return line if column is None else f"{line}, column {quoted(self.headings[self._at(column)])}"

    def names(self, column: str | int, *, blank: bool = False) -> list[str]:
        """With `blank`, a cell may be empty."""
        names, (codes,) = self.coded(column, blank=blank)
        return [names[code] for code in codes.tolist()]

    def coded(self, *columns: str | int, blank: bool = False) -> tuple[list[str], list[Ints]]:
        """The different names in some columns, and each column as indices into them.

        Spellings that differ only in how their accents are stored are one name.
        """
        typed, merged = Numbering(), Numbering()
        coded = [np.concatenate([np.zeros(0, np.intp), *map(typed.of, self._batches(c))]) for c in columns]
        names = [canonical(name.strip(_INVISIBLE)) for name in typed]
        same = merged.of(names)
        coded = [same[codes] for codes in coded]
        for column, codes in zip(columns, coded, strict=True):
            if not blank and "" in merged and (empty := codes == merged[""]).any():
                raise self._empty(int(empty.argmax()), column)
        for name in sorted(_FAILED_FORMULAS & merged.keys()):
            column, codes = next(each for each in zip(columns, coded, strict=True) if merged[name] in each[1])
            place = self.place(int((codes == merged[name]).argmax()), column)
            warn(f"{quoted(name)} was read as a name, and looks like a formula that failed", place)
        return [names[at] for at in np.unique(same, return_index=True)[1].tolist()], coded

    def numbers(self, column: str | int, *, blank: float | None = None) -> Floats:
        """`blank` is the value of an empty cell, which is otherwise an error."""
        parts, done = [np.zeros(0)], 0
        for batch in self.cells[self._at(column)]:
            values = self._plain_numbers(batch)
            if values is None or not np.isfinite(values).all():
                known: dict[str, float] = {} if blank is None else {"": blank, "-": blank}
                for row, cell in enumerate(cells := batch.split("\n"), done):
                    if cell not in known:
                        known[cell] = self.number(cell, row, column)
                values = np.array([known[cell] for cell in cells])
            parts.append(values)
            done += len(values)
        return np.concatenate(parts)

    def number(self, cell: str, row: int, column: str | int) -> float:
        """The value of some text that stands in this row and column."""
        found = readings(cell := cell.strip(_INVISIBLE))
        if self.decimal is not None:
            found = {mark: value for mark, value in found.items() if mark == self.decimal}
        if not cell:
            raise self._empty(row, column)
        if not found or not np.isfinite(list(found.values())).all():
            dated = "; a spreadsheet may have turned it into a date" if _DATE.fullmatch(cell[:50]) else ""
            example = "0,25" if self.decimal == "," else "0.25"
            cause = f"expected a number like {example}, 25% or 1/4, not {quoted(cell)}{dated}"
            raise InputError(cause, self.place(row, column))
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        marks = self._marks if self._at(column) in self.numeric else self._marks | self._marks_in(column)
        if not marks and "." in cell and self.delimiter != ";":
            return found["."]
        # In a workbook, a true number has a point even if those typed as text have commas.
        if len(marks) == 1 and (self.delimiter or "," in cell or "." in marks):
            return found[next(iter(marks))]
        raise InputError(
            f"{quoted(cell)} could be {' or '.join(f'{value:g}' for value in sorted(found.values(), key=abs))}; "
            'name the decimal mark, as in `{file: ..., decimal: ","}`',
            self.place(row, column),
        )

    def _plain_numbers(self, batch: str) -> Floats | None:
        """A whole batch at once, if it has only digits, signs and a decimal mark that is beyond doubt."""
        mark = "," if "," in batch else "."
        if not _PLAIN[mark].fullmatch(batch) or (self.decimal not in (None, mark) and mark in batch):
            return None
        if self.decimal is None and _GROUPED[mark].search(batch) and self._marks != {mark}:
            return None
        try:
            return np.array(list(map(float, batch.replace(",", ".").split("\n"))))
        except ValueError:
            return None

    @cached_property
    def _marks(self) -> set[str]:
        return {mark for at in self.numeric for mark in self._marks_in(at)}

    def _marks_in(self, column: str | int) -> set[str]:
        """The decimal marks that some cell of the column cannot be read without."""
        if (at := self._at(column)) not in self._seen:
            batches = self.cells[at]
            used = [mark for mark in MARKS if any(mark in batch for batch in batches)]
            marks = self._seen.setdefault(at, set())
            for mark in used:
                cells = (cell for batch in batches if mark in batch for cell in set(batch.split("\n")) if mark in cell)
                marks.update(next((found for found in map(readings, cells) if len(found) == 1), ()))
        return self._seen[at]

    @cached_property
    def _seen(self) -> dict[int, set[str]]:
        return {}

    def _at(self, column: str | int) -> int:
        return self.places[column] if isinstance(column, str) else column

    def _batches(self, column: str | int) -> Iterator[list[str]]:
        return (batch.split("\n") for batch in self.cells[self._at(column)])

    def _empty(self, row: int, column: str | int) -> InputError:
        return InputError("the cell is empty", self.place(row, column))
