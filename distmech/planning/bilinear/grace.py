"""A little more time after a stop, for the work that turns a search into an answer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

_GRACE_SECONDS = 0.5
"""A solve has at most three such stretches, and ends within about three seconds of its limit."""


class Grace:
    """A clock that raises Stopped only some time after it first sees that the user has stopped the solve."""

    seconds_left = math.inf

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._end = monitor, math.inf

    def tick(self) -> None:
        monitor = self._monitor
        monitor.tick()
        if monitor.stop:
            self._end = min(self._end, monitor.seconds + _GRACE_SECONDS)
        if monitor.seconds >= self._end:
            raise Stopped


@contextmanager
def grace(monitor: Monitor) -> Iterator[Grace]:
    """Inside, only the clock that this gives can stop the work."""
    with monitor.unstoppable():
        yield Grace(monitor)
