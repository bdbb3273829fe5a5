"""Array types, and the few operations on ragged arrays that the solvers share."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A SciPy sparse array, in compressed rows unless said otherwise."""


def offsets(lengths: NDArray[Any] | list[int]) -> Ints:
    """Where each run starts when runs of these lengths are laid end to end, and then where the last one stops."""
    starts = np.zeros(len(lengths) + 1, np.intp)
    np.add.accumulate(lengths, dtype=np.intp, out=starts[1:])
    return starts


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges `start .. start + length`, laid end to end."""
    ends = lengths.cumsum()
    indices: Ints = (starts - ends + lengths).repeat(lengths)
    indices += np.arange(len(indices))
    return indices


def owners(starts: Ints) -> Ints:
    """For each element, the run that it lies in. The inverse of `offsets`."""
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def sum_by(group: Ints, amounts: NDArray[Any], groups: int = 0) -> Floats:
    """The total of each group's amounts, for at least so many groups."""
    return np.bincount(group, amounts, groups).astype(float, copy=False)


def distinct(codes: Ints) -> Ints:
    """The different values among some indices, in the order in which they first appear."""
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return codes.take(np.sort(first[first < len(codes)]))


def ranks(keys: Ints) -> tuple[Ints, Ints]:
    """The different keys in rising order, and each key's place among them. Keys that lie close need no sorting."""
    if keys.max(initial=0) > 4 * len(keys):
        different, places = np.unique(keys, return_inverse=True)
        return different, places
    present = np.bincount(keys) > 0
    return present.nonzero()[0], (present.cumsum() - 1)[keys]


def last_at_most(values: Floats, first: Ints, last: Ints, bounds: Floats, longest: int) -> Ints:
    """For each search, the last place from `first` to `last` whose value is at most its bound, or else `first`.

    Each search has its own run of sorted values, and no run has more than `longest` places. This is several times as
    fast as searching the whole array.
    """
    at = first.copy()
    for power in reversed(range((longest - 1).bit_length())):
        probe = np.minimum(at + (1 << power), last)
        at += (probe - at) * (values.take(probe) <= bounds)
    return at
