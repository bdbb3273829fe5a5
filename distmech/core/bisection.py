"""Many searches at once, each within its own short run of a sorted array."""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Floats, Ints


def last_at_most(values: Floats, first: Ints, last: Ints, bounds: Floats, longest: int) -> Ints:
    """For each search, the last place from `first` to `last` whose value is at most its bound, or else `first`.

    No run has more than `longest` places. This is several times as fast as searching the whole array.
    """
    at = first.copy()
    for power in reversed(range((longest - 1).bit_length())):
        probe = np.minimum(at + (1 << power), last)
        at += (probe - at) * (values.take(probe) <= bounds)
    return at
