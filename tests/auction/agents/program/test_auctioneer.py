"""Constrained auctions against the thesis's examples, brute force and a second formulation."""

from dataclasses import replace
from pathlib import Path

import pytest

from distmech import MDP, Agent, Auction, Bid, Bidder, InputError, Resource, Rule, Stream, domains, load, save, solve
from distmech.auction.files.named_program import named_program
from distmech.optimize.highs import solve_integer
from tests.auction.agents.program.oracle import audit, brute_force, check_against, random_auction, textbook_milp

SCENARIOS = Path(__file__).parents[4] / "scenarios"
WAYS = [{}, {}, {"method": "compact"}, {"method": "central"}, {"mask": True}]


def two_actions(**keys):
    mdp = MDP([("s", "first", "s", 1, 1), ("s", "second", "s", 1, 0)], start="s", discount=0.9)
    agent = Agent(mdp, consumes={"first": {"time": 1}}, **keys)
    return Auction({"time": Resource(5, consumable=True)}, {"a": agent})


def test_example_4_1_randomises_evenly_and_time_is_worth_one():
    result = solve(two_actions())
    assert (result.value, result.prices) == (pytest.approx(5), {"time": pytest.approx(1)})
    assert result.agents["a"].policy["s"] == pytest.approx({"first": 0.5, "second": 0.5})


def test_example_4_3_can_only_take_the_second_action():
    result = solve(two_actions(deterministic=True))
    assert (result.status, result.value, result.agents["a"].policy) == ("optimal", 0, {"s": {"second": 1}})


@pytest.mark.parametrize(("discount", "action", "value"), [(0.84, "first", 2 / 0.3), (0.86, "second", 1 / 0.14)])
def test_example_4_4_takes_the_stream_that_is_worth_more(discount, action, value):
    mdp = MDP([("s", "first", "s", 1, 2), ("s", "second", "s", 1, 0)], start="s", discount=0.7)
    result = solve(Auction({}, {"a": Agent(mdp, streams=[Stream(discount, rewards=[("s", "second", 1)])])}))
    assert (result.value, result.agents["a"].policy) == (pytest.approx(value), {"s": {action: 1}})


def test_example_5_7_services_the_truck_52_percent_of_the_time():
    auction = load(SCENARIOS / "service-budget.yaml")
    outcome = solve(replace(auction, agents={"depot": replace(auction.agents["depot"], risk={})})).agents["depot"]
    assert (round(outcome.value, 1), round(outcome.policy["worn"]["service"], 2)) == (94.7, 0.52)
    assert outcome.use == pytest.approx({"visits": 3})


@pytest.mark.parametrize("seed", range(25))
def test_randomised_policies_agree_with_the_textbook_milp(seed):
    auction = random_auction(seed)
    check_against(textbook_milp, auction, solve(auction, **WAYS[seed % 5]), tolerance=2e-5)


@pytest.mark.parametrize("seed", range(25))
def test_deterministic_policies_agree_with_brute_force(seed):
    criteria = ("discounted", "ending", "average")[: 2 if seed % 5 == 3 else 3]
    auction = random_auction(100 + seed, deterministic=True, criteria=criteria)
    check_against(brute_force, auction, solve(auction, **WAYS[seed % 5]))


@pytest.mark.parametrize("seed", range(8))
def test_randomising_under_the_average_reward_is_proved_and_earns_no_less(seed):
    auction = replace(random_auction(seed, criteria=("average",)), rules=())
    result = solve(auction, payments=False)
    audit(auction, result)
    assert result.status == "optimal"
    assert result.value >= brute_force(auction) - 1e-6


def test_an_average_that_no_stationary_policy_reaches_is_not_called_optimal():
    rows = [("in", "stay", "in", 1, 1), ("in", "leave", "out", 1, 0), ("out", "stay", "out", 1, 0)]
    rows += [("out", "dig", "out", 1, 4)]
    agent = Agent(MDP(rows, start="in", criterion="average"), consumes={"dig": {"fuel": 1}})
    result = solve(Auction({"fuel": Resource(0.5, consumable=True)}, {"a": agent}))
    assert (result.status, result.bound, result.truthful) == ("approximate", pytest.approx(2.5), False)
    assert result.value <= 2
    assert result.agents["a"].use.get("fuel", 0) <= 0.5
    assert "average reward" in result.notes[0]


