"""The jobs that wait for a worker, and the rule for who takes which."""

from __future__ import annotations

from collections import OrderedDict

from distmech.runtime.work import Job


class Backlog:
    """Waiting jobs, oldest first. A job that both prefers and avoids a worker avoids it."""

    def __init__(self, workers: int) -> None:
        self._everyone = frozenset(range(workers))
        self._jobs: OrderedDict[Job, None] = OrderedDict()
        self._preferring: dict[int | None, OrderedDict[Job, None]] = {n: OrderedDict() for n in range(workers)}

    def add(self, job: Job) -> None:
        self._jobs[job] = None
        if job.prefer in self._preferring and self._allows(job, job.prefer):
            self._preferring[job.prefer][job] = None

    def discard(self, job: Job) -> None:
        self._jobs.pop(job, None)
        if job.prefer in self._preferring:
            self._preferring[job.prefer].pop(job, None)

    def take_preferring(self, worker: int) -> Job | None:
        """Remove and return the oldest job that prefers `worker`."""
        return self._take(next(iter(self._preferring[worker]), None))

    def take_any(self, worker: int) -> Job | None:
        """Remove and return the oldest job that `worker` may run."""
        return self._take(next((job for job in self._jobs if self._allows(job, worker)), None))

    def _take(self, job: Job | None) -> Job | None:
        if job is not None:
            self.discard(job)
        return job

    def _allows(self, job: Job, worker: int | None) -> bool:
        return worker not in job.avoid or job.avoid >= self._everyone
