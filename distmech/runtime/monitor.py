"""The clock, the counts and the progress reports of one auction."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from distmech.core.arrays import Ints
from distmech.core.gate import Stop
from distmech.core.result import Moment, Progress
from distmech.optimize.search import Stopped
from distmech.runtime import Control

GRACE_SECONDS = 1.5
_REPORT_SECONDS = 0.05
_MOMENT_SECONDS = 0.002
"""The history looks at the standing no more often than this."""
_MOST_MOMENTS = 100
_CLOCK_SKEW = 0.01
"""A solver that was given the seconds left may give up this much sooner by its own clock."""


class Monitor:
    """The search calls `tick` often; everything that depends on the clock happens there."""

    def __init__(self, control: Control, time_limit: float | None) -> None:
        self.nodes = self.lps_verified = self.replies_rejected = self.replies_lost = 0
        self.phase, self.done, self.total = "allocating", 0, 0
        self.standing: Callable[[], tuple[float, float]] = lambda: (-math.inf, math.inf)
        """Gives the best value so far and the bound."""
        self.work: Counter[int] = Counter()
        """By agent, the checked programs that were about its bid alone."""
        self.history: list[Moment] = []
        self.on_report: Callable[[], None] = lambda: None
        self._control = control
        self._began = time.perf_counter()
        self._limit = self._time_limit = math.inf if time_limit is None else time_limit
        self._next_report = self._next_moment = self._grace = 0.0
        self._interrupted_at = math.inf

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return min(self._limit, self._interrupted_at) + self._grace - self.seconds

    @property
    def stoppable(self) -> bool:
        """Whether a stop ends the present work at once."""
        return not self._grace

    @property
    def stop(self) -> Stop | None:
        """What the user has done to end the search, if anything. A limit of the search's own does not count."""
        if self._control.interrupted():
            return Stop.INTERRUPT
        return Stop.TIME_LIMIT if self.seconds >= self._time_limit - _CLOCK_SKEW else None

    def tick(self) -> None:
        """Report if it is time to, and raise Stopped if the search must end."""
        now = self.seconds
        if now >= self._next_report:
            self.report()
        elif now >= self._next_moment:
            self._remember(now, *self.standing())
        if self._interrupted_at == math.inf and self._control.interrupted():
            self._interrupted_at = now
        if now >= min(self._limit, self._interrupted_at) + self._grace:
            raise Stopped

    def credit(self, agents: Ints) -> None:
        """Count a checked program for each of these agents."""
        self.lps_verified += len(agents)
        self.work.update(agents.tolist())

    def credit_one(self, agent: int, programs: int) -> None:
        self.lps_verified += programs
        self.work[agent] += programs

    def unstoppable(self) -> AbstractContextManager[None]:
        """For brief work without which there would be no answer at all."""
        return self._with_grace(math.inf)

    def finishing(self) -> AbstractContextManager[None]:
        """For work without which the answer would be poor. It may go on a little while after a stop."""
        return self._with_grace(max(self._grace, GRACE_SECONDS))

    @contextmanager
    def _with_grace(self, seconds: float) -> Iterator[None]:
        before, self._grace = self._grace, seconds
        try:
            yield
        finally:
            self._grace = before

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """For work that has a time limit of its own."""
        before, self._limit = self._limit, min(self._limit, self.seconds + seconds)
        try:
            yield
        finally:
            self._limit = before

    def report(self) -> None:
        value, bound = self.standing()
        now = self.seconds
        self._next_report = now + _REPORT_SECONDS
        self.on_report()
        self._remember(now, value, bound)
        self._control.report(
            Progress(
                phase=self.phase,
                seconds=now,
                value=float(value) if math.isfinite(value) else None,
                bound=float(max(bound, value)) if math.isfinite(bound) else None,
                lps_verified=self.lps_verified,
                replies_rejected=self.replies_rejected,
                done=self.done,
                total=self.total,
            )
        )

    def _remember(self, now: float, value: float, bound: float) -> None:
        """Keep each change of the standing. A long history loses every other moment, but never its ends."""
        self._next_moment = now + _MOMENT_SECONDS
        known = (float(each) if math.isfinite(each) else None for each in (value, max(bound, value)))
        moment = Moment(seconds=now, value=next(known), bound=next(known))
        last = self.history[-1] if self.history else Moment(seconds=now, value=None, bound=None)
        if (last.value, last.bound) != (moment.value, moment.bound):
            self.history = [*self.history[:: 1 + (len(self.history) >= _MOST_MOMENTS)], moment]
