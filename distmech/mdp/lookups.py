"""Many small tables over a few features each, read for many states at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Ints, offsets

Scope = tuple[int, ...]
"""The features that a table's axes stand for."""


class ScopeIndex:
    """Numbers the settings of each scope's features as a table's entries are numbered: the last changes fastest."""

    def __init__(self, scopes: Sequence[Scope], sizes: Sequence[int]) -> None:
        strides, counts = [], []
        for scope in scopes:
            count = 1
            for feature in reversed(scope):
                strides.append(count)
                count *= sizes[feature]
            counts.append(count)
        features = np.array([feature for scope in scopes for feature in reversed(scope)], np.intp)
        entries = np.array(strides, np.intp), features, offsets([len(scope) for scope in scopes])
        self._strides = sp.csr_array(entries, (len(scopes), len(sizes)))
        self.first = offsets(counts)
        """Where each table starts if all are laid end to end."""

    def of(self, states: Ints) -> Ints:
        """From feature × run to scope × run."""
        return np.asarray(self._strides @ states)
