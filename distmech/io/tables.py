"""Tables in CSV, TSV or xlsx, as people save them. What could be read in two ways is refused, with the way out."""

from __future__ import annotations

import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_name,
    as_named,
    located,
    quoted,
    quoted_path,
    unknown,
    warn,
)
from distmech.core.headings import (
    COSTS_NOT_READ,
    columns_meant,
    find_columns,
    is_cost,
    lookalike_heading,
    match_columns,
    plain_heading,
    renamed,
)
from distmech.core.names import as_typed, canonical
from distmech.core.wording import a_few
from distmech.io import delimited, workbook
from distmech.io.delimited import Batch
from distmech.io.document import fields
from distmech.io.files import read_bytes
from distmech.io.frames import Frame
from distmech.io.numerals import MARKS, readings
from distmech.io.workbook import UNREADABLE
from distmech.mdp.transitions import Numbering

MOST_TITLE_ROWS = 100
MOST_COLUMNS = 16_384
ROW_NUMBERS = ("", "id", "index", "line", "no", "nr", "number", "row")
TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale):?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*%?")
_UNIT = re.compile(r"\(.*\)|\[.*\]|-?")
_INVISIBLE = " \t\xa0\0\u200b\u2060\ufeff"
_FAILED_FORMULAS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in MARKS}
_GROUPED = {mark: re.compile(rf"[{mark}](?<=[0-9].)[0-9]{{3}}(?![0-9])") for mark in MARKS}
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[-./ ]+[^\W\d]{3,}.*|[^\W\d]{3}[-. ]+\d\d?|\d+[-./]\d+[-./]\d+")


@dataclass(frozen=True)
class Source:
    """Where a table is, and what the file itself may not tell. `agent` picks rows by their `agent` column."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    agent: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of a column's name and the heading that it has in this table."""
    frame: Frame | None = None
    """The table itself, if it is in memory."""

    def __str__(self) -> str:
        if self.frame:
            return "the data frame"
        return f"table {quoted_path(self.file)}" + (f", sheet {quoted(self.sheet)}" if self.sheet else "")


def source_of(given: object) -> Source | None:
    """The table that a path or a mapping `{file, ...}` names. None for any other value."""
    if isinstance(given, Source):
        return given
    if isinstance(given, str | os.PathLike):
        return Source(os.fspath(given))
    if hasattr(given, "columns"):
        return Source("", decimal=".", frame=Frame(given))
    if not isinstance(given, dict) or not isinstance(given.get("file"), str):
        return None
    fields(given, required=("file",), optional=("sheet", "encoding", "decimal", "agent", "columns"))
    names = {key: as_name(value, key) for key, value in given.items() if key != "columns"}
    source = Source(frame=None, columns=as_headings(given.get("columns", {})), **names)
    if source.decimal not in (None, *MARKS):
        raise InputError(f'decimal must be "." or ",", not {quoted(source.decimal)}')
    return source


def as_headings(columns: object) -> tuple[tuple[str, str], ...]:
    """A source's `columns`, from a mapping `{column: heading}`."""
    given = as_named(columns, "columns").items()
    return tuple((name, as_name(heading, f"the heading of {quoted(name)}").strip()) for name, heading in given)


def as_source(given: object, what: str) -> Source:
    """A table that a program hands over: a path, a data frame, or a list of mappings, one for each row."""
    if isinstance(given, list | tuple) and given and all(isinstance(row, Mapping) for row in given):
        return Source("", decimal=".", frame=Frame(given))
    if (source := source_of(given)) is None:
        raise InputError(f"{what} must be a table's path, a data frame or a list of mappings, not {quoted(given)}")
    return source


@dataclass(frozen=True)
class _Header:
    """The row that comes nearest to being the header, under one separator or on one sheet."""

    matches: int
    line: int
    headings: list[str]
    delimiter: str | None
    rows: Callable[[int], Iterator[delimited.Batch]]


