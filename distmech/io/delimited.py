"""The rows of a CSV or TSV file, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from distmech.core.errors import InputError, TooLargeError, quoted, warn
from distmech.io.files import EncodingError, decode
from distmech.mdp.transitions import MOST_ROWS

DELIMITERS = ",;\t|"
BATCH = 2000
"""Rows that are handled together: enough to be done in bulk, and few enough to stay in the cache."""

Batch = tuple[Sequence[int], list[list[str]]]
"""Rows, and before them the line on which each starts."""

_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def table_text(data: bytes, encoding: str | None) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252, with a warning, if they are scattered as accents are."""
    if data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        raise InputError("this is a workbook that cannot be read; save it as .xlsx without a password, or as CSV")
    if encoding is not None:
        try:
            "".encode(encoding)
            encoding = codecs.lookup(encoding).name
        except (LookupError, ValueError):
            raise InputError(
                f"unknown encoding {quoted(encoding)}; try one like cp1252, cp1251, gbk or cp932"
            ) from None
    try:
        text = decode(data, encoding)
    except EncodingError as error:
        if encoding is not None or b"\0" in data[:100]:
            raise
        text, place = decode(data, errors="surrogateescape"), error.place[0]
        advice = "save the table as UTF-8, or name its code page, as in `{file: ..., encoding: cp1251}`"
        if re.search(rb"[\x80-\xff]{5}", data) or re.search("[\udc80-\udcff]{3}", text):
            raise InputError(f"this is not UTF-8 text; {advice}", place) from None
        stray = _STRAY.search(text)
        at = stray.start() if stray else 0
        text = text.translate(_WESTERN)
        word = re.split(r'[,;\t|"\n]', text[max(at - 20, 0) : at])[-1] + re.split(r'[,;\t|"\n]', text[at : at + 20])[0]
        warn(f"this is not UTF-8 text, and {quoted(word)} was read as Windows-1252. If that is wrong, {advice}", place)
    if (lines := text.count("\n")) > MOST_ROWS:
        raise TooLargeError(f"the table has {lines:,} lines, and the limit is {MOST_ROWS:,}")
    return text


def opening_rows(text: str, delimiter: str, most: int) -> Iterator[tuple[int, list[str]]]:
    """The first rows, each with its last line. A title may have quotes that a row of data may not."""
    reader = csv.reader(io.StringIO(text[:500_000]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in itertools.islice(reader, most):
            yield reader.line_num, row
    except csv.Error:
        return


def batches(text: str, delimiter: str, after: int) -> Iterator[Batch]:
    """The rows after a line."""
    lines = itertools.islice(itertools.chain.from_iterable(_pieces(text)), after, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        first = after + reader.line_num + 1
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, BATCH))
        except csv.Error as error:
            raise InputError(
                f"not a valid table: {error}; check the quotes", f"line {_starts(first, rows)[-1]}"
            ) from None
        if not rows:
            return
        one_line_each = after + reader.line_num + 1 == first + len(rows)
        yield range(first, first + len(rows)) if one_line_each else _starts(first, rows)[:-1], rows


def _starts(first: int, rows: list[list[str]]) -> list[int]:
    return list(itertools.accumulate((1 + "".join(row).count("\n") for row in rows), initial=first))


def _pieces(text: str) -> Iterator[io.StringIO]:
    """A stream takes four bytes a character, so the text is fed to it a part at a time."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 100_000) + 1 or len(text)
        yield io.StringIO(text[start:stop])
        start = stop
