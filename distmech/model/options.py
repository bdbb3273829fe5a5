"""What the caller of `solve` asked for."""

from __future__ import annotations

from dataclasses import dataclass

DEFAULT_GAP = 1e-6


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str
    payments: bool = True
    compare: bool = False
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    seed: int = 0