def read_table(
    source: object,
    folder: Path,
    *,
    required: Sequence[str],
    optional: Sequence[str] = (),
    numeric: Sequence[str] = (),
    others: bool = False,
    title: str = "",
) -> InputTable:
    """The table with these columns, at a path or a `{file, sheet, encoding, decimal}` relative to `folder`.

    The `numeric` columns settle between them what the decimal mark is. With `others`, every further column that has a
    heading is kept, and counts as numeric. Of several sheets that fit, the one named `title` is read.
    """
    if (given := source_of(source)) is None:
        raise InputError(f"expected the path of a table, or a mapping with 'file', not {quoted(source)}")
    own = columns_meant(dict(given.columns), [*required, *optional])
    if given.frame:
        header = _Header(len(required), 0, given.frame.headings(), None, given.frame.batches)
    else:
        nearest = partial(_nearest, required=required, optional=optional, own=own)
        header = _file_header(given, folder, nearest, len(required), title)
    headings = header.headings
    if not header.matches:
        fault = "no header was found" if headings else "the table is empty"
        apart = ", with commas, semicolons or tabs between columns" if header.delimiter and headings else ""
        raise InputError(f"{fault}; it needs a row that names {', '.join(map(quoted, required))}{apart}")
    with located(*[f"{'line' if header.delimiter else 'row'} {header.line}"] * bool(header.line), "the header"):
        names = renamed(headings, own)
        if lacking := [heading for name, heading in own.items() if name not in names]:
            raise unknown("heading", lacking[0], filter(None, headings))
        places = match_columns(names, required, optional)
    for name in optional:
        if name not in places and not others and (close := lookalike_heading(name, headings, places)):
            warn(f"the column {quoted(close)} is ignored; is it meant to be {quoted(name)}?")
    rest = [at for at, heading in enumerate(headings) if others and heading and at not in places.values()]
    body = _RowFilter(
        headings, [places[name] for name in required], header.delimiter, rewards="probability" in required
    )
    cells, lines = body.columns(header.rows(header.line), list(places.values()), rest)
    if not len(lines):
        raise InputError("the table has a header and no rows")
    numbers = [places[name] for name in numeric if name in places] + rest
    return InputTable(headings, places, cells, lines, header.delimiter, given.decimal, numbers)


def _file_header(
    given: Source, folder: Path, nearest: Callable[..., tuple[int, int, list[str]]], full: int, title: str
) -> _Header:
    file = as_typed(given.file)
    path = folder / file
    data = read_bytes(path if os.path.exists(path) else folder / file.replace("\\", "/"))
    if workbook.is_workbook(data):
        header = _sheet_header(workbook.open_sheets(data), given.sheet, title, nearest, full)
    elif given.sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    else:
        text = delimited.table_text(data, given.encoding)
        candidates = []
        for mark in delimited.DELIMITERS:
            opening = delimited.opening_rows(text, mark, MOST_TITLE_ROWS)
            candidates.append(_Header(*nearest(opening), mark, partial(delimited.batches, text, mark)))
        header = max(candidates, key=lambda each: (each.matches, len(each.headings)))
    return header


def _nearest(
    rows: Iterable[tuple[int, list[str]]], required: Sequence[str], optional: Sequence[str], own: Mapping[str, str]
) -> tuple[int, int, list[str]]:
    """Of the rows with the most required columns, the first that has more than a title's one cell, if any has."""
    best: tuple[int, int, list[str]] = (0, 0, [])
    lone, widest = best, 0
    for line, row in rows:
        if len(row) > MOST_COLUMNS:
            raise TooLargeError(f"the row has {len(row):,} cells, and the limit is {MOST_COLUMNS:,}", f"line {line}")
        headings = [canonical(cell.strip()) for cell in row]
        if filled := sum(map(bool, headings)):
            matches = len(find_columns(renamed(headings, own), [*required, *optional], required).keys() & required)
            if filled == 1 and matches == len(required) and not lone[0]:
                lone = matches, line, headings
            matches, widest = matches if filled > 1 else 0, max(widest, filled)
            if matches > best[0] or not best[2]:
                best = matches, line, headings
            if matches == len(required):
                break
    return lone if lone[0] and widest == 1 else best


def _folded(name: str) -> str:
    return canonical(name).strip().casefold()


def _sheet_header(
    sheets: dict[str, workbook.Sheet],
    wanted: str | None,
    title: str,
    nearest: Callable[..., tuple[int, int, list[str]]],
    full: int,
) -> _Header:
    if wanted is not None:
        if not (named := [name for name in sheets if _folded(name) == _folded(wanted)]):
            raise unknown("sheet", wanted, sheets)
        sheets = {named[0]: sheets[named[0]]}
    headers = {}
    for name, sheet in sheets.items():
        opening = workbook.opening_rows(sheet, MOST_TITLE_ROWS)
        headers[name] = _Header(*nearest(opening), None, partial(workbook.sheet_batches, sheet))
    if not headers:
        raise InputError("the workbook has no sheet of cells")
    fitting = [name for name, header in headers.items() if header.matches == full]
    fitting = [name for name in fitting if sheets[name].visible] or fitting
    fitting = [name for name in fitting if title in plain_heading(name).split()] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {' and '.join(map(quoted, fitting[:2]))} both have these columns; "
            f"choose one, as in `{{file: ..., sheet: {quoted(fitting[0])}}}`"
        )
    return headers[fitting[0]] if fitting else max(headers.values(), key=lambda header: header.matches)


