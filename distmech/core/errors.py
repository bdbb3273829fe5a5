"""The errors and warnings that distmech gives on purpose, and the checks of input that word them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from distmech.core.names import Respelt, canonical, name_of
from distmech.core.tolerances import PROBABILITY_NOISE

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_FEW_NAMES = 20
"""More names than this are quicker to check in bulk."""
_place: ContextVar[tuple[str, ...]] = ContextVar("place", default=())

MISMATCH = "the result does not belong to this scenario"
"""The first place of such an error."""


class DistmechError(Exception):
    """The base of every error that distmech raises on purpose.

    Example:
        >>> try:
        ...     distmech.load("missing.yaml")
        ... except DistmechError as error:
        ...     print(error)
        missing.yaml: ...
    """


class InputError(DistmechError, ValueError):
    """A model, a file or an option is wrong.

    Args:
        cause: What is wrong.
        *place: Where, from the outside in: file, agent, state.

    Example:
        >>> try:
        ...     MDP([("a", "go", "a", 0.5, 1)], start="a", discount=0.9)
        ... except InputError as error:
        ...     print(error)
        state 'a', action 'go': ...
    """

    def __init__(self, cause: str, *place: str) -> None:
        super().__init__(cause, *place)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        return ": ".join([*self.place, self.cause])


class TooLargeError(InputError):
    """The work cannot finish. The message gives its size, the limit and a way out.

    Example:
        >>> try:
        ...     distmech.domains.delivery(grid=10_000)
        ... except TooLargeError as error:
        ...     print(error)
        the model would have up to ... rows, and the limit is 20,000,000; ...
    """


class ClusterError(DistmechError):
    """Ray could not be started or reached, or was lost.

    Example:
        >>> issubclass(ClusterError, DistmechError)
        True
    """


class InputWarning(UserWarning):
    """Input was mended or read on an assumption, such as rounded probabilities that were scaled to sum to 1.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=InputWarning):  # Accept no assumptions.
        ...     model = distmech.load("scenarios/trucks.yaml")
    """


@contextmanager
def located(*place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(error.cause, *place, *error.place) from None


def warn(cause: str, *place: str) -> None:
    """Give an InputWarning, worded like an InputError, at the line of the user's code that led to it."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(": ".join([*_place.get(), *place, cause]), InputWarning, stacklevel=level)


@contextmanager
def warnings_at(*place: str) -> Iterator[None]:
    """Put `place` in front of any warning given inside."""
    token = _place.set((*_place.get(), *place))
    try:
        yield
    finally:
        _place.reset(token)


def quoted(value: object) -> str:
    """A user's value as it may appear in a message: escaped, and cut short."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def quoted_path(path: str) -> str:
    """The same for a path, which keeps its end, as that names the file."""
    text = repr(path)
    return text if len(text) <= 80 else "..." + text[-77:]


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest intended one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        hint = f"did you mean {quoted(folded[close[0]])}?"
    elif names:
        hint = "choose from " + ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")
    else:
        hint = "there are none"
    return InputError(f"unknown {what} {quoted(name)}; {hint}")


def as_name(value: object, what: str) -> str:
    """Names are text. A whole number or a tuple stands for its `str`, and the Unicode spellings of a name are one."""
    if isinstance(value, str):
        return value if isinstance(value, Respelt) else canonical(str(value))
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, tuple):
        return name_of(value)
    raise InputError(f"{what} must be text or a whole number, not {quoted(value)}")


def as_number(value: object, what: str, *, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite number from `least` to `most`. Text such as "1/3" or "25%" stands for its number."""
    if isinstance(value, str):
        from distmech.core.probabilities import read_ratio

        value = value if (ratio := read_ratio(value)) is None else ratio
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite number, not {number}")
    if number < least:
        raise InputError(f"{what} must be at least {least:g}, not {number:g}")
    if number > most:
        raise InputError(f"{what} must be at most {most:g}, not {number:g}")
    return number


def as_probability(value: object, what: str) -> float:
    """A number that is zero or more, or that rounding left just below zero. Its sum is the caller's to check."""
    number = as_number(value, what)
    return 0.0 if -PROBABILITY_NOISE <= number < 0 else as_number(number, what, least=0)


def as_probabilities(value: object, what: str) -> dict[str, float]:
    """A mapping from names to probabilities."""
    return {name: as_probability(each, f"{quoted(name)} in {what}") for name, each in as_named(value, what).items()}


def as_discount(value: object, what: str = "discount") -> float:
    """From 0, where only the first step counts, to 1."""
    return as_number(value, what, least=0, most=1) + 0.0


def as_switch(value: object, what: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{what} must be true or false, not {quoted(value)}")
    return value


def as_list(value: object, what: str) -> list[Any]:
    """The items of a list, a tuple or the like, but not of text or a mapping."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"{what} must be a list, not {quoted(value)}")
    return list(value)


def as_named(value: object, what: str) -> dict[str, Any]:
    """A mapping, with its keys turned into names."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping by name, not {quoted(value)}")
    if len(value) > _FEW_NAMES and set(map(type, value)) == {str} and "".join(value).isascii():
        return dict(value)
    named: dict[str, Any] = {}
    for key, item in value.items():
        name = as_name(key, f"a name in {what}")
        if name in named:
            raise InputError(f"{what} lists {quoted(name)} twice")
        named[name] = item
    return named


def as_amounts(value: object, what: str) -> dict[str, float]:
    """A mapping from names to numbers that are zero or more."""
    return {
        name: as_number(amount, f"{quoted(name)} in {what}", least=0) for name, amount in as_named(value, what).items()
    }


def as_count(value: object, what: str, least: int) -> int:
    """A whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {quoted(value)}")
    return int(value)
