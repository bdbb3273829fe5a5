"""The dispatcher never breaks a limit, earns what it says, and comes near the best."""

import itertools
import math
import time
from collections import Counter

import numpy as np
import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, Resource, Status, domains
from distmech.auction.periods import exact, fitting, tuning
from distmech.auction.periods.coupled import AgentColumns
from distmech.auction.periods.decide import rule_of
from distmech.auction.periods.knapsack import StepKnapsack
from distmech.auction.periods.moves import KnapsackMoves
from tests.auction.periods.joint_oracle import random_plant
from tests.auction.periods.played import run_totals


@pytest.fixture
def simulated(monkeypatch):
    """No fleet is solved exactly, and the runs are fewer."""
    monkeypatch.setattr(exact, "MOST_WORK", 0)
    monkeypatch.setattr(tuning, "_PILOT_WORK", 1)
    monkeypatch.setattr(tuning, "_PILOT_PAIRS", 10_000)
    monkeypatch.setattr(tuning, "_FINAL_WORK", 300_000)
    monkeypatch.setattr(fitting, "_MOST_RUNS", 24)


def by_decide(plant, result):
    """`decide` as a rule for brute force."""
    auction = plant.auction()
    names = [name for name, agent in auction.agents.items() for _ in range(agent.count)]

    def rule(step, states, fuel):
        given = {}
        for name, each, state in zip(names, plant.copies, states, strict=True):
            if each.arrives <= step < (each.leaves or plant.horizon):
                given.setdefault(name, Counter())[state or "end"] += 1
        decided = distmech.decide(auction, result, given, step, stocks=None if fuel is None else {"fuel": fuel})
        queues = {
            (name, state): Counter(actions).elements()
            for name, own in decided.items()
            for state, actions in (own if isinstance(own, dict) else {next(iter(given[name])): {own: 1}}).items()
        }
        return tuple(state and next(queues[name, state]) for name, state in zip(names, states, strict=True))

    return rule


def assert_earns_what_it_says(plant):
    optimum = plant.value()
    try:
        result = distmech.solve(plant.auction())
    except InputError as error:
        if "no free action" not in str(error):
            raise
        return None
    if not result.agents:
        assert optimum == -math.inf
        return None
    # Brute force gives minus infinity if a limit is broken in any run at all.
    earned = plant.value(by_decide(plant, result))
    assert result.value == pytest.approx(earned, abs=5 * (result.value_error or 0) + 1e-3 * abs(earned))
    assert earned <= optimum + 1e-9 * abs(optimum) <= result.bound + 2e-9 * abs(optimum)
    return (optimum - earned) / abs(optimum)


@pytest.mark.parametrize("needy", [False, True])
def test_every_run_keeps_the_limits_and_the_value_is_the_dispatchers_own(simulated, needy):
    gaps = [assert_earns_what_it_says(random_plant(seed, needy=needy)) for seed in range(4)]
    assert np.median([gap for gap in gaps if gap is not None]) < 0.01


def test_decide_is_the_best_joint_policy_where_that_is_known():
    assert assert_earns_what_it_says(random_plant(2)) == pytest.approx(0, abs=1e-9)


def test_a_knapsack_fits_and_is_nearly_the_best():
    random, (width, runs, agents) = np.random.default_rng(0), (3, 200, 6)
    use = random.choice([0, 0.5, 1, 1.3, 4], (3, width, runs, agents))
    score = use.sum(axis=0) * random.uniform(0.3, 1, use.shape[1:]) + random.normal(size=use.shape[1:])
    score[1:][random.random(score[1:].shape) < 0.1] = -np.inf
    use[:, 0] = 0
    limits, ones = random.uniform(0, 8, (runs, 3)), np.ones((runs, agents), np.intp)
    moves = KnapsackMoves(score, use, limits, rank=score.argmax(axis=0), number=ones, prices=np.zeros((runs, 3)))
    StepKnapsack(moves, AgentColumns(agents, np.arange(agents), np.zeros(0, np.intp), width), np.ones(3)).solve(
        0 * ones
    )

    every, own = np.array(list(itertools.product(range(width), repeat=agents))), np.arange(agents)
    best = [
        score[every, run, own].sum(axis=1)[(limits[run] >= use[:, every, run, own].sum(axis=2).T).all(axis=1)].max()
        for run in range(runs)
    ]
    assert (limits >= np.take_along_axis(use, moves.rank[None, None], 1)[:, 0].sum(axis=2).T).all()
    assert 0.99 * sum(best) < moves.total().sum() <= sum(best) + 1e-9


