"""Handing work to agents without trusting them (Dolgov 2006, section 3.1.3).

No reply counts until it is checked. One that is wrong, late or lost is asked of another agent, and in the end the
auctioneer does the work itself.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from distmech.core.arrays import Ints
from distmech.optimize.certificate import Condition, Rejected
from distmech.optimize.running import heeding
from distmech.optimize.search import Stopped
from distmech.runtime import Done, Job, Pool, Shared, stats_of
from distmech.runtime.fault_injection import act
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

Checked = TypeVar("Checked")

LATE, LOST = "no reply in time", "no reply"

_ATTEMPTS = 3
_POLL_SECONDS = 0.05
_LEAST_PATIENCE = 3.0
_PATIENCE_FACTOR = 30.0
_FIRST_RATE = 5e-6
"""Seconds per unit of size, until some are measured."""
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
    owner: int | None = None
    """The agent that is asked first."""
    local: bool = False
    """Too little work to be worth a message: the auctioneer does it."""


@dataclass(eq=False)
class _Errand:
    """A task under way: who has it now, and how those before failed."""

    task: Task[Any]
    solver: int = 0
    failures: dict[int, str] = field(default_factory=dict)
    workers: frozenset[int] = frozenset()
    result: Any = None


class Dispatcher:
    """`timeout` is how long a reply may take. Without it, that follows from how long other work has taken."""

    def __init__(self, pool: Pool, monitor: Monitor, roster: Roster, timeout: float | None = None) -> None:
        self.pool, self.monitor, self.roster, self._timeout = pool, monitor, roster, timeout
        self._shared: dict[int, tuple[object, Shared[Any]]] = {}
        self._rates: dict[Callable[..., Any], float] = {}

    def portions(self, sizes: Ints, solve: Callable[..., Any], owners: Ints | None = None) -> list[slice]:
        """Cut pieces of work into runs that keep every worker busy, in few messages.

        A worker answers for several `owners` at once, but not for one that runs its own code.
        """
        ends = np.cumsum(sizes)
        seconds = self._rates.get(solve, 0.0) * ends[-1]
        count = max(-(-int(ends[-1]) // _MOST_WORK), int(seconds / _LONGEST_SECONDS))
        if workers := self.pool.size:
            count = max(count, workers * int(np.clip(seconds / workers / _SECONDS_WORTH_A_CALL, 1, 16)))
        if count <= 1 and not self.roster.behaviours:
            return [slice(0, len(sizes))]
        cuts = np.searchsorted(ends - sizes / 2, ends[-1] * np.arange(count + 1) / count)
        if owners is not None and self.roster.behaviours:
            alone = np.isin(owners, list(self.roster.behaviours))
            cuts = np.append(cuts, 1 + np.flatnonzero((alone[1:] | alone[:-1]) & (owners[1:] != owners[:-1])))
        return [slice(start, stop) for start, stop in itertools.pairwise(np.unique(cuts).tolist())]

    def run(self, tasks: Sequence[Task[Checked]]) -> list[Checked]:
        """What each task's reply proves, in the tasks' order, whoever answers first."""
        errands, running = list(map(_Errand, tasks)), dict[Job, None]()

        def send(errand: _Errand) -> None:
            if job := self._job(errand):
                running[job] = None
                self.pool.submit(job)
            else:
                self._do_alone(errand)

        try:
            for errand in sorted(errands, key=lambda errand: (errand.task.local, -errand.task.size)):
                send(errand)
            while running:
                self.monitor.tick()
                with heeding(self.monitor):
                    collected = self.pool.collect(_POLL_SECONDS)
                for done in collected + self._overdue(running):
                    del running[done.job]
                    if failure := self._receive(done):
                        done.job.tag.failures[done.job.tag.solver] = failure
                        done.job.tag.workers |= {done.worker}
                        send(done.job.tag)
        finally:
            for job in running:
                self.pool.abandon(job)
        return [errand.result for errand in errands]

    def record(self) -> dict[str, Any]:
        """The fields of a result that say what work was done."""
        monitor = self.monitor
        monitor.report()
        return {
            "caught": self.roster.caught,
            "work": {name: monitor.work[agent] for agent, name in enumerate(self.roster.names)},
            "history": tuple(monitor.history),
            "stats": stats_of(
                self.pool,
                monitor.seconds,
                nodes=monitor.nodes,
                lps_verified=monitor.lps_verified,
                replies_rejected=monitor.replies_rejected,
                replies_lost=monitor.replies_lost,
            ),
        }

    def release(self, data: object) -> None:
        """Let the workers forget data that no task will name again."""
        if id(data) in self._shared:
            self.pool.release(self._shared.pop(id(data))[1])

    def _job(self, errand: _Errand) -> Job | None:
        task = errand.task
        solver = (
            None if task.local or len(errand.failures) >= _ATTEMPTS else self.roster.solver(task.owner, errand.failures)
        )
        if solver is None:
            return None
        errand.solver = solver
        if id(task.data) not in self._shared:
            self._shared[id(task.data)] = task.data, self.pool.share(task.data)
        data = self._shared[id(task.data)][1]
        if solver not in self.roster.behaviours:
            return Job(task.solve, (data, task.request), errand, avoid=errand.workers)
        patience = None if self.pool.size else self._patience(errand)
        return Job(
            act,
            (self.roster.behaviours[solver], task.solve, data, task.request, patience),
            errand,
            avoid=errand.workers,
        )

    def _receive(self, done: Done) -> str | None:
        """Take the reply, or say what is wrong with it."""
        errand: _Errand = done.job.tag
        if done.failure is not None:
            failure = LATE if done.failure.startswith("TimeoutError") else LOST
            self.monitor.replies_lost += 1
            self.roster.accuse(errand.solver, failure)
            return failure
        try:
            errand.result = errand.task.check(done.value, True)
        except Stopped:
            raise
        except Rejected as rejection:
            return rejection.condition
        except Exception:
            # Garbage may fail in any way. A fault in the check itself shows when the auctioneer does the work.
            return Condition.SHAPE
        self._blame(errand)
        if errand.solver not in self.roster.behaviours:
            self._time(errand.task, done.seconds)
        return None

    def _do_alone(self, errand: _Errand) -> None:
        task, began = errand.task, time.perf_counter()
        with heeding(self.monitor):
            reply = task.solve(task.data, task.request)
        try:
            errand.result = task.check(reply, not task.local)
        except Rejected:
            # The numbers are too delicate for even an honest answer to pass, so nobody is to blame.
            errand.result = task.check(reply, False)
        else:
            self._blame(errand)
            if not task.local:
                self._time(task, time.perf_counter() - began)

    def _blame(self, errand: _Errand) -> None:
        """A reply has passed, so those that were rejected could have."""
        for solver, failure in errand.failures.items():
            if failure not in (LATE, LOST):
                self.monitor.replies_rejected += 1
                self.roster.accuse(solver, failure)

    def _time(self, task: Task[Any], seconds: float) -> None:
        rate = seconds / task.size
        self._rates[task.solve] = 0.8 * self._rates.get(task.solve, rate) + 0.2 * rate

    def _patience(self, errand: _Errand) -> float:
        """Each try gets longer, in case it is the work that is slow and not the agent."""
        expected = self._rates.get(errand.task.solve, _FIRST_RATE) * errand.task.size
        return float((self._timeout or _LEAST_PATIENCE + _PATIENCE_FACTOR * expected) * 2 ** len(errand.failures))

    def _overdue(self, running: dict[Job, None]) -> list[Done]:
        late = []
        for job in running if self.pool.size else ():
            if (seconds := self.pool.running_for(job)) > self._patience(job.tag):
                self.pool.abandon(job)
                late.append(Done(job, -1, seconds, failure="TimeoutError"))
        return late
