"""The sheets of an .xlsx workbook, and their rows as text.

They are read here, and not by openpyxl, which takes several times as long and gives a merged cell, or a formula that
was never calculated, as an empty one.
"""

from __future__ import annotations

import functools
import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from distmech.core.errors import InputError, TooLargeError
from distmech.io.delimited import BATCH, Batch
from distmech.io.files import most_unpacked
from distmech.io.numerals import readings

_CHUNK = 1 << 16
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
MOST_SHEET_ROWS = 1 << 20
MOST_CELLS = 100_000_000
UNCALCULATED, MERGED = "\ufffe", "\uffff"
"""What stands for a cell that has no value of its own. XML cannot hold these characters."""
UNREADABLE = {
    UNCALCULATED: "the formula was never calculated; open the workbook in a spreadsheet, recalculate it and save it",
    MERGED: "a number is merged across several columns; give each its own",
}

_MERGE = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})[\"']")


@dataclass(frozen=True)
class Sheet:
    """`part` names its XML in the `archive`. A number in one of the `dated` styles counts days.

    Unless the workbook was `calculated`, a formula's saved value may be a stand-in.
    """

    archive: zipfile.ZipFile
    part: str
    visible: bool
    texts: list[str]
    dated: frozenset[str]
    from_1904: bool
    calculated: bool


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/" in data


def open_sheets(data: bytes) -> dict[str, Sheet]:
    """The sheets of cells, by name."""
    with damage_reported():
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in archive.infolist())
        most = most_unpacked(len(data))
        if size > most:
            raise TooLargeError(f"its {len(data):,} bytes unpack to {size:,}, and the limit is {most:,}")
        book = next(part for sort, part in _links(archive, "").values() if sort == "officeDocument")
        links = _links(archive, book)
        parts = dict(links.values())
        texts = list(map(text_of, children(archive, parts["sharedStrings"]))) if "sharedStrings" in parts else []
        dated = _dated_styles(archive, parts["styles"]) if "styles" in parts else frozenset()
        from_1904 = any(each.get("date1904") in ("1", "true") for each in children(archive, book))
        calculated = not any(each.get("fullCalcOnLoad") in ("1", "true") for each in children(archive, book))
        sheets = {}
        for entry in children(archive, book, "sheets"):
            sort, part = links[next(value for key, value in entry.items() if key.endswith("}id"))]
            if sort == "worksheet":
                visible = entry.get("state", "visible") == "visible"
                sheets[entry.attrib["name"]] = Sheet(archive, part, visible, texts, dated, from_1904, calculated)
        return sheets


def children(archive: zipfile.ZipFile, part: str, within: str | None = None) -> Iterator[Element]:
    """The elements under a part's root, or `within` one of those. Each is forgotten once it has been given."""
    path = "*" if within is None else f"*/{{*}}{within}"
    builder = TreeBuilder()
    document, parser = builder.start("document", {}), XMLParser(target=builder)
    with archive.open(part) as stream:
        while True:
            if b"<!ENTITY" in (chunk := stream.read(_CHUNK)):
                raise ValueError("no spreadsheet declares entities")
            if chunk:
                parser.feed(chunk)
            else:
                parser.close()
            if (parent := document.find(path)) is not None:
                # Until the part ends, its last element may be only half read.
                whole = parent[: -1 if chunk else None]
                del parent[: len(whole)]
                yield from whole
            if not chunk:
                return


def text_of(item: Element) -> str:
    """A text, which may be in runs of different fonts, without its phonetic guide."""
    if len(item) == 1 and item[0].tag.endswith("}t"):
        text = item[0].text or ""
    else:
        text = "".join(piece.text or "" for piece in [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")])
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The sort and the name of each part that this one refers to, by the reference's id."""
    folder, name = posixpath.split(part)
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in children(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    }


def _dated_styles(archive: zipfile.ZipFile, part: str) -> frozenset[str]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    codes |= {each.attrib["numFmtId"]: each.get("formatCode", "")[:300] for each in children(archive, part, "numFmts")}
    dates = {number for number, code in codes.items() if is_date_format(code)}
    dates |= {str(number) for number in (*range(27, 37), *range(50, 59)) if str(number) not in codes}  # East Asian.
    styles = enumerate(children(archive, part, "cellXfs"))
    return frozenset(str(at) for at, style in styles if style.get("numFmtId") in dates)


@contextmanager
def damage_reported() -> Iterator[None]:
    """Damage may show in the archive, in its XML, or as a missing part or a wrong number."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError("the workbook is damaged, or is not an .xlsx file; open it and save it again") from None


def opening_rows(sheet: Sheet, most: int) -> list[tuple[int, list[str]]]:
    """The first rows, each with its number."""
    with damage_reported():
        return list(itertools.islice(_rows(sheet), most))


def sheet_batches(sheet: Sheet, after: int) -> Iterator[Batch]:
    """The rows after one. A formula has the value that was saved, and a cell merged downwards is in all its rows."""
    with damage_reported():
        below = ((line, row) for line, row in _rows(sheet) if line > after)
        rows = _unmerged(below, _merges(sheet))
        cells = 0
        while batch := list(itertools.islice(rows, BATCH)):
            cells += sum(len(row) for _, row in batch)
            if cells > MOST_CELLS:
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
