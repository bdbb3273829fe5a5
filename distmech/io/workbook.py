"""The parts of an .xlsx workbook: its sheets, their shared texts, and which styles show dates.

They are read here, and not by openpyxl, which takes several times as long and gives a merged cell, or a formula that
was never calculated, as an empty one.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from distmech.core.errors import InputError, TooLargeError
from distmech.io.files import most_unpacked

_CHUNK = 1 << 16
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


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
        if (size := sum(member.file_size for member in archive.infolist())) > (most := most_unpacked(len(data))):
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
    builder = TreeBuilder()
    document, parser = builder.start("document", {}), XMLParser(target=builder)
    with archive.open(part) as stream:
        while True:
            if b"<!ENTITY" in (chunk := stream.read(_CHUNK)):
                raise ValueError("no spreadsheet declares entities")
            parser.feed(chunk) if chunk else parser.close()
            if (parent := document.find("*" if within is None else f"*/{{*}}{within}")) is not None:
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
