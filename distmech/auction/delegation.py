"""Handing work to agents without trusting them (Dolgov 2006, section 3.1.3).

No reply counts until it is checked. One that is wrong, late or lost is asked of another worker, and in the end the
auctioneer does the work itself.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from distmech.auction.monitor import Monitor
from distmech.model.arrays import Ints
from distmech.optimize.certificate import Rejected
from distmech.runtime import Done, Job, Pool, Shared

Checked = TypeVar("Checked")

_ATTEMPTS = 2
_POLL_SECONDS = 0.05
_FIRST_PATIENCE = 60.0
_LEAST_PATIENCE = 5.0
_PATIENCE_FACTOR = 30.0
_MOST_WORK = 200_000
"""The size of the programs that are solved together: enough to spread the cost of a call, and to stay in cache."""
_SECONDS_WORTH_A_CALL = 0.03
_LONGEST_SECONDS = 0.25
"""A stop is noticed between tasks, so they are kept this short where they can be cut."""


@dataclass(frozen=True)
class Task(Generic[Checked]):
    """`solve(data, request)`, where `data` is sent to each worker only once.

    `check(reply, strict)` raises Rejected, or returns what the reply proves. Without `strict` it must accept a
    reply that is merely inaccurate, and charge the bounds for it.
    """

    solve: Callable[[Any, Any], Any]
    data: object
    request: object
    check: Callable[[Any, bool], Checked]
    size: float
    local: bool = False
    """Too little work to be worth a message: the auctioneer does it."""


class Delegate:
    def __init__(self, pool: Pool, monitor: Monitor) -> None:
        self.pool, self.monitor = pool, monitor
        self._shared: dict[int, tuple[object, Shared[Any]]] = {}
        self._rates: dict[Callable[..., Any], float] = {}

    def portions(self, sizes: Ints, solve: Callable[..., Any]) -> list[slice]:
        """Cut a list of pieces of work into runs that keep every worker busy, in few messages."""
        ends = np.cumsum(sizes)
        count = -(-int(ends[-1]) // _MOST_WORK)
        if workers := self.pool.size:
            share = self._rates.get(solve, 0.0) * ends[-1] / workers
            count = max(count, workers * int(np.clip(share / _SECONDS_WORTH_A_CALL, 1, 16)))
        count = max(count, int(self._rates.get(solve, 0.0) * ends[-1] / _LONGEST_SECONDS))
        if count <= 1:
            return [slice(0, len(sizes))]
        cuts = np.searchsorted(ends - sizes / 2, ends[-1] * np.arange(count + 1) / count)
        return [slice(start, stop) for start, stop in itertools.pairwise(np.unique(cuts).tolist())]

    def run(self, tasks: Sequence[Task[Checked]]) -> list[Checked]:
        """What each task's reply proves, in the tasks' order, whoever answers first."""
        results: dict[int, Checked] = {}
        running: dict[Job, None] = {}

        def submit(number: int, failed: tuple[int, ...]) -> None:
            task = tasks[number]
            if task.local or len(failed) >= _ATTEMPTS:
                results[number] = task.check(task.solve(task.data, task.request), False)
                return
            job = Job(task.solve, (self._share(task.data), task.request), (number, failed), avoid=frozenset(failed))
            running[job] = None
            self.pool.submit(job)

        try:
            for number in sorted(range(len(tasks)), key=lambda number: -tasks[number].size):
                submit(number, ())
            while running:
                self.monitor.tick()
                for done in self.pool.collect(_POLL_SECONDS) + self._overdue(running, tasks):
                    del running[done.job]
                    number, failed = done.job.tag
                    if not self._accept(done, tasks[number], number, results):
                        self.monitor.replies_rejected += 1
                        submit(number, (*failed, done.worker))
        finally:
            for job in running:
                self.pool.abandon(job)
        return [results[number] for number in range(len(tasks))]

    def _accept(self, done: Done, task: Task[Checked], number: int, results: dict[int, Checked]) -> bool:
        if done.failure is not None:
            return False
        try:
            results[number] = task.check(done.value, True)
        except Rejected:
            return False
        rate = done.seconds / task.size
        self._rates[task.solve] = 0.8 * self._rates.get(task.solve, rate) + 0.2 * rate
        return True

    def _overdue(self, running: dict[Job, None], tasks: Sequence[Task[Checked]]) -> list[Done]:
        late = []
        for job in running if self.pool.size else ():
            task, seconds = tasks[job.tag[0]], self.pool.running_for(job)
            rate = self._rates.get(task.solve)
            patience = _FIRST_PATIENCE if rate is None else _LEAST_PATIENCE + _PATIENCE_FACTOR * rate * task.size
            if seconds > patience * 4 ** len(job.tag[1]):
                self.pool.abandon(job)
                late.append(Done(job, -1, seconds, failure="no reply in time"))
        return late

    def release(self, data: object) -> None:
        """Let the workers forget data that no task will name again."""
        if id(data) in self._shared:
            self.pool.release(self._shared.pop(id(data))[1])

    def _share(self, data: object) -> Shared[Any]:
        if id(data) not in self._shared:
            self._shared[id(data)] = data, self.pool.share(data)
        return self._shared[id(data)][1]
