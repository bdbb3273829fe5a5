"""A coordinator and its workers, as seen from a process that is connected to Ray."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import ray

from distmech.core.errors import ClusterError
from distmech.runtime.actors import START_SECONDS, Scheduling, reason, start_actor
from distmech.runtime.capacity import fit, free_cpus, total_cpus, wait_for_cpus
from distmech.runtime.coordinator import Coordinator
from distmech.runtime.wire import Setup, StatusUpdate, pack, replay

POLL_SECONDS = 0.1


class Session:
    """It never starts or stops Ray. `private` says that this Ray was started for it alone."""

    def __init__(self, private: bool = False) -> None:
        self._private = private
        self._connection = _connection()
        self._coordinator: Any = None
        self._claimed = 0
        self._runs = 0
        self._outcome: Any = None
        self._poll: Any = None

    def open(self, workers: int | None, setup: Setup, must_fit: bool) -> int:
        """Start the actors and return the number of workers. Unless they `must_fit`, they may outnumber the CPUs."""
        with self._guard():
            if must_fit or workers is None:
                workers = fit(workers)
            cpus = int(not self._private and (must_fit or free_cpus() >= workers))
            here = Scheduling(node=ray.get_runtime_context().get_node_id(), private=self._private)
            self._coordinator = start_actor(Coordinator, setup.paths, here, threads=4)
            order = pack((workers, setup, Scheduling(cpus, private=self._private)))
            hired = self._coordinator.call.remote("hire", order)
            replay(ray.get(hired, timeout=2 * (START_SECONDS + workers)))
            self._claimed = cpus * workers
            return workers

    def begin(self, setup: Setup, call: bytes) -> None:
        with self._guard():
            self._runs += 1
            self._outcome = self._coordinator.call.remote("run", self._runs, setup, call)

    def poll(self, stop: bool) -> StatusUpdate:
        """Pass on Ctrl-C and fetch the status. It returns within moments even if `main` keeps the coordinator busy."""
        with self._guard():
            ended, _ = ray.wait([self._outcome], timeout=POLL_SECONDS)
            if self._poll is None and not ended:
                self._poll = self._coordinator.call.remote("poll", self._runs, stop)
            update = StatusUpdate()
            if self._poll is not None and ray.wait([self._poll], timeout=None if ended else POLL_SECONDS)[0]:
                update, self._poll = ray.get(self._poll), None
            if not ended:
                return update
            last, self._outcome = ray.get(self._outcome), None
            self._coordinator.call.remote("tidy")
            return StatusUpdate(update.snapshots + last.snapshots, last.outcome)

    def close(self) -> None:
        """End the coordinator, and with it the workers that it owns. Wait briefly for their CPUs to be free."""
        with contextlib.suppress(ClusterError), self._guard():
            if self._coordinator is not None:
                free = free_cpus()
                ray.kill(self._coordinator)
                wait_for_cpus(min(free + self._claimed, total_cpus()))
        self._coordinator = None

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        # Without a connection, Ray's functions would start a new Ray with its default settings.
        if self._connection is None or _connection() != self._connection:
            raise ClusterError("Ray was shut down while a distmech.Cluster was using it")
        try:
            yield
        except ray.exceptions.RayError as error:
            raise ClusterError(f"the coordinator failed: {reason(error)}") from None


def _connection() -> tuple[str, str] | None:
    if not ray.is_initialized():
        return None
    context = ray.get_runtime_context()
    return context.get_node_id(), context.get_job_id()
