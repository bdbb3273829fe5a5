"""A short cut for the bulk of a large YAML scenario: runs of lines like `- [a, go, b, 0.8, -1, {c: up}]`.

The YAML parser is pure Python and slow on these. Each run is read here instead, and leaves behind one tagged, empty
row, so that the parser sees the same structure.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from distmech.io.yaml_scalars import DECIMAL, read_scalar

_TAG = "!distmech-rows-"
_ITEM = r'(?:[-+]?\.?\w[\w.+/%@-]*|"[\w .+*/@-]*")'
_PAIR = rf"{_ITEM}: {_ITEM}"
_ROW = re.compile(rf"( *)- \[({_ITEM}(?:, {_ITEM})*)(?:, \{{({_PAIR}(?:, {_PAIR})*)\}})?\]")


class Lifted(NamedTuple):
    """Text without its simple rows, and each run of rows by the tag that stands in for it."""

    text: str
    runs: dict[str, list[list[Any]]]
    lines: Sequence[int] = ()
    """The number that each line of the text had, if any were taken out."""

    def line(self, index: int) -> int:
        return self.lines[min(index, len(self.lines) - 1)] if self.lines else index + 1


class _Items(dict[str, Any]):
    """Names recur, and are read once. Decimals seldom do, and are not kept."""

    def __missing__(self, item: str) -> Any:
        if "." in item and DECIMAL.fullmatch(item):
            return float(item)
        self[item] = value = item[1:-1] if item[0] == '"' else read_scalar(item)
        return value


def lift_rows(text: str) -> Lifted:
    if _TAG in text:
        return Lifted(text, {})
    read = _Items().__getitem__
    kept: dict[int, str] = {}
    runs: dict[str, list[list[Any]]] = {}
    margin = None
    for number, line in enumerate(text.split("\n"), 1):
        if match := _ROW.fullmatch(line):
            indent, items, conditions = match.groups()
            row = list(map(read, items.split(", ")))
            if conditions:
                pairs = [pair.split(": ") for pair in conditions.split(", ")]
                row.append({key.strip('"'): read(item) for key, item in pairs})
        # A repeated key is left for the parser to report.
        if match is None or (conditions and len(row[-1]) < len(pairs)):
            margin, kept[number] = None, line
            continue
        if indent != margin:
            margin, tag = indent, f"{_TAG}{number}"
            run = runs[tag] = []
            kept[number] = f"{margin}- {tag} []"
        run.append(row)
    return Lifted("\n".join(kept.values()), runs, list(kept))
