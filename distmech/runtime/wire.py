"""Values as bytes, so that they can be counted, and only the processes that use them need to read them."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distmech.core.errors import DistmechError, InputError
from distmech.core.result import Progress
from distmech.runtime.in_process import describe


@dataclass(frozen=True)
class Setup:
    """What every actor does before a run: extend its import path, change folder and import modules."""

    paths: tuple[str, ...]
    folder: str | None
    preload: tuple[str, ...]


@dataclass(frozen=True)
class StatusUpdate:
    """What a run has to say since it was last asked. `outcome`, from `capture`, comes once, at the end."""

    snapshots: tuple[Progress, ...] = ()
    outcome: bytes | None = None


def pack(value: object, keep_in_band: Callable[[pickle.PickleBuffer], bool] | None = None) -> bytes:
    """Pickle a value, closures included."""
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return bytes(cloudpickle.dumps(value, protocol=5, buffer_callback=keep_in_band))
    except Exception as error:
        raise InputError(f"a value cannot be sent between processes: {describe(error)}") from error


def capture(call: Callable[[], object]) -> bytes:
    """Pack what a call returns or raises, for `replay` in another process."""
    try:
        return pack((call(), None))
    except Exception as error:
        trace = "In the coordinator:\n" + traceback.format_exc()
        try:
            if not isinstance(error, DistmechError):
                error.add_note(trace)
            outcome = pack((None, error))
            pickle.loads(outcome)
        except Exception:
            return pack((None, RuntimeError(f"{describe(error)}\n{trace}")))
        return outcome


def replay(outcome: bytes) -> Any:
    """Return or raise what the captured call did."""
    value, error = pickle.loads(outcome)
    if error is not None:
        raise error
    return value
