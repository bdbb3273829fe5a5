"""Whole auctions under price-aware pricing, against brute force, the whole MILP and the price-free trees."""

from dataclasses import replace

import pytest

from distmech import MDP, Agent, Auction, Resource, solve, verify
from distmech.auction.agents.held.price_aware.hosted import KERNELS
from distmech.auction.agents.held.price_aware.pricing import PriceAwareSearch
from distmech.domains import delivery, garnet, inventory, patrol, slots, toolkits, upkeep
from tests.auction.checkpoint.test_checkpoint import stopped_after, work_of
from tests.auction.oracle import audit, price_aware_at_once, random_auction, vcg
from tests.auction.test_branch_and_price import assert_same_outcome
from tests.auction.test_mixed import drawn, with_vans

pytestmark = pytest.mark.filterwarnings("ignore::distmech.InputWarning")

SMALL = {
    "slots": lambda seed: slots(agents=4, days=7, machines=1, stages=3, seed=seed),
    "patrol": lambda seed: patrol(agents=3, sites=9, seed=seed),
    "garnet": lambda seed: garnet(agents=4, states=8, resources=7, supply=0.5, seed=seed),
    "average": lambda seed: garnet(agents=4, states=8, resources=7, supply=0.5, average=True, seed=seed),
    "upkeep": lambda seed: upkeep(agents=4, years=5, crews=0.5, seed=seed),
    "inventory": lambda seed: inventory(agents=4, suppliers=2, shelf=5, order=3, seed=seed),
    "toolkits": lambda seed: toolkits(agents=4, sites=3, tools=7, supply=0.5, capacity=0.6, seed=seed),
    "delivery": lambda seed: delivery(agents=6, grid=3, resources=7, per_action=3, supply=0.4, seed=seed),
}
DEEP = garnet(agents=4, states=30, resources=22, supply=0.5, seed=1)
"""It goes over to price-aware pricing by itself."""


@pytest.fixture
def exact_passes(monkeypatch):
    """Grows with each round of the compiled search."""
    rounds, advance = [], PriceAwareSearch._advance
    monkeypatch.setattr(PriceAwareSearch, "_advance", lambda *arguments: rounds.append(1) or advance(*arguments))
    return rounds


def price_free(monkeypatch, auction, **options):
    with monkeypatch.context() as patch:
        patch.setattr("distmech.auction.agents.held.tree_oracle.TreeOracle._drags", lambda *_: False)
        return solve(auction, **options)


def test_random_auctions_agree_with_brute_force(exact_passes):
    for seed in range(70):
        auction = random_auction(seed)
        with price_aware_at_once():
            result = solve(auction)
        welfare, kept = vcg(auction)
        audit(auction, result)
        assert (result.status, result.truthful, result.faults) == ("optimal", True, ()), seed
        assert result.value == pytest.approx(welfare, rel=2e-6, abs=1e-9), seed
        for name, outcome in result.agents.items():
            assert outcome.value - outcome.payment == pytest.approx(kept[name], abs=4e-6 * abs(welfare) + 1e-9), seed
    assert len(exact_passes) > 5


@pytest.mark.parametrize("path", ["enumeration", "branching", "short replies"])
@pytest.mark.parametrize("family", SMALL)
def test_each_family_agrees_with_the_price_free_trees(monkeypatch, exact_passes, family, path):
    auction = SMALL[family](len(path))
    expected = price_free(monkeypatch, auction)
    if path == "branching":
        monkeypatch.setattr("distmech.auction.enumeration.Enumeration.close", lambda *_: None)
    if path == "short replies":
        monkeypatch.setattr("distmech.auction.agents.held.price_aware.agent.BUDGET", 5000)
        monkeypatch.setattr("distmech.auction.agents.held.price_aware.pricing._DEPTH_FIRST_REPLIES", 1)
    with price_aware_at_once():
        result = solve(auction)
    if family != "average":
        audit(auction, result)
    assert_same_outcome(result, expected)
    assert exact_passes


def test_an_auction_whose_trees_grow_goes_over_by_itself_and_agrees_with_the_whole_milp(exact_passes):
    auction = patrol(agents=3, sites=18)
    result = solve(auction, payments=False)
    assert exact_passes
    assert result.value == pytest.approx(solve(auction, payments=False, method="central").value, rel=2e-6)


@pytest.mark.parametrize("auction", [with_vans(SMALL["garnet"](0)), drawn(1), drawn(4)])
def test_it_works_beside_other_oracles(exact_passes, auction):
    expected = solve(auction)
    with price_aware_at_once():
        assert_same_outcome(solve(auction), expected)
    assert exact_passes


