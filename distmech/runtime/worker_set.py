"""The worker actors of a cluster, kept at full strength from one run to the next."""

from __future__ import annotations

import dataclasses
import time
from dataclasses import dataclass, field
from typing import Any

import ray

from distmech.core.errors import ClusterError
from distmech.runtime.actors import START_SECONDS, Scheduling, reason, start_actor
from distmech.runtime.wire import Setup, pack
from distmech.runtime.work import Job
from distmech.runtime.worker import Worker

START_ATTEMPTS = 3
LEFTOVER_SECONDS = 1.0
"""How long a job that outlives its run may go on before its worker is replaced."""


@dataclass(eq=False)
class WorkerHandle:
    """One place in the pool. With a `reply` and no `job`, its actor is getting ready; with neither, it is free."""

    number: int
    actor: Any
    reply: Any = None
    job: Job | None = None
    since: float = 0.0
    node: str | None = None
    failed_starts: int = 0
    holds: set[int] = field(default_factory=set)
    """The keys of the shared values that the actor has been sent."""
    stale: set[int] = field(default_factory=set)
    """Those of them that were released."""


class WorkerSet:
    def __init__(self, size: int, setup: Setup, scheduling: Scheduling) -> None:
        self._setup = setup
        self._scheduling = scheduling
        self._patience = START_SECONDS + 2 * size
        self.handles = [WorkerHandle(number, start_actor(Worker, setup.paths, scheduling)) for number in range(size)]

    def reset(self, setup: Setup | None = None) -> None:
        """End leftover jobs, and have every worker drop what it holds and apply `setup`."""
        self._setup = setup or self._setup
        if leftover := [handle.reply for handle in self.handles if handle.job is not None]:
            ray.wait(leftover, num_returns=len(leftover), timeout=LEFTOVER_SECONDS)
        for handle in self.handles:
            handle.failed_starts = 0
            self.drop_job(handle)
            self._prepare(handle)

    def wait_until_ready(self) -> None:
        while any(handle.reply is not None for handle in self.handles):
            self.wait(1.0)

    def wait(self, timeout: float) -> list[WorkerHandle]:
        """Wait for any reply. Free the seats that became ready, and return those whose job has ended."""
        waiting = {handle.reply: handle for handle in self.handles if handle.reply is not None}
        replies, rest = ray.wait(list(waiting), timeout=timeout)
        if replies and rest:
            replies += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        ended = []
        for handle in map(waiting.pop, replies):
            if handle.job is None:
                self._greet(handle)
            else:
                ended.append(handle)
        for handle in waiting.values():
            if handle.job is None and time.monotonic() - handle.since > self._patience:
                raise ClusterError(
                    f"a worker did not start within {self._patience:.0f} s; "
                    "the cluster may be short of memory, or another job may have taken its CPUs"
                )
        return ended

    def drop_job(self, handle: WorkerHandle) -> None:
        """Make a worker forget its job. Ray cannot stop a call, so an actor that is still at it is replaced."""
        if handle.job is None:
            return
        try:
            ray.get(handle.reply, timeout=0)
        except ray.exceptions.RayError:
            self.replace(handle)
        else:
            handle.job = handle.reply = None

    def replace(self, handle: WorkerHandle) -> None:
        """The new actor claims no CPU: after the loss of a node there may be none, and it would wait for ever."""
        ray.kill(handle.actor)
        scheduling = dataclasses.replace(self._scheduling, cpus=0, node=handle.node)
        handle.actor = start_actor(Worker, self._setup.paths, scheduling)
        self._prepare(handle)

    def _prepare(self, handle: WorkerHandle) -> None:
        handle.job, handle.holds, handle.stale = None, set(), set()
        handle.reply = handle.actor.call.remote("prepare", pack(self._setup))
        handle.since = time.monotonic()

    def _greet(self, handle: WorkerHandle) -> None:
        try:
            handle.node = ray.get(handle.reply)
        except ray.exceptions.RayError as error:
            handle.failed_starts += 1
            if isinstance(error, ray.exceptions.RayTaskError) or handle.failed_starts >= START_ATTEMPTS:
                raise ClusterError(f"a worker could not start: {reason(error)}") from None
            handle.node = None
            self.replace(handle)
        else:
            handle.reply, handle.failed_starts = None, 0
