"""What a solver sees of the machines that it runs on. Nothing here knows whether they are Ray's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from distmech.core.result import Progress, Stats

T = TypeVar("T")


@dataclass(frozen=True)
class Shared(Generic[T]):
    """Stands in a job's `args` for a value that each worker is sent once, and keeps. The task gets the value."""

    key: int


@dataclass(frozen=True, eq=False)
class Job:
    """One call, `task(*args)`. What it changes in a `Shared` value stays changed, on that worker alone.

    A free worker takes the oldest waiting job that prefers it, else the oldest that does not avoid it. A job that
    avoids every worker goes to any. `tag` is the caller's own, and never leaves the caller.
    """

    task: Callable[..., Any]
    args: tuple[Any, ...]
    tag: Any = None
    prefer: int | None = None
    avoid: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Done:
    """How a job ended: with the task's `value`, or with a `failure` that says what was raised or lost."""

    job: Job
    worker: int
    seconds: float
    value: Any = None
    failure: str | None = None


@dataclass
class Traffic:
    """Totals for one solve. Messages and bytes count both directions, and stay zero in this process."""

    messages: int = 0
    bytes: int = 0
    bytes_returned: int = 0
    """The part of `bytes` that the workers sent."""
    worker_seconds: float = 0.0
    waiting_seconds: float = 0.0
    """How long the coordinator waited for workers, or stood in for them when there are none."""
    rounds: list[list[float]] = field(default_factory=list)
    """The seconds of each job, in a new list whenever a job was submitted to an idle pool."""


class Pool(Protocol):
    """Workers that run jobs. A worker that dies is replaced; its job comes back as a failure."""

    @property
    def size(self) -> int:
        """The number of workers. Zero means that jobs run in the caller's process, inside `collect`."""

    @property
    def traffic(self) -> Traffic: ...

    def share(self, value: T) -> Shared[T]:
        """Arrays in `value` may be read-only on the workers."""

    def release(self, shared: Shared[Any]) -> None:
        """Let the workers forget a shared value."""

    def submit(self, job: Job) -> None: ...

    def collect(self, timeout: float) -> list[Done]:
        """The jobs that have ended, after waiting up to `timeout` seconds for the first."""

    def abandon(self, job: Job) -> int | None:
        """Give up on a job, which is then never collected. If it is running, gives its worker, which is replaced."""

    def node_of(self, worker: int) -> str:
        """The id of the node that a worker runs on."""

    def running_for(self, job: Job) -> float:
        """Seconds since a ready worker took the job; zero while it waits."""


class Control(Protocol):
    """The line between a running solve and the person who started it."""

    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed. Cheap enough for an inner loop."""

    def report(self, progress: Progress) -> None:
        """Offer a snapshot. The caller sees the latest, a few times a second."""


def stats_of(pool: Pool, seconds: float, **counts: int) -> Stats:
    """A solver's own counts, with the pool's."""
    traffic = pool.traffic
    return Stats(
        seconds=seconds,
        workers=pool.size,
        messages=traffic.messages,
        bytes=traffic.bytes,
        worker_seconds=traffic.worker_seconds,
        **counts,
    )
