"""Small agents bid exactly, larger ones are ranked by what their policies earn, and the local bound holds."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import distmech
from distmech import Auction, Resource
from distmech.auction.agents.factored import exchanges, iteration, tabulated
from distmech.auction.agents.factored.dual import dual_alp
from distmech.auction.agents.factored.flat import FlatProcess
from distmech.auction.agents.factored.local import local_alp, local_bound
from distmech.auction.agents.factored.process import Process
from distmech.bench.factored import with_fuel
from distmech.bench.factored_flat import flat_optimum
from distmech.domains import sysadmin
from distmech.optimize.highs import Simplex
from distmech.optimize.search import Stopped
from tests.auction.agents.factored.models import assert_within_limits, auction_of, flat, flattened, random_agent

KEYS = [{}, {"consumes": True}, {"consumes": True, "lots": (0.5, 1)}]


@pytest.fixture
def too_large_to_bid_exactly(monkeypatch):
    monkeypatch.setattr(tabulated, "MOST_TRANSITIONS", 0)


def assert_as_good(result, expected, error):
    assert result.value == pytest.approx(expected.value, abs=error)
    assert result.bound >= expected.value - 1e-7
    for name, outcome in result.agents.items():
        other = expected.agents[name]
        assert outcome.value - outcome.payment == pytest.approx(other.value - other.payment, abs=2 * error)


@pytest.mark.parametrize("seed", range(6))
def test_small_agents_get_the_flat_optimum_and_its_payments_with_factored_policies(seed, tmp_path):
    auction = auction_of(seed, **KEYS[seed % 3])
    result = distmech.solve(auction)
    assert (result.status, result.truthful) == ("optimal", True)
    assert_as_good(result, distmech.solve(flattened(auction)), 1e-3)
    assert_within_limits(auction, result)
    distmech.save(result, tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json") == result
    simulated = distmech.simulate(auction, result, runs=500).value
    assert simulated.mean == pytest.approx(result.value, abs=simulated.high - simulated.low)


def test_the_transitions_are_counted_without_listing_them():
    for agent in map(random_agent, range(8)):
        assert FlatProcess(Process(agent)).transitions() == len(flat(agent).mdp.transitions)


@pytest.mark.usefixtures("too_large_to_bid_exactly")
@pytest.mark.parametrize("seed", range(6))
def test_exchanges_reach_the_flat_optimum_and_its_payments(seed, monkeypatch):
    monkeypatch.setattr(iteration, "_WORTH_ITERATING", 0 if seed % 2 else 1000)
    auction = auction_of(seed, **KEYS[seed % 3])
    result = distmech.solve(auction)
    assert (result.status, result.truthful) == ("approximate", False)
    assert_as_good(result, distmech.solve(flattened(auction)), 1e-2)
    assert_within_limits(auction, result)


@pytest.mark.usefixtures("too_large_to_bid_exactly")
@pytest.mark.parametrize(
    "auction",
    [sysadmin(agents=3, machines=6, resource_level=0.3, seed=3), with_fuel(sysadmin(machines=5, needs=1, seed=2), 10)],
    ids=["held", "consumed"],
)
def test_ranking_mends_what_the_programs_misjudge(auction, monkeypatch):
    best, ranked = (distmech.solve(each, payments=False) for each in (flattened(auction), auction))
    monkeypatch.setattr("distmech.auction.agents.factored.refining.is_ranked", lambda agent: False)
    assert distmech.solve(auction, payments=False).value < 0.98 * best.value
    assert 0.999 * best.value <= ranked.value <= best.bound + 1e-6


@pytest.mark.usefixtures("too_large_to_bid_exactly")
def test_exchanges_that_are_stopped_leave_an_allocation_that_fits(monkeypatch):
    def stop(*_):
        raise Stopped

    monkeypatch.setattr(exchanges.Exchanges, "_shed", stop)
    auction = auction_of(1, consumes=True)
    result = distmech.solve(auction)
    assert_within_limits(auction, result)
    assert all(each.payment >= 0 for each in result.agents.values())


@pytest.mark.parametrize("seed", range(12))
def test_the_local_bound_is_above_the_flat_optimum_and_meets_it_where_one_neighbourhood_is_all(seed):
    resources = {"fuel": Resource(1.5, consumable=True), "oil": Resource(0.5, consumable=True), "saw": Resource(2)}
    keys = {"basis": "complete", "features": 3} if seed % 3 == 0 else {"features": 5}
    needs = {"a": {"saw": 1}, "b": {"saw": 3}} if seed % 2 else {}
    agents = {name: random_agent(2 * seed + at, consumes=True, needs=needs, **keys) for at, name in enumerate("xy")}
    best = distmech.solve(flattened(Auction(resources, agents)), payments=False).value
    bound = local_bound([local_alp(Process(agent)) for agent in agents.values()], resources)
    assert best - 1e-7 <= bound <= (best + 1e-3 if "basis" in keys else np.inf)


@pytest.mark.parametrize("topology", ["ring", "two-way-ring", "star", "grid"])
def test_one_agent_whose_states_can_be_listed_gets_its_optimum_and_a_bound_that_meets_it(topology):
    (agent,) = sysadmin(agents=1, machines=8, topology=topology).agents.values()
    agent = replace(agent, needs={}, capacity={})
    result, best = distmech.solve(Auction({}, {"admin": agent})), flat_optimum(agent)
    assert result.value == pytest.approx(best, rel=1e-5)
    assert best <= result.bound <= (1 + 1e-4) * best


def test_a_large_agents_result_has_the_local_bound():
    (agent,) = sysadmin(agents=1, machines=20, discount=0.8).agents.values()
    agent = replace(agent, needs={}, capacity={}, policy="greedy")
    result = distmech.solve(Auction({}, {"admin": agent}))
    bid = dual_alp(Process(agent)).program
    assert result.value < result.bound < 0.9 * bid.objective @ Simplex(bid).solve().primal


def test_a_checkpoint_with_the_values_of_programs_does_not_spoil_exact_payments(tmp_path):
    stored = Path(__file__).parents[3] / "stored" / "factored-checkpoint-1.npz"
    auction = sysadmin(machines=5, needs=1)
    resumed = distmech.solve(auction, checkpoint=shutil.copy(stored, tmp_path))
    assert_as_good(resumed, distmech.solve(flattened(auction)), 1e-3)
