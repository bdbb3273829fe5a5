"""Each measurement gets a fresh process with one thread, so that none warms a cache or fills memory for another."""

from __future__ import annotations

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from distmech.core.errors import DistmechError

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def isolated(function: Callable[..., T], *args: Any, seconds: float | None = None) -> tuple[T, float]:
    """What a module-level function returns, and the peak memory of its process in megabytes.

    After `seconds` the process is killed, which raises `subprocess.TimeoutExpired`.
    """
    child = subprocess.run(
        [sys.executable, "-m", __name__],
        input=pickle.dumps((function, args)),
        capture_output=True,
        timeout=seconds,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().splitlines() or [f"exit code {child.returncode}"]
        raise DistmechError(f"a measurement failed: {said[-1]}")
    outcome: tuple[T, float] = pickle.loads(child.stdout)
    return outcome


def measured(function: Callable[..., T], *args: Any, fresh: bool) -> T:
    """What the function returns, from a `fresh` process or, only to see that a suite works, from this one."""
    if fresh:
        return isolated(function, *args)[0]
    gc.freeze()  # Or each collection before a timed run would walk all that this process holds.
    try:
        return function(*args)
    finally:
        gc.unfreeze()


def _peak_megabytes() -> float:
    try:
        # Unlike the figure from getrusage, this one does not start at the parent's size.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    except OSError:
        pass
    try:
        import resource
    except ImportError:
        import psutil  # type: ignore[import-untyped, unused-ignore]

        memory = psutil.Process().memory_info()
        return float(getattr(memory, "peak_wset", memory.rss)) / 1e6  # Windows keeps the peak under this name.
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with os.fdopen(os.dup(1), "wb") as reply:
        os.dup2(2, 1)
        function, args = pickle.load(sys.stdin.buffer)
        pickle.dump((function(*args), _peak_megabytes()), reply)


if __name__ == "__main__":
    _serve()
