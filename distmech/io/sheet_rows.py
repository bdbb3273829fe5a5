"""The rows of a workbook's sheet, as text."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from distmech.core.errors import TooLargeError
from distmech.io.delimited import BATCH, Batch
from distmech.io.numerals import readings
from distmech.io.workbook import Sheet, children, damage_reported, text_of

MOST_SHEET_ROWS = 1 << 20
MOST_CELLS = 100_000_000
UNCALCULATED, MERGED = "\ufffe", "\uffff"
"""What stands for a cell that has no value of its own. XML cannot hold these characters."""
UNREADABLE = {
    UNCALCULATED: "the formula was never calculated; open the workbook in a spreadsheet, recalculate it and save it",
    MERGED: "a number is merged across several columns; give each its own",
}

_MERGE = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})[\"']")


def opening_rows(sheet: Sheet, most: int) -> list[tuple[int, list[str]]]:
    """The first rows, each with its number."""
    with damage_reported():
        return list(itertools.islice(_rows(sheet), most))


def sheet_batches(sheet: Sheet, after: int) -> Iterator[Batch]:
    """The rows after one. A formula has the value that was saved, and a cell merged downwards is in all its rows."""
    with damage_reported():
        rows, cells = _unmerged(((line, row) for line, row in _rows(sheet) if line > after), _merges(sheet)), 0
        while batch := list(itertools.islice(rows, BATCH)):
            if (cells := cells + sum(len(row) for _, row in batch)) > MOST_CELLS:
                raise TooLargeError(f"a sheet may have {MOST_CELLS:,} cells, and this has more")
            yield [line for line, _ in batch], [row for _, row in batch]


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty, without the empty cells at their ends."""
    line = 0
    for element in children(sheet.archive, sheet.part, "sheetData"):
        if (line := int(element.get("r", line + 1))) > MOST_SHEET_ROWS:
            raise TooLargeError(f"a sheet may have {MOST_SHEET_ROWS:,} rows, and this has more")
        row: list[str] = []
        at, space = -1, element.tag.removesuffix("row")
        for cell in element:
            at = _column(name.rstrip("0123456789")) if (name := cell.get("r")) else at + 1
            if len(cell) and (text := _text(cell, space, sheet)):
                if at != len(row):
                    row += [""] * (at + 1 - len(row))
                    row[at] = text
                else:
                    row.append(text)
        if row:
            yield line, row


def _text(cell: Element, space: str, sheet: Sheet) -> str:
    sort, value = cell.get("t", "n"), cell.findtext(space + "v")
    if not value:
        if (inline := cell.find(space + "is")) is not None:
            return text_of(inline)
        return UNCALCULATED if cell.find(space + "f") is not None and (value is None or sort != "str") else ""
    # XlsxWriter saves 0 for every formula, and asks for the workbook to be calculated when it is opened.
    if not sheet.calculated and value == "0" and cell.find(space + "f") is not None:
        return UNCALCULATED
    if sort == "s":
        return sheet.texts[int(value)]
    if sort != "n":
        return ("TRUE" if value == "1" else "FALSE") if sort == "b" else value
    if sheet.dated and cell.get("s", "0") in sheet.dated:
        return _date(float(value), sheet.from_1904)
    return value if value.isdigit() else repr(float(value)).removesuffix(".0")


def _date(days: float, from_1904: bool) -> str:
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    try:
        return str(from_excel(days, MAC_EPOCH if from_1904 else WINDOWS_EPOCH)).removesuffix(" 00:00:00")
    except (OverflowError, ValueError):
        return "#VALUE!"


@functools.cache
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return int(column_index_from_string(letters)) - 1


def _merges(sheet: Sheet) -> dict[int, dict[int, tuple[int, int]]]:
    """By first row and column, the last row and column. They are listed after the cells, so they are sought first."""
    merges: dict[int, dict[int, tuple[int, int]]] = {}
    with sheet.archive.open(sheet.part) as stream:
        text = b""
        while chunk := stream.read(1 << 20):
            for left, top, right, bottom in _MERGE.findall(text := text[-100:] + chunk):
                merges.setdefault(int(top), {})[_column(left.decode())] = int(bottom), _column(right.decode())
    return merges


def _unmerged(
    rows: Iterator[tuple[int, list[str]]], merges: dict[int, dict[int, tuple[int, int]]]
) -> Iterator[tuple[int, list[str]]]:
    covered: dict[int, tuple[int, str]] = {}
    for line, row in rows:
        if covered or line in merges:
            for left, (bottom, right) in merges.get(line, {}).items():
                if left < len(row) and row[left]:
                    covered[left] = bottom, MERGED if right > left and readings(row[left]) else row[left]
            covered = {at: each for at, each in covered.items() if line <= each[0]}
            for at, (_, text) in covered.items():
                row += [""] * (at + 1 - len(row))
                row[at] = text
        yield line, row
