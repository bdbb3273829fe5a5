"""Starting Ray actors, and saying why one did not start."""

from __future__ import annotations

import functools
import hashlib
import importlib
import socket
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distmech.runtime.environment import ONE_THREAD

START_SECONDS = 60.0
"""How long one actor may take to start."""


@dataclass(frozen=True)
class Scheduling:
    """Where an actor goes. With no `node`, actors are spread; a `node` that is gone stands for any other."""

    cpus: int = 0
    node: str | None = None
    private: bool = False
    """A private Ray already has the actors' environment, so its waiting processes can be used as they are."""


def start_actor(inside: type, paths: tuple[str, ...], scheduling: Scheduling, threads: int = 1) -> Any:
    """An actor whose `call(method, *args)` goes to a new instance of `inside`.

    The first call should carry only built-in types: a node without distmech could read no others, nor say why.
    """
    strategy = "SPREAD" if scheduling.node is None else NodeAffinitySchedulingStrategy(scheduling.node, soft=True)
    options: dict[str, Any] = {"num_cpus": scheduling.cpus, "scheduling_strategy": strategy, "max_concurrency": threads}
    if not scheduling.private:
        options["memory"] = 1  # Ray puts an actor that claims nothing on a random node, whatever the strategy.
        options["runtime_env"] = {"env_vars": dict(ONE_THREAD)}
    version = None if scheduling.private else _own_version()
    shell = _shell().options(enable_task_events=False, **options)
    return shell.remote(paths, inside.__module__, inside.__name__, version)


def reason(error: BaseException) -> str:
    """One of Ray's errors in a line or so, without its wrapping."""
    cause = error.cause if isinstance(error, ray.exceptions.RayTaskError) else error
    return " ".join(str(cause).split())[:500]


def _version_finder() -> Callable[[], str]:
    # A local function travels by value, so it also works on a node whose distmech does not have it.
    def version() -> str:
        """A hash of the source, as many commits share one version number."""
        package, digest = Path(str(importlib.import_module("distmech").__file__)).parent, hashlib.sha256()
        for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
        return digest.hexdigest()[:12]

    return version


_own_version = functools.cache(_version_finder())


@functools.cache
def _shell() -> Any:
    find_version = _version_finder()

    # A local class travels by value. It can extend the import path first, and can report a node without distmech.
    class DistmechActor:
        def __init__(self, paths: tuple[str, ...], module: str, name: str, version: str | None) -> None:
            sys.path.extend([path for path in paths if path not in sys.path])
            self.problem = None
            try:
                if version is not None and (found := find_version()) != version:
                    self.problem = (
                        f"{socket.gethostname()} has another version of distmech (source {found}, and the caller's is "
                        f"{version}); install the same version on every node"
                    )
                    return
                self.inside = getattr(importlib.import_module(module), name)()
            except Exception as error:
                self.problem = (
                    f"distmech cannot be imported on {socket.gethostname()} ({error}); "
                    "install the same version of it on every node"
                )

        def call(self, method: str, *args: Any) -> Any:
            if self.problem is not None:
                raise ImportError(self.problem)
            return getattr(self.inside, method)(*args)

    return ray.remote(DistmechActor)