@pytest.mark.parametrize(
    ("auction", "gap"),
    [
        (domains.maintenance(agents=4, count=250_000, years=6), 0.001),
        (domains.outreach(agents=3, count=300, discount=0.7), 0.005),
    ],
)
def test_counted_agents_come_near_the_bound_and_plain_runs_agree(simulated, auction, gap):
    result = distmech.solve(auction)
    assert result.status is Status.APPROXIMATE
    assert result.gap < gap
    coupled, rule = rule_of(auction, result)
    runs = run_totals(coupled, rule, 30, np.random.default_rng(1), 30)
    totals = runs.value.sum(axis=1) * (-1 if auction.minimize else 1)
    assert totals.mean() == pytest.approx(result.value, abs=totals.std())
    assert (runs.use <= coupled.supply * (1 + 1e-12)).all()


def test_like_agents_that_are_indifferent_are_split_as_the_plan_splits_them(simulated):
    """Only those who prepare can be served next. Preparing uses nothing, so no limit of that step stops too many."""
    rows = [
        ("new", "rest", "idle", 1, 1),
        ("new", "prepare", "ready", 1, 0),
        ("idle", "rest", "idle", 1, 0),
        ("ready", "rest", "idle", 1, 0),
        ("ready", "work", "idle", 1, 3),
    ]
    crowd = Agent(MDP(rows, start="new", horizon=2), needs={"work": {"desk": 1}}, count=10_000)
    result = distmech.solve(Auction({"desk": Resource(3_000, per_step=True)}, {"crowd": crowd}))
    assert result.value == pytest.approx(7_000 + 3 * 3_000, rel=1e-3)


def jobs(count, machines, horizon=6):
    """A job that is begun must keep its machine until it is done."""
    rows = [
        ("new", "wait", "new", 1, 0),
        ("new", "begin", "running", 1, 0),
        ("running", "go on", "running", 0.5, 0),
        ("running", "go on", "done", 0.5, 10),
    ]
    job = Agent(MDP(rows, start="new", terminal=["done"], horizon=horizon), needs={"go on": {"m": 1}}, count=count)
    return Auction({"m": Resource(machines, per_step=True)}, {"job": job})


def test_no_more_jobs_are_begun_than_can_surely_go_on(simulated):
    auction = jobs(100, [9, 9, 9, 4, 9, 9])
    result = distmech.solve(auction)
    coupled, rule = rule_of(auction, result)
    use = run_totals(coupled, rule, 200, np.random.default_rng(0)).use[:, :, 0]
    assert use.max(axis=0).tolist()[:5] == [0, 4, 4, 4, 9]
    with pytest.raises(InputError, match="must be served take 12 of 'm', and there is only 9"):
        distmech.decide(auction, result, {"job": {"running": 12, "new": 88}}, 2)


def test_agents_that_may_all_need_serving_at_once_are_refused():
    rows = [("ok", "run", "ok", 0.99, 5), ("ok", "run", "down", 0.01, 5), ("down", "mend", "ok", 1, 0)]
    pumps = Agent(MDP(rows, start="ok", horizon=3), needs={"mend": {"crew": 1}}, count=100)
    with pytest.raises(InputError, match=r"agent 'pump'.*need 100 of 'crew' in step 1, and the supply is 20"):
        distmech.solve(Auction({"crew": Resource(20, per_step=True)}, {"pump": pumps}))


def test_the_error_allows_for_emergencies_too_rare_for_the_runs(simulated):
    """Two of the pumps fail together once in a million runs, and one of them then floods."""
    rows = [
        ("ok", "run", "ok", 1 - 1e-4, 1),
        ("ok", "run", "down", 1e-4, 1),
        ("down", "mend", "ok", 1, 0),
        ("down", "flood", "ok", 1, -1e9),
    ]
    pumps = Agent(MDP(rows, start="ok", horizon=2), needs={"mend": {"crew": 1}}, count=15)
    result = distmech.solve(Auction({"crew": Resource(1, per_step=True)}, {"pump": pumps}))
    unmended = 15e-4 - 1 + (1 - 1e-4) ** 15
    true = 30 - 15e-4 - 1e9 * unmended
    assert result.value_error / 2 < result.value - true < 2 * result.value_error


def test_a_time_limit_leaves_a_dispatcher_that_can_be_used():
    auction, began = domains.maintenance(agents=60, years=8), time.perf_counter()
    result = distmech.solve(auction, time_limit=0.2)
    assert time.perf_counter() - began < 3.2
    assert result.status is Status.FEASIBLE
    assert distmech.decide(auction, result, dict.fromkeys(auction.agents, "poor")).keys() == auction.agents.keys()
