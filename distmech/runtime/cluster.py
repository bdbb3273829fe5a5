"""Ray actors that stay up across runs."""

from __future__ import annotations

import contextlib
import numbers
import os
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from distmech.core.errors import ClusterError, InputError, TooLargeError, quoted
from distmech.core.result import Progress
from distmech.runtime.console import Console

if TYPE_CHECKING:
    from distmech.runtime.link import Link
    from distmech.runtime.session import Session
    from distmech.runtime.wire import Setup

T = TypeVar("T")


class Cluster:
    """A coordinator and workers that many solves can share, so that only the first pays for starting them.

    Solves from several threads take turns, and nothing carries over from one solve to the next.

    Args:
        workers: The number of workers. Without an address, they run on a private Ray on this machine, or on the Ray
            that this process has already started.
        address: "auto" or the head's HOST:PORT, to join a cluster. By default it gives a worker for each free CPU.
        preload: Modules that the actors import as they start.

    Example:
        >>> with Cluster(workers=2) as cluster:
        ...     result = distmech.solve(distmech.load("scenarios/trucks.yaml"), cluster=cluster)
        >>> result.stats.workers
        2
    """

    def __init__(self, workers: int | None = None, address: str | None = None, *, preload: Sequence[str] = ()) -> None:
        self._wanted = _checked_workers(workers, address)
        self._address = address
        self._preload = _checked_modules(preload)
        self._turn = threading.RLock()
        self._closed = False
        self._session: Link | Session | None = None
        self._end_session: Callable[[], object] = lambda: None
        self._workers = 0
        self._open()

    @property
    def workers(self) -> int:
        """The number of workers."""
        return self._workers

    def close(self) -> None:
        """End the actors, and Ray too if it was started for them. Closing twice does no harm."""
        self._closed = True
        self._drop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Cluster(workers={self._workers}, address={self._address!r})"

    def _run(
        self,
        main: Callable[..., T],
        args: tuple[Any, ...],
        progress: Callable[[Progress], None] | None,
        preload: Sequence[str],
    ) -> T:
        from distmech.runtime.wire import pack, replay

        setup, call = self._setup(_checked_modules(preload)), pack((main, args))
        with self._turn:
            if self._closed:
                raise InputError("this cluster is closed; make a new one")
            session = self._session or self._open()
            with Console(progress) as console:
                try:
                    session.begin(setup, call)
                    while True:
                        update = session.poll(console.interrupted())
                        for snapshot in update.snapshots:
                            console.report(snapshot)
                        if update.outcome is not None:
                            break
                except BaseException:
                    # `main` may still be running, and only the end of its actor stops it. The next run starts anew.
                    self._drop()
                    raise
        return cast(T, replay(update.outcome))

    def _open(self) -> Link | Session:
        self._session = session = _new_session(self._address)
        self._end_session = weakref.finalize(self, _close_in_owner, session, os.getpid())
        try:
            self._workers = session.open(self._wanted, self._setup(()), self._address is not None)
        except BaseException:
            self._drop()
            raise
        return session

    def _drop(self) -> None:
        self._session = None
        self._end_session()

    def _setup(self, preload: tuple[str, ...]) -> Setup:
        from distmech.runtime.environment import import_paths
        from distmech.runtime.wire import Setup

        folder = None
        with contextlib.suppress(OSError):
            folder = os.getcwd() if self._address is None else None
        return Setup(import_paths(), folder, self._preload + preload)


def _new_session(address: str | None) -> Link | Session:
    """A session on this process's own Ray if it has one and `address` names no other; else through a driver."""
    from distmech.runtime.address import find_cluster
    from distmech.runtime.link import Link

    ray: Any = sys.modules.get("ray")
    connected = ray is not None and ray.is_initialized()
    if connected and (address in (None, "auto") or address == ray.get_runtime_context().gcs_address):
        from distmech.runtime.session import Session

        return Session()
    if os.name != "posix":
        raise ClusterError("starting or joining Ray needs Linux or macOS; leave out workers and address")
    try:
        return Link(find_cluster() if address == "auto" else address)
    except OSError as error:
        raise ClusterError(f"cannot start a process for Ray: {error}") from None


def _close_in_owner(session: Link | Session, owner: int) -> None:
    """A forked child inherits the object, but the actors are its parent's."""
    if os.getpid() == owner:
        session.close()


def _checked_workers(workers: object, address: object) -> int | None:
    from distmech.runtime.address import split

    if address is not None and address != "auto":
        split(address)
    if workers is None:
        if address is None:
            raise InputError("a cluster needs a number of workers, an address, or both")
        return None
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or int(workers) < 1:
        raise InputError(f"workers must be a whole number, 1 or more, not {quoted(workers)}")
    limit = max(32, 4 * (os.cpu_count() or 1))
    if address is None and int(workers) > limit:
        raise TooLargeError(
            f"{workers} workers are too many for this machine, where the limit is {limit}; "
            "ask for fewer, or give a cluster's address"
        )
    return int(workers)


def _checked_modules(preload: Sequence[str]) -> tuple[str, ...]:
    if isinstance(preload, str) or not all(isinstance(name, str) for name in preload):
        raise InputError(f"preload must be a list of module names, not {quoted(preload)}")
    return tuple(preload)
