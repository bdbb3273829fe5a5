"""The check of an MDP's primal/dual pair: it accepts the truth, and rejects each kind of corruption."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmech import MDP, Agent, Auction, Resource
from distmech.auction.agents.held.bids import Plans
from distmech.auction.agents.held.tabular import stack_bids
from distmech.domains import delivery
from distmech.optimize.certificate import Condition, Rejected
from tests.auction.oracle import linking_of, random_auction

seeds = st.integers(0, 10**6)


def solved(auction):
    bids = stack_bids(list(auction.agents.values()), linking_of(auction))
    every, allowed = np.arange(bids.agents), np.ones_like(bids.supplied)
    return bids, every, allowed, *bids.solve(every, allowed, bids.free_policies(every))


def verdict(bids, *arguments):
    with pytest.raises(Rejected) as caught:
        bids.check(*arguments)
    return caught.value.condition


def changed(plans, field, at, change):
    array = getattr(plans, field).copy()
    array[at] += change
    return replace(plans, **{field: array})


@given(seed=seeds)
def test_an_honest_pair_passes_and_is_charged_only_rounding(seed):
    bids, every, allowed, plans, worth = solved(random_auction(seed))
    assert bids.check(every, allowed, plans).bound == pytest.approx(worth.bound, rel=1e-10, abs=1e-10)


@given(seed=seeds, size=st.floats(1e-5, 1e5))
def test_each_corruption_fails_its_own_condition(seed, size):
    bids, every, allowed, plans, _ = solved(delivery(agents=2, grid=3, resources=4, drift=0.1 * (seed % 2), seed=seed))
    state = np.random.default_rng(seed).choice(plans.occupancy.nonzero()[0])
    corruptions = [
        (changed(plans, "occupancy", state, size), Condition.PRIMAL),
        (changed(plans, "occupancy", state, -plans.occupancy[state]), Condition.PRIMAL),
        (changed(plans, "values", state, -size), Condition.DUAL),
        (replace(plans, values=plans.values + size), Condition.SLACKNESS),
        (changed(plans, "values", state, np.nan), Condition.SHAPE),
        (changed(plans, "occupancy", state, np.inf), Condition.SHAPE),
        (changed(plans, "policy", state, 100), Condition.SHAPE),
        (replace(plans, values=plans.values[1:]), Condition.SHAPE),
    ]
    for corrupted, condition in corruptions:
        assert verdict(bids, every, allowed, corrupted) is condition


def test_the_pair_of_another_bundle_is_rejected():
    bids, every, allowed, plans, _ = solved(delivery(agents=2))
    nothing = allowed & (np.arange(bids.need_sets) == 0)
    modest, _ = bids.solve(every, nothing, bids.free_policies(every))
    assert verdict(bids, every, nothing, plans) is Condition.PRIMAL
    assert verdict(bids, every, allowed, modest) is Condition.DUAL
    assert verdict(bids, every, allowed, replace(modest, values=plans.values)) is Condition.SLACKNESS


@given(seed=seeds, size=st.floats(1e-14, 1e3))
def test_no_dual_solution_gives_a_bound_below_the_optimum(seed, size):
    bids, every, allowed, plans, worth = solved(delivery(agents=2, grid=3, resources=4, seed=seed))
    lowered = plans.values - size * np.random.default_rng(seed).random(len(plans.values))
    bound = bids.check(every, allowed, replace(plans, values=lowered), strict=False).bound
    assert (bound >= worth.bound - 1e-11 * abs(worth.bound)).all()


def test_a_state_cannot_be_left_out_because_it_is_rare():
    rows = [
        ("a", "go", "a", 1 - 1e-14, 1),
        ("a", "go", "b", 1e-14, 1),
        ("b", "fix", "a", 1, 0),
        ("b", "pay", "a", 1, -1e14),
    ]
    agent = Agent(MDP(rows, start="a", discount=0.9), needs={"fix": {"kit": 1}})
    bids, every, allowed, plans, worth = solved(Auction({"kit": Resource(1)}, {"m": agent}))
    assert worth.use[0, 1] > 0
    assert verdict(bids, every, allowed, replace(plans, occupancy=plans.occupancy * [1, 0])) is Condition.PRIMAL


def test_an_undiscounted_plan_must_end():
    rows = [("a", "over", "b", 1, 0), ("b", "over", "a", 1, 0), ("a", "out", "end", 1, -5), ("b", "out", "end", 1, -5)]
    bids, every, allowed, *_ = solved(Auction({}, {"m": Agent(MDP(rows, start="a", terminal=["end"]))}))
    circling = Plans(np.zeros(2, np.int32), np.full(2, 1e30), np.zeros(2))
    assert verdict(bids, every, allowed, circling) is Condition.PRIMAL
