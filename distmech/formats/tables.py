"""Transition tables in CSV or TSV. The reader is strict: what it might misread, it refuses."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from distmech.formats.document import LinedList
from distmech.formats.files import read_text
from distmech.formats.yaml_scalars import DECIMAL
from distmech.model.errors import InputError, located, quoted, unknown

COLUMNS = ("state", "action", "next", "probability", "reward")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_DELIMITER_NAMES = {",": "commas", "\t": "tabs", ";": "semicolons"}


def read_transitions(path: Path) -> LinedList:
    """Rows `(state, action, next, probability, reward)`, from a table whose header names those columns."""
    delimiter = _DELIMITERS.get(path.suffix.lower())
    if delimiter is None:
        raise InputError("transitions must be a list of rows, or the path of a .csv or .tsv table")
    records = _records(read_text(path), delimiter)
    line, header = next(records, (0, None))
    if header is None:
        raise InputError(f"the table is empty; it needs the header {', '.join(COLUMNS)}")
    with located(f"line {line}"):
        state, action, successor, probability, reward = _column_order(header, delimiter)
    rows = LinedList()
    for line, cells in records:
        if len(cells) != len(header):
            raise InputError(f"the row has {len(cells)} cells, and the header has {len(header)}", f"line {line}")
        if "" in cells:
            raise InputError("the cell is empty", f"line {line}, column {quoted(header[cells.index('')])}")
        for column in (probability, reward):
            if not DECIMAL.fullmatch(cells[column]):
                raise InputError(
                    f"expected a number like 0.25 or -1e3, not {quoted(cells[column])}",
                    f"line {line}, column {quoted(header[column])}",
                )
        rows.append((cells[state], cells[action], cells[successor], float(cells[probability]), float(cells[reward])))
        rows.lines.append(line)
    return rows


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line it starts on and no spaces around its cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for record in reader:
            if any(cells := list(map(str.strip, record))):
                if reader.line_num > line:
                    raise InputError("a quoted cell runs past the end of the line", f"line {line}")
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"not a valid table: {error}; check the quotes", f"line {line}") from None


def _column_order(header: list[str], delimiter: str) -> list[int]:
    for other, name in _DELIMITER_NAMES.items():
        if len(header) == 1 and other != delimiter and other in header[0]:
            raise InputError(f"the columns must be separated by {_DELIMITER_NAMES[delimiter]}, not {name}")
    names = [cell.lower() for cell in header]
    for index, name in enumerate(names):
        if name not in COLUMNS:
            with located("the header"):
                raise unknown("column", header[index], COLUMNS)
        if name in names[:index]:
            raise InputError(f"the column {quoted(name)} is repeated", "the header")
    for name in COLUMNS:
        if name not in names:
            raise InputError(f"the column {quoted(name)} is missing", "the header")
    return [names.index(name) for name in COLUMNS]
