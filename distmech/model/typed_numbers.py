"""Numbers as people type them: fractions, percentages, and probabilities cut to a few digits."""

from __future__ import annotations

import re

import numpy as np

from distmech.model.arrays import Bools, Floats, Ints

PROBABILITY_TOLERANCE = 1e-6
"""Probabilities that sum to within this of 1 are scaled to sum to 1 without a word."""
MOST_ROUNDING = 0.02

_PLAIN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_RATIO = re.compile(rf"([-+]?{_PLAIN}) ?(?:/ ?({_PLAIN})|%)")


def read_ratio(text: str) -> float | None:
    """The value of `1/3` or `25%`. None for any other text."""
    if len(text) > 100 or not (match := _RATIO.fullmatch(text)):
        return None
    if match[2] is None:
        return float(match[1] + "e-2")
    return float(match[1]) / float(match[2]) if float(match[2]) else None


def rounding_slack(probability: Floats) -> Floats:
    """How far each may be from what was meant: 0.33 by 0.005, 0.333 or 0.5 by 0.001, 0.3333 by 0.0001, and so on."""
    slack, probability = np.zeros(len(probability)), probability.clip(0, 2)
    for digits, allowed in (6, 1e-6), (5, 1e-5), (4, 1e-4), (3, 1e-3), (2, 5e-3), (1, 1e-3):
        slack[abs(probability - probability.round(digits)) < 1e-12] = allowed
    return np.where(probability > 0, slack, 0.0)


def is_rounded(probability: Floats, group: Ints, total: Floats) -> Bools:
    """For each group of probabilities, whether their rounding can explain why their `total` is not 1."""
    slack = np.bincount(group, rounding_slack(probability), len(total))
    return np.asarray(abs(total - 1) < np.minimum(slack - 1e-9, MOST_ROUNDING + 1e-9))
