"""How many steps a best policy can take. A dual solution's residual is charged once for each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmech.model.arrays import Bools, Floats
from distmech.model.chain import Chain
from distmech.model.flow import Flow
from distmech.model.mdp import MDP
from distmech.model.policy_iteration import EndlessGain, policy_iteration
from distmech.optimize.certificate import typical

ASSUMED_STEPS_PER_STATE = 1000


class Horizon(NamedTuple):
    steps: float
    proved: bool


def horizon(mdp: MDP, free: Bools) -> Horizon:
    """A limit on the expected discounted steps of the best policy for any bundle. Staying put is not counted when
    there is no discount. Only a loop that neither gains nor loses leaves no limit; one is then assumed."""
    if mdp.discount < 1:
        return Horizon(1 / (1 - mdp.discount), proved=True)
    flow = mdp.flow.folded()
    possible = np.isfinite(flow.reward)
    steps = most_earned(flow, np.where(possible, 1.0, -np.inf))
    if steps < np.inf:
        return Horizon(max(steps, 1), proved=True)
    # Where every loop loses, a small bonus for each step leaves the optimum finite. A best policy earns at least
    # what a free one does, so the bonus it collects is at most the difference.
    least = float(flow.start @ Chain(flow, flow.way_out(possible & free)).values())
    for bonus in typical(flow.reward[possible]) * 0.1 ** np.arange(1, 9):
        earned = most_earned(flow, flow.reward + bonus)
        if earned < np.inf:
            return Horizon(max((earned - least) / bonus, 1), proved=True)
    return Horizon(ASSUMED_STEPS_PER_STATE * len(flow.start), proved=False)


def most_earned(flow: Flow, reward: Floats) -> float:
    """The optimum of one MDP under another reward; infinite if a loop gains."""
    try:
        _, values = policy_iteration(replace(flow, reward=reward), flow.way_out(np.isfinite(reward)), may_gain=True)
    except EndlessGain:
        return np.inf
    return float(flow.start @ values)