@pytest.mark.parametrize("settings", [{"agents": 12}, {"agents": 4, "resources": 4, "lots": 2}])
def test_the_generated_domain_agrees_with_highs_on_the_exported_program(settings):
    auction = domains.supplies(grid=4, **settings)
    program = named_program(auction).program
    best = program.objective @ solve_integer(program, gap=1e-9).primal
    assert solve(auction, payments=False).value == pytest.approx(best, rel=2e-6)


def test_batched_agents_pay_what_they_do_by_the_whole_program():
    auction = domains.supplies(agents=6, grid=4, resources=4)
    batched, whole = solve(auction), solve(auction, method="compact")
    assert batched.truthful
    for name, outcome in batched.agents.items():
        other = whole.agents[name]
        assert outcome.value - outcome.payment == pytest.approx(other.value - other.payment, abs=3e-6 * whole.value)


def test_a_shadow_price_lies_between_what_a_little_more_adds_and_a_little_less_loses():
    auction = domains.supplies(agents=6, grid=4, resources=4, supply=0.37)
    result = solve(auction, payments=False, gap=0)
    assert any(result.prices.values())

    def slope(name, change):
        changed = replace(auction.resources[name], supply=auction.resources[name].supply + change)
        other = solve(replace(auction, resources={**auction.resources, name: changed}), payments=False, gap=0)
        return (other.value - result.value) / change

    for name in (name for name, resource in auction.resources.items() if resource.supply):
        assert slope(name, 1e-3) - 1e-3 <= result.prices[name] <= slope(name, -1e-3) + 1e-3


def test_an_agent_that_others_depend_on_is_paid():
    def worker(reward):
        return Agent(MDP([("s", "work", "s", 1, reward)], start="s", discount=0.5, idle=0))

    rule = Rule(requires=[("boss", "work"), ("clerk", "work")], times=1)
    agents = solve(Auction({}, {"boss": worker(5), "clerk": worker(-1)}, rules=[rule])).agents
    assert [(each.value, each.payment) for each in agents.values()] == [
        pytest.approx((10, 1)),
        pytest.approx((-1, -10)),
    ]


def test_rules_that_contradict_each_other_are_infeasible():
    rules = [Rule(any_of=[("a", "first")]), Rule(any_of=[("not", "a", "first")])]
    assert solve(replace(two_actions(), rules=rules)).status == "infeasible"


def test_use_that_cancels_takes_no_lot():
    rows = [("a", "spend", "b", 1, 1), ("b", "refill", "a", 1, 1)]
    consumes = {"spend": {"fuel": 0.1 * 0.7}, "refill": {"fuel": -0.1}}
    agent = Agent(MDP(rows, start="a", discount=0.7, idle=0), consumes=consumes)
    result = solve(
        Auction({"fuel": Resource(1, consumable=True, lots=[1])}, {"a": agent, "b": Bidder([Bid({"fuel": 1}, 9)])})
    )
    assert [dict(each.bundle) for each in result.agents.values()] == [{}, {"fuel": 1}]


def test_a_time_limit_gives_an_allocation_that_fits():
    auction = domains.supplies(agents=5, resources=4, lots=3)
    result = solve(auction, time_limit=0)
    assert (result.status, result.truthful, result.value) == ("feasible", False, 0)


def test_a_scenario_with_every_key_is_saved_and_loaded_whole(tmp_path):
    for auction in load(SCENARIOS / "ferries.yaml"), random_auction(3, deterministic=True, criteria=("average",)):
        save(auction, tmp_path / "again.yaml")
        assert solve(load(tmp_path / "again.yaml")).agents == solve(auction).agents


def test_the_flat_method_says_why_it_cannot():
    with pytest.raises(InputError, match="lists bundles of held resources"):
        solve(two_actions(), method="flat")


def test_the_least_use_takes_a_lot_whatever_other_actions_use():
    mdp = MDP([("s", "sip", "s", 1, 1), ("s", "gulp", "s", 1, 1)], start="s", discount=0.9, idle=0)
    agent = Agent(mdp, consumes={"sip": {"fuel": 1e-6}, "gulp": {"fuel": 1e6}})
    result = solve(Auction({"fuel": Resource(1, consumable=True, lots=[1])}, {"a": agent, "b": agent}))
    assert (result.status, result.value) == ("optimal", pytest.approx(10))


def test_identical_deterministic_rivals_are_settled_by_both_searches_in_turn():
    courier = domains.courier(grid=2, level=1.3)
    auction = replace(courier, agents=dict.fromkeys("ab", courier.agents["courier"]))
    result = solve(auction, payments=False)
    assert result.stats.nodes > 8
    assert (result.status, result.value) == (
        "optimal",
        pytest.approx(solve(auction, method="central", payments=False).value, rel=2e-6),
    )
