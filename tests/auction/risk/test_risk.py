"""Risk limits and the moment method, against the thesis's examples and distributions that are known exactly."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, Resource, TooLargeError, domains, load, simulate, solve
from distmech.auction.agents.tabular.flows import flow_bid
from distmech.auction.risk.improving import MomentProblem, choose, climb
from distmech.auction.risk.moments import MomentEstimate, Moments, Payoff
from distmech.auction.risk.overruns import Limit
from distmech.auction.risk.space import PolicySpace
from distmech.auction.risk.totals import Steps

TIME = {"time": Resource(1000, consumable=True, costs={"hours": 1})}


def depot(**changes):
    auction = load(Path(__file__).parents[3] / "scenarios" / "service-budget.yaml")
    return replace(auction, agents={"depot": replace(auction.agents["depot"], **changes)})


def lingering(**keys):
    """Section 5.5.3: each step in the first state earns 1 and costs 1. The first action stays with probability 0.9."""
    rows = [("s1", "a1", "s1", 0.9, 1), ("s1", "a1", "s2", 0.1, 1), ("s1", "a2", "s2", 1, 0)]
    mdp = MDP(rows, start="s1", terminal=["s2"])
    return Agent(mdp, consumes={"a1": {"time": 1}}, capacity={"hours": 10}, **keys)


def random_agent(seed, accounting, **keys):
    random, names = np.random.default_rng(seed), ["x", "y", "z"]
    rows = [
        (state, action, to, chance, random.uniform(-1, 3))
        for state, action in itertools.product(names, "ab")
        for to, chance in zip([*names, "end"], random.dirichlet([1, 1, 1, 0.2]), strict=True)
    ]
    consumes = {"b": {"time": {state: random.uniform(1, 2) for state in names}}}
    mdp = MDP(rows, start="x", discount=0.8, terminal=["end"])
    return Agent(mdp, consumes=consumes, capacity={"hours": 3}, risk={"hours": 0.2}, accounting=accounting, **keys)


def test_example_5_8_is_far_more_careful_than_it_must_be():
    result = solve(depot(risk_method="markov", accounting="discounted"))
    outcome = result.agents["depot"]
    assert (outcome.value, outcome.use["visits"]) == pytest.approx((94.05, 0.9), abs=0.01)
    assert outcome.policy["worn"] == pytest.approx({"appliances": 0.87, "service": 0.13}, abs=0.005)
    assert (result.status, result.truthful, outcome.risk["money"].at_most < 0.01) == ("approximate", False, True)


@pytest.mark.parametrize("keys", [{}, {"mask": True}])
def test_example_5_9_uses_all_of_its_risk(keys):
    outcome = solve(depot(), **keys).agents["depot"]
    assert (round(outcome.value, 2), round(outcome.policy["worn"]["service"], 2)) == (94.68, 0.49)
    assert (outcome.risk["money"].method, 0.299 < outcome.risk["money"].chance <= 0.3) == ("exact", True)


def test_the_policy_of_example_5_9_is_riskier_when_discounted_use_is_summed():
    auction, policy = depot(accounting="discounted"), {"new": {"appliances": 1}, "broken": {"repair": 1}}
    mdp, policy["worn"] = auction.agents["depot"].mdp, {"appliances": 0.51, "service": 0.49}
    weights = [
        policy[mdp.states[s]].get(mdp.actions[a], 0) for s, a in zip(mdp.flow.pair_state, mdp.pair_action, strict=True)
    ]
    risk = Limit.of(Steps.of(auction.agents["depot"]), "money", auction.resources, {}).confirm(np.array(weights), 0)
    assert (risk.method, round(risk.chance, 2)) == ("simulation", 0.46)
    assert risk.chance < risk.at_most < risk.chance + 0.01


def test_section_5_5_3_is_estimated_by_three_moments():
    limit, always = Limit.of(Steps.of(lingering(risk={"hours": 0.5})), "hours", TIME, {}), np.array([1.0, 0])
    totals = np.arange(1, 500)
    chances = 0.1 * 0.9 ** (totals - 1)
    assert Moments(limit.total, always, 3).at_start == pytest.approx([chances @ totals**k for k in range(4)])
    assert limit.confirm(always, 0).chance == pytest.approx(0.9**10)
    one, two, three = (chances @ (2 * totals / 50 - 1) ** k for k in (1, 2, 3))
    density = np.polynomial.Legendre([1 / 2, 3 / 2 * one, 15 / 4 * two - 5 / 4, 35 / 4 * three - 21 / 4 * one]).integ()
    estimate = MomentEstimate.of(limit.total, Payoff.above(10), 0, 50, 3).at(always)
    assert estimate == pytest.approx(density(1) - density(-0.6))
    assert estimate == pytest.approx(0.9**10, abs=0.06)


@pytest.mark.parametrize("risk", [0.05, 0.2])
@pytest.mark.parametrize("method", ["iterative", "moments"])
def test_section_5_5_3_leaves_early_just_often_enough(method, risk):
    outcome = solve(Auction(TIME, {"a": lingering(risk={"hours": risk}, risk_method=method)})).agents["a"]
    stays = outcome.policy["s1"]["a1"]
    assert outcome.risk["hours"].chance == pytest.approx(stays**11 * 0.9**10)
    assert 0.98 * risk <= outcome.risk["hours"].chance <= risk


@pytest.mark.parametrize("accounting", ["discounted", "stopping"])
def test_moments_and_their_slopes_agree_with_runs_and_differences(accounting):
    total, policy = Steps.of(random_agent(0, accounting)).earnings(), np.array([0.3, 0.7, 0.5, 0.5, 1, 0])
    runs = total.sample(policy, 40_000, np.random.default_rng(0))
    for order, moment in enumerate(Moments(total, policy, 3).at_start):
        assert abs(moment - (runs**order).mean()) <= 4 * (runs**order).std() / 200 + 1e-12
    estimate = MomentEstimate.of(total, Payoff.through([(0, 0), (3, 3), (9, 4)]), -5, 15, 4)
    differences = [(estimate.at(policy + step) - estimate.at(policy - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert estimate.slope(policy) == pytest.approx(differences, rel=1e-5)


@pytest.mark.parametrize(("seed", "accounting"), list(enumerate(["discounted", "stopping"] * 2)))
def test_the_moment_searches_find_the_best_policy_by_their_estimates(seed, accounting):
    agent = random_agent(seed, accounting, deterministic=True)
    steps, space = Steps.of(agent), PolicySpace.of(flow_bid(agent), TIME, {}, {"time": 1000})
    risk = MomentEstimate.of(steps.load("hours", TIME), Payoff.above(3), 0, 20, 3)
    payoff = MomentEstimate.of(steps.earnings(), Payoff.above(5), -5, 25, 3)
    policies = [np.eye(2)[list(choice)].ravel() for choice in itertools.product((0, 1), repeat=3)]
    level = np.median([risk.at(policy) for policy in policies])
    best = max(payoff.at(policy) for policy in policies if risk.at(policy) <= level)
    chosen = choose(space, MomentProblem(payoff, [(risk, level)], []))
    assert (payoff.at(chosen), risk.at(chosen) <= level) == (pytest.approx(best, rel=2e-4), True)
    mixed = climb(space, MomentProblem(payoff, [(risk, level)], []), chosen, lambda: None)
    assert (payoff.at(mixed) >= best - 1e-9, risk.at(mixed) <= level + 1e-3) == (True, True)


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize(
    ("win", "keys", "action", "value"),
    [
        (3, {"target": 7}, "bet", 0.215),
        (4, {"utility": [(0, 0), (5, 5), (10, 5.5)]}, "save", 5),
        (4, {"target": 5}, "save", 1),
    ],
)
def test_a_target_or_a_utility_overrules_the_mean(win, keys, action, value, deterministic):
    rows = [("s", "save", "s", 1, 1), ("s", "bet", "s", 0.5, win), ("s", "bet", "s", 0.5, -1.4)]
    result = solve(Auction({}, {"a": Agent(MDP(rows, start="s", discount=0.8), deterministic=deterministic, **keys)}))
    assert result.agents["a"].policy["s"][action] > 0.8
    assert (result.status, result.bound, result.value) == ("approximate", None, pytest.approx(value, abs=0.012))
    assert result.value_error < 0.003


@pytest.mark.parametrize("method", ["markov", "iterative", "moments"])
def test_rivals_keep_to_their_risks_in_a_simulation_of_their_own(method):
    agents = {
        f"a{seed}": random_agent(seed, way, risk_method=method) for seed, way in enumerate(["discounted", "stopping"])
    }
    auction = Auction({"time": replace(TIME["time"], supply=2.5)}, agents)
    result = solve(auction)
    assert sum(outcome.bundle.get("time", 0) for outcome in result.agents.values()) <= 2.5 + 1e-9
    assert all(outcome.risk["hours"].at_most <= 0.2 for outcome in result.agents.values())
    overruns = [each.overrun for each in simulate(auction, result, runs=20_000).uses if each.name == "hours"]
    assert overruns == pytest.approx([outcome.risk["hours"].chance for outcome in result.agents.values()], abs=0.012)


def test_no_risk_at_all_allows_what_can_never_overrun_and_is_then_proved_optimal():
    result = solve(depot(capacity={"money": 5000}, risk={"money": 0}, accounting="discounted"))
    assert (result.status, result.truthful, round(result.value, 2)) == ("optimal", False, 95.26)
    assert vars(result.agents["depot"].risk["money"]) == {"chance": 0, "at_most": 0, "method": "exact"}


def test_what_is_held_takes_its_room_before_the_risk():
    auction = depot(capacity={"money": 4000})
    agent = replace(auction.agents["depot"], needs={"appliances": {"forklift": 1}})
    resources = {**auction.resources, "forklift": Resource(1, costs={"money": 1000})}
    assert round(solve(Auction(resources, {"depot": agent})).value, 2) == 94.68


def test_a_moment_milp_that_is_too_large_is_refused():
    auction = domains.risky(risk_method="moments")
    with pytest.raises(TooLargeError, match="agent 'planner': the moment method's MILP would have 5,460 columns"):
        solve(replace(auction, agents={"planner": replace(auction.agents["planner"], deterministic=True)}))
