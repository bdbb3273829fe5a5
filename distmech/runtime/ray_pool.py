"""The pool whose workers are Ray actors. One is made for each run, inside the coordinator."""

from __future__ import annotations

import itertools
import pickle
import time
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import ray

from distmech.runtime.actors import reason
from distmech.runtime.backlog import Backlog
from distmech.runtime.crew import Crew, Seat
from distmech.runtime.in_process import describe
from distmech.runtime.wire import pack
from distmech.runtime.work import Done, Job, Shared, Traffic

T = TypeVar("T")

LARGE_BYTES = 64 * 1024
"""Below this size, a copy inside a job's message is cheaper than a trip through the object store."""


@dataclass(frozen=True)
class Parcel:
    """A shared value, serialised: the pickle itself when it is small, else a reference into the object store."""

    content: Any
    size: int

    @staticmethod
    def of(value: object) -> Parcel:
        arrays: list[Any] = []

        def keep_in_band(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < LARGE_BYTES:
                return True
            arrays.append(np.frombuffer(buffer.raw(), np.uint8))
            return False

        data = pack(value, keep_in_band)
        size = len(data) + sum(array.nbytes for array in arrays)
        return Parcel(data if size < LARGE_BYTES else ray.put((data, arrays)), size)


class RayPool:
    """A job is one message to a worker and one back. Shared values ride with the first job there that needs them."""

    def __init__(self, crew: Crew) -> None:
        self.size = len(crew.seats)
        self.traffic = Traffic()
        self._crew = crew
        self._keys = itertools.count()
        self._parcels: dict[int, Parcel] = {}
        self._backlog = Backlog(self.size)
        self._waiting: dict[Job, tuple[bytes, dict[int, Parcel]]] = {}
        self._running: dict[Job, Seat] = {}

    def share(self, value: T) -> Shared[T]:
        key = next(self._keys)
        self._parcels[key] = Parcel.of(value)
        return Shared(key)

    def release(self, shared: Shared[Any]) -> None:
        self._parcels.pop(shared.key, None)
        for seat in self._crew.seats:
            if shared.key in seat.holds:
                seat.stale.add(shared.key)

    def submit(self, job: Job) -> None:
        if job in self._waiting or job in self._running:
            return
        parcels = {arg.key: self._parcels[arg.key] for arg in job.args if isinstance(arg, Shared)}
        call = pack((job.task, job.args))
        if not self._waiting and not self._running:
            self.traffic.rounds.append([])
        self._waiting[job] = call, parcels
        self._backlog.add(job)
        # Until `collect`, a free worker leaves the jobs that prefer others: its own may be the next to be submitted.
        self._dispatch(only_preferred=job.prefer is not None)

    def collect(self, timeout: float) -> list[Done]:
        deadline = time.monotonic() + timeout
        self._dispatch()
        while self._waiting or self._running:
            start = time.monotonic()
            ended = self._crew.wait(min(max(deadline - start, 0.0), 1.0))
            self.traffic.waiting_seconds += time.monotonic() - start
            replies = [self._receive(seat) for seat in ended]
            self._dispatch()
            if replies or time.monotonic() >= deadline:
                return [_unpack(done, data) for done, data in replies]
        return []

    def abandon(self, job: Job) -> None:
        if self._waiting.pop(job, None) is not None:
            self._backlog.discard(job)
        elif (seat := self._running.pop(job, None)) is not None:
            self._crew.drop_job(seat)

    def running_for(self, job: Job) -> float:
        seat = self._running.get(job)
        return 0.0 if seat is None else time.monotonic() - seat.since

    def _dispatch(self, only_preferred: bool = False) -> None:
        rules = [self._backlog.take_preferring] + ([] if only_preferred else [self._backlog.take_any])
        for take in rules:
            for seat in self._crew.seats:
                if seat.reply is None and (job := take(seat.number)) is not None:
                    self._send(job, seat)

    def _send(self, job: Job, seat: Seat) -> None:
        call, parcels = self._waiting.pop(job)
        forget = seat.stale.difference(parcels)
        new = {key: parcel for key, parcel in parcels.items() if key not in seat.holds}
        small = {key: parcel.content for key, parcel in new.items() if parcel.size < LARGE_BYTES}
        large = {key: parcel.content for key, parcel in new.items() if key not in small}
        seat.reply = seat.actor.call.remote("work", call, list(forget), small, list(large), *large.values())
        seat.job, seat.since = job, time.monotonic()
        seat.holds -= forget
        seat.holds.update(new)
        seat.stale = {key for key in parcels if key not in self._parcels}
        self._running[job] = seat
        self.traffic.messages += 1
        self.traffic.bytes += len(call) + sum(parcel.size for parcel in new.values())

    def _receive(self, seat: Seat) -> tuple[Done, bytes]:
        job = seat.job
        assert job is not None
        del self._running[job]
        try:
            seconds, data, failure = ray.get(seat.reply)
        except ray.exceptions.RayError as error:
            lost = Done(job, seat.number, time.monotonic() - seat.since, failure=f"worker lost: {reason(error)}")
            self._crew.replace(seat)
            return lost, b""
        seat.job = seat.reply = None
        self.traffic.messages += 1
        self.traffic.bytes += len(data) + len(failure or "")
        self.traffic.worker_seconds += seconds
        self.traffic.rounds[-1].append(seconds)
        return Done(job, seat.number, seconds, failure=failure), data


def _unpack(done: Done, data: bytes) -> Done:
    """Kept apart from receiving, so that the workers have their next jobs before replies are read."""
    if done.failure is not None:
        return done
    try:
        return Done(done.job, done.worker, done.seconds, pickle.loads(data))
    except Exception as error:
        return Done(done.job, done.worker, done.seconds, failure=f"unreadable reply: {describe(error)}")
