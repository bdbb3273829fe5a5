"""Auctions in which several kinds of oracle meet, against the same auctions with every agent as a program."""

from dataclasses import replace

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, Bid, Bidder, Resource, Rule, solve, verify
from distmech.domains import assignment, delivery
from tests.auction.checkpoint.test_checkpoint import stopped_after, work_of
from tests.auction.test_branch_and_price import assert_same_outcome

ROAD = MDP([("road", "drive", "road", 1, 3), ("road", "crawl", "road", 1, 1)], start="road", discount=0.9)


def with_vans(auction):
    """Two more agents, which only use fuel."""
    vans = {f"van{number}": Agent(ROAD, consumes={"drive": {"fuel": 2 + number}}) for number in range(2)}
    return Auction({**auction.resources, "fuel": Resource(15, consumable=True)}, {**auction.agents, **vans})


def with_thirst(auction, supply=10, lots=(), **keys):
    """Two of the agents also use fuel for each task."""
    agents = dict(auction.agents)
    for name in list(agents)[:2]:
        agents[name] = replace(agents[name], consumes={task: {"fuel": 1} for task in agents[name].needs}, **keys)
    return Auction({**auction.resources, "fuel": Resource(supply, consumable=True, lots=lots)}, agents)


def drawn(seed):
    rng = np.random.default_rng(seed)
    auction = delivery(agents=6, grid=3, resources=5, supply=0.4, drift=0.1 * (seed % 2), seed=seed)
    auction = with_thirst(auction, rng.choice([1, 4, 100]), [(), (), (1, 3)][seed % 3], deterministic=seed % 5 == 0)
    resources, agents, (first, second, *_) = auction.resources, dict(auction.agents), auction.resources
    agents["dealer"] = Bidder([Bid({first: 1}, rng.uniform(10, 100)), Bid({second: 1}, rng.uniform(10, 100))])
    if not resources["fuel"].lots:
        agents["van"] = Agent(ROAD, consumes={"drive": {"fuel": 0.1}})
    ruled = [(name, next(iter(agents[name].needs))) for name in ("agent2", "agent3", "agent4") if agents[name].needs]
    return Auction(resources, agents, rules=[Rule(at_most_one=ruled)] if seed % 4 == 0 else [])


@pytest.mark.parametrize("enumerates", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8])
def test_a_mixed_auction_agrees_with_the_whole_milp(monkeypatch, seed, enumerates):
    expected = solve(drawn(seed), method="central")
    if not enumerates:
        monkeypatch.setattr("distmech.auction.enumeration.Enumeration.close", lambda *_: None)
    assert_same_outcome(solve(drawn(seed)), expected)


@pytest.mark.parametrize("auction", [delivery(agents=40), assignment(agents=3, items=15)])
def test_parts_that_share_nothing_come_out_as_they_do_alone(auction):
    alone, mixed = solve(auction), solve(with_vans(auction))
    assert (mixed.status, mixed.truthful, mixed.prices) == ("optimal", True, {"fuel": pytest.approx(1)})
    assert mixed.value == pytest.approx(alone.value + 35)
    for name, outcome in alone.agents.items():
        kept = mixed.agents[name].value - mixed.agents[name].payment
        assert kept == pytest.approx(outcome.value - outcome.payment, abs=1e-2)
    # The other agents are solved no more often for the vans' sake.
    assert sum(map(mixed.work.get, alone.agents)) <= 1.2 * alone.stats.lps_verified + 10


@pytest.mark.parametrize("kind", ["inflate", "skip-branch", "garbage", "crash"])
def test_a_liar_of_each_oracle_is_caught_and_changes_nothing(kind):
    liars = dict.fromkeys(["agent1", "agent5", "van"], kind)
    result = solve(drawn(1), misbehave=liars)
    assert result.agents == solve(drawn(1)).agents
    assert result.caught.keys() == liars.keys()
    assert {agent for fault in result.faults for agent in fault.agents} >= liars.keys()


def test_workers_change_nothing(cluster):
    for auction in drawn(1), drawn(4), with_vans(delivery()):
        alone, spread = solve(auction), solve(auction, cluster=cluster)
        assert (spread.agents, spread.stats.lps_verified, spread.faults) == (alone.agents, alone.stats.lps_verified, ())


def test_it_can_be_masked_certified_and_resumed(monkeypatch, tmp_path):
    auction, fresh = drawn(1), solve(drawn(1))
    assert solve(auction, mask=True).value == pytest.approx(fresh.value)
    solve(auction, certificate=tmp_path / "proof.json")
    assert verify(auction, tmp_path / "proof.json").truthful
    assert not stopped_after(monkeypatch, 0.8 * work_of(fresh.stats), auction, checkpoint=tmp_path / "work").truthful
    for _ in range(2):
        assert_same_outcome(resumed := solve(auction, checkpoint=tmp_path / "work"), fresh)
    assert resumed.stats.nodes == 0


def test_when_pricing_by_bundles_drags_on_every_agent_bids_a_program(monkeypatch):
    expected = solve(drawn(1))
    monkeypatch.setattr("distmech.auction.branch_and_price._PATIENCE", 0)
    monkeypatch.setattr("distmech.auction.branch_and_price._PATIENCE_PER_AGENT", 0)
    result = solve(drawn(1))
    assert_same_outcome(result, expected)
    assert result.stats.lps_verified != expected.stats.lps_verified
