"""The rules that a dispatcher is compared with. Each ranks the actions by an index, and grants them while they fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.runs import Situation
from distmech.auction.periods.smoothing import SmoothedPlan
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import KNAPSACK_ROOM

_BISECTIONS, _POLICY_ITERATIONS = 40, 6
_AVERAGE_DISCOUNT = 0.99999
"""Whittle's index for the average reward is the limit of the discounted one."""


class IndexRule:
    """`index(step)` is rank × state, with minus infinity for an action that gains nothing over the free one.

    It is for agents that are not counted, and whose first action is free.
    """

    def __init__(self, coupled: CoupledMDP, index: Callable[[int], Floats]) -> None:
        self._coupled, self._index = coupled, index

    def __call__(self, situation: Situation, random: object) -> tuple[Ints, Ints]:
        coupled, state = self._coupled, situation.state
        (runs, agents), every = state.shape, np.arange(len(state))
        index = np.where(situation.number > 0, self._index(situation.step)[1:].take(state, axis=1), -np.inf)
        index = index.transpose(1, 0, 2).reshape(runs, -1)
        order = np.argsort(-index, axis=1, kind="stable")
        left, rank = coupled.limits(situation.step, situation.left) * KNAPSACK_ROOM, np.zeros_like(state)
        least = np.where(coupled.use.any(axis=0), coupled.use, np.inf).min(axis=1)
        for choice in order.T:
            wanted = (index[every, choice] > -np.inf) & (left >= least).all(axis=1)
            if not wanted.any():
                break
            action, agent = choice // agents + 1, choice % agents
            use = coupled.use[:, action * coupled.stages.states + state[every, agent]].T
            granted = wanted & (rank[every, agent] == 0) & (use <= left).all(axis=1)
            rank[every[granted], agent[granted]] = action[granted]
            left -= use * granted[:, None]
        return rank, situation.number


def fixed_price_rules(coupled: CoupledMDP, plan: SmoothedPlan) -> list[IndexRule]:
    """At the relaxation's prices, the two usual indices: an action's gain less its price, and its gain over its
    price."""

    def difference(step: int) -> Floats:
        gain, price = _gains(plan, step)
        return np.where(gain > 0, gain - price, -np.inf)

    def ratio(step: int) -> Floats:
        gain, price = _gains(plan, step)
        return np.where(gain > 0, gain / np.where(price > 0, price, _share(plan.coupled, step)), -np.inf)

    return [IndexRule(coupled, difference), IndexRule(coupled, ratio)]


def greedy_rule(coupled: CoupledMDP, free_plan: SmoothedPlan) -> IndexRule:
    """Each agent plans as if there were no limits. Those go first who gain most for their share of the supply."""

    def index(step: int) -> Floats:
        gain = _gains(free_plan, step)[0]
        return np.where(gain > 0, gain / _share(free_plan.coupled, step), -np.inf)

    return IndexRule(coupled, index)


def whittle_rule(coupled: CoupledMDP) -> IndexRule:
    """For endless agents with equally many states and two actions, of which the second takes one unit."""
    index = np.full((2, coupled.stages.states), -np.inf)
    indices = whittle_indices(coupled).ravel()
    index[1] = np.where(indices > 0, indices, -np.inf)
    return IndexRule(coupled, lambda step: index)


def whittle_indices(coupled: CoupledMDP) -> Floats:
    """Agent × state: the price at which acting and resting are equally good there, by bisection (Whittle 1988)."""
    stage, agents = coupled.stages.steps[0], len(coupled.classes.agents)
    states, discount = coupled.stages.states // agents, min(coupled.discount, _AVERAGE_DISCOUNT)
    entries, moves = stage.moves.tocoo(), np.zeros((len(stage.reward), states))
    np.add.at(moves, (entries.row, entries.col % states), discount * entries.data)
    # The third axis is the state whose index is sought.
    moves, reward = moves.reshape(2, agents, 1, states, states), stage.reward.reshape(2, agents, 1, states)
    high = np.full((agents, states), np.ptp(reward) / (1 - discount))
    low, acts = -high, np.zeros((agents, states, states), bool)
    for _ in range(_BISECTIONS):
        price = (low + high)[:, :, None] / 2
        for _ in range(_POLICY_ITERATIONS):
            chain, earned = np.where(acts[..., None], moves[1], moves[0]), np.where(acts, reward[1] - price, reward[0])
            values = np.linalg.solve(np.eye(states) - chain, earned[..., None])
            before, acts = acts, reward[1] - price - reward[0] + ((moves[1] - moves[0]) @ values)[..., 0] > 0
            if np.array_equal(before, acts):
                break
        is_worth_it = acts.diagonal(axis1=1, axis2=2)
        low, high = np.where(is_worth_it, price[..., 0], low), np.where(is_worth_it, high, price[..., 0])
    return np.asarray((low + high) / 2)


def _gains(plan: SmoothedPlan, step: int) -> tuple[Floats, Floats]:
    """Rank × state: what each action gains over the first, and its price. Endless prices are the same in every step."""
    coupled = plan.coupled
    step = step if coupled.horizon else 0
    surplus = plan.action_values(step)
    price = (plan.prices[step] @ coupled.use).reshape(surplus.shape)
    return surplus + price - surplus[0], price


def _share(coupled: CoupledMDP, step: int) -> Floats:
    """Rank × state: the shares of the step's supplies that an action takes, added up. A free one counts as 1."""
    share = (1 / coupled.supply[coupled.stage_number(step)]) @ coupled.use
    return np.where(share > 0, share, 1).reshape(coupled.stages.width, -1)
