"""Running HiGHS so that it can be stopped, and so that the calling program's own use of it is not disturbed."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import highspy

from distmech.core.tolerances import HIGHS_SMALLEST_ENTRY
from distmech.optimize.search import Stopped

_CALLBACK = highspy.cb.HighsCallbackType
_INTERRUPTS = (_CALLBACK.kCallbackSimplexInterrupt, _CALLBACK.kCallbackIpmInterrupt, _CALLBACK.kCallbackMipInterrupt)
_BRIEF_ENTRIES = 5_000
"""With fewer matrix entries, a linear program is solved before anyone could miss an answer to Ctrl-C."""
_MANY_ENTRIES = 100_000
"""With more, even the simplex method can go for seconds without asking whether to stop."""
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.7
"""How long a solver is given to stop by itself and hand over what it has."""
_THREAD_NAME = "distmech-solver"

T = TypeVar("T")


class Clock(Protocol):
    """What a solve needs of a `Monitor`."""

    @property
    def seconds_left(self) -> float: ...

    def tick(self) -> None:
        """Raise Stopped if the solve must end."""


class Abandoned(Stopped):
    """A solver did not stop when asked. It is left to end on its own thread, and must not be used again."""


_HEEDED: ContextVar[Clock | None] = ContextVar("heeded", default=None)


@contextmanager
def heeding(monitor: Clock) -> Iterator[None]:
    """Within this, a solve that was given only seconds heeds the monitor too.

    It brings Ctrl-C to an agent's task that runs in this process, whose request can hold nothing but the seconds left.
    """
    token = _HEEDED.set(monitor)
    try:
        yield
    finally:
        _HEEDED.reset(token)


class Deadline:
    """When one call must end: after some seconds, or when the monitor says so. With neither, never."""

    def __init__(self, seconds: float | None = None, monitor: Clock | None = None) -> None:
        if monitor is None and seconds is not None:
            monitor = _HEEDED.get()
        left = min(math.inf if seconds is None else seconds, math.inf if monitor is None else monitor.seconds_left)
        self._monitor, self._end = monitor, time.perf_counter() + left
        self.is_set = monitor is not None or left < math.inf

    @property
    def seconds_left(self) -> float:
        return max(self._end - time.perf_counter(), 0.0)

    def tick(self) -> None:
        if self._monitor is not None:
            self._monitor.tick()
        if not self.seconds_left:
            raise Stopped


def new_highs() -> Any:
    highs = highspy._core._Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("small_matrix_value", HIGHS_SMALLEST_ENTRY)
    # By default it leaves out a new column with an entry of 1e15, and says so only by a status.
    highs.setOptionValue("large_matrix_value", math.inf)
    return highs


def is_still_running() -> bool:
    """Whether an abandoned solve has yet to end. Python waits for it before it exits."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())


def run(
    highs: Any, deadline: Deadline, *, simplex: bool = True, hear: Callable[[int, Any], None] | None = None
) -> None:
    """Solve, until the deadline at most; the model's status says how it ended. Raises Abandoned.

    `simplex` says that no other method will run. `hear` is given the kind and the data of each callback, perhaps on
    another thread.
    """
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.seconds_left)
    entries = highs.getNumNz() if deadline.is_set else 0
    if not deadline.is_set or (simplex and entries < _BRIEF_ENTRIES):
        _run_here(highs)
        return
    watcher = Watcher(deadline.tick, apart=entries >= (_MANY_ENTRIES if simplex else _BRIEF_ENTRIES))

    def callback(kind: int, message: str, state: Any, answer: Any, data: object) -> None:
        if hear is not None:
            hear(kind, state)
        if kind != int(_CALLBACK.kCallbackMipImprovingSolution):
            answer.user_interrupt = watcher.must_stop()

    kinds = _INTERRUPTS if hear is None else (*_INTERRUPTS, _CALLBACK.kCallbackMipImprovingSolution)
    highs.setCallback(callback, None)
    for kind in kinds:
        highs.startCallback(kind)
    watcher.run(lambda: _run_here(highs))
    for kind in kinds:
        highs.stopCallback(kind)


def _run_here(highs: Any) -> None:
    """HiGHS keeps a scheduler for each calling thread, and refuses to run with another number of threads than that has.

    So we borrow the program's scheduler if there is one, and otherwise leave none behind.
    """
    if highs.run() == highspy.HighsStatus.kError and new_highs().run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
        highs.run()
        highs.setOptionValue("threads", 1)
    else:
        highs.resetGlobalScheduler(True)


class Watcher:
    """One call of a solver whose callback asks `must_stop`. `tick` raises Stopped when it must.

    Presolve, crossover and factorisations call nothing back, so a long call goes `apart`, on a thread of its own.
    `tick` is only ever called on the caller's thread.
    """

    def __init__(self, tick: Callable[[], None], *, apart: bool) -> None:
        self._tick, self._apart = tick, apart
        self._reason: BaseException | None = None

    def must_stop(self) -> bool:
        if not self._apart and self._reason is None:
            # No exception may pass through the solver, so it is kept until the call has ended.
            try:
                self._tick()
            except BaseException as error:
                self._reason = error
        return self._reason is not None

    def run(self, work: Callable[[], T]) -> T:
        """What the work returns, also if it was cut short. Raises Abandoned if it does not end soon after a stop."""
        try:
            return self._wait_for(work) if self._apart else work()
        finally:
            if self._reason is not None and not isinstance(self._reason, Stopped):
                raise self._reason

    def _wait_for(self, work: Callable[[], T]) -> T:
        executor = ThreadPoolExecutor(1, _THREAD_NAME)
        outcome = executor.submit(work)
        executor.shutdown(wait=False)
        try:
            while not wait([outcome], _POLL_SECONDS).done:
                self._tick()
        except BaseException as error:
            self._reason = error
        if not wait([outcome], _GRACE_SECONDS).done:
            raise Abandoned
        executor.shutdown()
        return outcome.result()
