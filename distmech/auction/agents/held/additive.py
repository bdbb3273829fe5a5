"""Agents to whom each action's needs are worth a fixed amount, as in assignment problems.

That is so when resources change only rewards, never where the process goes, no two actions need the same resource,
and no state offers a choice between two such actions. The agent's best bundle is then a knapsack problem, which
pricing nodes would have to solve by enumeration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.auction.model import Agent
from distmech.core.tolerances import ADDITIVE_ROUNDING, DATA_ROUNDINGS, KNAPSACK_TIE, UNIT_ROUNDOFF
from distmech.mdp.chain import Chain

_FEWEST_ITEMS = 8
"""With fewer, pricing nodes are as quick."""
_RUINOUS = 1000
"""Gains that make up for a loss this many times their result would cancel its digits."""


@dataclass(frozen=True)
class Additive:
    """The value of holding nothing, and what opening each action adds to it."""

    base: float
    gains: dict[str, float]
    base_error: float
    rounding: float
    """A limit on the relative error of any sum of gains."""


def additive_value(agent: Agent) -> Additive | None:
    """The agent's valuation, if its MDP has the additive form."""
    if len(agent._need_sets) < _FEWEST_ITEMS:
        return None
    paid, taken = set[str](), set[str]()
    for action, needs in agent._need_sets.items():
        if wanted := [name for name, amount in needs.items() if amount]:
            if not taken.isdisjoint(wanted):
                return None
            paid.add(action)
            taken.update(wanted)
    if len(paid) < _FEWEST_ITEMS:
        return None
    flow, (actions, of_pair, _) = agent.mdp.flow, agent._activities
    is_paid = np.array([action in paid for action in actions])[of_pair]
    if np.bincount(flow.pair_state[is_paid]).max(initial=0) > 1:
        return None
    folded = flow.folded()
    stops = np.diff(folded.moves.indptr) == 0
    default = np.lexsort((-folded.reward, stops, is_paid, flow.pair_state))[flow.first_pair[:-1]]
    chain = Chain(flow, default)
    if chain.endless().any():
        return None
    values = chain.values()
    same = abs(flow.moves - flow.moves[default[flow.pair_state]]).sum(axis=1) == 0
    if not (same | (stops & (folded.reward <= values[flow.pair_state]))).all():
        return None
    better = np.maximum(flow.reward - flow.reward[default][flow.pair_state], 0) * same
    visits, ((base,), (magnitude,), (error,)) = chain.occupancy(), chain.evaluate()
    gains = np.bincount(of_pair, better * visits[flow.pair_state], len(actions))
    # Visits lose about one rounding of each move for each step before them.
    steps = (DATA_ROUNDINGS + np.diff(flow.moves.indptr).max()) * visits.sum()
    rounding = KNAPSACK_TIE + UNIT_ROUNDOFF * float(2 * steps + len(paid))
    with_everything = visits @ abs(flow.reward[default] + np.maximum.reduceat(better, flow.first_pair[:-1]))
    if rounding > ADDITIVE_ROUNDING or magnitude > _RUINOUS * with_everything:
        return None
    if any(gain > 0 and action not in paid for action, gain in zip(actions, gains, strict=True)):
        return None
    named = {action: float(gain) for action, gain in zip(actions, gains, strict=True) if gain > 0}
    return Additive(float(base), named, float(error + rounding * magnitude), rounding)
