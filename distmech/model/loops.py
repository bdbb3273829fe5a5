"""Which pairs of an MDP can be reached, and which can be repeated for ever."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from distmech.model.arrays import Bools, owners
from distmech.model.flow import Flow


def reachable_pairs(flow: Flow) -> Bools:
    count, starts = len(flow.start), flow.start.nonzero()[0]
    tail = np.append(flow.pair_state[owners(flow.moves.indptr)], np.full(len(starts), count))
    graph = sp.csr_array((np.ones(len(tail)), (tail, np.append(flow.moves.indices, starts))), (count + 1, count + 1))
    reached = np.zeros(count + 1, bool)
    reached[breadth_first_order(graph, count, return_predecessors=False)] = True
    return reached[flow.pair_state]


def endless_pairs(flow: Flow) -> Bools:
    """The reachable pairs of end components: those whose expected visits have no limit."""
    if not flow.may_loop:
        return np.zeros(len(flow.reward), bool)
    pair, head, count = owners(flow.moves.indptr), flow.moves.indices, len(flow.start)
    tail, kept = flow.pair_state[pair], (flow.leak == 0) & reachable_pairs(flow)
    while True:
        used = kept[pair]
        graph = sp.csr_array((np.ones(used.sum()), (tail[used], head[used])), (count, count))
        component = connected_components(graph, connection="strong")[1]
        leaving = used & (component[tail] != component[head])
        if not leaving.any():
            return np.asarray(kept)
        kept[pair[leaving]] = False
