"""What is left of an MDP when only some pairs are allowed. No plan may risk a state in which it could not go on."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from distmech.core.arrays import Bools, Ints, offsets, owners
from distmech.mdp.flow import Flow


def viable_pairs(flow: Flow, allowed: Bools, *, must_end: bool) -> Bools:
    """The allowed pairs after which a policy of allowed pairs can surely go on for ever, or if it `must_end`, end."""
    while True:
        stuck = flow.way_out(allowed) < 0 if must_end else ~np.logical_or.reduceat(allowed, flow.first_pair[:-1])
        risky = allowed & (stuck[flow.pair_state] | (flow.moves @ stuck.astype(float) > 0))
        if not risky.any():
            return allowed
        allowed = allowed & ~risky


def reached_states(flow: Flow, allowed: Bools) -> Bools:
    """The states that allowed pairs can lead to from the start, however rarely."""
    count = len(flow.start)
    pair = owners(flow.moves.indptr)
    starts = flow.start.nonzero()[0]
    taken = allowed[pair] & (flow.moves.data > 0)
    heads = np.append(flow.moves.indices[taken], starts)
    first = offsets(np.append(np.bincount(flow.pair_state[pair[taken]], minlength=count), len(starts)))
    graph = sp.csr_array((np.ones(len(heads)), heads, first), (count + 1, count + 1))
    reached = np.zeros(count + 1, bool)
    reached[breadth_first_order(graph, count, return_predecessors=False)] = True
    return reached[:-1]


def usable_pairs(flow: Flow, allowed: Bools, *, must_end: bool) -> Bools | None:
    """The pairs that some plan of allowed pairs takes. None if there is no such plan."""
    viable = viable_pairs(flow, allowed, must_end=must_end)
    if flow.start[~np.logical_or.reduceat(viable, flow.first_pair[:-1])].any():
        return None
    return np.asarray(viable & reached_states(flow, viable)[flow.pair_state])


def restricted(flow: Flow, pairs: Ints) -> Flow:
    """One MDP with only these pairs, in rising order, and their states. They must lead to no other state."""
    states, counts = np.unique(flow.pair_state[pairs], return_counts=True)
    return Flow(
        first_state=np.array([0, len(states)]),
        first_pair=offsets(counts),
        reward=flow.reward[pairs],
        moves=sp.csr_array(flow.moves[pairs][:, states]),
        leak=flow.leak[pairs],
        start=flow.start[states],
    )
