"""The environment variables under which Ray is started or joined. docs/internals/architecture.md gives the reasons."""

from __future__ import annotations

import os
import secrets
import site
import sys
import tempfile
from pathlib import Path

from distmech.core.compiled import CACHE_VARIABLE, cache_root

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
}
LONGEST_TEMP = 18
"""A socket's path holds 103 bytes, and the private folder's name and Ray's own names take 85 of them."""


def make_folder() -> Path:
    """A new folder that only this user can read, with a path short enough for Ray's sockets."""
    usual = tempfile.gettempdir()
    fits = len(os.fsencode(usual)) <= LONGEST_TEMP and usual.isascii() and " " not in usual
    return Path(tempfile.mkdtemp(prefix="distmech-", dir=usual if fits else "/tmp"))


def import_paths() -> tuple[str, ...]:
    """Where this process finds its modules, distmech included, however that was installed."""
    paths = [*sys.path, str(Path(__file__).parents[2])]
    return tuple(dict.fromkeys(os.path.abspath(path) for path in paths))


def private_environment(folder: Path) -> dict[str, str]:
    """For a Ray on loopback that keeps to `folder`. None of the caller's own Ray settings get through."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")  # In HOME, this stops the cloud metadata probe.
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "OTEL_"))},
        **_common(),
        **LOOPBACK,
        **dict.fromkeys(["HOME", "TMPDIR", "RAY_TMPDIR"], str(folder)),
        CACHE_VARIABLE: str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_enable_metrics_collection": "0",
    }


def joining_environment(loopback: bool) -> dict[str, str]:
    """For joining a cluster, with the caller's token. Ray would swap a loopback address for the network's."""
    return {
        **os.environ,
        **_common(),
        **(LOOPBACK if loopback else {}),
        "RAY_gcs_server_request_timeout_seconds": "5",
    }


def _common() -> dict[str, str]:
    return {**QUIET, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(import_paths())}
