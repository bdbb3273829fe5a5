"""What an unquoted YAML word means under the 1.2 core schema, and how to write any value so that it reads back."""

from __future__ import annotations

import math
import re
from typing import Any

_WORDS: dict[str, Any] = {
    "": None,
    "~": None,
    **dict.fromkeys(["null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
    **dict.fromkeys([".nan", ".NaN", ".NAN"], math.nan),
    **{sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in (".inf", ".Inf", ".INF")},
}
_WHOLE = re.compile(r"[-+]?[0-9]{1,400}|0o[0-7]{1,400}|0x[0-9a-fA-F]{1,400}")
DECIMAL = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_BARE_NAME = re.compile(r"[^\W\d][\w.-]*")
# Quoted when written, so that YAML 1.1 readers agree.
_AMBIGUOUS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


class _Spelled(int):
    """A whole number such as 007, which keeps its spelling when it serves as a name."""

    spelling: str

    def __repr__(self) -> str:
        return self.spelling


def read_scalar(word: str) -> Any:
    """The value of an unquoted word."""
    if word in _WORDS:
        return _WORDS[word]
    if _WHOLE.fullmatch(word):
        number = int(word, 0 if word.startswith(("0o", "0x")) else 10)
        if str(number) == word:
            return number
        spelled = _Spelled(number)
        spelled.spelling = word
        return spelled
    return float(word) if DECIMAL.fullmatch(word) else word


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