class _RowFilter:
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
        """The cells of some columns, as `InputTable` holds them, and each row's line. `loose` ones may hold remarks."""
        cells: dict[int, list[str]] = {at: [] for at in (*kept, *loose)}
        all_lines = [np.zeros(0, np.intp)]
        ignored = [at for at, heading in enumerate(self._headings) if heading and at not in cells]
        unread = (*ROW_NUMBERS, "count") if self._rewards else ROW_NUMBERS  # `fit` writes the counts of its moves.
        ignored = [at for at in ignored if plain_heading(self._headings[at]) not in unread]
        costs = [at for at in ignored if self._rewards and is_cost(self._headings[at])]
        ignored = [at for at in ignored if at not in costs]
        for lines, rows in batches:
            if (columns := self._all_data(rows)) is None:
                data = [
                    (line, row) for line, typed in zip(lines, rows, strict=True) if (row := self._data(line, typed))
                ]
                if not data:
                    continue
                lines = [line for line, _ in data]
                columns = list(zip(*(row for _, row in data), strict=True))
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
        if not self._begun or self._note or set(map(len, rows)) != {len(self._headings)}:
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


@dataclass(frozen=True, eq=False)
class InputTable:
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
        whole = "\n".join(self.cells[self._at(column)])
        # Plain cells need no merging of spellings, which takes seconds for a million different names.
        is_plain = whole.isascii() and "#" not in whole and "\0" not in whole
        if (
            is_plain
            and len(cells := list(map(str.strip, whole.split("\n")))) == len(self)
            and (blank or "" not in cells)
        ):
            return cells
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

    def whole_numbers(self, column: str, *, least: int, most: int, blank: int) -> Ints:
        """`blank` is the value of an empty cell."""
        numbers = self.numbers(column, blank=np.nan)
        given = ~np.isnan(numbers)
        if (wrong := given & ((numbers % 1 != 0) | (numbers < least) | (numbers > most))).any():
            row = int(wrong.argmax())
            limit = f"{most:,} at most" if numbers[row] > most else f"{least} or more"
            raise InputError(
                f"expected a whole number, {limit}, not {quoted(self.cell(row, column))}", self.place(row, column)
            )
        return np.where(given, numbers, blank).astype(np.intp)

    def cell(self, row: int, column: str | int) -> str:
        """One cell's text. It is found quickly only near the end of the table."""
        rest = len(self) - row
        for batch in reversed(self.cells[self._at(column)]):
            if rest <= len(cells := batch.split("\n")):
                return cells[-rest].strip(_INVISIBLE)
            rest -= len(cells)
        raise IndexError(row)

    def head(self, rows: int) -> InputTable:
        """The table's first rows."""
        if rows == len(self):
            return self
        cells = {at: ["\n".join("\n".join(batches).split("\n")[:rows])] for at, batches in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[:rows])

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


def warn_of_lookalikes(what: str, names: Sequence[str]) -> None:
    """Warn of those that differ only in case, spacing, a final full stop or `.0`, or a letter's form."""
    seen: dict[str, str] = {}
    pairs = []
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold().strip().removesuffix(".")
        # A data frame that is saved may turn the 1 of some cells into 1.0.
        if folded.removesuffix(".0").isdigit():
            folded = folded.removesuffix(".0")
        # Single letters, such as a and A, differ by case on purpose.
        if len(folded) <= 1 and not folded.isdigit():
            continue
        first = seen.setdefault(" ".join(folded.split()), name)
        if first != name:
            pairs.append(f"{quoted(first)} and {quoted(name)}")
    if pairs:
        others = f", and so are {a_few(pairs[1:])}" if len(pairs) > 1 else ""
        warn(f"{pairs[0]} are different {what}{others}; if they are meant to be one, spell them alike")


def respelt(names: Sequence[str], known: Iterable[object]) -> Sequence[str]:
    """Each name as it was typed where it is `known`, which is the spelling that a fingerprint takes."""
    spelling = {name: name for name in known if isinstance(name, str) and not name.isascii()}
    return [spelling.get(name, name) for name in names] if spelling else names
