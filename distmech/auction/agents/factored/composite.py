"""The composite ALP (Dolgov 2006, 7.16): the occupancy too is a weighted sum of basis functions.

Each dual basis function is one action under a distribution in which the features are independent, so every coefficient
is the mean of a small table and the induced width does not matter. The first ones fix three neighbouring features and
leave the rest uniform. Functions that fix every feature are then added, until the program is feasible.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from distmech.auction.agents.factored.alp import ALP, Triplets
from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.process import MOST_ENTRIES, Factor, Process
from distmech.auction.agents.factored.widening import further_states
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import CANCELLED_MEAN

_NEIGHBOURHOOD, _MOST_SETTINGS = 3, 64
"""The most features that one of the first dual basis functions fixes, and the most settings that they may have."""
_MOST_FUNCTIONS = 1000
"""Each has a dense row."""


def composite_alp(process: Process, tick: Callable[[], None] = lambda: None) -> ALP:
    """It has a solution that takes no resources."""
    basis = Basis(process)
    if basis.count > _MOST_FUNCTIONS:
        raise TooLargeError(
            f"the composite ALP would have a dense row for each of {basis.count:,} basis functions, and the limit is "
            f"{_MOST_FUNCTIONS:,}; use a smaller basis"
        )
    factors = [*process.amounts, *basis.flows()]
    fixed = np.hstack([_neighbourhoods(process), further_states(process, basis, factors, tick)])
    return _built(process, basis, factors, fixed)


def _neighbourhoods(process: Process) -> Ints:
    """Feature × distribution: the state that it fixes, or -1."""
    groups = process.neighbourhoods(_NEIGHBOURHOOD, _MOST_SETTINGS)
    settings = [(group, each) for group in groups for each in itertools.product(*map(range, process.shape(group)))]
    fixed = np.full((len(process.sizes), len(settings)), -1)
    for column, (group, setting) in enumerate(settings):
        fixed[group, column] = setting
    return fixed


def _built(process: Process, basis: Basis, factors: list[Factor], fixed: Ints) -> ALP:
    """Each distribution has a shared column for the usual factors. For what an action changes, it has another if the
    action is free or changes something that depends on a fixed feature."""
    count, accounts = fixed.shape[1], process.first_flow + basis.count
    paired = process.free[:, None] | (fixed >= 0).all(axis=0)
    for factor in factors:
        paired[factor.variant > 0] |= (fixed[list(factor.scope)] >= 0).any(axis=0)
    size = sum(len(each.accounts) * (count + int(paired[each.variant > 0].sum())) for each in factors)
    if size > MOST_ENTRIES:
        raise TooLargeError(
            f"the composite ALP would have {size:,} entries, and the limit is {MOST_ENTRIES:,}; use a smaller basis"
        )
    chances: list[Floats] = [
        np.vstack([np.eye(size), np.full(size, 1 / size)])[states]
        for size, states in zip(process.sizes, fixed, strict=True)
    ]
    entries, shared = Triplets(), np.arange(count)
    action, paired_with = paired.nonzero()
    for factor in factors:
        joint = np.ones((count, 1))
        for feature in factor.scope:
            joint = (joint[:, :, None] * chances[feature][:, None, :]).reshape(count, -1)
        tables = factor.tables.reshape(*factor.tables.shape[:2], -1)
        unusual = np.flatnonzero(factor.variant[action])
        means = np.concatenate([tables[:1], tables[1:] - tables[0]]) @ joint.T
        sizes = np.concatenate([abs(tables[:1]), abs(tables[1:]) + abs(tables[0])]) @ joint.T
        means[abs(means) < CANCELLED_MEAN * sizes] = 0
        entries.add(factor.accounts[:, None], shared, means[0])
        entries.add(
            factor.accounts, count + unusual[:, None], means[factor.variant[action[unusual]], :, paired_with[unusual]]
        )
    entries.add(accounts + shared, shared, 1.0)
    entries.add(accounts + paired_with, count + np.arange(len(action)), -1.0)
    action = np.append(np.full(count, -1), action)
    matrix = entries.matrix((accounts + count, len(action)))
    return ALP(process=process, basis=basis, factors=factors, matrix=matrix, action=action, counted=action >= 0)
