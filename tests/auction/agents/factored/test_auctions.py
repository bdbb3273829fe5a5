"""Factored agents in auctions, against their flat models."""

from dataclasses import replace

import pytest

import distmech
from distmech import Auction, Resource
from distmech.auction.agents.factored import evaluation, tabulated
from distmech.auction.agents.program.trials import Trials
from distmech.auction.auctioneer import Auctioneer
from distmech.core.options import Options
from distmech.runtime.runner import run
from tests.auction.agents.factored.models import assert_within_limits, auction_of, earned, flat, flattened, random_agent


@pytest.fixture(autouse=True)
def bid_programs_however_small(monkeypatch):
    monkeypatch.setattr(tabulated, "MOST_TRANSITIONS", 0)


@pytest.mark.parametrize("seed", range(9))
def test_a_complete_basis_gives_the_flat_models_answer(seed):
    keys = [{"policy": "greedy"}, {"consumes": True}, {"consumes": True, "policy": "marginal", "lots": (0.5, 1)}][
        seed % 3
    ]
    auction = auction_of(seed, features=3, basis="complete", **keys)
    result, expected = distmech.solve(auction), distmech.solve(flattened(auction))
    assert (result.value, result.bound) == pytest.approx((expected.value,) * 2, rel=1e-5)
    for name, outcome in result.agents.items():
        other = expected.agents[name]
        assert outcome.value - outcome.payment == pytest.approx(other.value - other.payment, abs=1e-3)
    assert (result.status, result.truthful, result.value_error) == ("approximate", False, None)
    assert_within_limits(auction, result)


@pytest.mark.parametrize("seed", range(8))
def test_an_approximate_policy_keeps_to_its_bundle_and_earns_its_value(seed):
    keys = [{}, {"policy": "marginal"}, {"alp": "primal", "policy": "greedy", "lots": (1,)}, {"alp": "composite"}][
        seed % 4
    ]
    auction = auction_of(seed, consumes=True, **keys)
    result, best = distmech.solve(auction, payments=False), distmech.solve(flattened(auction), payments=False).value
    assert result.value <= best + 1e-4
    assert result.bound is None if keys.get("alp") == "composite" else result.bound >= best - 1e-6
    assert_within_limits(auction, result)


def test_a_greedy_policy_that_would_use_too_much_is_held_back():
    (agent,) = distmech.domains.sysadmin(agents=1, machines=4).agents.values()
    consumes = {action: {"fuel": 1} for action in agent.actions[1:]}
    agent = replace(agent, needs={}, capacity={}, consumes=consumes, policy="greedy")
    shares = []
    for supply in 1, 3, 5:
        outcome = distmech.solve(Auction({"fuel": Resource(supply, consumable=True)}, {"a": agent})).agents["a"]
        assert earned(agent, outcome.policy)[1] == pytest.approx(outcome.use["fuel"])
        assert outcome.use["fuel"] <= supply
        assert outcome.policy.share == 1 or outcome.use["fuel"] == pytest.approx(supply, rel=1e-4)
        shares.append(outcome.policy.share)
    assert min(shares) < 1


@pytest.mark.parametrize("seed", range(3))
def test_simulated_values_are_within_their_errors_and_simulated_limits_hold(seed, monkeypatch):
    monkeypatch.setattr(evaluation, "MOST_STATES", 0)
    monkeypatch.setattr(evaluation, "_MOST_RUNS", 300)
    auction = auction_of(seed, consumes=True, policy="greedy")
    result = distmech.solve(auction, payments=False)
    assert result.value_error > 0
    assert_within_limits(auction, result, errors=4)


def test_a_factored_agent_bids_beside_others_with_the_same_answer_on_ray_and_under_cheating(cluster):
    auction = auction_of(4, consumes=True, basis="complete", features=3, policy="marginal")
    mixed = replace(auction, agents=auction.agents | {"y": flat(auction.agents["y"])})
    alone = distmech.solve(mixed)
    assert alone.value == pytest.approx(distmech.solve(flattened(auction)).value, rel=1e-5)
    assert distmech.solve(mixed, cluster=cluster).agents == alone.agents
    cheated = distmech.solve(mixed, misbehave={"x": lambda claim: replace(claim, primal=2 * claim.primal)})
    assert "x" in cheated.caught
    assert cheated.value == pytest.approx(alone.value, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_repair_and_probing_alone_bracket_the_optimum_of_the_milp(monkeypatch, seed):
    auction = distmech.domains.sysadmin(agents=3, machines=5, capacity_level=0.8, seed=seed)

    def searched(pool, control, method):
        options = Options(method=method, payments=False)
        auctioneer = Auctioneer(pool, control, auction.resources, auction.agents, (), options)
        assert all(sum(each.bundle.values()) <= 4 for each in auctioneer.run().agents.values())
        return auctioneer.search

    def only_repair(method, problems):
        method.pricing.oracles[0].improve(method.pricing.pool, *problems)

    exact = run(searched, "central")
    monkeypatch.setattr("distmech.auction.branch_and_price.BranchAndPrice.solve", only_repair)
    shed = run(searched, "decomposed")
    apart = sum(Trials(block, shed.monitor).upper_bounds[0] for block in shed.pricing.oracles[0].blocks.values())
    assert 0.95 * exact.value <= shed.value <= exact.value + 1e-6
    assert exact.value - 1e-6 <= shed.allocation.known < apart - 1


def test_a_large_agent_answers_for_any_state_and_its_result_is_saved_simulated_and_reported(tmp_path):
    auction = distmech.domains.sysadmin(agents=1, machines=50, topology="star", discount=0.7)
    result = distmech.solve(auction, gap=0.01)
    distmech.save(result, tmp_path / "result.json")
    loaded = distmech.load_result(tmp_path / "result.json")
    assert loaded == result
    assert 0 < result.value_error < 0.01 * result.value < 0.01 * result.bound
    state = {f"m{at}": "up" for at in range(50)} | {"m0": "down"}
    assert loaded.agents["admin1"].policy(state) == {"fix0": 1}
    assert distmech.simulate(auction, loaded, runs=300).value.agrees
    distmech.write_report(auction, loaded, tmp_path / "report.html")
    assert "about 10^15 states" in (tmp_path / "report.html").read_text()
    assert set(loaded.to_frame("policy")["action"]) == set(loaded.agents["admin1"].policy.actions)


def test_a_result_of_another_model_is_refused():
    auction = auction_of(1, consumes=True)
    result, agent = distmech.solve(auction), auction.agents["x"]
    assert distmech.simulate(auction, result, runs=2000).value.agrees
    for other, message in [
        (replace(agent, discount=0.3), "its policy earns"),
        (random_agent(2, features=5), "feature 'f4' is in the scenario but not"),
        (flat(agent), "agent 'x'"),
    ]:
        with pytest.raises(distmech.InputError, match=message):
            distmech.simulate(replace(auction, agents=auction.agents | {"x": other}), result)


def test_a_search_that_stalls_ends_with_a_true_bound_and_a_note_unless_it_has_a_time_limit(monkeypatch):
    auction = distmech.domains.sysadmin(agents=3, machines=6, seed=1)
    monkeypatch.setattr("distmech.auction.branch_and_price._STALL", -1)
    stalled, closed = distmech.solve(auction), distmech.solve(auction, time_limit=1e6)
    assert (stalled.status, closed.notes) == ("approximate", ())
    assert "ended short of the gap" in stalled.notes[0]
    assert stalled.bound > closed.bound
    assert all(each.payment >= 0 for each in stalled.agents.values())
