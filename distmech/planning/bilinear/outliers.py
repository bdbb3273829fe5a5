"""Rewards so much larger than the rest that floating point cannot search both at once, such as a forbidding penalty."""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Floats

_JUMP_BITS = 15
"""Sizes with nothing between them over this many powers of two, some 30,000 times, belong to different scales."""
_STEP_BITS = 10
"""A cap is some 1,000 times the sizes below it: enough to forbid, and it costs the search only three digits."""


def caps(numbers: Floats, above: float = 0.0) -> list[float]:
    """Rising sizes to cut the outliers down to, all over `above`. There are none if the numbers are of one scale."""
    exponents = np.frexp(numbers[numbers != 0])[1]
    if not len(exponents):
        return []
    present = np.bincount(exponents - exponents.min()).nonzero()[0] + exponents.min()
    jumps = (np.diff(present) > _JUMP_BITS) & (2.0 ** present[:-1] > above)
    if not jumps.any():
        return []
    first = int(present[jumps.argmax()]) + _STEP_BITS
    return [2.0**exponent for exponent in range(first, int(present[-1]) - _STEP_BITS // 2, _STEP_BITS)]
