"""A generator's parameters, declared once in its signature for both validation and the command line."""

from __future__ import annotations

import functools
import inspect
import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar, get_args

from distmech.core.errors import InputError, TooLargeError, as_number, quoted
from distmech.core.tolerances import WHOLE_NOISE

MOST_ROWS = 20_000_000
MOST_AGENTS = 200_000

_Arguments = ParamSpec("_Arguments")
_Model = TypeVar("_Model")


@dataclass(frozen=True)
class Parameter:
    """The meaning and range of a parameter, written as `Annotated[int, Parameter(...)]`."""

    help: str
    least: float = 0
    most: float = math.inf
    choices: tuple[str, ...] = ()
    """For a parameter of type `str`: what it may be. Without them, it is any text or path."""


def settings(generator: Callable[..., object]) -> dict[str, tuple[type, Parameter, Any]]:
    """Each parameter's type, setting and default, by name."""
    found = {}
    for name, parameter in inspect.signature(generator).parameters.items():
        type_, setting = get_args(parameter.annotation)
        found[name] = (type_, setting, parameter.default)
    return found


def checked(generator: Callable[_Arguments, _Model]) -> Callable[_Arguments, _Model]:
    """Make a generator refuse arguments of the wrong type or outside their range, and list them in its docstring."""
    declared = settings(generator)

    @functools.wraps(generator)
    def generate(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Model:
        for name in declared:
            if name in kwargs:
                kwargs[name] = _checked_value(name, kwargs[name], *declared[name][:2])
        return generator(*args, **kwargs)

    generate.__doc__ = _documented(generator)
    return generate


def _documented(generator: Callable[..., object]) -> str:
    declared = settings(generator)
    arguments = [f"    {name}: {setting.help}" for name, (_, setting, _) in declared.items()]
    first, (_, _, default) = next(iter(declared.items()))
    example = f"    >>> model = distmech.domains.{generator.__name__}({first}={default!r})"
    return "\n".join([inspect.getdoc(generator) or "", "", "Args:", *arguments, "", "Example:", example])


def _checked_value(name: str, value: object, type_: type, setting: Parameter) -> object:
    if type_ is str:
        if setting.choices and (not isinstance(value, str) or value not in setting.choices):
            raise InputError(f"{name} must be one of {', '.join(setting.choices)}, not {quoted(value)}")
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} must be text, not {quoted(value)}")
        return os.fspath(value)
    if type_ is bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be True or False, not {quoted(value)}")
        return value
    number = as_number(value, name, least=setting.least)
    if number > setting.most:
        raise InputError(f"{name} must be at most {setting.most:,.10g}, not {number:,.10g}")
    if type_ is float:
        return number
    if not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    return int(value)


def check_order(name: str, least: float, most: float) -> None:
    """Refuse a range `min_NAME .. max_NAME` that runs backwards."""
    if least > most:
        raise InputError(f"min_{name} ({least:g}) must not be above max_{name} ({most:g})")


def check_size(rows: int, remedy: str) -> None:
    """Refuse a model that would not fit in memory, before any of it is built."""
    if rows > MOST_ROWS:
        raise TooLargeError(f"the model would have up to {rows:,} rows, and the limit is {MOST_ROWS:,}; {remedy}")


def share_of(count: int, share: float) -> int:
    """Rounded down, but never to nothing unless the share is zero."""
    return max(math.floor(share * count + WHOLE_NOISE), int(share > 0))
