"""Tables in CSV, TSV or xlsx, as people save them. What could be read in two ways is refused, with the way out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distmech.core.errors import InputError, TooLargeError, as_name, located, quoted, unknown
from distmech.core.headings import find_columns, lookalike_heading, match_columns, plain_heading
from distmech.core.names import as_typed, canonical
from distmech.core.notices import warn
from distmech.io import delimited, sheet_rows, workbook
from distmech.io.document import fields
from distmech.io.files import read_bytes
from distmech.io.numerals import MARKS
from distmech.io.table_cells import Table as Table
from distmech.io.table_rows import Body

MOST_TITLE_ROWS = 100
MOST_COLUMNS = 16_384


@dataclass(frozen=True)
class Source:
    """Where a table is, and what the file itself may not tell. `agent` picks rows by their `agent` column."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    agent: str | None = None

    def __str__(self) -> str:
        return f"table {quoted(self.file)}" + (f", sheet {quoted(self.sheet)}" if self.sheet else "")


def source_of(given: object) -> Source | None:
    """The table that a path or a mapping `{file, ...}` names. None for any other value."""
    if isinstance(given, Source):
        return given
    if isinstance(given, str | os.PathLike):
        return Source(os.fspath(given))
    if not isinstance(given, dict) or not isinstance(given.get("file"), str):
        return None
    fields(given, required=("file",), optional=("sheet", "encoding", "decimal", "agent"))
    source = Source(**{key: as_name(value, key) for key, value in given.items()})
    if source.decimal not in (None, *MARKS):
        raise InputError(f'decimal must be "." or ",", not {quoted(source.decimal)}')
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
) -> Table:
    """The table with these columns, at a path or a `{file, sheet, encoding, decimal}` relative to `folder`.

    The `numeric` columns settle between them what the decimal mark is. With `others`, every further column that has a
    heading is kept, and counts as numeric. Of several sheets that fit, the one named `title` is read.
    """
    if (given := source_of(source)) is None:
        raise InputError(f"expected the path of a table, or a mapping with 'file', not {quoted(source)}")
    file = as_typed(given.file)
    path = folder / file
    data = read_bytes(path if os.path.exists(path) else folder / file.replace("\\", "/"))
    nearest = partial(_nearest, required=required, optional=optional)
    if workbook.is_workbook(data):
        header = _sheet_header(workbook.open_sheets(data), given.sheet, title, nearest, len(required))
    elif given.sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    else:
        text = delimited.table_text(data, given.encoding)
        candidates = [
            _Header(
                *nearest(delimited.opening_rows(text, mark, MOST_TITLE_ROWS)),
                mark,
                partial(delimited.batches, text, mark),
            )
            for mark in delimited.DELIMITERS
        ]
        header = max(candidates, key=lambda each: (each.matches, len(each.headings)))
    del data
    headings = header.headings
    if not header.matches:
        fault = "no header was found" if headings else "the table is empty"
        apart = ", with commas, semicolons or tabs between columns" if header.delimiter and headings else ""
        raise InputError(f"{fault}; it needs a row that names {', '.join(map(quoted, required))}{apart}")
    with located(f"{'line' if header.delimiter else 'row'} {header.line}", "the header"):
        places = match_columns(headings, required, optional)
    for name in optional:
        if name not in places and not others and (close := lookalike_heading(name, headings, places)):
            warn(f"the column {quoted(close)} is ignored; is it meant to be {quoted(name)}?")
    rest = [at for at, heading in enumerate(headings) if others and heading and at not in places.values()]
    body = Body(headings, [places[name] for name in required], header.delimiter, rewards="reward" in required)
    cells, lines = body.columns(header.rows(header.line), list(places.values()), rest)
    if not len(lines):
        raise InputError("the table has a header and no rows")
    numbers = [places[name] for name in numeric if name in places] + rest
    return Table(headings, places, cells, lines, header.delimiter, given.decimal, numbers)


def _nearest(
    rows: Iterable[tuple[int, list[str]]], required: Sequence[str], optional: Sequence[str]
) -> tuple[int, int, list[str]]:
    """Of the rows with the most required columns, the first that has more than a title's one cell."""
    best: tuple[int, int, list[str]] = (0, 0, [])
    for line, row in rows:
        if len(row) > MOST_COLUMNS:
            raise TooLargeError(f"the row has {len(row):,} cells, and the limit is {MOST_COLUMNS:,}", f"line {line}")
        headings = [canonical(cell.strip()) for cell in row]
        if filled := sum(map(bool, headings)):
            matches = len(find_columns(headings, [*required, *optional]).keys() & required) if filled > 1 else 0
            if matches > best[0] or not best[2]:
                best = matches, line, headings
            if matches == len(required):
                break
    return best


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
        opening = sheet_rows.opening_rows(sheet, MOST_TITLE_ROWS)
        headers[name] = _Header(*nearest(opening), None, partial(sheet_rows.sheet_batches, sheet))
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
