import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmech import MDP, Agent
from distmech.auction.agents.held.additive import Knapsack, additive_value
from tests.auction.oracle import policy_value

NEEDS = {f"take{i}": {f"r{i}": 1} for i in range(8)}


def wanderer(seed, detour=False):
    """Jobs turn up at random, whatever the agent does."""
    rng, rows = np.random.default_rng(seed), []
    for state in range(8):
        moves = list(zip(rng.choice(8, 3).tolist(), rng.dirichlet(np.ones(3)).tolist(), strict=True))
        gain = rng.uniform(-1, 9)
        rows += [(state, "skip", to, chance, 1) for to, chance in moves]
        rows += [(state, f"take{state}", (to + (detour and state == 3)) % 8, chance, gain) for to, chance in moves]
    return MDP(rows, start=0, discount=0.9, idle=0)


@given(seed=st.integers(0, 10**6))
def test_an_additive_value_is_what_the_bundle_earns(seed):
    mdp = wanderer(seed)
    value = additive_value(Agent(mdp, needs=NEEDS))
    taken = [action for action in value.gains if np.random.default_rng([seed, int(action[4:])]).random() < 0.5]
    actions = [f"take{state}" if f"take{state}" in taken else "skip" for state in mdp.states]
    assert value.base + sum(map(value.gains.get, taken)) == pytest.approx(policy_value(mdp, actions))


def test_other_agents_are_not_taken_for_additive():
    assert additive_value(Agent(wanderer(0, detour=True), needs=NEEDS)) is None
    assert additive_value(Agent(wanderer(0), needs=NEEDS | {"take0": {"r1": 1}})) is None
    idler = MDP(wanderer(0).transitions, start=0, discount=0.9, idle=2)
    assert additive_value(Agent(idler, needs=NEEDS)) is None


@given(seed=st.integers(0, 10**6), capacities=st.integers(0, 3), whole=st.booleans(), most=st.sampled_from([3, 1000]))
def test_knapsack_agrees_with_brute_force(seed, capacities, whole, most):
    rng = np.random.default_rng(seed)
    weights, limits, profit = rng.uniform(0, 9, (capacities, 8)), rng.uniform(0, 30, capacities), rng.uniform(-3, 9, 8)
    weights = weights.round() if whole else weights
    every = np.array(list(itertools.product([False, True], repeat=8)))
    every = every[(every @ weights.T <= limits).all(axis=1)]
    knapsack, optimum = Knapsack(weights, limits), (every @ profit).max()

    earned, sets = knapsack.best(profit, -1.0, lambda: None)
    assert (earned, sets[-1] @ profit) == pytest.approx((optimum, optimum))

    beyond, sets = knapsack.all_above(profit, optimum - 4, most)
    listed = set(map(tuple, sets))
    assert listed <= set(map(tuple, every))
    assert all(tuple(items) in listed or items @ profit <= max(beyond, optimum - 4) + 1e-12 for items in every)
    assert most == 3 or beyond == -np.inf
