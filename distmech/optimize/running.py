"""Running HiGHS so that it can be stopped, and so that the calling program's own use of it is not disturbed."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import highspy

from distmech.model.tolerances.lp import HIGHS_SMALLEST_ENTRY
from distmech.optimize.search import Stopped

_CALLBACK = highspy.cb.HighsCallbackType
_INTERRUPTS = (_CALLBACK.kCallbackSimplexInterrupt, _CALLBACK.kCallbackIpmInterrupt, _CALLBACK.kCallbackMipInterrupt)
_BRIEF_ENTRIES = 5_000
"""With fewer matrix entries, a linear program is solved before anyone could miss an answer to Ctrl-C."""
_MANY_ENTRIES = 100_000
"""With more, even the simplex method can go for seconds without asking whether to stop."""
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.7
"""How long HiGHS is given to stop by itself and hand over what it has."""
_THREAD_NAME = "distmech-highs"


class Clock(Protocol):
    """What a solve needs of a `Monitor`."""

    @property
    def seconds_left(self) -> float: ...

    def tick(self) -> None:
        """Raise Stopped if the solve must end."""


class Abandoned(Stopped):
    """HiGHS did not stop when asked. It was left to end on its own thread, and its object must not be used again."""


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
    return highs


def is_still_running() -> bool:
    """Whether an abandoned solve has yet to end. Python waits for it before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def run(
    highs: Any, deadline: Deadline, *, simplex: bool = True, hear: Callable[[int, Any], None] | None = None
) -> None:
    """Solve, until the deadline at most; the model's status says how it ended. Raises Abandoned.

    `simplex` says that no other method will run. `hear` is given the kind and the data of each callback, perhaps on
    another thread. The deadline is only ever asked on this one.
    """
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.seconds_left)
    entries = highs.getNumNz() if deadline.is_set else 0
    if not deadline.is_set or (simplex and entries < _BRIEF_ENTRIES):
        _run_here(highs)
        return
    watcher = _Watcher(deadline, hear, apart=entries >= (_MANY_ENTRIES if simplex else _BRIEF_ENTRIES))
    watcher.run(highs)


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


class _Watcher:
    """One run that heeds a deadline. Presolve, crossover and factorisations heed none, so a long run goes `apart`."""

    def __init__(self, deadline: Deadline, hear: Callable[[int, Any], None] | None, *, apart: bool) -> None:
        self._deadline, self._hear, self._apart = deadline, hear, apart
        self._reason: BaseException | None = None
        self._failure: Exception | None = None

    def run(self, highs: Any) -> None:
        highs.setCallback(self._callback, None)
        kinds = _INTERRUPTS if self._hear is None else (*_INTERRUPTS, _CALLBACK.kCallbackMipImprovingSolution)
        for kind in kinds:
            highs.startCallback(kind)
        if self._apart:
            self._wait_for(highs)
        else:
            _run_here(highs)
        for kind in kinds:
            highs.stopCallback(kind)
        self._raise_any_error()

    def _wait_for(self, highs: Any) -> None:
        done = threading.Event()
        threading.Thread(target=self._work, args=(highs, done), name=_THREAD_NAME).start()
        try:
            while self._reason is None and not done.wait(_POLL_SECONDS):
                self._ask()
        except BaseException as error:
            self._reason = error
        if not done.wait(_GRACE_SECONDS):
            self._raise_any_error()
            raise Abandoned

    def _work(self, highs: Any, done: threading.Event) -> None:
        try:
            _run_here(highs)
        except Exception as error:
            self._failure = error
        finally:
            done.set()

    def _ask(self) -> None:
        # No exception may pass through HiGHS, so it is kept until the run has ended.
        try:
            self._deadline.tick()
        except BaseException as error:
            self._reason = error

    def _callback(self, kind: int, message: str, state: Any, answer: Any, data: object) -> None:
        if self._hear is not None:
            self._hear(kind, state)
        if not self._apart and self._reason is None:
            self._ask()
        if kind in map(int, _INTERRUPTS):
            answer.user_interrupt = self._reason is not None

    def _raise_any_error(self) -> None:
        error = self._failure or self._reason
        if error is not None and not isinstance(error, Stopped):
            raise error
