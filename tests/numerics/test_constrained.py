"""Constrained auctions with huge penalties, millions and rare events, against exact fractions."""

from random import Random

import pytest

from distmech import MDP, Agent, Auction, InputWarning, Resource, simulate, solve
from tests.numerics.constrained_trials import WAYS, draw_auction, graded, invariant
from tests.numerics.grading import check_trials


def trial_constrained(seed):
    random = Random(seed)
    return graded(draw_auction(random), **random.choice(WAYS))


def trial_constrained_masked(seed):
    return graded(draw_auction(Random(seed)), mask=True)


def trial_constrained_invariance(seed):
    random = Random(seed)
    return invariant(draw_auction(random), random)


@pytest.mark.parametrize(
    ("trial", "seeds", "most_weaker"),
    [(trial_constrained, 50, 3), (trial_constrained_masked, 12, 6), (trial_constrained_invariance, 15, 2)],
)
def test_drawn_auctions_are_never_wrong(trial, seeds, most_weaker):
    check_trials(trial, range(seeds), most_weaker)


def van(*more_rows, fee=3):
    rows = [("road", "drive", "road", 1, fee), ("road", "park", "road", 1, 0), *more_rows]
    return Agent(MDP(rows, start="road", discount=0.9), consumes={"drive": {"fuel": 1}})


def with_fuel(supply, **agents):
    return Auction({"fuel": Resource(supply, consumable=True)}, agents)


@pytest.mark.parametrize("method", ["decomposed", "compact", "central"])
@pytest.mark.parametrize("unearned", [("road", "crash", "road", 1, -1e12), ("moon", "park", "moon", 1, 1e12)])
def test_a_reward_that_is_never_earned_changes_nothing(method, unearned):
    result = solve(with_fuel(5, keen=van(unearned), slow=van(unearned, fee=2)), method=method)
    assert (result.status, result.truthful) == ("optimal", True)
    assert (result.value, result.agents["keen"].payment) == pytest.approx((15, 10))


@pytest.mark.parametrize("supply", [0, 5])
def test_rewards_in_millions_are_not_infeasible(supply):
    result = solve(with_fuel(supply, keen=van(fee=3e6), slow=van(fee=2e6)))
    assert (result.status, result.value) == ("optimal", pytest.approx(3e6 * supply))


def pump(**keys):
    rows = [("worn", "run", "broken", 1, -1), ("broken", "mend", "worn", 1, -10)]
    return Agent(MDP(rows, start="worn", discount=0.5, **keys), needs={"mend": {"crew": 1}})


def test_an_agent_with_no_free_plan_is_served_or_the_auction_is_infeasible():
    auction = Auction({"crew": Resource(1)}, {"pump": pump()})
    result = solve(auction)
    assert (result.status, result.value) == ("optimal", pytest.approx(-(1 + 10 / 2) / (1 - 1 / 4)))
    assert simulate(auction, result).value.mean == pytest.approx(result.value, rel=1e-4)
    assert solve(Auction({"crew": Resource(1)}, {"one": pump(), "other": pump()})).status == "infeasible"


def test_idling_that_beats_every_real_plan_gets_a_warning():
    with pytest.warns(InputWarning, match="standing still for 0 beats every plan"):
        pump(idle=0)
