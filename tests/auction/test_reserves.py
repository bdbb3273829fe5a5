"""Reserve prices, against brute force in which the seller earns its reserve on whatever is left."""

import itertools
import math
import random
from dataclasses import replace

import highspy
import pytest

import distmech
from distmech import MDP, Agent, Auction, Bid, Bidder, CallbackAgent, InputError, Resource, solve, verify
from tests.auction import oracle as held
from tests.auction.agents.factored.models import auction_of, flattened
from tests.auction.agents.program import oracle as constrained
from tests.auction.agents.test_callback import picking_from


def with_reserves(auction, seed, choices=(0, 0.5, 3, 12)):
    pick = random.Random(seed)
    resources = {name: replace(each, reserve=pick.choice(choices)) for name, each in auction.resources.items()}
    return replace(auction, resources=resources)


def reserve_of(auction, bundle):
    return sum(auction.resources[name].reserve * amount for name, amount in bundle.items())


def best_total(auction, absent=None):
    """Each bundle is charged its reserve, and the seller starts with all of the supply."""
    menus = [held.bundle_values(auction, agent) for name, agent in auction.agents.items() if name != absent]
    names = list(auction.resources)
    net = [{b: v - reserve_of(auction, dict(zip(names, b, strict=True))) for b, v in menu.items()} for menu in menus]
    return held.best_welfare(auction, net) + sum(each.reserve * each.supply for each in auction.resources.values())


def assert_adds_up(auction, result):
    assert list(result.agents) == list(auction.agents)
    assert result.value == pytest.approx(sum(e.value for e in result.agents.values()) + (result.unsold_value or 0))
    for outcome in result.agents.values() if result.truthful and not auction.rules else ():
        assert outcome.payment >= reserve_of(auction, outcome.bundle) - 1e-5


@pytest.mark.parametrize("seed", range(8))
def test_held_resources_get_the_vcg_outcome_by_every_method_and_a_certificate(seed, tmp_path):
    auction, method = with_reserves(held.random_auction(seed), seed), ("decomposed", "compact", "central", "flat")
    proof = tmp_path / "proof.json" if seed % 3 == 0 else None
    result, best = solve(auction, method=method[seed % 4], certificate=proof), best_total(auction)
    assert (result.status, result.truthful, result.notes) == ("optimal", True, ())
    assert (result.value, result.bound) == pytest.approx((best, best), rel=2e-6, abs=1e-8)
    assert_adds_up(auction, result)
    for name, outcome in result.agents.items():
        assert outcome.value - outcome.payment == pytest.approx(best - best_total(auction, name), abs=1e-4)
    if proof:
        verdict = verify(auction, proof)
        assert (verdict.optimal, verdict.truthful, verdict.value) == (True, True, pytest.approx(best))


@pytest.mark.parametrize("seed", range(6))
def test_consumables_lots_and_rules_get_the_vcg_outcome(seed, tmp_path):
    deterministic, proof = seed % 2 == 1, tmp_path / "proof.json"
    auction = with_reserves(constrained.random_auction(seed, deterministic=deterministic), seed)
    if any(each.reserve and each.lots for each in auction.resources.values()):
        with pytest.raises(InputError, match="both a reserve and lots"):
            solve(auction, certificate=proof)
        proof = None
    result = solve(auction, certificate=proof)
    constrained.check_against(constrained.brute_force if deterministic else constrained.textbook_milp, auction, result)
    if result.agents:
        assert_adds_up(auction, result)
        assert not proof or verify(auction, proof).value == pytest.approx(result.value)


def test_no_misreport_pays():
    bundles, resources = [{"van": 1}, {"van": 2}], {"van": Resource(3, reserve=5)}
    rivals = {"b": Bidder([Bid({"van": 1}, 7), Bid({"van": 2}, 11)]), "c": Bidder([Bid({"van": 1}, 4)])}
    reports, outcomes = list(itertools.product([0, 4, 5.5, 9], [0, 8, 10.5, 13, 30])), {}
    for report in reports:
        bidder = Bidder([Bid(bundle, value) for bundle, value in zip(bundles, report, strict=True)])
        outcomes[report] = solve(Auction(resources, {"a": bidder, **rivals})).agents["a"]

    def kept(truth, report):
        return (0 if outcomes[report].bid is None else truth[outcomes[report].bid]) - outcomes[report].payment

    assert {each.bid for each in outcomes.values()} == {None, 0, 1}
    for truth, lie in itertools.product(reports, reports):
        assert kept(truth, lie) <= kept(truth, truth) + 1e-9


