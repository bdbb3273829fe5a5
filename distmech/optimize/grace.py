"""A little more time, after the user has stopped a search, for the work that turns it into an answer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

from distmech.optimize.search import Stopped

GRACE_SECONDS = 1.2
"""It leaves room for the hurried work that follows, within three seconds of the stop."""
_STRETCH_SECONDS = 0.5
"""A solve has at most three stretches of `grace`, and ends within about three seconds of its limit."""


def is_stopped(tick: Callable[[], None]) -> bool:
    try:
        tick()
    except Stopped:
        return True
    return False


class Grace:
    """A clock for solvers, whose `tick` raises Stopped from some `seconds` after another first did."""

    def __init__(self, tick: Callable[[], None], seconds: float = GRACE_SECONDS) -> None:
        self._tick, self._seconds, self._end = tick, seconds, math.inf

    @property
    def seconds_left(self) -> float:
        return self._end - time.perf_counter()

    def tick(self) -> None:
        if self._end == math.inf and is_stopped(self._tick):
            self._end = time.perf_counter() + self._seconds
        if self.seconds_left <= 0:
            raise Stopped


class StoppableClock(Protocol):
    """What `grace` needs of a `Monitor`."""

    @property
    def stop(self) -> object:
        """None until the user has stopped the solve."""

    def tick(self) -> None: ...

    def unstoppable(self) -> AbstractContextManager[None]: ...


@contextmanager
def grace(monitor: StoppableClock) -> Iterator[Grace]:
    """A stretch of work that only the clock which this gives can stop."""

    def tick() -> None:
        monitor.tick()
        if monitor.stop:
            raise Stopped

    with monitor.unstoppable():
        yield Grace(tick, _STRETCH_SECONDS)
