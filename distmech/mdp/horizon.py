"""How many steps a best policy can take. A dual solution's residual is charged once for each."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, owners
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import HORIZON_ROOM, SLOW_STEPS
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.model import MDP
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds

ASSUMED_STEPS_PER_STATE = 1000
UNLIMITED_STEPS = "a loop that neither gains nor loses leaves no limit on an agent's steps"
_MOST_CRUDE_STEPS = 1e7
"""A larger limit would charge so much for rounding that it proved nothing."""
_BONUS_SHARES = 0.1 ** np.arange(1, 9)


class Horizon(NamedTuple):
    steps: float
    proved: bool


def horizon(mdp: MDP, free: Bools) -> Horizon:
    """A limit on the expected discounted steps of the best policy for any bundle. Staying put is not counted when
    there is no discount. Only a loop that neither gains nor loses leaves no useful limit; one is then assumed."""
    if mdp.discount < 1:
        return Horizon(1 / discount_leak(mdp.discount), proved=True)
    flow = mdp.flow.folded()
    possible = np.isfinite(flow.reward)
    steps = most_earned(flow, np.where(possible, 1.0, -np.inf))
    if steps > SLOW_STEPS:
        steps = min(steps, _steps_at_a_loss(flow, possible & free))
    if steps == math.inf and (crude := _steps_by_rarest_path(flow)) <= _MOST_CRUDE_STEPS:
        steps = crude
    if steps == math.inf:
        return Horizon(ASSUMED_STEPS_PER_STATE * len(flow.start), proved=False)
    return Horizon(max(steps, 1), proved=True)


def _steps_at_a_loss(flow: Flow, free: Bools) -> float:
    """Where every loop loses, a small bonus for each step leaves the optimum finite. A best policy earns at least
    what a free one does, so the bonus that it collects is at most the difference."""
    way_out = flow.way_out(free)
    losses = -flow.reward[(flow.reward < 0) & np.isfinite(flow.reward)]
    if not len(losses) or way_out.min() < 0:
        return math.inf
    try:
        (least,), _, (error,) = Chain(flow, way_out).evaluate()
    except TooLargeError:
        return math.inf
    for bonus in losses.min() * _BONUS_SHARES:
        if (earned := most_earned(flow, flow.reward + bonus)) < math.inf:
            return float((earned - least + error + HORIZON_ROOM * (abs(earned) + abs(least))) / bonus)
    return math.inf


def _steps_by_rarest_path(flow: Flow) -> float:
    """A deterministic policy that ends has a path to the end from every state, on which no state comes twice."""
    rarest = np.ones(len(flow.start))
    np.minimum.at(rarest, flow.pair_state[owners(flow.moves.indptr)], flow.moves.data)
    np.minimum.at(rarest, flow.pair_state, np.where(flow.leak > 0, flow.leak, 1.0))
    chance = float(rarest.prod())
    return len(rarest) / chance if chance else math.inf


def most_earned(flow: Flow, reward: Floats) -> float:
    """An upper bound on the optimum of one folded MDP under another reward; infinite if a loop gains."""
    other = replace(flow, reward=reward)
    try:
        policy, values = policy_iteration(other, flow.way_out(np.isfinite(reward)), may_gain=True)
        if reward[np.isfinite(reward)].min() >= 1 and values.max() <= SLOW_STEPS:
            return float(flow.start @ values)
        return float(upper_bounds(other, refined_policy(other, policy)[0])[0])
    except (EndlessGain, TooLargeError):
        return math.inf