def test_no_misreport_of_an_mdp_pays_for_a_consumable():
    def van(pay):
        mdp = MDP([("road", "drive", "road", 1, pay), ("road", "rest", "road", 1, 0)], start="road", discount=0.9)
        return Agent(mdp, consumes={"drive": {"fuel": 2}})

    resources, pays = {"fuel": Resource(30, consumable=True, reserve=1)}, [1, 2.5, 4]
    outcomes = {pay: solve(Auction(resources, {"a": van(pay), "b": van(3)})).agents["a"] for pay in pays}
    assert [outcomes[pay].payment for pay in pays] == pytest.approx([0, 10, 25])
    for truth in pays:
        kept = {pay: truth * each.use.get("fuel", 0) / 2 - each.payment for pay, each in outcomes.items()}
        assert kept[truth] >= max(kept.values()) - 1e-6


@pytest.mark.parametrize(("supply", "need"), [(1e7, 1), (1000.5, 3), (10, math.pi), (0.7, 0.1), (2, 5)])
def test_a_winner_without_rivals_pays_the_reserve_whatever_the_supply(supply, need):
    agents = {"a": Bidder([Bid({"van": need}, 3 * need)]), "b": Bidder([Bid({"van": 1}, 1.9)])}
    result = solve(Auction({"van": Resource(supply, reserve=2), "unwanted": Resource(4, reserve=1)}, agents))
    sold = need * (need <= supply)
    assert (result.status, result.truthful, result.agents["b"].bundle) == ("optimal", True, {})
    assert result.agents["a"].payment == pytest.approx(2 * sold)
    assert result.unsold_value == pytest.approx(2 * (supply - sold) + 4)


def test_masks_costs_callbacks_and_factored_agents_heed_a_reserve():
    auction = distmech.load("scenarios/tool-hire.yaml")
    result = solve(auction)
    assert [each.bundle.get("digger") for each in result.agents.values()] == [1, None, None]
    assert result.prices["diesel"] == pytest.approx(1.5)
    assert solve(auction, mask=True).value == pytest.approx(result.value)
    assert distmech.simulate(auction, result, runs=2000).value.agrees

    def in_costs(mdp):
        return MDP([(*row[:4], -row[4]) for row in mdp.transitions], start=mdp.start, discount=0.9, minimize=True)

    costs = solve(Auction(auction.resources, {n: replace(a, mdp=in_costs(a.mdp)) for n, a in auction.agents.items()}))
    assert (costs.value, costs.unsold_value) == pytest.approx((-result.value, result.unsold_value))

    bids = [Bid({"van": 1}, 7), Bid({"van": 2}, 11)]
    caller = CallbackAgent(picking_from(bids), ["van"], relaxation=Bidder(bids))
    called = solve(Auction({"van": Resource(3, reserve=5)}, {"a": caller}))
    assert (called.value, called.agents["a"].payment) == pytest.approx((17, 5))

    stations = with_reserves(distmech.load("scenarios/pump-stations.yaml"), 1, choices=(0.5, 2))
    assert_adds_up(stations, solve(stations))
    factored = with_reserves(auction_of(1), 1, choices=(0.5, 3))
    assert solve(factored).value == pytest.approx(solve(flattened(factored)).value, rel=1e-5)


def test_a_safety_stock_counts_as_unsold():
    auction = distmech.load("scenarios/tool-hire.yaml")
    diesel = Resource(55, consumable=True, reserve=1.5, risk=0.3)
    result = solve(replace(auction, resources={**auction.resources, "diesel": diesel}), payments=False)
    sold = result.agents["Abbott"].bundle["diesel"]
    assert sold < 54
    assert result.unsold_value == pytest.approx(400 + 1.5 * (55 - sold))
    assert_adds_up(auction, result)


