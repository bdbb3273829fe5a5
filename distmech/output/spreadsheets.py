"""Tables as CSV, as workbooks and as data frames. A name stays text in each."""

from __future__ import annotations

import io
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from distmech.core.errors import DistmechError, InputError, TooLargeError, quoted
from distmech.core.table import Cell, Table
from distmech.core.wording import printable
from distmech.io.document import in_file
from distmech.io.files import write_bytes

MOST_SHEET_ROWS = 1_048_576
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMERAL = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def csv_lines(table: Table) -> Iterator[str]:
    """Text is quoted, and gets a leading apostrophe where a spreadsheet would take it for a formula."""
    for row in itertools.chain([table.columns], table.rows):
        yield ",".join(map(_field, row)) + "\n"


def _field(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(cell).upper()
    if not isinstance(cell, str):
        return str(cell)
    guard = "'" if _FORMULA.match(cell) and not _NUMERAL.fullmatch(cell) else ""
    return '"' + guard + cell.replace('"', '""') + '"'


def write_csv(table: Table, path: str | os.PathLike[str]) -> None:
    """UTF-8. A file that is not all ASCII starts with the byte-order mark, without which Excel misreads it."""
    text = "".join(csv_lines(table))
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace"))


def write_workbook(tables: Mapping[str, Table], path: str | os.PathLike[str]) -> None:
    """An xlsx file with a sheet for each table. Its cells have types, so `007` and `=A1` stay as they are."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    def cell(sheet: Any, value: Cell, *, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, printable(value) if _NOT_IN_XML.search(value) else value)
        text.data_type = "s"
        if bold:
            text.font = Font(bold=True)
        return text

    sheets = {name: list(itertools.islice(table.rows, MOST_SHEET_ROWS)) for name, table in tables.items()}
    for name, rows in sheets.items():
        if len(rows) == MOST_SHEET_ROWS:
            raise TooLargeError(f"the table {quoted(name)} passes a sheet's {MOST_SHEET_ROWS:,} rows; write it as CSV")
    book, stream = Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = 16
        sheet.append([cell(sheet, column, bold=True) for column in tables[name].columns])
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(stream)
    write_file(path, stream.getvalue())


def write_file(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace the file at a user's path, whole or not at all."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    with in_file(os.fspath(path)):
        write_bytes(Path(path), data)


def to_frame(table: Table) -> Any:
    """Names are kept exactly."""
    try:
        import pandas
    except ImportError:
        raise DistmechError("data frames need pandas; install it, or distmech's extra `frames`") from None
    return pandas.DataFrame(list(map(tuple, table.rows)), columns=list(table.columns))
