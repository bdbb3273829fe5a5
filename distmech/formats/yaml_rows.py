"""A short cut for the bulk of a large YAML scenario: runs of lines like `- [a, go, b, 0.8, -1, {c: up}]`.

The YAML parser is pure Python and slow on these. Each run is read here instead, and leaves behind one tagged, empty
row and blank lines, so that the parser sees the same structure on the same lines.
"""

from __future__ import annotations

import functools
import re
from typing import Any

from distmech.formats.yaml_scalars import read_scalar

_TAG = "!distmech-rows-"
_ITEM = r'(?:[-+]?\.?\w[\w.+/%@-]*|"[\w .+*/@-]*")'
_PAIR = rf"{_ITEM}: {_ITEM}"
_ROW = re.compile(rf"( *)- \[({_ITEM}(?:, {_ITEM})*)(?:, \{{({_PAIR}(?:, {_PAIR})*)\}})?\]")


def lift_rows(text: str) -> tuple[str, dict[str, list[list[Any]]]]:
    """The text without its simple rows, and each run of rows by the tag that stands in for it."""
    if _TAG in text:
        return text, {}
    read = functools.cache(_read_item)
    lines = text.split("\n")
    runs: dict[str, list[list[Any]]] = {}
    margin = None
    for index, match in enumerate(map(_ROW.fullmatch, lines)):
        pairs = [pair.split(": ") for pair in match[3].split(", ")] if match and match[3] else []
        condition = {key.strip('"'): read(item) for key, item in pairs}
        # A repeated key is left for the parser to report.
        if match is None or len(condition) < len(pairs):
            margin = None
            continue
        if match[1] == margin:
            lines[index] = ""
        else:
            margin, tag = match[1], f"{_TAG}{index}"
            run = runs[tag] = []
            lines[index] = f"{margin}- {tag} []"
        run.append(list(map(read, match[2].split(", "))))
        if condition:
            run[-1].append(condition)
    return "\n".join(lines), runs


def _read_item(item: str) -> Any:
    return item[1:-1] if item[0] == '"' else read_scalar(item)
