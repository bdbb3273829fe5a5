"""Warnings about input that was accepted, but not quite as it was written."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_place: ContextVar[tuple[str, ...]] = ContextVar("place", default=())


class InputWarning(UserWarning):
    """Input was mended or read on an assumption, such as rounded probabilities that were scaled to sum to 1."""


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
