import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from distmech import MDP, Agent, Auction, Resource, domains, solve, verify
from distmech.auction.agents.held import knapsack_search
from distmech.auction.agents.held.knapsack import Knapsack
from distmech.auction.agents.held.knapsack_search import KnapsackSearch
from distmech.auction.verify import linear
from distmech.core.tolerances import SUPPLY_ROOM

ITEMS = 11
EVERY = np.array(list(itertools.product([False, True], repeat=ITEMS)))
UNITS = 1, Fraction(1, 10), 1_000_003, Fraction(1, 3_000_000)


def drawn(seed):
    """Weights, limits, profits, and the sets that fit, which are worked out in whole numbers of a unit."""
    rng = np.random.default_rng(seed)
    capacities, kinds = rng.integers(0, 5), rng.integers(0, rng.choice([3, 50]), ITEMS)
    sizes = rng.integers(0, 10, (capacities, 50))[:, kinds]
    room, unit = rng.integers(9, 35, capacities), UNITS[rng.integers(len(UNITS))]
    profit = [
        rng.uniform(-3, 9, ITEMS),
        rng.integers(-2, 6, 50)[kinds] * 3.0,
        np.full(ITEMS, 0.1),
        sizes.sum(axis=0) + 0.5,
        10.0 ** rng.integers(-9, 13, ITEMS),
    ][rng.integers(5)]
    profit[rng.random(ITEMS) < 0.05] = -np.inf
    sets = EVERY[(room >= EVERY @ sizes.T).all(axis=1) & ~EVERY[:, np.isinf(profit)].any(axis=1)]
    return (sizes * unit).astype(float), (room * unit).astype(float) * SUPPLY_ROOM, profit, sets


def earnings(sets, profit):
    return np.where(sets, profit, 0).sum(axis=1)


@pytest.fixture(params=["usual", "cramped"])
def _settings(request, monkeypatch):
    """A cramped search takes many sweeps, goes depth first and learns duals, as only large ones otherwise do."""
    if request.param == "cramped":
        monkeypatch.setattr(knapsack_search, "_MEMORY", 2000)
        monkeypatch.setattr(knapsack_search, "_NODES_PER_DUAL", 8)


@pytest.mark.usefixtures("_settings")
def test_the_best_set_is_found_and_every_bound_on_the_way_holds():
    for seed in range(150):
        weights, limits, profit, fitting = drawn(seed)
        knapsack, optimum = Knapsack(weights, limits), earnings(fitting, profit).max()
        search = KnapsackSearch(knapsack, profit, -1.0)
        found = []
        while search.bound > search.floor:
            assert search.bound >= optimum * (1 - 1e-13)
            found.extend(search.sweep(lambda: None))
        if knapsack.has_exact_table:
            most, (best,) = knapsack.best_by_table(profit, -1.0)
            assert (most, profit[best].sum()) == pytest.approx((optimum, optimum), rel=1e-13)
            assert (fitting == best).all(axis=1).any()
        assert set(map(bytes, found)) <= set(map(bytes, fitting))
        assert (search.floor, earnings(found, profit).max()) == pytest.approx((optimum, optimum), rel=1e-13)


@pytest.mark.usefixtures("_settings")
def test_every_set_above_a_floor_is_listed_once():
    for seed in range(80):
        weights, limits, profit, fitting = drawn(seed)
        earned = earnings(fitting, profit)
        floor = 0.8371 * earned.max() - 0.0123
        search = KnapsackSearch(Knapsack(weights, limits), profit, floor, enumerating=True)
        found = []
        while search.bound > floor:
            found.extend(search.sweep(lambda: None))
        assert sorted(map(bytes, found)) == sorted(map(bytes, fitting[earned > floor]))


def auction_of(weights, limits, profits):
    """Each row of `profits` is an agent."""
    items = range(weights.shape[1])
    resources = {f"r{i}": Resource(1, costs={f"c{c}": size for c, size in enumerate(weights[:, i])}) for i in items}
    agents = {}
    for number, profit in enumerate(profits):
        rows = [(i, action, i + 1, 1, gain) for i in items for action, gain in [("skip", 0), (f"take{i}", profit[i])]]
        agents[f"a{number}"] = Agent(
            MDP(rows, start=0, terminal=[len(items)]),
            needs={f"take{i}": {f"r{i}": 1} for i in items},
            capacity={f"c{c}": limit for c, limit in enumerate(limits)},
        )
    return Auction(resources, agents)


@pytest.mark.parametrize("seed", range(8))
def test_two_agents_get_the_best_pair_of_sets_with_a_certificate(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sizes, room = rng.integers(1, 12, (3, ITEMS)), rng.integers(10, 25, 3)
    profits = rng.uniform(1, 9, (2, ITEMS)) if seed % 2 else np.ones((2, ITEMS))
    sets = EVERY[(room >= EVERY @ sizes.T).all(axis=1)]
    first, second = profits @ sets.T
    optimum = (first[:, None] + second)[~(sets @ sets.T)].max()

    auction = auction_of(sizes / 10, room / 10, profits)
    result = solve(auction, certificate=tmp_path / "proof.json")
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum))
    verdict = verify(auction, tmp_path / "proof.json")
    assert verdict.optimal
    assert verdict.bound >= optimum


def test_many_tied_items_are_proved_and_verified(tmp_path):
    auction = domains.knapsack(items=60, capacities=2, values="tied", copies=6)
    result = solve(auction, certificate=tmp_path / "proof.json")
    assert (result.status, result.value) == ("optimal", solve(auction, method="central").value)
    assert verify(auction, tmp_path / "proof.json").optimal


def test_a_knapsack_too_large_for_the_verifier_is_refused(tmp_path, monkeypatch):
    auction = domains.knapsack(items=40, capacities=5)
    solve(auction, certificate=tmp_path / "proof.json")
    monkeypatch.setattr(linear, "_MOST_SETS", 100)
    assert "more than 100 bundles" in verify(auction, tmp_path / "proof.json").reason


def test_a_search_that_is_stopped_has_a_good_set_and_the_bound_of_the_relaxation():
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 1000, (10, 250))
    limits, profit = weights.sum(axis=1) / 2, weights.mean(axis=0) + rng.uniform(0, 500, 250)
    relaxed = -linprog(-profit, weights, limits, bounds=(0, 1)).fun
    result = solve(auction_of(weights, limits, [profit]), time_limit=1.5, payments=False)
    assert result.status == "feasible"
    assert 0.98 * relaxed < result.value < result.bound <= relaxed * (1 + 1e-9)
