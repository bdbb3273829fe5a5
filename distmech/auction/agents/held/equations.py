"""An agent's flow written out as a general linear program (Dolgov 2006, 2.10)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from distmech.auction.model import Agent
from distmech.core.arrays import Bools, Floats, Ints, Sparse, owners
from distmech.core.tolerances import RARE_MOVE
from distmech.mdp.flow import Flow
from distmech.mdp.horizon import horizon
from distmech.optimize.program import LinearProgram

_COMMON_LENGTH = 1e-9
"""The length of a move that is not rare. A graph's edge cannot have none."""


@dataclass(frozen=True, kw_only=True)
class Equations:
    """Maximise `objective @ x` with `matrix @ x = right` and x >= 0, where x is zero unless `possible`."""

    matrix: Sparse
    right: Floats
    objective: Floats
    action: Ints
    possible: Bools
    implied_upper: Floats
    """With each column divided by its reach, a best solution sums to at most 1."""
    proved: bool
    """False if the reach is assumed."""

    def program(self, allowed: Bools) -> LinearProgram:
        return LinearProgram(
            objective=self.objective,
            matrix=self.matrix,
            row_lower=self.right,
            row_upper=self.right,
            lower=np.zeros(len(allowed)),
            upper=np.where(allowed & self.possible, np.inf, 0),
            implied_upper=self.implied_upper,
            integer=np.zeros(len(allowed), bool),
        )


def equations_of(agent: Agent) -> Equations:
    mdp, flow = agent.mdp, agent.mdp.flow.folded()
    steps, rare = horizon(mdp, agent._free_pairs()), rarity(flow)
    possible, unit, pairs = np.isfinite(flow.reward), rare[flow.pair_state], len(flow.reward)
    leaving = sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))
    return Equations(
        matrix=sp.csr_array(sp.diags_array(1 / rare) @ (leaving - flow.moves.T) @ sp.diags_array(unit)),
        right=flow.start / rare,
        objective=np.where(possible, flow.reward, 0) * unit,
        action=agent._activities.of_pair,
        possible=possible,
        implied_upper=steps.steps / unit,
        proved=steps.proved,
    )


def rarity(flow: Flow) -> Floats:
    """A unit for each state's occupancy: 1, or if one step to it is very unlikely, about its likeliest path's chance.

    Without it a state reached once in 1e8 runs would be lost in a solver's tolerances, whatever is at stake there.
    """
    states, starts = len(flow.start), flow.start.nonzero()[0]
    tails = np.append(flow.pair_state[owners(flow.moves.indptr)], np.full(len(starts), states))
    heads, chance = np.append(flow.moves.indices, starts), np.append(flow.moves.data, flow.start[starts])
    if chance.min(initial=1) >= RARE_MOVE:
        return np.ones(states)
    length = np.where(chance < RARE_MOVE, -np.log2(chance), _COMMON_LENGTH)
    order = length.argsort(kind="stable")
    shortest = order[np.unique((tails * (states + 1) + heads)[order], return_index=True)[1]]
    graph = sp.csr_array((length[shortest], (tails[shortest], heads[shortest])), (states + 1, states + 1))
    distance = dijkstra(graph, indices=states)[:states]
    return np.asarray(2.0 ** -np.where(np.isfinite(distance), distance, 0).clip(0, 40).round())
