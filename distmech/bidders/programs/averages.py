"""A stationary policy with given long-run frequencies (Dolgov 2006, section 4.5).

The program may share its time between classes of states that never meet. A policy that looks only at its state can
then sometimes do the same by idling inside one class, or by crossing between them very rarely, and sometimes not.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.bidders.programs.policies import mixed, outcome_of, weights_of
from distmech.model.agents import Agent
from distmech.model.arrays import Bools, Floats, Ints, Sparse, owners
from distmech.model.auction import AgentOutcome
from distmech.model.flow import Flow

_CROSSING = 1e-8
_MATCH = 2e-7


def average_outcome(agent: Agent, flows: Floats, bundle: Mapping[str, float], named: Collection[str]) -> AgentOutcome:
    """The first policy that does what the frequencies do, or else the best of those that use no more."""
    mdp, (_, reward, uses) = agent.mdp, agent._ledgers()[0]
    tallies = np.array([reward, *uses.values(), *(mdp.pair_action == mdp.actions.index(name) for name in named)], float)
    wanted, room = tallies @ flows[0], _MATCH * abs(tallies).max(axis=1)
    best: tuple[Floats, Floats] | None = None
    for weights in _candidates(agent, flows, tallies, named):
        got = tallies @ frequencies(mdp.flow, weights)
        if (abs(got - wanted) <= room).all():
            best = weights, got
            break
        fits = (got <= np.maximum(wanted, 0) + room)[1 : 1 + len(uses)].all()
        if fits and (best is None or got[0] > best[1][0]):
            best = weights, got
    assert best is not None
    return outcome_of(mdp, best[0], float(best[1][0]), dict(zip(uses, best[1][1:].tolist(), strict=False)), bundle)


def frequencies(flow: Flow, weights: Floats) -> Floats:
    """How often a policy takes each pair in the long run, from the start."""
    moves = mixed(flow, weights).moves
    component, closed = _classes(moves)
    # The diagonal is summed from the chances of leaving, which keeps the digits of a rare crossing.
    leaving = sp.csr_array(moves - sp.diags_array(moves.diagonal()))
    system, arrived = sp.csr_array(sp.diags_array(leaving.sum(axis=1)) - leaving), flow.start.copy()
    if len(passing := np.flatnonzero(~closed)):
        visits = splu(sp.csc_array(system[passing][:, passing].T)).solve(flow.start[passing])
        arrived += visits @ leaving[passing]
    inside = np.flatnonzero(closed)
    anchors = inside[np.unique(component[inside], return_index=True)[1]]
    share, others = np.zeros(len(closed)), np.setdiff1d(inside, anchors)
    share[anchors] = 1
    if len(others):
        share[others] = splu(sp.csc_array(system[others][:, others].T)).solve(share @ leaving[:, others])
    mass, total = np.bincount(component, arrived * closed), np.bincount(component, share)
    return np.asarray((share * (mass / np.where(total > 0, total, 1))[component])[flow.pair_state] * weights)


def lead_in(flow: Flow, weights: Floats, steady: Floats) -> Floats:
    """A flow through the states that takes the start to the policy's `steady` frequencies, and so proves them."""
    moves = mixed(flow, weights).moves
    component, closed = _classes(moves)
    anchors = np.flatnonzero(closed)[np.unique(component[closed], return_index=True)[1]]
    others, leading = np.setdiff1d(np.arange(len(closed)), anchors), np.zeros(len(closed))
    if len(others):
        system = sp.csr_array(sp.eye_array(len(closed)) - moves)[others][:, others]
        leading[others] = splu(sp.csc_array(system.T)).solve((flow.start - steady)[others])
    return leading


def _classes(moves: Sparse) -> tuple[Ints, Bools]:
    """Each state's class, and whether that class is never left."""
    count, component = connected_components(moves, connection="strong")
    tails, closed = component[owners(moves.indptr)], np.ones(count, bool)
    closed[tails[tails != component[moves.indices]]] = False
    return component, closed[component]


def _candidates(agent: Agent, flows: Floats, tallies: Floats, named: Collection[str]) -> Iterator[Floats]:
    mdp, (steady, leading) = agent.mdp, flows
    flow = mdp.flow

    def policy(visits: Floats, before: Floats) -> Floats:
        recurrent = np.add.reduceat(visits, flow.first_pair[:-1]) > 0
        return weights_of(agent, np.where(recurrent[flow.pair_state], visits, before))

    yield policy(steady, leading)
    yield policy(_idling_inside(flow, steady, tallies), leading)
    unruled = np.array([name not in named and not any(agent.needs.get(name, {}).values()) for name in mdp.actions])
    allowed = unruled[mdp.pair_action] | np.isin(mdp.pair_action, mdp.pair_action[flows.any(axis=0)])
    if not agent.deterministic:
        roaming = weights_of(agent, _staying_pairs(flow, allowed).astype(float))
        spread = replace(flow, start=np.add.reduceat(steady, flow.first_pair[:-1]))
        yield policy(steady + _CROSSING * frequencies(spread, roaming), leading)
    yield weights_of(agent, 0 * steady)


def _idling_inside(flow: Flow, steady: Floats, tallies: Floats) -> Floats:
    """Move the time spent standing still to a like pair in a state that the plan passes through anyway."""
    still = (np.diff(flow.moves.indptr) == 1) & (flow.moves.indices[flow.moves.indptr[:-1]] == flow.pair_state)
    passed, moved = np.add.reduceat(steady * ~still, flow.first_pair[:-1]), steady.copy()
    for pair in np.flatnonzero(still & (steady > 0)).tolist():
        hosts = passed[flow.pair_state] * (still & (tallies == tallies[:, [pair]]).all(axis=0))
        if hosts.any():
            moved[pair] -= steady[pair]
            moved[hosts.argmax()] += steady[pair]
    return moved


def _staying_pairs(flow: Flow, allowed: Bools) -> Bools:
    """The allowed pairs that a policy could take for ever."""
    entry_pair, states = owners(flow.moves.indptr), len(flow.start)
    while True:
        kept = allowed[entry_pair]
        edges = flow.pair_state[entry_pair[kept]], flow.moves.indices[kept]
        component = connected_components(
            sp.csr_array((np.ones(kept.sum()), edges), (states, states)), connection="strong"
        )[1]
        leaves = entry_pair[kept][component[edges[0]] != component[edges[1]]]
        if not len(leaves):
            return allowed
        allowed = allowed & ~np.isin(np.arange(len(allowed)), leaves)
