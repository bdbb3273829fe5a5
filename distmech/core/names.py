"""Names in one Unicode spelling (NFC), so that an accent stored on its own or with its letter makes no difference."""

from __future__ import annotations

import itertools
import re
import unicodedata
from typing import Any

_ESCAPE = re.compile(r"\\[uU]")


class Respelt(str):
    """A name in NFC that was `typed` otherwise. Fingerprints, saved scenarios and paths need it as it was typed."""

    typed: str


def canonical(name: str) -> str:
    """The one spelling of a name."""
    if name.isascii() or unicodedata.is_normalized("NFC", name):
        return name
    respelt = Respelt(unicodedata.normalize("NFC", name))
    respelt.typed = str(name)
    return respelt


def name_of(thing: object) -> str:
    """The name of a program's own state or action, which is `str` of it. NumPy's numbers count as Python's."""

    def plain(part: object) -> object:
        if type(part) is tuple:
            return tuple(map(plain, part))
        return part.item() if type(part).__module__ == "numpy" and hasattr(part, "item") else part

    return canonical(str(plain(thing)))


def canonical_document(document: Any, text: str) -> Any:
    """The `document` that was parsed from `text`, with every key and text in its one spelling."""
    if unicodedata.is_normalized("NFC", text) and not _ESCAPE.search(text):
        return document
    waiting: list[Any] = [[document]]
    seen = set()
    while waiting:
        container = waiting.pop()
        if isinstance(container, dict):
            _respell_keys(container)
        for place, item in container.items() if isinstance(container, dict) else enumerate(container):
            if isinstance(item, str):
                container[place] = canonical(item)
            elif isinstance(item, dict | list) and id(item) not in seen:  # YAML's aliases share their objects.
                seen.add(id(item))
                waiting.append(item)
    return document


def _respell_keys(mapping: dict[str, Any]) -> None:
    """A second spelling of a key stays as it is, for the model to report as a repeat."""
    if all(canonical(key) is key for key in mapping):
        return
    spelt, lines = dict(mapping), getattr(mapping, "lines", {})
    mapping.clear()
    for key, item in spelt.items():
        name = canonical(key)
        if name in spelt or name in mapping:
            name = key
        mapping[name] = item
        if key in lines:
            lines[name] = lines[key]


def as_typed(value: Any) -> Any:
    """A name, or plain data with names in it, in the user's own spelling."""
    if isinstance(value, Respelt):
        return value.typed
    if isinstance(value, dict):
        return {as_typed(key): as_typed(item) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    kinds = set(map(type, value))
    if kinds == {list}:  # Rows, of which there may be millions.
        kinds = set(map(type, itertools.chain.from_iterable(value)))
    return value if kinds <= {str, int, float} else list(map(as_typed, value))
