"""The default method on auctions that need its deeper parts, against the other formulations."""

import itertools

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, Resource, solve
from distmech.auction import payments
from distmech.domains import assignment, delivery
from tests.auction.oracle import audit

CROWDED = {"agents": 8, "grid": 4, "resources": 8, "per_action": 3, "supply": 0.4}


def assert_same_outcome(result, expected):
    assert (result.status, result.truthful, result.stats.replies_rejected) == ("optimal", True, 0)
    assert result.value == pytest.approx(expected.value, rel=2e-6)
    for got, wanted in zip(result.agents.values(), expected.agents.values(), strict=True):
        assert got.value - got.payment == pytest.approx(wanted.value - wanted.payment, abs=4e-6 * expected.value)


def takers(values, needs):
    """An agent that walks past some tasks, and earns each one's value if it holds what the task needs."""
    rows = []
    for place, (task, value) in enumerate(values.items()):
        rows += [(place, task, place + 1, 1, value), (place, "skip", place + 1, 1, 0)]
    return Agent(MDP(rows, start=0, terminal=[len(values)]), needs={task: needs[task] for task in values})


@pytest.mark.parametrize("path", ["listing", "short lists", "branch and price"])
@pytest.mark.parametrize("seed", range(8))
def test_each_way_of_closing_the_gap_agrees_with_enumeration(monkeypatch, path, seed):
    auction = delivery(**CROWDED, one_map=seed % 2 == 1, drift=0.1 * (seed % 3 == 0), seed=seed)
    expected = solve(auction, method="flat")
    if path == "short lists":
        monkeypatch.setattr("distmech.auction.enumeration._FIRST_COLUMNS", 1)
    if path == "branch and price":
        monkeypatch.setattr("distmech.auction.enumeration.Enumeration.close", lambda *_: None)
    result = solve(auction)
    audit(auction, result)
    assert_same_outcome(result, expected)


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_assignment_problems_agree_with_the_whole_milp(monkeypatch, lists, seed):
    auction = assignment(agents=3, items=12, seed=seed)
    if not lists:
        monkeypatch.setattr("distmech.auction.enumeration.Enumeration.close", lambda *_: None)
    assert_same_outcome(solve(auction), solve(auction, method="central"))


@pytest.mark.parametrize("seed", range(4))
def test_additive_agents_bid_beside_others(seed):
    rng, auction = np.random.default_rng(seed), delivery(agents=3, grid=3, resources=9, supply=0.7, seed=seed)
    needs = {name: {name: rng.choice([1, 2])} for name in auction.resources}
    shoppers = {}
    for number in range(2):
        shopper = takers(dict(zip(needs, rng.uniform(0, 200, 9), strict=True)), needs)
        shoppers[f"shopper{number}"] = Agent(shopper.mdp, needs=needs, capacity={"size": 20.5})
    auction = Auction(auction.resources, {**auction.agents, **shoppers})
    assert_same_outcome(solve(auction), solve(auction, method="flat"))


def test_a_wide_gap_among_many_small_choices_is_branched_on_not_listed():
    """Three agents each want two of three machines, so the relaxation is half a job too high. Within that margin lie
    all 2^24 sets of each agent's own small extras."""
    machines, agents, resources = ["a", "b", "c"], {}, {}
    for number, pair in enumerate(itertools.combinations(machines, 2)):
        needs = {"job": dict.fromkeys(pair, 1)} | {f"extra{i}": {f"tool{number}.{i}": 1} for i in range(24)}
        needs["odd job"] = needs["job"]  # So that its values are not additive.
        agents[f"m{number}"] = takers(dict.fromkeys(needs, 1.01) | {"job": 100 + number, "odd job": -1}, needs)
        resources |= {name: Resource(1) for wanted in needs.values() for name in wanted}
    result = solve(Auction(resources, agents))
    assert (result.status, result.truthful) == ("optimal", True)
    assert (result.value, result.agents["m2"].payment) == pytest.approx((102 + 72 * 1.01, 101))


def test_many_choices_that_are_each_just_worth_their_price_go_to_the_compact_method():
    needs = {f"job{i}": {f"site{i}": 1, "van": 1} for i in range(30)}
    gains = np.random.default_rng(0).uniform(10, 10.5, (2, 30))
    agents = {f"m{number}": takers(dict(zip(needs, row, strict=True)), needs) for number, row in enumerate(gains)}
    result = solve(Auction({f"site{i}": Resource(1) for i in range(30)} | {"van": Resource(2)}, agents))
    assert (result.status, result.truthful) == ("optimal", True)
    assert (result.value, result.agents["m0"].payment) == pytest.approx(
        (gains.max(0).sum(), gains[1] @ (gains[0] > gains[1]))
    )


def test_many_identical_agents_do_not_multiply_the_search():
    needs = {"ab": {"a": 1, "b": 1}, "bc": {"b": 1, "c": 1}, "ac": {"a": 1, "c": 1}}
    rows = [("s", task, "end", 1, 10.5) for task in needs] + [("s", "rest", "end", 1, 0)]
    agent = Agent(MDP(rows, start="s", terminal=["end"]), needs=needs)
    result = solve(Auction(dict.fromkeys("abc", Resource(41)), {f"m{i}": agent for i in range(100)}))
    assert (result.status, result.value) == ("optimal", pytest.approx(61 * 10.5))
    assert {round(outcome.value - outcome.payment, 6) for outcome in result.agents.values()} == {0}
    assert result.stats.nodes < 1000


@pytest.mark.parametrize("seed", range(3))
def test_winners_of_one_bundle_pay_what_their_own_problems_would_charge(monkeypatch, seed):
    auction = delivery(agents=40, resources=6, supply=0.3, one_map=seed == 0, seed=seed)
    shared = solve(auction)
    monkeypatch.setattr(payments, "_FEWEST_SHARING", 1000)
    apart = solve(auction)
    assert_same_outcome(shared, apart)
    assert shared.stats.nodes < apart.stats.nodes
