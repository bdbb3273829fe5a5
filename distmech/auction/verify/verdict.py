"""What checking a certificate found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.core.arrays import Floats

LARGEST_NUMBER = 1e151
"""The product of two numbers of a certificate cannot overflow."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What `verify` found. If the certificate is accepted, the rest is proved.

    Attributes:
        accepted: Whether the certificate proves what it claims.
        reason: Why it was rejected.
        value: What the allocation earns.
        bound: What no allocation can beat.
        optimal: Whether the two are within the default gap.
        truthful: Whether the payments are VCG's, as closely as in a truthful result.
        minimize: Whether the value is a cost, and the bound a lower bound on it.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> result = distmech.solve(model, payments=False, certificate="proof.json")
        >>> verdict = distmech.verify(model, "proof.json")
        >>> verdict.accepted, verdict.optimal, verdict.truthful
        (True, True, False)
    """

    accepted: bool
    reason: str | None = None
    value: float | None = None
    bound: float | None = None
    optimal: bool = False
    truthful: bool = False
    minimize: bool = False

    def __bool__(self) -> bool:
        return self.accepted


class Refuted(Exception):
    """The certificate does not prove what it says."""


def require(holds: Any, reason: str) -> None:
    if not holds:
        raise Refuted(reason)


def finite(numbers: Any, shape: tuple[int, ...] = ()) -> Floats:
    array = np.array(numbers, float)
    require(array.shape == shape and (abs(array) < LARGEST_NUMBER).all(), "a number is missing, or is not finite")
    return array
