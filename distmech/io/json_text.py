"""JSON text to plain data and back.

The standard parser is used because it shows repeated keys, and lets NaN through to the model, which says where it is.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.names import canonical_document
from distmech.io.document import LinedList, LinedMapping

_KEY_OR_BRACE = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]')
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
_ANY_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{}]|[^\s\[\]{},:]+')


class _RepeatedKey(Exception):
    pass


def parse_json(text: str) -> Any:
    """The data in `text`. A repeated key is an error."""
    try:
        return canonical_document(json.loads(text, object_pairs_hook=_mapping), text)
    except json.JSONDecodeError as error:
        cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
        found = text[error.pos : error.pos + 2]
        before = text[max(error.pos - 1000, 0) : error.pos].rstrip()
        if found.startswith(("]", "}")) and before.endswith(","):
            cause = "a comma follows the last item; remove it"
        elif found.startswith(("//", "/*", "#")):
            cause = "it has a comment; remove it, or write the scenario in YAML"
        elif found.startswith(tuple("'\u2018\u2019\u201c\u201d")):
            cause += "; text takes straight double quotes"
        elif found.startswith("\xa0"):
            cause += "; this is a no-break space, so replace it with a plain one"
        raise InputError(f"not valid JSON: {cause}", f"line {error.lineno}, column {error.colno}") from None
    except _RepeatedKey:
        raise next(_repeated_keys(text)) from None
    except RecursionError:
        raise TooLargeError("lists and mappings are nested far deeper than any scenario needs") from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKey
    return mapping


def _repeated_keys(text: str) -> Iterator[InputError]:
    """Find the line that the parser does not tell. The text is valid JSON up to the first repeat."""
    open_mappings: list[set[str]] = []
    for token in _KEY_OR_BRACE.finditer(text):
        if token[0] == "{":
            open_mappings.append(set())
        elif token[0] == "}":
            open_mappings.pop()
        elif token[2]:
            key = json.loads(token[1])
            if key in open_mappings[-1]:
                line = text.count("\n", 0, token.start()) + 1
                yield InputError(f"the key {quoted(key)} is repeated", f"line {line}")
            open_mappings[-1].add(key)


def write_json(document: dict[str, Any]) -> Iterator[str]:
    """ASCII JSON in pieces, with each row and each innermost mapping on a line of its own."""
    yield from _pieces(document, "\n")
    yield "\n"


def _pieces(value: Any, margin: str) -> Iterator[str]:
    inner = margin + "  "
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        for index, (key, item) in enumerate(value.items()):
            yield f"{',' if index else '{'}{inner}{_encode(key)}: "
            yield from _pieces(item, inner)
        yield margin + "}"
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        yield "[" + inner + f",{inner}".join(map(_encode, value)) + margin + "]"
    else:
        yield _encode(value)


def parse_with_lines(text: str) -> Any:
    """Valid JSON read again, slowly, so that a fault in its model can be given a line."""
    tokens = (
        (line, token) for line, content in enumerate(text.split("\n"), 1) for token in _ANY_TOKEN.findall(content)
    )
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
