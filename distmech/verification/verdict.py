"""What checking a certificate found."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What `verify` found. If `accepted`, the rest is proved; `optimal` and `truthful` to a gap of 1e-6."""

    accepted: bool
    reason: str | None = None
    """Why it was rejected."""
    value: float | None = None
    bound: float | None = None
    optimal: bool = False
    truthful: bool = False

    def __bool__(self) -> bool:
        return self.accepted
