"""The child process that starts or joins Ray on the caller's behalf, and serves a `Session` over a socket.

Ray changes the signal handlers, logging and limits of the process that connects, prints there, and aborts it on some
errors. All of that happens here instead. This process leads an operating-system session, which holds every process
of a private Ray, so that they can be ended by id whatever state they are in.
"""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from distmech.core.errors import ClusterError
from distmech.runtime.in_process import describe
from distmech.runtime.link import end_session


def start_private(folder: str, processes: int) -> None:
    """Start a Ray under `private_environment`, with `processes` Python processes waiting to become actors."""
    import ray

    skip_unused_services()
    ray.init(
        address="local",
        num_cpus=processes,
        num_gpus=0,
        resources={"TPU": 0},
        include_dashboard=False,
        log_to_driver=False,
        _temp_dir=folder,
    )


def skip_unused_services() -> None:
    """Ray has no switch for these. Each costs a Python process, and the API server holds the metadata probe."""
    from ray._private import node, utils

    for service in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(node.Node, service, lambda *args, **kwargs: None)
    # Ray starts its light agent when the dashboard's libraries are missing.
    setattr(utils, "get_dashboard_dependency_error", ImportError)  # noqa: B010


def join(address: str) -> None:
    import ray

    try:
        ray.init(address=address, log_to_driver=False)
    except ray.exceptions.AuthenticationError:
        raise ClusterError(
            f"the Ray cluster at {address} needs its token, and this one is wrong or missing; "
            "put it in RAY_AUTH_TOKEN or ~/.ray/auth_token (for a cluster with none, set RAY_AUTH_MODE=disabled)"
        ) from None
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())
        if "No node info found" in cause:
            cause = "this machine is not one of its nodes; run the command on a node, or through `ray job submit`"
        raise ClusterError(f"cannot join the Ray cluster at {address}: {cause}") from None


class Driver:
    """What the caller can ask for: `connect`, and then the methods of a `Session`."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._session: Any = None

    def connect(self, address: str | None, workers: int) -> None:
        from distmech.runtime.session import Session

        if address is None:
            start_private(self._folder, workers + 1)
        else:
            join(address)
        self._session = Session(private=address is None)

    def answer(self, method: str, args: tuple[Any, ...]) -> tuple[Any, str | None]:
        try:
            return getattr(self._session or self, method)(*args), None
        except ClusterError as error:
            return None, str(error)
        except Exception as error:
            return None, f"Ray failed: {describe(error)}"


def leave(folder: str) -> NoReturn:
    """Clean up for a caller that no longer can."""
    end_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def leave_with(parent: int, folder: str) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    leave(folder)


def serve(descriptor: int, parent: int, folder: str) -> None:
    os.set_inheritable(descriptor, False)
    threading.Thread(target=leave_with, args=(parent, folder), daemon=True).start()
    caller, driver = Connection(descriptor), Driver(folder)
    try:
        while True:
            caller.send(driver.answer(*caller.recv()))
    finally:
        leave(folder)


if __name__ == "__main__":
    serve(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
