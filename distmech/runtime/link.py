"""The caller's hold on a driver process, whose `Session` it uses as if it were here."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from multiprocessing.connection import Pipe
from typing import Any

from distmech.core.errors import ClusterError
from distmech.runtime.address import reach
from distmech.runtime.environment import joining_environment, make_folder, private_environment
from distmech.runtime.wire import Setup, StatusUpdate

START_SECONDS = 90.0
JOIN_SECONDS = 30.0
CLOSE_SECONDS = 5.0


class Link:
    """With no `address`, the driver starts a private Ray. Call `close` whatever happens after construction."""

    def __init__(self, address: str | None) -> None:
        self._address = address
        self._idle = False
        loopback = address is None or reach(address)
        self._folder = folder = make_folder()
        try:
            self._line, far_end = Pipe()
            arguments = [str(far_end.fileno()), str(os.getpid()), str(folder)]
            with far_end, (folder / "driver.log").open("wb") as log:
                self._driver = subprocess.Popen(
                    [sys.executable, "-P", "-m", "distmech.runtime.driver", *arguments],
                    env=private_environment(folder) if address is None else joining_environment(loopback),
                    cwd=folder if address is None else None,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[far_end.fileno()],
                    start_new_session=True,
                )
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def open(self, workers: int | None, setup: Setup, must_fit: bool) -> int:
        self._ask("connect", self._address, workers, timeout=JOIN_SECONDS if self._address else START_SECONDS)
        return int(self._ask("open", workers, setup, must_fit))

    def begin(self, setup: Setup, call: bytes) -> None:
        self._ask("begin", setup, call)

    def poll(self, stop: bool) -> StatusUpdate:
        update: StatusUpdate = self._ask("poll", stop)
        return update

    def close(self) -> None:
        """A private Ray holds nothing worth saving, so its processes are simply killed."""
        try:
            if self._address is not None and self._idle:
                with contextlib.suppress(ClusterError):
                    self._ask("close", timeout=CLOSE_SECONDS)
        finally:
            end_session(self._driver.pid)
            self._driver.wait()
            self._line.close()
            shutil.rmtree(self._folder, ignore_errors=True)

    def _ask(self, method: str, *args: Any, timeout: float | None = None) -> Any:
        self._idle = False
        ray = "the local Ray" if self._address is None else f"the Ray cluster at {self._address}"
        try:
            self._line.send((method, args))
            if not self._line.poll(timeout):
                raise ClusterError(f"{ray} did not answer within {timeout:.0f} s{self._last_words()}")
            value, problem = self._line.recv()
        except (EOFError, OSError):
            raise ClusterError(f"{ray} was lost{self._last_words()}") from None
        if problem is not None:
            raise ClusterError(problem)
        self._idle = True
        return value

    def _last_words(self) -> str:
        try:
            lines = (self._folder / "driver.log").read_text(errors="replace").strip().splitlines()
        except OSError:
            return ""
        return f"; its last message was: {lines[-1][:500]}" if lines else ""


def end_session(leader: int) -> None:
    """Kill every process, but this one, in the operating-system session that `leader` started, and see them gone."""
    import psutil  # type: ignore[import-untyped, unused-ignore]

    deadline = time.monotonic() + CLOSE_SECONDS
    while time.monotonic() < deadline:
        alive = False
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if pid not in (0, os.getpid()) and os.getsid(pid) == leader:
                    os.kill(pid, signal.SIGKILL)
                    alive |= psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        if not alive:
            return
        time.sleep(0.005)
