"""Probabilities as people type them: fractions, percentages, and distributions cut to a few digits."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints, sum_by
from distmech.core.errors import InputError, warn
from distmech.core.tolerances import (
    DECIMAL_NOISE,
    MOST_RESCALING,
    MOST_ROUNDING,
    PROBABILITY_NOISE,
    PROBABILITY_TOLERANCE,
    ROUNDING_BY_DIGITS,
    WHOLE_NOISE,
)

_PLAIN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_RATIO = re.compile(rf"([-+]?{_PLAIN}) ?(?:/ ?({_PLAIN})|%)")
_REMAINDER = re.compile(r"1(?: ?- ?(?:[0-9]*\.[0-9]+|[0-9]+/[1-9][0-9]*))+")


def read_ratio(text: str) -> float | None:
    """The value of `1/3`, `25%` or `1 - 0.9 - 0.1`. None for any other text."""
    if len(text) > 100:
        return None
    if not (match := _RATIO.fullmatch(text)):
        return read_remainder(text)
    if match[2] is None:
        return float(match[1] + "e-2")
    return float(match[1]) / float(match[2]) if float(match[2]) else None


def read_remainder(text: str) -> float | None:
    """What other probabilities leave of 1, worked out exactly. Other differences could be ranges or dates."""
    if not _REMAINDER.fullmatch(text):
        return None
    left = 1 - sum(map(Fraction, text.split("-")[1:]))
    return float(left) if left >= 0 else None


def without_noise(probability: Floats) -> Floats:
    """With zero for those that rounding left just below it."""
    noisy = (probability < 0) & (probability >= -PROBABILITY_NOISE)
    return np.where(noisy, 0.0, probability) if noisy.any() else probability


def rounding_slack(probability: Floats) -> Floats:
    """How far each may be from what was meant: 0.33 by 0.005, 0.333 or 0.5 by 0.001, 0.3333 by 0.0001, and so on."""
    slack, probability = np.zeros(len(probability)), probability.clip(0, 2)
    for digits, allowed in ROUNDING_BY_DIGITS.items():
        slack[abs(probability - probability.round(digits)) < DECIMAL_NOISE] = allowed
    return np.where(probability > 0, slack, 0.0)


def explained_by(slack: Floats) -> Floats:
    """A sum of probabilities with this much `rounding_slack` between them must miss 1 by less than this."""
    return np.minimum(slack - WHOLE_NOISE, MOST_ROUNDING + WHOLE_NOISE)


def is_rounded(probability: Floats, group: Ints, total: Floats) -> Bools:
    """For each group of probabilities, whether their rounding can explain why their `total` is not 1."""
    slack = sum_by(group, rounding_slack(probability), len(total))
    return np.asarray(abs(total - 1) < explained_by(slack))


def check_scaling(
    probability: Floats, group: Ints, total: Floats, place: Callable[[int], str], *, rescale: bool
) -> None:
    """Refuse the groups of probabilities that may not be scaled to sum to 1. Unless asked to scale, warn of it."""
    miss = abs(total - 1)
    off, is_near = miss > PROBABILITY_TOLERANCE, miss <= MOST_RESCALING
    if (wrong := off & ~(is_near if rescale else is_rounded(probability, group, total))).any():
        at = int(wrong.argmax())
        hint = (
            " (rows add up: is one repeated? Several agents' rows need an `agent` column)"
            if total[at] > 1 and place(at) != "start"
            else ""
        )
        if is_near[at]:
            hint += "; if they were rounded, set `rescale: true`"
        elif rescale:
            hint += f"; `rescale` mends a sum that is off by {MOST_RESCALING:.1f} at most"
        raise InputError(f"the probabilities sum to {total[at]:.10g}, not 1{hint}", place(at))
    if not rescale:
        worst, more = int(miss.argmax()), int(off.sum()) - 1
        warn(
            f"the probabilities sum to {total[worst]:.10g}; they look rounded, and were scaled to sum to 1"
            + (f", as were those of {more:,} more" if more else "")
            + "; `rescale: true` does so without this warning",
            place(worst),
        )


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
