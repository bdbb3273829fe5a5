"""Limits on the rounding of floats, and on the work that may be spent where floats are not enough."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from distmech.core.tolerances import SPARE_ROUNDINGS, UNIT_ROUNDOFF

MOST_OPERATIONS = 30_000_000
"""Operations on long decimals, or their like, for one certificate: some ten seconds. They are counted and not timed,
so that every machine gives the same verdict."""


class TooMuchWork(Exception):
    """The operations are used up."""


@dataclass
class WorkBudget:
    """Floats are enough for an agent's bound or value if their error is within `accuracy`."""

    accuracy: float
    operations: int = 0

    def spend(self, operations: int) -> None:
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            raise TooMuchWork


def rounding(terms: Any) -> Any:
    """The most that a sum of this many products is off, as a share of their sizes added up."""
    return (terms + SPARE_ROUNDINGS) * UNIT_ROUNDOFF


def as_written(number: float) -> Fraction:
    """The decimal that a float of the scenario stands for."""
    return Fraction(repr(float(number)))


def rounded_up(number: Fraction) -> float:
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


def sum_up(terms: Iterable[float]) -> float:
    """At least the sum of some upper bounds. Minus infinity stands for an empty case, so it decides."""
    listed = list(terms)
    if -math.inf in listed:
        return -math.inf
    total = math.fsum(listed)
    return math.nextafter(total, math.inf) if total else 0.0
