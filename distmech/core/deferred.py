"""A mapping that is worked out when it is first read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

V = TypeVar("V")


class DeferredMapping(Mapping[str, V]):
    """For a figure of a result that takes a while, and that many callers never look at. It is pickled as a dict."""

    def __init__(self, work_out: Callable[[], Mapping[str, V]]) -> None:
        self._content: Callable[[], Mapping[str, V]] | dict[str, V] = work_out

    def __getitem__(self, key: str) -> V:
        return self._read()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._read())

    def __len__(self) -> int:
        return len(self._read())

    def __repr__(self) -> str:
        return repr(self._read())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._read(),)

    def _read(self) -> dict[str, V]:
        if not isinstance(self._content, dict):
            self._content = dict(self._content())
        return self._content
