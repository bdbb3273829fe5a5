"""Auctions under the average reward with rare events, against exact fractions."""

from random import Random

import pytest

from distmech import MDP, solve
from tests.auction.oracle import price_aware_at_once
from tests.numerics.constrained_trials import draw_auction, graded, invariant
from tests.numerics.grading import check_trials


def trial_average(seed):
    random = Random(seed)
    return graded(draw_auction(random, "average"), method=random.choice(["decomposed", "decomposed", "compact"]))


def trial_average_invariance(seed):
    random = Random(seed)
    return invariant(draw_auction(random, "average"), random)


def with_only(spec, kept):
    """The same auction without rules or lots, in which the first agent has only `needs` or only `consumes`."""
    agent = spec["agents"]["a"]
    del agent["consumes" if kept == "needs" else "needs"], spec["rules"][:]
    agent.pop("deterministic", None)
    spec["resources"]["fuel"].pop("lots", None)
    return spec


def trial_average_held(seed):
    return graded(with_only(draw_auction(Random(seed), "average"), "needs"))


def trial_average_price_aware(seed):
    with price_aware_at_once():
        return trial_average_held(seed)


def trial_average_consumer(seed):
    return graded(with_only(draw_auction(Random(seed), "average"), "consumes"))


@pytest.mark.parametrize(
    ("trial", "seeds", "most_weaker"),
    [
        (trial_average, 30, 3),
        (trial_average_invariance, 15, 2),
        (trial_average_held, 15, 1),
        (trial_average_price_aware, 15, 1),
        (trial_average_consumer, 15, 2),
    ],
)
def test_drawn_auctions_are_never_wrong(trial, seeds, most_weaker):
    check_trials(trial, range(seeds), most_weaker)


@pytest.mark.parametrize("chance", [1e-6, 1e-9, 1e-12])
def test_a_rare_failure_decides_the_long_run(chance):
    rows = [
        ("up", "push", "up", 1 - chance, 10),
        ("up", "push", "dead", chance, 10),
        ("up", "coast", "up", 1, 1),
        ("dead", "coast", "dead", 1, 0),
    ]
    result = solve(MDP(rows, start="up", criterion="average"))
    assert (result.status, result.value) == ("optimal", pytest.approx(1))
    assert result.agents["agent"].policy["up"] == {"coast": 1}
