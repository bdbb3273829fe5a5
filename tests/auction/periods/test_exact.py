"""A few dispatched agents are solved exactly, as brute force confirms."""

import math

import pytest

import distmech
from distmech import MDP, Agent, Auction, Resource, Status
from tests.auction.periods.joint_oracle import random_plant


def assert_solved(plant, optimum):
    result = distmech.solve(plant.auction())
    if optimum == -math.inf:
        assert result.status is Status.INFEASIBLE
        return
    assert (result.status, result.value_error, result.truthful) == (Status.OPTIMAL, None, False)
    assert result.value == pytest.approx(optimum, rel=1e-7)
    assert result.bound >= optimum - 1e-9 * abs(optimum)
    assert sum(each.value for each in result.agents.values()) == pytest.approx(optimum, rel=1e-7)
    assert all(use <= supply + 1e-9 for use, supply in zip(result.use["crew"], plant.crews, strict=True))


@pytest.mark.parametrize("seed", range(16))
def test_with_a_horizon(seed):
    plant = random_plant(seed, needy=seed % 2)
    assert_solved(plant, plant.value())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("discount", [0.95, 1])
def test_without_a_horizon(seed, discount):
    plant = random_plant(seed, horizon=None, discount=discount, needy=seed % 2)
    assert_solved(plant, plant.endless_optimum())


def pump(horizon=3, **terms):
    """It fails now and then, and must then be mended at once."""
    rows = [("ok", "run", "ok", 0.9, 5), ("ok", "run", "down", 0.1, 5), ("down", "mend", "ok", 1, 0)]
    return Agent(MDP(rows, start="ok", horizon=horizon), needs={"mend": {"crew": 1}}, **terms)


def test_limits_that_hold_on_average_but_in_no_policy_are_infeasible():
    auction = Auction({"crew": Resource(1, per_step=True)}, {"pump": pump(count=2)})
    assert distmech.solve(auction).status is Status.INFEASIBLE


def test_only_those_who_hold_a_resource_are_dispatched_to_use_it():
    rows = [("s", "rest", "s", 1, 0), ("s", "dig", "s", 0.5, 8), ("s", "dig", "t", 0.5, 8), ("t", "rest", "s", 1, 0)]
    digger = Agent(MDP(rows, start="s", horizon=4), needs={"dig": {"crew": 1, "spade": 1}}, count=3)
    result = distmech.solve(Auction({"crew": Resource(1, per_step=True), "spade": Resource(2)}, {"d": digger}))
    holders = [each for each in result.agents.values() if each.bundle.get("spade")]
    assert (list(result.agents), len(holders)) == (["d #1", "d #2", "d #3"], 2)
    # With two spades, one holder is always ready to dig.
    assert sum(each.value for each in holders) == pytest.approx(result.value) == 32


@pytest.mark.parametrize("crews", [1, 2])
def test_decide_breaks_ties_between_like_agents_as_the_result_does(crews):
    rows = [("worn", "wait", "worn", 1, 0), ("worn", "mend", "good", 1, 1), ("good", "wait", "good", 1, 1)]
    pump = Agent(MDP(rows, start="worn", horizon=2), needs={"mend": {"crew": 1}})
    auction = Auction({"crew": Resource(crews, per_step=True)}, dict.fromkeys("abc", pump))
    result = distmech.solve(auction)
    assert list(result.now.values()).count("mend") == crews
    assert distmech.decide(auction, result, dict.fromkeys("abc", "worn")) == result.now
