"""The composite ALP (Dolgov 2006, 7.16): the occupancy too is a weighted sum of basis functions.

Each dual basis function is one action under a distribution in which the features are independent, so every coefficient
is the mean of a small table and the induced width does not matter. The first ones fix three neighbouring features and
leave the rest uniform. Functions that fix every feature are then added, until the program is feasible.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from distmech.bidders.factored.alp import ALP, Entries
from distmech.bidders.factored.basis import Basis
from distmech.bidders.factored.process import MOST_ENTRIES, Factor, Process
from distmech.bidders.factored.widening import further_states
from distmech.model.arrays import Floats, Ints
from distmech.model.errors import TooLargeError

_NEIGHBOURHOOD, _MOST_SETTINGS = 3, 64
_MOST_FUNCTIONS = 1000


def composite_alp(process: Process, tick: Callable[[], None] = lambda: None) -> ALP:
    """It has a solution that takes no resources."""
    basis = Basis(process)
    if basis.count > _MOST_FUNCTIONS:
        raise TooLargeError(
            f"the composite ALP would have a dense row for each of {basis.count:,} basis functions, and the limit is "
            f"{_MOST_FUNCTIONS:,}; use a smaller basis"
        )
    factors, fixed = [*process.amounts, *basis.flows()], _neighbourhoods(process)
    alp = _built(process, basis, factors, fixed)
    more = further_states(alp, tick)
    return _built(process, basis, factors, np.hstack([fixed, more])) if more.size else alp


def _neighbourhoods(process: Process) -> Ints:
    """Feature × distribution: the state that it fixes, or -1."""
    groups = process.neighbourhoods(_NEIGHBOURHOOD, _MOST_SETTINGS)
    settings = [(group, each) for group in groups for each in itertools.product(*map(range, process.shape(group)))]
    fixed = np.full((len(process.sizes), len(settings)), -1)
    for column, (group, setting) in enumerate(settings):
        fixed[group, column] = setting
    return fixed


def _built(process: Process, basis: Basis, factors: list[Factor], fixed: Ints) -> ALP:
    """Each distribution has a shared column for the usual factors, and one for each action for what it changes."""
    count, actions, accounts = fixed.shape[1], process.actions, process.first_flow + basis.count
    size = count * (2 * actions + sum(len(each.accounts) * (1 + np.count_nonzero(each.variant)) for each in factors))
    if size > MOST_ENTRIES:
        raise TooLargeError(
            f"the composite ALP would have {size:,} entries, and the limit is {MOST_ENTRIES:,}; use a smaller basis"
        )
    chances: list[Floats] = [
        np.vstack([np.eye(size), np.full(size, 1 / size)])[states]
        for size, states in zip(process.sizes, fixed, strict=True)
    ]
    entries, shared, own = Entries(), np.arange(count), count + np.arange(actions * count).reshape(actions, count)
    for factor in factors:
        joint = np.ones((count, 1))
        for feature in factor.scope:
            joint = (joint[:, :, None] * chances[feature][:, None, :]).reshape(count, -1)
        tables, unusual = factor.tables.reshape(*factor.tables.shape[:2], -1), np.flatnonzero(factor.variant)
        means = np.concatenate([tables[:1], tables[1:] - tables[0]]) @ joint.T
        means[abs(means) < 1e-14 * abs(tables).max()] = 0
        entries.add(factor.accounts[:, None], shared, means[0])
        entries.add(factor.accounts[:, None], own[unusual, None], means[factor.variant[unusual]])
    entries.add(accounts + shared, shared, 1.0)
    entries.add(accounts + shared, own, -1.0)
    action = np.arange(-1, actions).repeat(count)
    matrix = entries.matrix((accounts + count, len(action)))
    return ALP(process=process, basis=basis, factors=factors, matrix=matrix, action=action, counted=action >= 0)
