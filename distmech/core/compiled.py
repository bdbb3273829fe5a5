"""Kernels that Numba compiles, and the folder in which they are kept.

Compiling takes some seconds, so it is done once for each version of the code, by a process of its own. A solve can
then go on with other work, or stop, while it waits.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

CACHE_VARIABLE = "DISTMECH_CACHE"
_PACKAGE = Path(__file__).parents[1]
_POLL_SECONDS = 0.05
_QUICKER = {"NUMBA_OPT": "2", "NUMBA_LOOP_VECTORIZE": "0"}
"""The kernels' loops are too short to gain from more, and they compile in little over half the time."""
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""A kernel may not allocate, which spares it all counting of references to arrays."""


def cache_root() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("distmech"))


@functools.cache
def _folder() -> Path:
    """Numba notices a change only in a kernel's own file, so the folder is named after all that goes into them."""
    digest = hashlib.sha256(f"{sys.version} {metadata.version('numba')} {_PACKAGE}".encode())
    for kernels in sorted({path.parent for path in _PACKAGE.rglob("*_kernels.py")}):
        for path in [*sorted(kernels.glob("*_kernels.py")), kernels / "model.py", _PACKAGE / "core" / "tolerances.py"]:
            digest.update(path.read_bytes())
    folder = cache_root() / digest.hexdigest()[:16]
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return folder
    # With nowhere to keep them, each process compiles its own.
    private = Path(tempfile.mkdtemp(prefix="distmech-"))
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    (private / folder.name).mkdir()
    return private / folder.name


def kernel(function: Function) -> Function:
    """Compile a function when it is first called. The result is kept on disk."""
    import numba

    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(_folder())
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        settings.CACHE_DIR = before


def subroutine(function: Function) -> Function:
    """The same for a function that only kernels call. With no entry from Python, it compiles much sooner."""
    import numba

    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class Compilation:
    """The kernels that a module's `warm_up` function calls."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._process: subprocess.Popen[bytes] | None = None

    def is_ready(self) -> bool:
        """Whether waiting is over. If they are not compiled yet, that is begun."""
        if self._process is not None:
            return self._process.poll() is not None
        if self._marker.exists():
            return True
        paths = os.pathsep.join([str(_PACKAGE.parent), *filter(None, sys.path)])
        environment = os.environ | _QUICKER | {CACHE_VARIABLE: str(_folder().parent), "PYTHONPATH": paths}
        command = [sys.executable, "-P", "-m", __name__, self._module]
        quiet: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        try:
            self._process = subprocess.Popen(command, env=environment, start_new_session=True, **quiet)
        except OSError:
            return True  # As after any failure of that process, the first call compiles them here.
        return False

    def wait(self, tick: Callable[[], None]) -> None:
        while not self.is_ready():
            tick()
            assert self._process is not None
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_POLL_SECONDS)

    def run(self) -> None:
        importlib.import_module(self._module).warm_up()
        self._marker.touch()

    @property
    def _marker(self) -> Path:
        return _folder() / f"{self._module}.compiled"


if __name__ == "__main__":
    Compilation(sys.argv[1]).run()
