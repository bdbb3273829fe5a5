"""What the caller of `solve` asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from distmech.core.tolerances import DEFAULT_GAP as DEFAULT_GAP

if TYPE_CHECKING:
    from distmech.core.arrays import Floats


@dataclass(frozen=True)
class PrimalDual:
    """A claim that `primal` solves a linear program, with a multiplier for each row, `dual`, as the proof."""

    primal: Floats
    dual: Floats


Behaviour = str | Callable[[PrimalDual], object]
"""A built-in kind of misbehaviour, or a function from the honest answer to the one that is sent."""


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str
    payments: bool = True
    compare: bool = False
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    seed: int = 0
    restarts: int | None = None
    misbehave: Mapping[str, Behaviour] = field(default_factory=dict)
    reply_timeout: float | None = None
    mask: bool = False
    certificate: Path | None = None
    checkpoint: Path | None = None
