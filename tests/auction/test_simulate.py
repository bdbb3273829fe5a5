"""Simulated auctions against closed forms. Most results are written by hand, so that no solver vouches for them."""

from dataclasses import replace
from pathlib import Path

import pytest

import distmech
from distmech import MDP, Agent, AgentOutcome, Auction, AuctionResult, InputError, Resource, Stats, Status, domains
from distmech.auction.agents.listed.model import Bid, Bidder
from distmech.auction.agents.tabular.model import Stream

TRUCKS = Path(__file__).parents[2] / "scenarios" / "trucks.yaml"
WORK = {"on": {"work": 1.0}}
FUEL = {"fuel": Resource(12, consumable=True, costs={"weight": 2})}


def written(**outcomes):
    agents = {name: AgentOutcome(payment=None, **{"bundle": {}} | each) for name, each in outcomes.items()}
    value = sum(each.value for each in agents.values())
    stats = Stats(seconds=0)
    return AuctionResult(
        status=Status.FEASIBLE, value=value, bound=None, stats=stats, truthful=False, method="", agents=agents
    )


def worker(**keys):
    return Agent(MDP([("on", "work", "on", 1, 1)], start="on", discount=0.9, idle=0), **keys)


def use_of(simulation, topic):
    (found,) = (each for each in simulation.uses if each.topic == topic)
    return found


def test_the_intervals_hold_the_planned_values_nineteen_times_in_twenty():
    model = domains.delivery(agents=200, grid=4, resources=4, discount=0.7, drift=0.1)
    simulation = distmech.simulate(model, distmech.solve(model, payments=False), runs=300)
    random = [each.agrees for each in simulation.agents.values() if each.deviation]
    assert len(random) > 80
    assert 0.9 <= sum(random) / len(random) < 1
    assert all(each.overrun == 0 and each.most <= each.limit for each in simulation.uses)


def test_a_run_earns_the_reward_of_the_outcome_that_it_draws():
    rows = [("on", "work", "won", 0.25, 8), ("on", "work", "lost", 0.75, 0)]
    model = Auction({}, {"a": Agent(MDP(rows, start={"on": 0.5, "lost": 0.5}, terminal=["won", "lost"]))})
    simulation = distmech.simulate(model, written(a={"value": 1, "policy": WORK}))
    assert (simulation.steps, simulation.value.least, simulation.value.most) == (1, 0, 8)
    assert simulation.value.agrees
    assert simulation.value.deviation == pytest.approx(7**0.5, rel=0.05)


def test_a_randomised_policy_overruns_a_limit_that_it_keeps_on_average():
    rows = [("on", "work", "end", 1, 1), ("on", "rest", "end", 1, 0)]
    agent = Agent(MDP(rows, start="on", terminal=["end"]), consumes={"work": {"fuel": 40}})
    outcome = {"value": 0.3, "policy": {"on": {"work": 0.3, "rest": 0.7}}, "bundle": {"fuel": 12}, "use": {"fuel": 12}}
    fuel = use_of(distmech.simulate(Auction(FUEL, {"a": agent}), written(a=outcome)), "consumable")
    assert (fuel.planned, fuel.limit, fuel.most, fuel.agrees) == (12, 12, 40, True)
    assert fuel.overrun_low < 0.3 < fuel.overrun_high < fuel.overrun_low + 0.02


@pytest.mark.parametrize(("accounting", "chance"), [("discounted", 0), ("stopping", 0.9**11)])
def test_the_accounting_decides_how_often_a_capacity_is_overrun(accounting, chance):
    agent = worker(
        consumes={"work": {"fuel": 1}},
        needs={"work": {"cart": 1}},
        capacity={"weight": 25},
        risk={"weight": 0.5},
        accounting=accounting,
    )
    model = Auction(FUEL | {"cart": Resource(1, costs={"weight": 3})}, {"a": agent})
    outcome = {"value": 10, "policy": WORK, "bundle": {"fuel": 10, "cart": 1}, "use": {"fuel": 10}}
    weight = use_of(distmech.simulate(model, written(a=outcome), runs=4000), "capacity")
    assert (weight.planned, weight.limit, weight.risk, weight.agrees) == (23, 25, 0.5, True)
    assert weight.overrun_low <= chance < weight.overrun_high < chance + 0.03


def test_streams_count_under_their_own_discounts_and_lots_are_limits():
    stream = Stream(0.5, rewards=[("on", "work", 3)], consumes={"work": {"fuel": {"on": 2}}})
    model = Auction({"fuel": Resource(9, consumable=True, lots=[5])}, {"a": worker(streams=[stream])})
    outcome = {"value": 16, "policy": WORK, "bundle": {"fuel": 5}, "use": {"fuel": 4}}
    simulation = distmech.simulate(model, written(a=outcome), runs=2)
    lot = use_of(simulation, "lot")
    assert (simulation.value.mean, lot.mean, lot.limit, lot.overrun) == pytest.approx((16, 4, 5, 0), rel=1e-5)


def test_an_average_forgets_the_start():
    rows = [("new", "work", "a", 1, 500), ("a", "work", "b", 1, 1), ("b", "work", "a", 1, 5)]
    model = Auction({}, {"a": Agent(MDP(rows, start="new", criterion="average")), "b": worker()})
    policy = {state: {"work": 1} for state in ("new", "a", "b")}
    result = written(a={"value": 3, "policy": policy}, b={"value": 10, "policy": WORK})
    simulation = distmech.simulate(model, result, runs=2)
    assert [each.mean for each in simulation.agents.values()] == pytest.approx([3, 10])
    assert distmech.simulate(model, result, runs=2, steps=9).value.agrees


