"""How often a deterministic policy visits each state, with a limit on the error of each figure."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import VISITS_ERROR, rounding_share
from distmech.mdp.average_reward import long_runs
from distmech.mdp.chain import Chain
from distmech.mdp.elimination import Elimination, TooMuchFill
from distmech.mdp.flow import Flow

_FEW_STEPS = 64
"""A chain that lasts longer is left to a linear solve."""


def long_run_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    chain = long_runs(flow, policy[:, None])
    frequencies = chain.frequencies(flow.start)
    return frequencies, np.where(frequencies > 0, chain.errors(len(policy))[0], 0.0) * frequencies


def acyclic_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    """A short chain with no cycle is followed to its end, which is quicker than a linear solve."""
    chain = Chain(flow, policy)
    visits = present = flow.start
    for steps in range(1, _FEW_STEPS + 1):
        present = np.asarray(np.bincount(chain.head, chain.weight * present[chain.tail], len(policy)), float)
        if not present.any():
            return visits, steps * _step_rounding(chain) * visits
        visits = visits + present
    return total_visits(flow, policy)


def total_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    """The policy must end."""
    chain, count = Chain(flow, policy), len(policy)
    visits = chain.occupancy()
    arriving = flow.start + np.bincount(chain.head, chain.weight * visits[chain.tail], count)
    residual = abs(arriving - visits) + _step_rounding(chain) * (arriving + visits)
    # Each residual enters the chain as a start would. Doubling covers the error of that second solve.
    errors = 2 * Chain(replace(flow, start=residual), policy).occupancy()
    if (errors > VISITS_ERROR * visits).any():
        precise, rounding = visits_of_blocks(chain)
        if rounding < (errors[visits > 0] / visits[visits > 0]).max():
            return precise, rounding * precise
    return visits, errors


def visits_of_blocks(chain: Chain) -> tuple[Floats, float]:
    """The visits in every block, found without subtraction, and the largest relative error of any, perhaps infinite."""
    flow = chain.flow
    try:
        factors = Elimination(flow.moves[chain.policy], flow.leak[chain.policy])
    except TooMuchFill:
        return np.zeros(len(flow.start)), math.inf
    visits = factors.visits(flow.start)
    rounding = float(flow.per_block(np.where(visits > 0, factors.rounding, 0.0)).max())
    return visits, rounding if np.isfinite(visits).all() else math.inf


def _step_rounding(chain: Chain) -> float:
    return rounding_share(int(np.bincount(chain.head, minlength=1).max()))
