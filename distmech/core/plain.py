"""Dataclasses to JSON's types, and back by their type hints.

A class that wants another form than its fields has a method `to_dict` and a class method `from_dict`.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from distmech.core.errors import InputError, as_number, quoted, unknown

T = TypeVar("T")
_Reader = Callable[[Any], Any]
_LARGEST = 1e200
"""Beyond any result, and small enough that sums cannot overflow."""
_WORDS = {str: "text", bool: "true or false", int: "a whole number", dict: "a mapping", list: "a list"}


def plain(value: Any) -> Any:
    """`value` as JSON's types."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, str | float | int | None):
        return value
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return plain_fields(value)
    return value.tolist() if hasattr(value, "tolist") else [plain(item) for item in value]


def plain_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields as JSON's types."""
    return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}


def restore(hint: Any, data: object) -> Any:
    """The inverse of `plain`, for a value of the type `hint`. Data of another shape raises InputError."""
    return _reader(hint)(data)


def restore_fields(cls: type[T], data: object) -> T:
    """The inverse of `plain_fields`. A field with a default may be missing, and other keys are passed over."""
    given, arguments = _expect(dict, data), {}
    for name, read, required in _fields(typing.cast(Any, cls)):
        if name in given:
            arguments[name] = _at(name, read, given[name])
        elif required:
            raise InputError(f"the key {quoted(name)} is missing")
    return cls(**arguments)


@functools.cache
def _fields(cls: Any) -> list[tuple[str, _Reader, bool]]:
    hints = typing.get_type_hints(cls)
    return [
        (field.name, _reader(hints[field.name]), field.default is field.default_factory is dataclasses.MISSING)
        for field in dataclasses.fields(cls)
        if field.init
    ]


def _reader(hint: Any) -> _Reader:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        readers = [_reader(each) for each in arguments if each is not types.NoneType]
        return lambda data: None if data is None and types.NoneType in arguments else _first_to_fit(readers, data)
    if origin in (Mapping, dict):
        read = _reader(arguments[1])
        return lambda data: {_expect(str, key): _at(key, read, item) for key, item in _expect(dict, data).items()}
    if origin is tuple and ... not in arguments:
        return lambda data: tuple(_row(arguments, data))
    if origin in (tuple, list, Sequence):
        read, collect = _reader(arguments[0]), list if origin is list else tuple
        return lambda data: collect([_at(number, read, item) for number, item in enumerate(_expect(list, data), 1)])
    if origin is typing.Literal:
        return lambda data: _one_of(arguments, data)
    return _class_reader(hint)


def _class_reader(cls: Any) -> _Reader:
    if cls in (Any, object):
        return lambda data: data
    if cls is float:
        return lambda data: as_number(data, "this", least=-_LARGEST, most=_LARGEST)
    if cls in _WORDS:
        return functools.partial(_expect, cls)
    if hasattr(cls, "from_dict"):
        return typing.cast(_Reader, cls.from_dict)
    if isinstance(cls, enum.EnumType):
        return lambda data: cls(_one_of([member.value for member in typing.cast(Any, cls)], data))
    if hasattr(cls, "_fields"):
        return lambda data: cls(*_row(list(typing.get_type_hints(cls).values()), data))
    if isinstance(cls, type) and dataclasses.is_dataclass(cls):
        return functools.partial(restore_fields, cls)
    raise TypeError(f"{cls} cannot be read back; give it a `from_dict`")


def _expect(cls: type, data: object) -> Any:
    if not isinstance(data, cls) or (cls is int and isinstance(data, bool)):
        raise InputError(f"expected {_WORDS[cls]}, not {quoted(data)}")
    if cls is int and abs(typing.cast(int, data)) > _LARGEST:
        raise InputError(f"a whole number may be {_LARGEST:g} in size at most")
    return data


def _at(place: str | int, read: _Reader, data: object) -> Any:
    try:
        return read(data)
    except InputError as error:
        where = f"item {place}" if isinstance(place, int) else quoted(place)
        raise type(error)(error.cause, where, *error.place) from None


def _row(hints: Sequence[Any], data: object) -> list[Any]:
    if len(items := _expect(list, data)) != len(hints):
        raise InputError(f"expected a list of {len(hints)} items, not {quoted(data)}")
    return [_at(number, _reader(hint), item) for number, (hint, item) in enumerate(zip(hints, items, strict=True), 1)]


def _one_of(choices: Sequence[Any], data: object) -> object:
    if data not in choices:
        raise unknown("value", data, map(str, choices))
    return data


def _first_to_fit(readers: Sequence[_Reader], data: object) -> Any:
    """If none fits, the complaint is that of the one that got furthest."""
    errors = []
    for read in readers:
        try:
            return read(data)
        except InputError as error:
            errors.append(error)
    raise max(errors, key=lambda error: len(error.place))