@pytest.mark.parametrize(
    ("attitude", "value"),
    [({"target": 5}, 0.9**4), ({"utility": [(2, 2), (3, 4), (4, 4.5)]}, 2 * 0.9 + 2 * 0.9**2 + 5 * 0.9**3)],
)
def test_a_target_or_a_utility_is_applied_to_each_run(attitude, value):
    model = Auction({}, {"a": worker(accounting="stopping", **attitude)})
    estimate = distmech.simulate(model, written(a={"value": value, "policy": WORK}), runs=4000).value
    assert estimate.low < value < estimate.high < 1.06 * value


def test_listed_bids_are_certain():
    bidders = {"a": Bidder([Bid({"van": 1}, 4), Bid({"van": 2}, 7)]), "b": Bidder([Bid({"van": 2}, 1)])}
    result = written(a={"value": 7, "policy": {}, "bundle": {"van": 2}, "bid": 1}, b={"value": 0, "policy": {}})
    simulation = distmech.simulate(Auction({"van": Resource(3)}, bidders), result)
    assert (simulation.value.mean, simulation.value.deviation, simulation.uses[0].mean) == (7, 0, 2)


def test_short_runs_widen_the_interval_by_what_they_cut_off():
    model = Auction({}, {"a": worker()})
    simulation = distmech.simulate(model, written(a={"value": 10, "policy": WORK}), runs=2, steps=2)
    assert (simulation.value.mean, simulation.value.high) == pytest.approx((1.9, 10))
    assert "allows 8.1 for what the runs cut off" in simulation.notes[0]


def test_a_held_resource_counts_only_in_runs_that_need_it():
    rows = [("on", "work", "end", 1, 1), ("off", "rest", "end", 1, 0), ("on", "rest", "end", 1, 0)]
    agent = Agent(MDP(rows, start={"on": 0.2, "off": 0.8}, terminal=["end"]), needs={"work": {"van": 3}})
    outcome = {"value": 0.2, "policy": WORK | {"off": {"rest": 1}}, "bundle": {"van": 3}}
    (van,) = distmech.simulate(Auction({"van": Resource(3)}, {"a": agent}), written(a=outcome)).uses
    assert (van.least, van.most, van.mean) == pytest.approx((0, 3, 0.6), abs=0.04)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"value": 51.0}, "its policy earns 50 in the scenario, and 51 in the result"),
        ({"bundle": {}}, "action 'furniture', which needs more of 'truck' than it holds"),
        ({"bundle": {"truck": 2}}, "gives out 3 of 'truck', and the supply is 2"),
        ({"bundle": {"crane": 1}}, "resource 'crane' is in the result but not in the scenario"),
        ({"policy": {"new": {"furniture": 1}}}, "has no action in state 'worn'"),
        ({"policy": {"new": {"repair": 1}}}, "takes action 'repair' in state 'new'"),
        ({"policy": {"new": {"idle": 0.5}}}, "sum to 0.5 in state 'new'"),
        ({"policy": {"old": {"idle": 1}}}, "acts in state 'old'"),
        ({"policy": {"new@0": {"idle": 1}}}, "give the same --horizon"),
    ],
)
def test_a_result_of_another_scenario_is_refused(change, words):
    model = distmech.load(TRUCKS)
    result = distmech.solve(model)
    other = replace(result, agents={**result.agents, "north": replace(result.agents["north"], **change)})
    with pytest.raises(InputError, match=f"does not belong to this scenario.*{words}"):
        distmech.simulate(model, other)


def test_a_policy_that_never_ends_is_refused():
    model = Auction({}, {"a": Agent(MDP([("on", "work", "end", 1, 1)], start="on", terminal=["end"], idle=0))})
    with pytest.raises(InputError, match="agent 'a': the policy never ends"):
        distmech.simulate(model, written(a={"value": 0, "policy": {"on": {"idle": 1}}}))


@pytest.mark.parametrize("accounting", ["discounted", "stopping"])
def test_the_risk_that_the_solver_states_is_the_share_of_runs_that_overrun(accounting):
    rows = [("on", "work", "on", 0.6, 2), ("on", "work", "off", 0.4, 0), ("off", "wait", "on", 1, 0)]
    mdp = MDP([*rows, ("on", "wait", "on", 1, 0.1)], start="on", discount=0.8)
    keys = {"capacity": {"weight": 5}, "risk": {"weight": 0.25}, "accounting": accounting}
    model = Auction(FUEL, {"a": Agent(mdp, consumes={"work": {"fuel": 1}}, **keys)})
    result = distmech.solve(model)
    weight = use_of(distmech.simulate(model, result), "capacity")
    assert 0.05 < weight.overrun_low < 0.25
    assert weight.overrun == pytest.approx(result.agents["a"].risk["weight"].chance, abs=0.015)


def test_an_average_is_valued_exactly_when_it_rests_on_rare_crossings():
    rows = [("a", "work", "a", 1, 0), ("a", "cross", "b", 1, 0), ("b", "work", "b", 1, 8), ("b", "cross", "a", 1, 0)]
    model = Auction({}, {"a": Agent(MDP(rows, start="a", criterion="average"))})
    policy = {"a": {"work": 1 - 1e-10, "cross": 1e-10}, "b": {"work": 1 - 3e-10, "cross": 3e-10}}
    estimate = distmech.simulate(model, written(a={"value": 2, "policy": policy}), runs=2, steps=8).value
    assert (estimate.mean, estimate.high) == pytest.approx((0, 2), rel=0.01)
    assert estimate.agrees
    with pytest.raises(InputError, match="its policy earns 2 in the scenario"):
        distmech.simulate(model, written(a={"value": 2.01, "policy": policy}))
