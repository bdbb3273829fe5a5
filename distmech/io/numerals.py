"""The number in a table's cell, as spreadsheets and people write it."""

from __future__ import annotations

import re
import unicodedata

from distmech.core.probabilities import read_ratio, read_remainder

MARKS = (".", ",")
DECIMAL = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
"""A number as programs write it."""

_ALIKE = str.maketrans({"−": "-", "–": "-", "\u2019": "'", "\u2044": "/", "\u200b": None, "\u200e": None})
_CURRENCY = re.compile(r" ?[$€£¥₹] ?")
_SIGNED = re.compile(r"\((.*)\)|(.*)-|-(.*)|\+?(.*)")
_FORMS = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<part>[0-9]*))?(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))?(?P<percent> ?%)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}


def readings(cell: str) -> dict[str, float]:
    """What the cell means under each decimal mark that it fits: `1,5` has one reading, `1,500` two, and `n/a` none."""
    if len(cell) > 400:
        return {}
    if not cell.isascii():
        # Folding would turn 10² into 102, and 1½ into 11/2.
        if len(cell) > 1 and any(unicodedata.category(character) == "No" for character in cell):
            return {}
        cell = unicodedata.normalize("NFKC", cell).translate(_ALIKE)
    if (left := read_remainder(cell)) is not None:
        return dict.fromkeys(MARKS, left)
    signed = _SIGNED.fullmatch(_CURRENCY.sub("", cell, count=1))
    assert signed is not None
    assert signed.lastindex is not None
    sign = 1 if signed.lastindex == 4 else -1
    size = signed[signed.lastindex].strip()
    if "/" in size:
        ratio = None if size.startswith(("-", "+")) else read_ratio(size)
        return {} if ratio is None else dict.fromkeys(MARKS, sign * ratio)
    found = {}
    for mark, form in _FORMS.items():
        if (match := form.fullmatch(size)) and (match["whole"] or match["part"]):
            whole = match["whole"].replace(match["gap"] or " ", "")
            power = int(match["power"] or 0) - 2 * bool(match["percent"])
            found[mark] = sign * float(f"{whole}.{match['part'] or 0}e{power}")
    return found
