"""The rows of an .xlsx workbook's sheets, as text."""

from __future__ import annotations

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distmech.formats.delimited import BATCH, Batch
from distmech.formats.files import most_unpacked
from distmech.model.errors import InputError, TooLargeError

MOST_SHEET_ROWS = 1 << 20
MOST_CELLS = 100_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/" in data


def open_sheets(data: bytes) -> dict[str, Any]:
    """The sheets by name. A formula's cell has the value that it had when the workbook was saved."""
    import openpyxl

    with _damage_reported():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > (most := most_unpacked(len(data))):
            raise TooLargeError(f"its {len(data):,} bytes unpack to {size:,}, and the limit is {most:,}")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # The declared size is often wrong, and would cut rows off or add empty ones.
        return {sheet.title: sheet for sheet in book.worksheets}


def sheet_batches(sheet: Any, after: int = 0, size: int = BATCH) -> Iterator[Batch]:
    """The rows after one, without the empty cells at their ends."""
    source, first, cells = sheet.iter_rows(min_row=after + 1, values_only=True), after + 1, 0
    while True:
        with _damage_reported():
            rows = list(itertools.islice(source, size))
        if not rows:
            return
        cells += sum(map(len, rows))
        if cells > MOST_CELLS or first > MOST_SHEET_ROWS:
            raise TooLargeError(
                f"a sheet may have {MOST_SHEET_ROWS:,} rows and {MOST_CELLS:,} cells, and this has more"
            )
        yield range(first, first + len(rows)), [list(map(_text, _trimmed(row))) for row in rows]
        first += len(rows)


def _trimmed(row: tuple[Any, ...]) -> tuple[Any, ...]:
    filled, stop = len(row) - row.count(None), 0
    while filled:
        filled, stop = filled - (row[stop] is not None), stop + 1
    return row[:stop]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)


@contextmanager
def _damage_reported() -> Iterator[None]:
    """openpyxl has no error of its own for a damaged file, and warns about features that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError("the workbook is damaged, or is not an .xlsx file; open it and save it again") from None
