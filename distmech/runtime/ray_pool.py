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
from distmech.runtime.in_process import describe
from distmech.runtime.wire import pack
from distmech.runtime.work import Done, Job, Shared, Traffic
from distmech.runtime.worker_set import WorkerHandle, WorkerSet

T = TypeVar("T")

LARGE_BYTES = 64 * 1024
"""Below this size, a copy inside a job's message is cheaper than a trip through the object store."""


@dataclass(frozen=True)
class SharedBlob:
    """A shared value, serialised: the pickle itself when it is small, else a reference into the object store."""

    content: Any
    size: int

    @staticmethod
    def of(value: object) -> SharedBlob:
        arrays: list[Any] = []

        def keep_in_band(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < LARGE_BYTES:
                return True
            arrays.append(np.frombuffer(buffer.raw(), np.uint8))
            return False

        data = pack(value, keep_in_band)
        size = len(data) + sum(array.nbytes for array in arrays)
        return SharedBlob(data if size < LARGE_BYTES else ray.put((data, arrays)), size)


class RayPool:
    """A job is one message to a worker and one back. Shared values ride with the first job there that needs them."""

    def __init__(self, workers: WorkerSet) -> None:
        self.size = len(workers.handles)
        self.traffic = Traffic()
        self._workers = workers
        self._keys = itertools.count()
        self._blobs: dict[int, SharedBlob] = {}
        self._backlog = Backlog(self.size)
        self._waiting: dict[Job, tuple[bytes, dict[int, SharedBlob]]] = {}
        self._running: dict[Job, WorkerHandle] = {}

    def share(self, value: T) -> Shared[T]:
        key = next(self._keys)
        self._blobs[key] = SharedBlob.of(value)
        return Shared(key)

    def release(self, shared: Shared[Any]) -> None:
        self._blobs.pop(shared.key, None)
        for handle in self._workers.handles:
            if shared.key in handle.holds:
                handle.stale.add(shared.key)

    def submit(self, job: Job) -> None:
        if job in self._waiting or job in self._running:
            return
        blobs = {arg.key: self._blobs[arg.key] for arg in job.args if isinstance(arg, Shared)}
        call = pack((job.task, job.args))
        if not self._waiting and not self._running:
            self.traffic.rounds.append([])
        self._waiting[job] = call, blobs
        self._backlog.add(job)
        # Until `collect`, a free worker leaves the jobs that prefer others: its own may be the next to be submitted.
        self._dispatch(only_preferred=job.prefer is not None)

    def collect(self, timeout: float) -> list[Done]:
        deadline = time.monotonic() + timeout
        self._dispatch()
        while self._waiting or self._running:
            start = time.monotonic()
            ended = self._workers.wait(min(max(deadline - start, 0.0), 1.0))
            self.traffic.waiting_seconds += time.monotonic() - start
            replies = [self._receive(handle) for handle in ended]
            self._dispatch()
            if replies or time.monotonic() >= deadline:
                return [_unpack(done, data) for done, data in replies]
        return []

    def abandon(self, job: Job) -> int | None:
        if self._waiting.pop(job, None) is not None:
            self._backlog.discard(job)
        elif (handle := self._running.pop(job, None)) is not None:
            self._workers.drop_job(handle)
            return handle.number
        return None

    def node_of(self, worker: int) -> str:
        return self._workers.handles[worker].node or "unknown"

    def running_for(self, job: Job) -> float:
        handle = self._running.get(job)
        return 0.0 if handle is None else time.monotonic() - handle.since

    def _dispatch(self, only_preferred: bool = False) -> None:
        rules = [self._backlog.take_preferring] + ([] if only_preferred else [self._backlog.take_any])
        for take in rules:
            for handle in self._workers.handles:
                if handle.reply is None and (job := take(handle.number)) is not None:
                    self._send(job, handle)

    def _send(self, job: Job, handle: WorkerHandle) -> None:
        call, blobs = self._waiting.pop(job)
        forget = handle.stale.difference(blobs)
        new = {key: blob for key, blob in blobs.items() if key not in handle.holds}
        small = {key: blob.content for key, blob in new.items() if blob.size < LARGE_BYTES}
        large = {key: blob.content for key, blob in new.items() if key not in small}
        handle.reply = handle.actor.call.remote("work", call, list(forget), small, list(large), *large.values())
        handle.job, handle.since = job, time.monotonic()
        handle.holds -= forget
        handle.holds.update(new)
        handle.stale = {key for key in blobs if key not in self._blobs}
        self._running[job] = handle
        self.traffic.messages += 1
        self.traffic.bytes += len(call) + sum(blob.size for blob in new.values())

    def _receive(self, handle: WorkerHandle) -> tuple[Done, bytes]:
        job = handle.job
        assert job is not None
        del self._running[job]
        try:
            seconds, data, failure = ray.get(handle.reply)
        except ray.exceptions.RayError as error:
            lost = Done(job, handle.number, time.monotonic() - handle.since, failure=f"worker lost: {reason(error)}")
            self._workers.replace(handle)
            return lost, b""
        handle.job = handle.reply = None
        self.traffic.messages += 1
        returned = len(data) + len(failure or "")
        self.traffic.bytes += returned
        self.traffic.bytes_returned += returned
        self.traffic.worker_seconds += seconds
        self.traffic.rounds[-1].append(seconds)
        return Done(job, handle.number, seconds, failure=failure), data


def _unpack(done: Done, data: bytes) -> Done:
    """Kept apart from receiving, so that the workers have their next jobs before replies are read."""
    if done.failure is not None:
        return done
    try:
        return Done(done.job, done.worker, done.seconds, pickle.loads(data))
    except Exception as error:
        return Done(done.job, done.worker, done.seconds, failure=f"unreadable reply: {describe(error)}")
