"""Which pairs of an MDP can be reached, and which can be repeated for ever."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from distmech.core.arrays import Bools, Floats, Ints, offsets, owners
from distmech.mdp.flow import Flow


def reachable_pairs(flow: Flow) -> Bools:
    return reachable_states(flow, np.ones(len(flow.reward), bool))[flow.pair_state]


def reachable_states(flow: Flow, allowed: Bools) -> Bools:
    """The states that the `allowed` pairs can lead to from the start."""
    count = len(flow.start)
    starts = flow.start.nonzero()[0]
    first = flow.moves.indptr
    # A move that is not allowed is turned into one to the start, which keeps the rows as they are.
    heads = np.append(np.where(allowed.repeat(first[1:] - first[:-1]), flow.moves.indices, count), starts)
    graph = sp.csr_array((np.ones(len(heads)), heads, np.append(first[flow.first_pair], len(heads))), (count + 1,) * 2)
    reached = np.zeros(count + 1, bool)
    reached[breadth_first_order(graph, count, return_predecessors=False)] = True
    return reached[:-1]


def backward_order(flow: Flow) -> Ints:
    """The states with each one's successors before it. Empty if some state can come back."""
    states, moves = len(flow.start), flow.moves
    graph = sp.csr_array((np.ones(moves.nnz), moves.indices.copy(), moves.indptr[flow.first_pair]), (states, states))
    graph.sum_duplicates()
    # Pearce's method numbers the strong components in the order in which it finishes them.
    count, component = connected_components(graph, connection="strong")
    tail, head = graph.nonzero()
    is_ordered = count == states and (component[head] < component[tail]).all()
    return np.asarray(component.argsort(), np.intp) if is_ordered else np.zeros(0, np.intp)


def endless_pairs(flow: Flow) -> Bools:
    """The reachable pairs of end components: those whose expected visits have no limit."""
    if not flow.may_loop:
        return np.zeros(len(flow.reward), bool)
    return end_components(flow, reachable_pairs(flow))[0]


def end_components(flow: Flow, allowed: Bools) -> tuple[Bools, Ints]:
    """The maximal end components of the `allowed` pairs: which pairs lie inside one, and each state's component.

    A policy can stay in such a component for ever, and get from any of its states to any other. A state outside all of
    them is numbered as a component of its own.
    """
    pair = owners(flow.moves.indptr)
    head = flow.moves.indices
    count = len(flow.start)
    tail, kept = flow.pair_state[pair], (flow.leak == 0) & allowed
    while True:
        used = kept[pair]
        graph = sp.csr_array((np.ones(used.sum()), (tail[used], head[used])), (count, count))
        component = connected_components(graph, connection="strong")[1]
        leaving = used & (component[tail] != component[head])
        if not leaving.any():
            return kept, component.astype(np.intp)
        kept[pair[leaving]] = False


def sole_end_component(flow: Flow) -> Bools | None:
    """The states of the end component in which every policy ends up, or None if there are several. Nothing may leak."""
    inside, component = end_components(flow, reachable_pairs(flow))
    states = np.logical_or.reduceat(inside, flow.first_pair[:-1])
    return states if np.ptp(component[states]) == 0 else None


def collapsed(flow: Flow, component: Ints, kept: Bools) -> tuple[Flow, Ints, Ints]:
    """The flow with each component as one state and only the `kept` pairs, of which each component needs one.

    It also gives each state's number in the new flow, and the pair behind each of the new flow's.
    """
    leaders, component = np.unique(component, return_index=True, return_inverse=True)[1:]
    merged = leaders.argsort().argsort()[component]
    pairs = kept.nonzero()[0]
    pairs = pairs[merged[flow.pair_state[pairs]].argsort(kind="stable")]
    rows = flow.moves[pairs]
    moves = sp.csr_array((rows.data, merged[rows.indices], rows.indptr), (len(pairs), len(leaders)))
    moves.sum_duplicates()
    quotient = Flow(
        first_state=np.append(merged[flow.first_state[:-1]], len(leaders)),
        first_pair=offsets(np.bincount(merged[flow.pair_state[pairs]])),
        reward=flow.reward[pairs],
        moves=moves,
        leak=flow.leak[pairs],
        start=np.bincount(merged, flow.start).astype(float),
    )
    return quotient, merged, pairs


def way_to(flow: Flow, targets: Bools, allowed: Bools) -> Ints:
    """For each state, an `allowed` pair that brings the `targets`, which are pairs, nearer; -1 where there is none."""
    return replace(flow, leak=targets.astype(float)).way_out(allowed | targets)


def most_in_component(numbers: Floats, component: Ints) -> Floats:
    """For each component, the largest of its members' numbers."""
    most = np.full(component.max() + 1, -np.inf)
    np.maximum.at(most, component, numbers)
    return most
