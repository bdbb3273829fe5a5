"""The worker actors of a cluster, kept at full strength from one run to the next."""

from __future__ import annotations

import dataclasses
import time
from dataclasses import dataclass, field
from typing import Any

import ray

from distmech.model.errors import ClusterError
from distmech.runtime.actors import START_SECONDS, Placement, reason, start_actor
from distmech.runtime.wire import Setup, pack
from distmech.runtime.work import Job
from distmech.runtime.worker import Worker

START_ATTEMPTS = 3
LEFTOVER_SECONDS = 1.0
"""How long a job that outlives its run may go on before its worker is replaced."""


@dataclass(eq=False)
class Seat:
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


class Crew:
    def __init__(self, size: int, setup: Setup, placement: Placement) -> None:
        self._setup = setup
        self._placement = placement
        self._patience = START_SECONDS + 2 * size
        self.seats = [Seat(number, start_actor(Worker, setup.paths, placement)) for number in range(size)]

    def reset(self, setup: Setup | None = None) -> None:
        """End leftover jobs, and have every worker drop what it holds and apply `setup`."""
        self._setup = setup or self._setup
        if leftover := [seat.reply for seat in self.seats if seat.job is not None]:
            ray.wait(leftover, num_returns=len(leftover), timeout=LEFTOVER_SECONDS)
        for seat in self.seats:
            seat.failed_starts = 0
            self.drop_job(seat)
            self._prepare(seat)

    def wait_until_ready(self) -> None:
        while any(seat.reply is not None for seat in self.seats):
            self.wait(1.0)

    def wait(self, timeout: float) -> list[Seat]:
        """Wait for any reply. Free the seats that became ready, and return those whose job has ended."""
        waiting = {seat.reply: seat for seat in self.seats if seat.reply is not None}
        replies, rest = ray.wait(list(waiting), timeout=timeout)
        if replies and rest:
            replies += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        ended = []
        for seat in map(waiting.pop, replies):
            if seat.job is None:
                self._greet(seat)
            else:
                ended.append(seat)
        for seat in waiting.values():
            if seat.job is None and time.monotonic() - seat.since > self._patience:
                raise ClusterError(
                    f"a worker did not start within {self._patience:.0f} s; "
                    "the cluster may be short of memory, or another job may have taken its CPUs"
                )
        return ended

    def drop_job(self, seat: Seat) -> None:
        """Make a seat forget its job. Ray cannot stop a call, so an actor that is still at it is replaced."""
        if seat.job is None:
            return
        try:
            ray.get(seat.reply, timeout=0)
        except ray.exceptions.RayError:
            self.replace(seat)
        else:
            seat.job = seat.reply = None

    def replace(self, seat: Seat) -> None:
        """The new actor claims no CPU: after the loss of a node there may be none, and it would wait for ever."""
        ray.kill(seat.actor)
        placement = dataclasses.replace(self._placement, cpus=0, node=seat.node)
        seat.actor = start_actor(Worker, self._setup.paths, placement)
        self._prepare(seat)

    def _prepare(self, seat: Seat) -> None:
        seat.job, seat.holds, seat.stale = None, set(), set()
        seat.reply = seat.actor.call.remote("prepare", pack(self._setup))
        seat.since = time.monotonic()

    def _greet(self, seat: Seat) -> None:
        try:
            seat.node = ray.get(seat.reply)
        except ray.exceptions.RayError as error:
            seat.failed_starts += 1
            if isinstance(error, ray.exceptions.RayTaskError) or seat.failed_starts >= START_ATTEMPTS:
                raise ClusterError(f"a worker could not start: {reason(error)}") from None
            seat.node = None
            self.replace(seat)
        else:
            seat.reply, seat.failed_starts = None, 0
