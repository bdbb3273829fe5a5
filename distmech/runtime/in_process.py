"""The pool with no workers: jobs run in the caller's process, one for each `collect`."""

from __future__ import annotations

import itertools
import time
from typing import Any, TypeVar

from distmech.runtime.work import Done, Job, Shared, Traffic

T = TypeVar("T")


def describe(error: BaseException) -> str:
    """What a task raised, as it appears in `Done.failure`."""
    return f"{type(error).__name__}: {error}"


class InProcessPool:
    """Runs jobs in the order of their submission. Values are passed as they are, never copied."""

    size = 0

    def __init__(self) -> None:
        self.traffic = Traffic()
        self._keys = itertools.count()
        self._shared: dict[int, Any] = {}
        self._waiting: dict[Job, list[Any]] = {}

    def share(self, value: T) -> Shared[T]:
        key = next(self._keys)
        self._shared[key] = value
        return Shared(key)

    def release(self, shared: Shared[Any]) -> None:
        self._shared.pop(shared.key, None)

    def submit(self, job: Job) -> None:
        args = [self._shared[arg.key] if isinstance(arg, Shared) else arg for arg in job.args]
        if not self._waiting:
            self.traffic.rounds.append([])
        self._waiting[job] = args

    def collect(self, timeout: float) -> list[Done]:
        if not self._waiting:
            return []
        job = next(iter(self._waiting))
        args = self._waiting.pop(job)
        value = failure = None
        start = time.perf_counter()
        try:
            value = job.task(*args)
        except Exception as error:
            failure = describe(error)
        seconds = time.perf_counter() - start
        self.traffic.worker_seconds += seconds
        self.traffic.waiting_seconds += seconds
        self.traffic.rounds[-1].append(seconds)
        return [Done(job, 0, seconds, value, failure)]

    def abandon(self, job: Job) -> None:
        self._waiting.pop(job, None)

    def node_of(self, worker: int) -> str:
        return "local"

    def running_for(self, job: Job) -> float:
        return 0.0