def test_a_certificate_is_tied_to_the_reserves(tmp_path):
    auction = with_reserves(distmech.load("scenarios/trucks.yaml"), 0, choices=[20])
    solve(auction, certificate=tmp_path / "proof.json")
    assert verify(auction, tmp_path / "proof.json").truthful
    assert "another scenario" in verify(with_reserves(auction, 0, choices=[21]), tmp_path / "proof.json").reason


def test_the_exported_milp_has_the_same_optimum(tmp_path):
    auction = distmech.load("scenarios/tool-hire.yaml")
    auction = replace(auction, resources={**auction.resources, "digger": Resource(2.5, reserve=400)})
    distmech.export_mps(auction, tmp_path / "auction.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "auction.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solve(auction).value, rel=1e-5)


def test_a_reserve_is_read_from_a_table_and_saved(tmp_path):
    (tmp_path / "stock.csv").write_text("resource,supply,Reserve price\nvan,2,5\nlift,1,\n")
    scenario = "{format: 1, kind: auction, resources: stock.csv, agents: {a: {bids: [{bundle: {van: 1}, value: 7}]}}}"
    (tmp_path / "a.yaml").write_text(scenario)
    auction = distmech.load(tmp_path / "a.yaml")
    assert [each.reserve for each in auction.resources.values()] == [5, 0]
    distmech.save(auction, tmp_path / "b.yaml")
    assert distmech.load(tmp_path / "b.yaml").resources == auction.resources
    distmech.save(solve(auction), tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json").unsold_value == 5
    with pytest.raises(InputError, match="reserve must be"):
        Resource(1, reserve=-1)


def pumps(sharing, horizon, *, reserve=0.0, charge=0.0):
    """Three pumps, of which two are alike, and one crew. A repair takes the crew, and earns `charge` less."""

    def pump(income, count):
        rows = [("ok", "run", "ok", 0.6, income), ("ok", "run", "down", 0.4, income)]
        rows += [("down", "wait", "down", 1, 0), ("down", "repair", "ok", 1, -charge)]
        return Agent(MDP(rows, start="down", discount=0.8), needs={"repair": {"crew": 1}}, count=count)

    crew = Resource(1, per_step=True, reserve=reserve)
    return Auction({"crew": crew}, {"big": pump(10, 1), "small": pump(2, 2)}, horizon=horizon, sharing=sharing)


@pytest.mark.parametrize("horizon", [4, None])
def test_a_reserve_on_expected_use_in_each_step_acts_as_a_charge_on_that_use(horizon, tmp_path):
    auction, charged = pumps("expected", horizon, reserve=3), solve(pumps("expected", horizon, charge=3))
    all_unsold = 3 * (1 - 0.8 ** (horizon or math.inf)) / 0.2
    for options in {}, {"certificate": tmp_path / "proof.json"}:
        result = solve(auction, **options)
        assert (result.truthful, result.value) == (True, pytest.approx(charged.value + all_unsold))
        big, same = result.agents["big"], charged.agents["big"]
        assert big.value - big.payment == pytest.approx(same.value - same.payment)
    assert verify(auction, tmp_path / "proof.json").value == pytest.approx(result.value)


def test_half_a_held_unit_that_no_agent_with_a_horizon_can_use_keeps_its_reserve():
    auction = pumps("expected", 3)
    agents = {"big": replace(auction.agents["big"], needs={"repair": {"crew": 1, "kit": 1}})}
    result = solve(replace(auction, resources={**auction.resources, "kit": Resource(2.5, reserve=2)}, agents=agents))
    assert (result.status, result.unsold_value, result.agents["big"].payment) == ("optimal", 3, pytest.approx(2))


@pytest.mark.parametrize(("horizon", "steps"), [(2, 1), (None, 5)])
def test_a_booking_pays_the_reserve_of_each_of_its_steps(horizon, steps):
    auction = pumps("booked", horizon, reserve=3)
    result = solve(auction)
    assert result.agents["big"].payment == pytest.approx(3 * steps)
    assert result.unsold_value == pytest.approx(3 * 0.8 if horizon else 0)
    with pytest.raises(InputError, match="a dispatcher sells nothing"):
        solve(replace(auction, sharing="dispatched"))
