"""The mechanism as a whole, against brute force and the thesis."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmech import MDP, Agent, Auction, InputError, Resource, TooLargeError, load, solve
from distmech.auction import payments
from distmech.domains import delivery
from tests.auction.oracle import audit, bundle_values, policy_value, random_agent, random_auction, vcg

METHODS = ["decomposed", "compact", "central", "flat"]
TRUCKS = Path(__file__).parents[2] / "scenarios" / "trucks.yaml"
seeds = st.integers(0, 10**6)


def assert_is_vcg(auction, result, honest=True):
    welfare, kept = vcg(auction)
    audit(auction, result)
    assert (result.status, result.truthful) == ("optimal", True)
    assert not honest or result.stats.replies_rejected == 0
    assert result.value == pytest.approx(welfare, rel=1e-6, abs=1e-12)
    assert result.bound >= welfare - 1e-10 * abs(welfare)
    for name, outcome in result.agents.items():
        assert outcome.value - outcome.payment == pytest.approx(kept[name], abs=3e-6 * abs(welfare) + 1e-12)


def scaled(agent, factor):
    mdp = agent.mdp
    rows = [(*row[:4], row[4] * factor) for row in mdp.transitions]
    idle = None if mdp.idle is None else mdp.idle * factor
    return replace(agent, mdp=MDP(rows, start=mdp.start, discount=mdp.discount, terminal=mdp.terminal, idle=idle))


@pytest.mark.parametrize("method", METHODS)
def test_the_running_example_of_the_thesis(method):
    result = solve(load(TRUCKS), method=method)
    north, south = result.agents.values()
    assert (north.bundle, south.bundle) == ({"truck": 1}, {"truck": 1, "forklift": 1})
    assert [north.value, south.value, north.payment, south.payment] == pytest.approx([50, 105.79, 0, 45.26], abs=0.005)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=70)
@given(seed=seeds)
def test_every_method_agrees_with_brute_force(method, seed):
    auction = random_auction(seed, most_agents=6)
    try:
        result = solve(auction, method=method)
    except InputError as error:
        if method != "central" or "neither gains nor loses" not in error.cause:
            raise
    else:
        assert_is_vcg(auction, result)


@given(seed=seeds)
def test_payments_lie_between_zero_and_the_gain_over_an_empty_bundle(seed):
    auction = random_auction(seed)
    for name, outcome in solve(auction).agents.items():
        empty_handed = bundle_values(auction, auction.agents[name])[(0,) * len(auction.resources)]
        assert 0 <= outcome.payment <= outcome.value - empty_handed + 1e-8


def test_a_payment_from_a_faulty_search_is_not_clamped(monkeypatch):
    """Nothing forces a payment into its range, so the test above can fail."""
    auction, honest = delivery(agents=4, resources=6, supply=0.3), payments._Account.without
    fair = solve(auction)

    def mistaken(account, problem):
        agents, gains, gap = honest(account, problem)
        return np.append(agents, -1), np.append(gains, -1000), gap

    monkeypatch.setattr(payments._Account, "without", mistaken)
    winners = [name for name, each in fair.agents.items() if each.payment]
    faulty = solve(auction)
    assert winners
    assert [faulty.agents[name].payment + 1000 for name in winners] == pytest.approx(
        [fair.agents[name].payment for name in winners]
    )


@settings(max_examples=200)
@given(seed=seeds, lie=st.sampled_from(["scale", "another MDP", "more needs", "no needs", "no capacity"]))
def test_no_misreport_raises_an_agents_true_utility(seed, lie):
    auction, rng = random_auction(seed), np.random.default_rng(seed)
    truth, names = auction.agents["m0"], list(auction.resources)
    told = {
        "scale": lambda: scaled(truth, rng.choice([0, 0.5, 0.9, 1.1, 2, 100])),
        "another MDP": lambda: replace(random_agent(rng, names), capacity=truth.capacity),
        "more needs": lambda: replace(truth, needs={a: {**n, names[0]: 1} for a, n in truth.needs.items()}),
        "no needs": lambda: replace(truth, needs=dict(list(truth.needs.items())[1:])),
        "no capacity": lambda: replace(truth, capacity={}),
    }[lie]()
    honest = solve(auction)
    lying = solve(Auction(auction.resources, {**auction.agents, "m0": told}))
    got = [lying.agents["m0"].bundle.get(name, 0) for name in names]
    worth = max(value for bundle, value in bundle_values(auction, truth).items() if np.all(np.array(bundle) <= got))
    room = 3e-6 * (abs(honest.value) + abs(lying.value)) + 1e-9
    assert worth - lying.agents["m0"].payment <= honest.agents["m0"].value - honest.agents["m0"].payment + room


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [0, 1e-9, 1e12])
def test_the_size_of_rewards_does_not_matter(method, factor):
    auction = load(TRUCKS)
    auction = Auction(auction.resources, {name: scaled(agent, factor) for name, agent in auction.agents.items()})
    result = solve(auction, method=method)
    assert (result.status, result.truthful) == ("optimal", True)
    assert result.agents["south"].payment == pytest.approx(860 / 19 * factor, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("chance", "mask"), [(1e-8, False), (1e-13, False), (1e-8, True)])
@pytest.mark.parametrize(("with_kit", "without"), [(0, -1), (1, 0)])
def test_a_rare_state_with_much_at_stake_counts(method, chance, mask, with_kit, without):
    rows = [("calm", "work", "calm", 1 - chance, 1), ("calm", "work", "rare", chance, 1)]
    rows += [("rare", "act", "calm", 1, with_kit / chance), ("rare", "watch", "calm", 1, without / chance)]
    exposed = Agent(MDP(rows, start="calm", discount=0.9), needs={"act": {"kit": 1}})
    rival = Agent(MDP([("a", "use", "a", 1, 0.5)], start="a", discount=0.9, idle=0), needs={"use": {"kit": 1}})
    auction = Auction({"kit": Resource(1)}, {"rival": rival, "exposed": exposed})
    result = solve(auction, method=method, mask=mask)
    assert result.agents["exposed"].bundle == {"kit": 1}
    assert_is_vcg(auction, result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("need", "supply", "winners"), [(0.1, 0.3, 3), (0.33333334, 1, 2), (1e-9, 2e-9, 2), (3e9, 1e10, 3)]
)
def test_amounts_are_compared_exactly_at_any_scale(method, need, supply, winners):
    agents = {
        f"m{i}": Agent(
            MDP([("a", "use", "a", 1, 1 + i)], start="a", discount=0.5, idle=0), needs={"use": {"r": amount}}
        )
        for i, amount in enumerate([need, need, need, need * (1 + 1e-13)])
    }
    result = solve(Auction({"r": Resource(supply)}, agents), method=method)
    assert result.status == "optimal"
    assert [bool(outcome.bundle) for outcome in result.agents.values()] == [False] * (4 - winners) + [True] * winners


@pytest.mark.parametrize("method", METHODS)
def test_one_agent_with_no_resources_is_a_plain_mdp(method):
    rows = [(i, "on", i + 1, 1, -1) for i in range(6)] + [(i, "back", max(i - 1, 0), 1, 0) for i in range(6)]
    result = solve(Auction({}, {"only": Agent(MDP(rows, start=0, terminal=[6]))}), method=method)
    assert (result.status, result.value) == ("optimal", pytest.approx(-6))
    assert result.agents["only"].policy == {str(i): {"on": 1} for i in range(6)}


def test_a_policy_is_the_best_for_its_bundle_even_where_the_plan_never_goes():
    rows = [("here", "stay", "here", 1, 1), ("far", "crawl", "far", 1, 1), ("far", "fly", "far", 1, 9)]
    rows += [("far", "walk", "here", 1, 3)]
    mdp = MDP(rows, start="here", discount=0.5)
    outcome = solve(Auction({"jet": Resource(1)}, {"m": Agent(mdp, needs={"fly": {"jet": 1}})})).agents["m"]
    assert (outcome.bundle, outcome.policy["far"]) == ({}, {"walk": 1})
    assert outcome.value == pytest.approx(policy_value(mdp, ["stay", "walk"]))


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_gives_a_true_allocation_that_is_not_truthful(method):
    auction = delivery(agents=6, resources=6, seed=3)
    result = solve(auction, method=method, time_limit=0)
    audit(auction, result)
    assert (result.status, result.truthful) == ("feasible", False)
    assert result.bound is None or result.bound >= solve(auction).value
    assert all(0 <= outcome.payment <= outcome.value for outcome in result.agents.values())


@pytest.mark.parametrize("method", ["decomposed", "compact", "central"])
def test_ctrl_c_gives_the_best_so_far_with_its_gap(method):
    auction = delivery(agents=20, grid=7, resources=50, per_action=5, supply=0.2, capacity=0.3, drift=0.1)
    pressed = []

    def press_once(progress):
        if progress.bound is not None and not pressed:
            pressed.append(progress)
            signal.raise_signal(signal.SIGINT)

    result = solve(auction, method=method, progress=press_once)
    audit(auction, result)
    assert not result.truthful
    assert result.value <= result.bound <= pressed[0].bound


def test_a_wide_gap_or_no_payments_is_not_truthful():
    auction = delivery(agents=10, resources=20, per_action=4, supply=0.2, seed=1)
    exact, rough = solve(auction), solve(auction, gap=0.5)
    audit(auction, rough)
    assert rough.status == "optimal"
    assert rough.value <= exact.value <= rough.bound <= 1.5 * rough.value
    assert (exact.truthful, rough.truthful) == (True, False)
    unpaid = solve(auction, payments=False)
    assert (unpaid.value, unpaid.truthful, unpaid.agents["agent1"].payment) == (exact.value, False, None)


def test_flat_refuses_too_many_bundles():
    with pytest.raises(TooLargeError, match=r"would value .* bundles.*250,000"):
        solve(delivery(resources=60), method="flat")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "compakt"}, "did you mean 'compact'"),
        ({"gap": -1}, "the gap must be at least 0"),
        ({"time_limit": float("nan")}, "the time limit must be a finite number"),
        ({"payments": "no"}, "True or False"),
        ({"seed": 0.5}, "whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(load(TRUCKS), **options)


def test_a_path_is_not_a_model():
    with pytest.raises(InputError, match="what `load` returns"):
        solve(str(TRUCKS))


@pytest.mark.parametrize("method", METHODS)
def test_huge_rewards_that_nobody_earns_blur_nothing(method):
    def agent(rows, **keys):
        return Agent(MDP(rows, start="s", discount=0.5, **keys), needs={"drive": {"truck": 1}})

    agents = {
        "desperate": agent([("s", "drive", "s", 1, 1), ("s", "fail", "s", 1, -1e9)]),
        "keen": agent([("s", "drive", "s", 1, 50)], idle=0),
        "bystander": agent([("s", "drive", "s", 1, -1e12)], idle=0),
    }
    result = solve(Auction({"truck": Resource(1)}, agents), method=method)
    assert (result.value, result.agents["desperate"].payment) == pytest.approx((2, 100))
    trucks = load(TRUCKS)
    result = solve(Auction(trucks.resources, {**trucks.agents, "bystander": agents["bystander"]}), method=method)
    assert (result.truthful, result.value) == (True, pytest.approx(155.789, abs=1e-3))
