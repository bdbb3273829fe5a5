"""The caller's end of a run: Ctrl-C goes in, and progress comes out."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from distmech.core.result import Progress

PROGRESS_SECONDS = 0.15


class Console:
    """A `Control` for the caller's process. While it is entered, the first Ctrl-C is noted and the second raises."""

    def __init__(self, show: Callable[[Progress], None] | None) -> None:
        self._show = show
        self._unshown: Progress | None = None
        self._due = -math.inf
        self._interrupted = False
        self._old_handler: Any = None

    def __enter__(self) -> Self:
        # None is a handler that Python could not put back; a process that ignores Ctrl-C goes on ignoring it.
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGINT) not in (None, signal.SIG_IGN):
            self._old_handler = signal.signal(signal.SIGINT, self._on_ctrl_c)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._old_handler is not None:
            signal.signal(signal.SIGINT, self._old_handler)
        if kind is None or issubclass(kind, Exception):
            self.flush()

    def interrupted(self) -> bool:
        if self._unshown is not None and time.monotonic() >= self._due:
            self.flush()
        return self._interrupted

    def report(self, progress: Progress) -> None:
        if self._show is not None:
            self._unshown = progress
            if time.monotonic() >= self._due:
                self.flush()

    def flush(self) -> None:
        """Show the snapshot that was held back, if there is one."""
        progress, self._unshown = self._unshown, None
        if progress is not None and self._show is not None:
            self._show(progress)
            self._due = time.monotonic() + PROGRESS_SECONDS

    def _on_ctrl_c(self, number: int, frame: FrameType | None) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True
