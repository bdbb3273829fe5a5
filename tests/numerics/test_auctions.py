"""Auctions of held resources, against exact fractions."""

from decimal import Decimal
from random import Random

import pytest

from distmech import MDP, Agent, Auction, Bid, Bidder, Resource, solve
from tests.auction.oracle import price_aware_at_once
from tests.numerics.auctions import auction_of, draw_auction, grade_auction
from tests.numerics.grading import RIGHT, WEAKER, check_trials
from tests.numerics.test_mdp import queue

pytestmark = pytest.mark.filterwarnings("ignore::distmech.InputWarning")


def trial_auction(seed):
    spec = draw_auction(Random(seed))
    return grade_auction(spec, solve(auction_of(spec)))


def trial_auction_price_aware(seed):
    spec = draw_auction(Random(seed), listed=0)
    with price_aware_at_once():
        result = solve(auction_of(spec))
    assert not result.stats.replies_rejected
    return grade_auction(spec, result)


def trial_auction_methods(seed):
    spec = draw_auction(Random(seed))
    return grade_auction(spec, solve(auction_of(spec), method=("compact", "central", "flat")[seed % 3]))


def trial_auction_listed(seed):
    spec = draw_auction(Random(seed), listed=1)
    return grade_auction(spec, solve(auction_of(spec)))


def trial_auction_masked(seed):
    spec = draw_auction(Random(seed), listed=0)
    return grade_auction(spec, solve(auction_of(spec), mask=True))


def changed(spec, change, factor):
    """The auction with all rewards scaled, a dominated action added, or an unreachable state added."""
    agents = {}
    for name, agent in spec["agents"].items():
        rows, idle = agent["transitions"], agent["idle"]
        if change == "scaled":
            rows = [[*row[:4], float(Decimal(repr(row[4])) * factor)] for row in rows]
            idle = idle and idle * float(factor)
        elif change == "dominated":
            rows = rows + [[row[0], "worse", *row[2:4], row[4] - 1e13] for row in rows if row[1] == "free"]
        else:
            rows = [*rows, ["nowhere", "free", "s0", 1, 1e12]]
        agents[name] = agent | {"transitions": rows, "idle": idle}
    return spec | {"agents": agents}


def trial_auction_invariance(seed):
    random = Random(seed)
    spec, change = draw_auction(random, listed=0), ("scaled", "dominated", "unreachable")[seed % 3]
    factor = Decimal(random.choice(["1e-6", "3", "1e6"])) if change == "scaled" else 1
    before, after = (solve(auction_of(each)) for each in (spec, changed(spec, change, factor)))
    if not (before.status == after.status == "optimal"):
        return WEAKER
    size = sum(abs(outcome.value) for outcome in before.agents.values())
    assert after.value / float(factor) == pytest.approx(before.value, rel=2e-6, abs=1e-9 * size)
    return RIGHT if before.truthful == after.truthful else WEAKER


@pytest.mark.parametrize(
    ("trial", "seeds", "most_weaker"),
    [
        (trial_auction, 60, 6),
        (trial_auction_price_aware, 60, 6),
        (trial_auction_methods, 45, 5),
        (trial_auction_listed, 40, 4),
        (trial_auction_masked, 20, 10),
        (trial_auction_invariance, 30, 1),
    ],
)
def test_drawn_auctions_are_never_wrong(trial, seeds, most_weaker):
    check_trials(trial, range(seeds), most_weaker)


def worker(idle, *rewards, **needs):
    rows = [("s", action, "s", 1, reward) for action, reward in zip(needs, rewards, strict=True)]
    return Agent(MDP(rows, start="s", discount=0.9, idle=idle), needs=needs)


@pytest.mark.parametrize("method", ["decomposed", "compact", "central", "flat"])
def test_a_ruinous_fallback_that_nobody_takes_changes_no_payment(method):
    need_sets = {"dig": {"spade": 1}, "drill": {"spade": 1, "rig": 1}}
    agents = {"a": worker(-1e14, 1, 2.5, **need_sets), "b": worker(-1e14, 1, 4.25, **need_sets)}
    result = solve(Auction({"spade": Resource(2), "rig": Resource(1)}, agents), method=method)
    assert (result.status, result.truthful) == ("optimal", True)
    assert [result.value, *(each.payment for each in result.agents.values())] == pytest.approx([52.5, 0, 15], abs=1e-9)


def test_a_ruinous_fallback_beside_gains_of_millionths():
    def agent(discount, *rewards):
        rows = [("s", action, "s", 1, each) for action, each in zip(("wait", "haul", "lift"), rewards, strict=True)]
        return Agent(MDP(rows, start="s", discount=discount), needs={"haul": {"truck": 1}, "lift": {"crane": 1}})

    agents = {"a": agent(0.999999, -2e9, -1e-6, -2e9), "b": agent(0.9, -2e-6, 8e-6, 8e-6)}
    result = solve(Auction({"truck": Resource(1), "crane": Resource(1)}, agents))
    assert (result.status, result.value) == ("optimal", pytest.approx(-1 + 8e-5, rel=1e-9))


def test_a_small_payment_is_right_beside_a_rival_a_hundred_million_times_as_rich():
    agents = {
        "rich": worker(0, 1e8, sail={"ship": 1}),
        "first": worker(0, 1.001, ride={"bike": 1}),
        "second": worker(0, 1.002, ride={"bike": 1}),
    }
    result = solve(Auction({"ship": Resource(1), "bike": Resource(1)}, agents))
    assert result.truthful
    assert result.agents["second"].payment == pytest.approx(10.01, rel=1e-12)
    assert result.agents["second"].payment_error < 1e-3


def test_payments_that_rounding_leaves_in_doubt_are_not_called_truthful():
    bids = {"rich": ("ship", 1e15), "first": ("bike", 0.01), "second": ("bike", 0.02)}
    agents = {name: Bidder([Bid({item: 1}, value)]) for name, (item, value) in bids.items()}
    result = solve(Auction({"ship": Resource(1), "bike": Resource(1)}, agents))
    assert (result.status, result.truthful) == ("optimal", False)
    assert "rounding leaves the payment of 'first' uncertain" in result.payments_reason


@pytest.mark.parametrize("length", [31, 51, 200])
def test_a_slow_queue_is_optimal_at_its_true_value(length):
    result = solve(MDP(queue(length), start=0, terminal=[length]))
    assert (result.status, result.value) == ("optimal", pytest.approx(1, rel=1e-10))
