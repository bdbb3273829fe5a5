"""Listed bids, alone and against agents with MDPs."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import milp

from distmech import Auction, Bid, Bidder, Resource, load, solve, verify
from distmech.auction.files.cats import read_cats
from distmech.bench.cats_families import cats_bids, cats_text


def random_bidders(seed):
    pick, goods = random.Random(seed), "abcde"
    resources = {name: Resource(pick.choice([1, 1, 2, 3]), costs={"room": 1}) for name in goods}

    def bid():
        return Bid(
            {name: pick.choice([1, 1, 2]) for name in pick.sample(goods, pick.randint(1, 3))}, pick.randint(-2, 20)
        )

    bidders = [
        Bidder([bid() for _ in range(pick.randint(0, 3))], capacity={"room": pick.choice([2, 9])}) for _ in "123456"
    ]
    return Auction(resources, {f"b{number}": bidder for number, bidder in enumerate(bidders)})


def best(auction, absent=None):
    menus = [
        [Bid({}, 0), *(bid for bid in bidder.bids if sum(bid.bundle.values()) <= bidder.capacity["room"])]
        for name, bidder in auction.agents.items()
        if name != absent
    ]
    return max(
        sum(bid.value for bid in bids)
        for bids in itertools.product(*menus)
        if all(sum(bid.bundle.get(name, 0) for bid in bids) <= each.supply for name, each in auction.resources.items())
    )


def best_packing(offers):
    rows = np.array([[good in goods for goods, _ in offers] for good in set().union(*(goods for goods, _ in offers))])
    return -milp(
        [-price for _, price in offers], constraints=(rows, 0, 1), integrality=1, options={"mip_rel_gap": 0}
    ).fun


@pytest.mark.parametrize("seed", range(20))
def test_allocation_and_payments_agree_with_brute_force(seed):
    auction = random_bidders(seed)
    result = solve(auction, method="compact" if seed % 5 == 0 else None)
    assert (result.value, result.truthful) == (best(auction), True)
    for name, outcome in result.agents.items():
        won = Bid({}, 0) if outcome.bid is None else auction.agents[name].bids[outcome.bid]
        assert (outcome.bundle, outcome.value, outcome.policy) == (won.bundle, won.value, {})
        assert outcome.value - outcome.payment == pytest.approx(result.value - best(auction, name))


@pytest.mark.parametrize("family", ["arbitrary", "regions"])
def test_rows_for_clashing_bids_cut_off_no_optimum(family, cluster):
    offers = cats_bids(family, 32, 150, 0)
    auction = read_cats(cats_text(offers, 32))
    result = solve(auction, payments=False, cluster=cluster, misbehave={next(iter(auction.agents)): "deflate"})
    assert list(result.caught) == [next(iter(auction.agents))]
    assert result.value == pytest.approx(best_packing(offers))


def test_a_listed_bid_takes_the_forklift_from_an_agent_with_an_mdp(tmp_path):
    trucks = load(Path(__file__).parents[4] / "scenarios" / "trucks.yaml")
    dealer = Bidder([Bid({"mechanic": 1}, 1), Bid({"forklift": 1}, 60)])
    auction = Auction(trucks.resources, {**trucks.agents, "dealer": dealer})
    outcome = solve(auction, certificate=tmp_path / "proof.json").agents["dealer"]
    assert (outcome.bid, outcome.payment) == (1, pytest.approx(55.79, abs=0.01))
    assert verify(auction, tmp_path / "proof.json").truthful
