"""JSON read again, slowly, so that a fault in its model can be given a line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from distmech.io.document import LinedList, LinedMapping

_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{}]|[^\s\[\]{},:]+')


def parse_with_lines(text: str) -> Any:
    """The data in text that is known to be valid JSON."""
    tokens = ((line, token) for line, content in enumerate(text.split("\n"), 1) for token in _TOKEN.findall(content))
    return _value(next(tokens)[1], tokens)


def _value(token: str, tokens: Iterator[tuple[int, str]]) -> Any:
    if token == "{":
        mapping = LinedMapping()
        for line, quoted_key in tokens:
            if quoted_key == "}":
                return mapping
            key = json.loads(quoted_key)
            mapping[key], mapping.lines[key] = _value(next(tokens)[1], tokens), line
    if token == "[":
        items = LinedList()
        for line, first in tokens:
            if first == "]":
                return items
            items.append(_value(first, tokens))
            items.lines.append(line)
    return json.loads(token)