def test_workers_change_nothing(cluster):
    alone, spread = solve(DEEP), solve(DEEP, cluster=cluster)
    assert (spread.agents, spread.bound, spread.faults) == (alone.agents, alone.bound, ())
    assert spread.stats.lps_verified == alone.stats.lps_verified


@pytest.mark.parametrize("kind", ["inflate", "deflate", "skip-branch", "garbage", "false-infeasible", "crash"])
def test_an_agent_that_begins_to_lie_in_price_aware_pricing_is_caught_and_changes_nothing(monkeypatch, kind):
    begin = PriceAwareSearch.__init__

    def begin_lying(self, oracle, columns):
        begin(self, oracle, columns)
        oracle.dispatcher.roster.behaviours[1] = kind

    honest = solve(DEEP, payments=False)
    monkeypatch.setattr(PriceAwareSearch, "__init__", begin_lying)
    result = solve(DEEP, payments=False)
    assert (result.agents, result.bound, list(result.caught)) == (honest.agents, honest.bound, ["agent2"])


def test_it_is_resumed_from_a_checkpoint_and_a_certificate_still_verifies(monkeypatch, tmp_path):
    auction, work = SMALL["garnet"](1), tmp_path / "work"
    with price_aware_at_once():
        fresh = solve(auction)
        assert not stopped_after(monkeypatch, 0.6 * work_of(fresh.stats), auction, checkpoint=work).truthful
        assert_same_outcome(solve(auction, checkpoint=work), fresh)
        solve(auction, certificate=tmp_path / "proof.json")
    assert verify(auction, tmp_path / "proof.json").truthful


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
def test_a_stopped_search_has_an_allocation_and_a_true_bound(monkeypatch, share):
    best = solve(DEEP, payments=False)
    result = stopped_after(monkeypatch, share * work_of(best.stats), DEEP, payments=False)
    audit(DEEP, result)
    assert 0 < result.value <= best.bound
    assert best.value <= result.bound


def test_under_a_time_limit_the_price_free_trees_go_on_while_the_kernels_compile(monkeypatch, exact_passes):
    auction = SMALL["garnet"](0)
    expected = solve(auction)
    monkeypatch.setattr(KERNELS, "is_ready", lambda: False)
    with price_aware_at_once():
        assert_same_outcome(solve(auction, time_limit=19), expected)
    assert not exact_passes
    assert "was not ready in time" in solve(patrol(), time_limit=0.5).notes[0]


def test_without_the_kernels_tight_capacities_still_give_an_allocation(monkeypatch):
    monkeypatch.setattr("distmech.auction.agents.held.tree_oracle.TreeOracle._drags", lambda *_: False)
    auction = patrol(agents=1, sites=60)
    resources = {name: replace(each, costs={"load": 1}) for name, each in auction.resources.items()}
    auction = Auction(resources, {name: replace(each, capacity={"load": 15}) for name, each in auction.agents.items()})
    assert stopped_after(monkeypatch, 100, auction, payments=False).value > 0


def test_a_huge_reward_that_nobody_can_get_loosens_nothing():
    plain = patrol(agents=3, sites=14, seed=3)
    agents = {}
    for name, agent in plain.agents.items():
        first, (_, _, following, _, _) = agent.mdp.states[0], agent.mdp.transitions[0]
        mdp = MDP(
            [*agent.mdp.transitions, (first, "dream", following, 1, 1e12)], start=first, terminal=agent.mdp.terminal
        )
        agents[name] = Agent(mdp, needs={**agent.needs, "dream": {"moon": 1}})
    with price_aware_at_once():
        assert_same_outcome(solve(Auction({**plain.resources, "moon": Resource(0)}, agents)), solve(plain))


def test_payments_that_give_an_agent_the_same_prices_share_its_pass(monkeypatch):
    apart, rivals = toolkits(agents=1, sites=5, tools=10, supply=1), SMALL["garnet"](1)
    auction = Auction({**apart.resources, **rivals.resources}, {**apart.agents, **rivals.agents})
    expected = price_free(monkeypatch, auction)
    monkeypatch.setattr("distmech.auction.agents.held.price_aware.agent.BUDGET", 5000)
    with price_aware_at_once():
        assert_same_outcome(solve(auction), expected)


def test_deliveries_keep_their_price_free_trees(exact_passes):
    solve(delivery(agents=20, grid=7, resources=50, per_action=5, supply=0.2, capacity=0.3), payments=False)
    assert not exact_passes
