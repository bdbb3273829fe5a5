"""The inside of a worker actor: it keeps shared values and runs one job at a time."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import sys
import time
from collections.abc import Sequence
from typing import Any

import ray

from distmech.runtime.in_process import describe
from distmech.runtime.wire import Setup, pack
from distmech.runtime.work import Shared

Pickled = tuple[bytes, Sequence[Any]]
"""A pickle and its out-of-band buffers."""


def apply_setup(setup: Setup) -> None:
    sys.path.extend([path for path in setup.paths if path not in sys.path])
    if setup.folder is not None:
        with contextlib.suppress(OSError):
            os.chdir(setup.folder)
    for module in setup.preload:
        importlib.import_module(module)


class Worker:
    def __init__(self) -> None:
        self._unread: dict[int, Pickled] = {}
        self._values: dict[int, Any] = {}

    def prepare(self, setup: bytes) -> str:
        """Start afresh, and return the id of this node."""
        self._unread.clear()
        self._values.clear()
        apply_setup(pickle.loads(setup))
        return str(ray.get_runtime_context().get_node_id())

    def work(
        self, call: bytes, forget: list[int], small: dict[int, bytes], large_keys: list[int], *large: Pickled
    ) -> tuple[float, bytes, str | None]:
        """Update the shared values, run the call, and return its seconds, its packed value and its failure."""
        for key in forget:
            self._unread.pop(key, None)
            self._values.pop(key, None)
        self._unread.update((key, (data, ())) for key, data in small.items())
        self._unread.update(zip(large_keys, large, strict=True))
        start = time.perf_counter()
        try:
            task, args = pickle.loads(call)
            reply = pack(task(*[self._value(arg.key) if isinstance(arg, Shared) else arg for arg in args]))
        except Exception as error:
            return time.perf_counter() - start, b"", describe(error)
        return time.perf_counter() - start, reply, None

    def _value(self, key: int) -> Any:
        if key not in self._values:
            data, buffers = self._unread[key]
            self._values[key] = pickle.loads(data, buffers=buffers)
            del self._unread[key]
        return self._values[key]
