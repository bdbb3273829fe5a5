"""Policy iteration, against the linear program solved by the simplex method."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from distmech import MDP
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow
from distmech.mdp.policy_iteration import policy_iteration
from tests.auction.oracle import random_agent


def leaving(flow):
    return sp.csr_array((np.ones(len(flow.reward)), np.arange(len(flow.reward)), flow.first_pair))


def random_mdp(states, outcomes, discount):
    rng = np.random.default_rng(states)
    rows = [
        (state, action, to, 1 / outcomes, rng.normal())
        for state in range(states)
        for action in "abc"
        for to in rng.integers(states, size=outcomes).tolist()
    ]
    return MDP(rows, start=0, discount=discount)


@given(seed=st.integers(0, 10**6), folded=st.booleans())
def test_each_block_of_a_stack_gets_its_programs_optimum(seed, folded):
    rng = np.random.default_rng(seed)
    flows = [random_agent(rng, ["r"], ending=rng.random() < 0.5).mdp.flow for _ in range(4)]
    stack = Flow.stack(flows).folded() if folded else Flow.stack(flows)
    _, values = policy_iteration(stack, stack.way_out(np.isfinite(stack.reward)))
    optima = [-linprog(-flow.reward, A_eq=leaving(flow) - flow.moves.T, b_eq=flow.start).fun for flow in flows]
    assert stack.per_block(stack.start * values) == pytest.approx(optima, abs=1e-7)


@pytest.mark.parametrize(
    ("states", "outcomes", "discount"), [(100, 3, 0.9999), (600, 2, 0.99), (10_000, 3, 0.95), (10_000, 1, 0.999)]
)
def test_large_models_meet_the_optimality_conditions(states, outcomes, discount):
    flow = random_mdp(states, outcomes, discount).flow
    policy, values = policy_iteration(flow, flow.first_pair[:-1])
    occupancy = np.zeros(len(flow.reward))
    occupancy[policy] = Chain(flow, policy).occupancy()
    assert (leaving(flow) - flow.moves.T) @ occupancy == pytest.approx(flow.start, abs=1e-9)
    assert (flow.reward + flow.moves @ values - values[flow.pair_state]).max() < 1e-9
    assert flow.reward @ occupancy == pytest.approx(flow.start @ values)


def test_a_long_undiscounted_walk_is_solved_where_iteration_would_crawl():
    length = 3000
    rows = [(state, "step", to, 0.5, -1) for state in range(1, length) for to in (state - 1, state + 1)]
    flow = MDP(rows, start=1000, terminal=[0, length]).flow
    _, values = policy_iteration(flow, flow.way_out())
    assert flow.start @ values == pytest.approx(-1000 * (length - 1000))
