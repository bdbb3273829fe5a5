"""Plain data as YAML that reads like a typed scenario: one row a line, and small mappings inline."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

_BARE_NAME = re.compile(r"[^\W\d][\w.-]*")
# Quoted when written, so that YAML 1.1 readers agree.
_AMBIGUOUS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}
_WIDTH = 120
_LONGEST_IMPLICIT_KEY = 1000

_Scalar = Callable[[Any], str]


def write_yaml(document: dict[str, Any]) -> Iterator[str]:
    """The document's text, in pieces."""
    return _block(document, "", functools.lru_cache(maxsize=1 << 16, typed=True)(write_scalar))


def _block(mapping: dict[str, Any], margin: str, scalar: _Scalar) -> Iterator[str]:
    for key, value in mapping.items():
        head = margin + _key(key, scalar, "\n" + margin) + ":"
        if _is_rows(value):
            yield head + "\n" + "".join([f"{margin}  - {_inline(row, scalar)}\n" for row in value])
        elif isinstance(value, dict) and value and not (margin and _fits(value, _WIDTH - len(head) - 1, scalar)):
            yield head + "\n"
            yield from _block(value, margin + "  ", scalar)
        else:
            yield f"{head} {_inline(value, scalar)}\n"


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list | dict)


def _fits(mapping: dict[str, Any], room: int, scalar: _Scalar) -> bool:
    return not any(map(_is_rows, mapping.values())) and len(_inline(mapping, scalar)) <= room


def _inline(value: Any, scalar: _Scalar) -> str:
    if isinstance(value, dict):
        items = [f"{_key(key, scalar, ' ')}: {_inline(item, scalar)}" for key, item in value.items()]
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list):
        flat = {list, dict}.isdisjoint(map(type, value))
        return "[" + ", ".join(map(scalar, value) if flat else [_inline(item, scalar) for item in value]) + "]"
    return scalar(value)


def _key(key: str, scalar: _Scalar, gap: str) -> str:
    text = scalar(key)
    return text if len(text) <= _LONGEST_IMPLICIT_KEY else f"? {text}{gap}"


def write_scalar(value: object) -> str:
    """A name, number, boolean or None as YAML."""
    if isinstance(value, str):
        if _BARE_NAME.fullmatch(value) and value.lower() not in _AMBIGUOUS:
            return value
        return '"' + "".join(map(_escaped, value)) + '"'
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    text = str(value)
    return text.replace("e", ".0e") if "." not in text else text


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    if character.isprintable():
        return character
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08x}"
