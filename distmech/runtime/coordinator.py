"""The inside of the coordinator actor: it holds the workers and runs each solver's `main`."""

from __future__ import annotations

import pickle
import threading
from collections import deque

from distmech.core.errors import ClusterError
from distmech.core.result import Progress
from distmech.runtime.in_process import describe
from distmech.runtime.ray_pool import RayPool
from distmech.runtime.wire import Setup, StatusUpdate, capture
from distmech.runtime.worker import apply_setup
from distmech.runtime.worker_set import WorkerSet


class Mailbox:
    """The `Control` of one run. `main` writes to it in one thread while the caller's polls read it in another."""

    def __init__(self) -> None:
        self.stop = False
        self._reported = False
        self._first: deque[Progress] = deque()
        self._latest: deque[Progress] = deque(maxlen=1)
        self._reading = threading.Lock()

    def interrupted(self) -> bool:
        return self.stop

    def report(self, progress: Progress) -> None:
        (self._latest if self._reported else self._first).append(progress)
        self._reported = True

    def take(self) -> tuple[Progress, ...]:
        with self._reading:
            latest = [self._latest.pop()] if self._latest else []
            return (self._first.pop(), *latest) if self._first else tuple(latest)


class Coordinator:
    """Its methods are called from several threads. Runs are numbered, so that a late poll cannot touch the next."""

    def __init__(self) -> None:
        self._workers: WorkerSet
        self._busy = threading.Lock()
        self._mailboxes: dict[int, Mailbox] = {}

    def hire(self, order: bytes) -> bytes:
        workers, setup, scheduling = pickle.loads(order)
        self._workers = WorkerSet(workers, setup, scheduling)
        return capture(lambda: self._get_ready(setup))

    def run(self, number: int, setup: Setup, call: bytes) -> StatusUpdate:
        mailbox = Mailbox()

        def solve() -> object:
            self._get_ready(setup)
            main, args = pickle.loads(call)
            return main(RayPool(self._workers), mailbox, *args)

        with self._busy:
            self._mailboxes = {number: mailbox}
            outcome = capture(solve)
        return StatusUpdate(mailbox.take(), outcome)

    def poll(self, number: int, stop: bool) -> StatusUpdate:
        mailbox = self._mailboxes.get(number)
        if mailbox is None:
            return StatusUpdate()
        mailbox.stop |= stop
        return StatusUpdate(mailbox.take())

    def tidy(self) -> None:
        """Free what the last run left on the workers, once its result is on its way."""
        with self._busy:
            self._workers.reset()

    def _get_ready(self, setup: Setup) -> None:
        self._workers.reset(setup)
        try:
            apply_setup(setup)
        except Exception as error:
            raise ClusterError(f"the coordinator could not start: {describe(error)}") from None
        self._workers.wait_until_ready()
