"""YAML 1.2 text to plain data, built from the parser's events so that lines are kept and limits hold throughout.

The parser is pure Python, and slow on the bulk of a large scenario: runs of lines like `- [a, go, b, 0.8, -1]`. So
`lift_rows` reads each run first, and leaves behind one tagged, empty row, so that the parser sees the same structure.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from distmech.core.errors import InputError, TooLargeError, quoted, unknown
from distmech.core.names import canonical_document
from distmech.io.document import MOST_DEPTH, MOST_REPEATED_VALUES, VALUES_PER_KEY, LinedList, LinedMapping
from distmech.io.numerals import DECIMAL

_TEXT_TAG = "tag:yaml.org,2002:str"
_TAG = "!distmech-rows-"
_ITEM = r'(?:[-+]?\.?\w[\w.+/%@-]*|"[\w .+*/@-]*")'
_PAIR = rf"{_ITEM}: {_ITEM}"
_ROW = re.compile(rf"( *)- \[({_ITEM}(?:, {_ITEM})*)(?:, \{{({_PAIR}(?:, {_PAIR})*)\}})?\]")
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


def parse_yaml(text: str) -> Any:
    """The one document in `text`. Keys are always text, as typed. A repeated key is an error."""
    lifted = lift_rows(text)
    document = _Builder(lifted).document()
    # A run that the parser never met was not rows after all, but lay inside a scalar of several lines.
    if lifted.runs:
        document = _Builder(LiftedRows(text, {})).document()
    return canonical_document(document, text)


def _events(lifted: LiftedRows) -> Iterator[Any]:
    """Each with the line that it has in the file, in place of its mark."""
    text, line = lifted.text, 1
    try:
        for event in YAML(typ="safe", pure=True).parse(text):
            line, event.start_mark = lifted.line(event.end_mark.line), lifted.line(event.start_mark.line)
            yield event
    except MarkedYAMLError as error:
        mark, cause = error.problem_mark, f"not valid YAML: {error.problem}"
        if text[mark.index : mark.index + 1] == "\t":
            cause += "; use spaces, not tabs"
        elif "\xa0" in "".join(text[: mark.index + 1].rsplit("\n", 2)[-2:]):
            cause += "; this line or the one before has a no-break space, so replace it with a plain one"
        elif error.context and error.context_mark and error.context_mark.line != mark.line:
            cause += f" ({error.context} that starts on line {lifted.line(error.context_mark.line)})"
        raise InputError(cause, f"line {lifted.line(mark.line)}, column {mark.column + 1}") from None
    except ReaderError as error:
        line = lifted.line(text.count("\n", 0, error.position))
        raise InputError(f"not valid YAML: it has the character {chr(error.character)!r}", f"line {line}") from None
    except (AssertionError, OverflowError, ValueError):
        raise InputError("not valid YAML: a bad directive or escape follows", f"line {line}") from None


def _line(event: Any) -> int:
    return int(event.start_mark)


def _error(cause: str, event: Any) -> InputError:
    return InputError(cause, f"line {_line(event)}")


class _Builder:
    """Aliases share their anchor's object, and are counted as if they were written out."""

    def __init__(self, lifted: LiftedRows) -> None:
        self._events = _events(lifted)
        self._runs = lifted.runs
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._repeated = 0

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, events.DocumentStartEvent))
        if next(starts, None) is None:
            return None
        document = self._node(next(self._events), 0)
        if (second := next(starts, None)) is not None:
            raise _error("a second document starts here; a file holds one scenario", second)
        return document

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if depth > MOST_DEPTH:
            raise TooLargeError(f"lists and mappings are nested over {MOST_DEPTH} deep", f"line {_line(event)}")
        scalar = isinstance(event, events.ScalarEvent)
        if event.tag is not None and not (scalar and event.tag == _TEXT_TAG):
            raise _error(f"the tag {quoted(event.tag)} has no meaning here; put text with a '!' in quotes", event)
        before = self._values
        self._values += 1
        if scalar:
            value = event.value if event.style or event.tag else read_scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor is not None:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(unknown("anchor", event.anchor, self._anchors).cause, event)
        value, size = self._anchors[event.anchor]
        self._values += size
        self._repeated += size
        if self._repeated > MOST_REPEATED_VALUES:
            raise TooLargeError(
                f"aliases repeat {self._repeated:,} values by here, and the limit is {MOST_REPEATED_VALUES:,}",
                f"line {_line(event)}",
            )
        return value

    def _sequence(self, depth: int) -> list[Any]:
        items, simple = LinedList(), True
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            simple = simple and isinstance(event, events.ScalarEvent)
            if isinstance(event, events.SequenceStartEvent) and event.tag in self._runs:
                run = self._runs.pop(event.tag)
                next(self._events)
                self._values += len(run) + sum(map(len, run))
                items.extend(run)
                items.lines.extend(range(_line(event), _line(event) + len(run)))
            else:
                items.append(self._node(event, depth))
                items.lines.append(_line(event))
        return list(items) if simple else items

    def _mapping(self, depth: int) -> LinedMapping:
        own, merged = LinedMapping(), None
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            key = self._key(event, depth)
            value = self._node(next(self._events), depth)
            self._values += VALUES_PER_KEY
            merges = key == "<<" and isinstance(event, events.ScalarEvent) and not event.style
            if merges and merged is None:
                merged = _merged(value, event)
            elif merges:
                raise _error("the key '<<' is repeated; merge several mappings with `<<: [*first, *second]`", event)
            elif key in own:
                raise _error(f"the key {quoted(key)} is repeated; it is also on line {own.lines[key]}", event)
            else:
                own[key], own.lines[key] = value, _line(event)
        if merged is None:
            return own
        merged.update(own)
        merged.lines.update(own.lines)
        return merged

    def _key(self, event: Any, depth: int) -> str:
        value = self._node(event, depth)
        if isinstance(event, events.ScalarEvent):
            return str(event.value)
        if isinstance(value, str | int) and not isinstance(value, bool):
            return str(value)
        raise _error(f"a key must be a name, not {quoted(value)}", event)


def _merged(value: object, event: Any) -> LinedMapping:
    """What a merge key brings in. Of several mappings, the earlier wins."""
    merged = LinedMapping()
    for source in reversed(value) if isinstance(value, list) else [value]:
        if not isinstance(source, LinedMapping):
            raise _error(f"`<<` takes a mapping or a list of mappings, not {quoted(source)}", event)
        merged.update(source)
        merged.lines.update(source.lines)
    return merged


class LiftedRows(NamedTuple):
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


def lift_rows(text: str) -> LiftedRows:
    if _TAG in text:
        return LiftedRows(text, {})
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
    return LiftedRows("\n".join(kept.values()), runs, list(kept))


class _Spelled(int):
    """A whole number such as 007, which keeps its spelling when it serves as a name."""

    spelling: str

    def __repr__(self) -> str:
        return self.spelling


def read_scalar(word: str) -> Any:
    """The value of an unquoted word, under the 1.2 core schema."""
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
