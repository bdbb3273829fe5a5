"""The auction families are seeded, their supply is contested, and they are the models that they say they are."""

import itertools
from dataclasses import replace

import pytest

from distmech import Auction, InputError, TooLargeError, domains, load, save, solve

TINY = {
    "slots": {"agents": 3, "days": 5, "stages": 2, "machines": 1},
    "patrol": {"agents": 3, "sites": 5},
    "garnet": {"agents": 3, "states": 6, "resources": 4, "choices": 2},
    "clones": {"agents": 3, "states": 6, "resources": 4, "choices": 2},
    "knapsack": {"agents": 2, "items": 6, "capacities": 2, "room": 1},
    "inventory": {"agents": 3, "suppliers": 2, "shelf": 4, "order": 3},
    "upkeep": {"agents": 4, "years": 4},
    "toolkits": {"agents": 3, "sites": 3, "tools": 6, "kit": 2, "capacity": 0.6},
}


def value(auction):
    return solve(auction, payments=False).value


@pytest.mark.parametrize("name", TINY)
def test_the_seed_decides_the_file(name, tmp_path):
    paths = [tmp_path / f"{number}.json" for number in range(3)]
    for path, seed in zip(paths, (1, 1, 2), strict=True):
        save(getattr(domains, name)(**TINY[name], seed=seed), path)
    assert paths[0].read_text() == paths[1].read_text() != paths[2].read_text()
    assert len(load(paths[0]).agents) == TINY[name]["agents"]


@pytest.mark.parametrize("name", TINY)
def test_the_supply_is_worth_having_and_too_small(name):
    auction = getattr(domains, name)(**TINY[name])
    none, plenty = (
        Auction({key: replace(each, supply=supply) for key, each in auction.resources.items()}, auction.agents)
        for supply in (0, 100)
    )
    assert value(none) + 0.1 < value(auction) < value(plenty) - 0.1


@pytest.mark.parametrize("values", ["correlated", "random", "tied"])
def test_a_knapsack_is_worth_its_best_subset(values):
    auction = domains.knapsack(items=8, capacities=3, values=values, copies=2)
    (agent,) = auction.agents.values()
    worth = [reward for _, action, _, _, reward in agent.mdp.transitions if action != "skip"]
    sizes = [each.costs for each in auction.resources.values()]
    best = max(
        sum(itertools.compress(worth, taken))
        for taken in itertools.product((0, 1), repeat=8)
        if all(
            sum(size[key] for size in itertools.compress(sizes, taken)) <= room for key, room in agent.capacity.items()
        )
    )
    assert sizes[:4] == sizes[4:]
    assert value(auction) == pytest.approx(best)


def test_the_average_reward_of_a_garnet_is_the_limit_of_its_discounted_reward():
    average, patient = (domains.garnet(**TINY["garnet"], **how) for how in ({"average": True}, {"discount": 0.9999}))
    assert value(average) == pytest.approx(1e-4 * value(patient), rel=1e-3)


def test_clones_without_spread_are_identical():
    for spread, distinct in (0, 1), (0.01, 3):
        agents = domains.clones(**TINY["clones"], spread=spread).agents.values()
        assert len({tuple(agent.mdp.transitions) for agent in agents}) == distinct


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("slots", {"days": 3}, r"stages \(4\) must not be above days \(3\)"),
        ("garnet", {"states": 3}, r"successors \(4\) must not be above states \(3\)"),
        ("clones", {"resources": 3}, r"choices \(4\) must not be above resources \(3\)"),
        ("inventory", {"shelf": 2}, r"order \(5\) must not be above shelf \(2\)"),
        ("toolkits", {"tools": 2}, r"kit \(3\) must not be above tools \(2\)"),
        ("toolkits", {"discount": 1}, "discount must be at least 0 and below 1"),
    ],
)
def test_a_shape_that_cannot_be_is_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(domains, name)(**arguments)


@pytest.mark.parametrize("name", TINY)
def test_a_model_too_large_is_refused(name):
    more = {"knapsack": {"items": 1000}}.get(name, {})
    with pytest.raises(TooLargeError, match="the limit is 20,000,000"):
        getattr(domains, name)(agents=200_000, **more)
