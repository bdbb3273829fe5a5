"""A bound from what each agent would lose without each single binary.

An agent that lacks several is worth at most its bound without the dearest of them. So at any prices, the worth of the
supply plus each agent's best surplus bounds the optimum, if the agent may only choose how dear a loss to accept and is
then spared the price of every binary that is no dearer. A small program finds good prices.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.trials import Trials
from distmech.core.arrays import Floats
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program


def probed_bound(agents: Sequence[Trials], supply: Floats) -> float:
    """Infinite if the solver fails."""
    worths, linking_matrix = [], []
    for trials in agents:
        whole, *without = trials.upper_bounds
        order = np.argsort(without)[::-1]
        own = trials.block.linking_matrix[trials.block.amounts :][order]
        worths.append(np.minimum(whole, [whole, *np.array(without)[order]]))
        linking_matrix.append(np.vstack([own[::-1].cumsum(axis=0)[::-1], np.zeros(len(supply))]))
    if not all(np.isfinite(each).all() for each in worths):
        return np.inf
    ones, owner = np.ones(len(agents)), np.repeat(np.eye(len(agents)), [*map(len, worths)], axis=0)
    simplex = Simplex(empty_program(np.append(np.full(len(supply), -np.inf), ones), np.append(supply, ones)))
    choices = sp.csr_array(np.hstack([np.vstack(linking_matrix), owner]))
    simplex.add_columns(
        np.concatenate([each - each[0] for each in worths]), choices.indptr[:-1], choices.indices, choices.data
    )
    if not isinstance(answer := simplex.solve(), PrimalDual):
        return np.inf
    prices = answer.dual[: len(supply)].clip(0)
    return float(
        prices @ supply + sum((each - draw @ prices).max() for each, draw in zip(worths, linking_matrix, strict=True))
    )
