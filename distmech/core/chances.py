"""Distributions that a user gives one at a time, as `{name: probability}`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from distmech.core.errors import InputError
from distmech.core.notices import warn
from distmech.core.tolerances import PROBABILITY_TOLERANCE
from distmech.core.typed_numbers import is_rounded


def check_sum(chances: Mapping[str, float], *place: str) -> None:
    """Refuse probabilities that miss 1 by more than their rounding explains."""
    total = sum(chances.values())
    if abs(total - 1) <= PROBABILITY_TOLERANCE:
        return
    one_group = np.zeros(len(chances), np.intp)
    if total > 2 or not is_rounded(np.array([*chances.values()]), one_group, np.array([total])):
        raise InputError(f"the probabilities sum to {total:.10g}, not 1", *place)


def looks_rounded(chances: Mapping[str, float]) -> bool:
    """Whether probabilities that passed `check_sum` deserve a warning."""
    return abs(sum(chances.values()) - 1) > PROBABILITY_TOLERANCE


def warn_of_rounding(rounded: Iterable[tuple[Mapping[str, float], *tuple[str, ...]]]) -> None:
    """One warning for all these probabilities, each with its place. It names those that are furthest off."""
    if found := list(rounded):
        chances, *place = max(found, key=lambda each: abs(sum(each[0].values()) - 1))
        more = f", as were those of {len(found) - 1:,} more" * (len(found) > 1)
        said = f"the probabilities sum to {sum(chances.values()):.10g}; they look rounded, and were scaled to sum to 1"
        warn(said + more, *place)
