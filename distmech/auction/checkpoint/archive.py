"""A checkpoint's file: a NumPy .npz archive without pickles.

`header` is JSON: the format, what the file belongs to, and an entry for each problem.
"""

from __future__ import annotations

import io
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.errors import InputError, located
from distmech.io.files import check_writable, write_bytes

CHECKPOINT_FORMAT = 2
NODE_ARRAYS = ("agent", "parent", "rank", "bound", "kit_counts", "kits", "policy_lengths", "policies")
"""The names in the file. `kits` holds the need sets that each node was split along."""
_LEAST_SECONDS = 0.5
_SHARE_OF_TIME = 0.05
_WAY_OUT = "delete it to start again, or choose another file"


class Archive:
    """`identity` says which scenario, method and masking the work belongs to. Without a file, the arrays are empty."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self._path, self._identity, self._due = path, identity, 0.0
        self.arrays: dict[str, Any] = {name: np.zeros(0) for name in NODE_ARRAYS}
        self.version = CHECKPOINT_FORMAT
        """The format of the entries and arrays."""
        self.entries: dict[str, dict[str, Any]] = {}
        self.trouble: str | None = None
        """Why the last save failed. The auction goes on without it."""
        with located(str(path)):
            check_writable(path)
            if path.exists():
                self._read()

    def save_if_due(self, gather: Callable[[], None]) -> None:
        """`gather` brings the entries and the arrays up to date."""
        if time.perf_counter() >= self._due:
            self.save(gather)

    def save(self, gather: Callable[[], None] = lambda: None) -> None:
        began = time.perf_counter()
        gather()
        header = {
            "format": CHECKPOINT_FORMAT,
            "kind": "checkpoint",
            "identity": self._identity,
            "problems": self.entries,
        }
        archive = io.BytesIO()
        np.savez(archive, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **self.arrays)
        try:
            write_bytes(self._path, archive.getvalue())
            self.trouble = None
        except InputError as error:
            self.trouble = f"The checkpoint {self._path} {error.cause}."
        now = time.perf_counter()
        self._due = now + max(_LEAST_SECONDS, (now - began) / _SHARE_OF_TIME)

    def _read(self) -> None:
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                version, identity = header["format"], header["identity"]
                if version in (1, CHECKPOINT_FORMAT) and identity == self._identity:
                    self.arrays |= {name: archive[name] for name in archive.files if name != "header"}
                    self.version, self.entries = version, header["problems"]
        except Exception:
            raise InputError(f"is torn, or is not a checkpoint; {_WAY_OUT}") from None
        if version not in (1, CHECKPOINT_FORMAT):
            raise InputError(
                f"has format {version}, and this version reads up to format {CHECKPOINT_FORMAT}; {_WAY_OUT}"
            )
        others = {"scenario": "another scenario", "method": "another method", "masked": "other masking"}
        for key, other in (others | {"seed": "another seed"}).items():
            if identity.get(key) != self._identity.get(key):
                raise InputError(f"is the checkpoint of a run with {other}; {_WAY_OUT}")
