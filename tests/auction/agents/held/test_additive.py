import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmech import MDP, Agent
from distmech.auction.agents.held.additive import additive_value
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
