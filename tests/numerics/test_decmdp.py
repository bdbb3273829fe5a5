"""Teams against the best of all deterministic policies, in exact fractions."""

import functools
import itertools
import math
from fractions import Fraction
from random import Random

import pytest

import distmech
from distmech import DecMDP, JointReward
from distmech.core.options import Options
from distmech.planning.bilinear import components
from distmech.planning.decmdp.solve import run_decmdp
from distmech.runtime import run
from tests.numerics import teams
from tests.numerics.drawing import reward_drawer
from tests.numerics.exact import exact
from tests.numerics.grading import RIGHT, WEAKER, check_trials, grade

EXACT_METHODS = ["auto", "auto", "outer", "boxes", "successive"]


def draw_team(random, average):
    reward, names = reward_drawer(random), "abc"[: random.choice([2, 2, 2, 3])]
    agents = teams.draw_agents(random, reward, names, average)
    joined = [["a", "b"], ["a", "b"], ["b", names[-1]], ["a"]]
    joint = [(reward(), teams.draw_events(random, agents, random.choice(joined))) for _ in range(random.randint(1, 4))]
    return agents, joint


def team_of(agents, joint):
    rewards = [JointReward(reward=amount, events=events) for amount, events in joint]
    return DecMDP(teams.built(agents), joint_rewards=rewards)


def worth(yields, joint):
    """The value and the magnitude of one yield of each agent."""
    products = [exact(amount) * math.prod(each[2 + at] for each in yields) for at, (amount, _) in enumerate(joint)]
    return sum(each[0] for each in yields) + sum(products), sum(each[1] for each in yields) + sum(map(abs, products))


def optimum_of(agents, joint):
    choices = itertools.product(*(each.every_yield() for each in teams.exact_agents(agents, joint).values()))
    return max(worth(yields, joint)[0] for yields in choices)


def graded(result, agents, joint, optimum=None):
    members, optimum = teams.exact_agents(agents, joint), optimum_of(agents, joint) if optimum is None else optimum
    earned, magnitude = worth([each.yield_of(result.agents[name].policy) for name, each in members.items()], joint)
    assert all(each.bound >= optimum - abs(optimum) / 10**9 - magnitude / 10**11 for each in result.history)
    return grade(result, optimum, earned, magnitude)


def solved(random, agents, joint):
    return graded(distmech.solve(team_of(agents, joint), method=random.choice(EXACT_METHODS)), agents, joint)


def trial_decmdp_total(seed):
    random = Random(seed)
    return solved(random, *draw_team(random, average=False))


def trial_decmdp_average(seed):
    random = Random(seed)
    return solved(random, *draw_team(random, average=True))


def trial_decmdp_unfinished(seed):
    """Methods that need not close the gap still give a true value and a true bound, which is all that they claim."""
    random = Random(seed)
    agents, joint = draw_team(random, average=random.random() < 0.3)
    options = Options(method=random.choice(["iterated", "c1", "c2", "c3", "c4", "c5", "c6"]))
    graded(run(functools.partial(run_decmdp, most_iterations=6), team_of(agents, joint), options), agents, joint)
    return RIGHT


def trial_decmdp_invariance(seed):
    """The changed team is graded against the original's optimum."""
    random = Random(seed)
    agents, joint = draw_team(random, average=random.random() < 0.3)
    change = random.choice(["scale", "forbidden", "unreachable"])
    if change == "scale":
        factor = Fraction(10) ** random.choice([-6, 6])
        agents = {name: teams.rescaled(spec, factor) for name, spec in agents.items()}
        return solved(random, agents, [(float(exact(amount) * factor), events) for amount, events in joint])
    if change == "forbidden":
        changed = {name: teams.with_forbidden_action(spec) for name, spec in agents.items()}
        more = [(amount, teams.with_forbidden_pairs(events)) for amount, events in joint]
        more.append((-1e12, {"a": [("s0", "forbidden")], "b": [("s0", "x")]}))
    else:
        changed = {name: teams.with_unreachable_prize(spec) for name, spec in agents.items()}
        more = [*joint, (1e12, {"a": [("island", "x")], "b": [("s0", "x")]})]
    result = distmech.solve(team_of(changed, more), method=random.choice(EXACT_METHODS))
    return graded(result, changed, more, optimum_of(agents, joint))


@pytest.mark.parametrize(
    "trial", [trial_decmdp_total, trial_decmdp_average, trial_decmdp_unfinished, trial_decmdp_invariance]
)
def test_trials(trial):
    check_trials(trial, range(15))


@pytest.fixture
def no_listing(monkeypatch):
    """As for agents with too many policies, where the search alone must get it right."""
    monkeypatch.setattr(components, "best_by_enumeration", lambda program, clock: None)


def test_the_search_alone_claims_nothing_false(no_listing):
    check_trials(trial_decmdp_total, range(20, 40), most_weaker=2)


def chooser(*more):
    rows = [["s0", "x", "s0", 1, 1], ["s0", "y", "s0", 1, 1.5], ["s0", "z", "s0", 1, 0], *more]
    return {"transitions": rows, "start": "s0", "discount": 0.9}


def both(one, other):
    return {"a": [("s0", one)], "b": [("s0", other)]}


@pytest.mark.parametrize("method", ["auto", "boxes", "successive"])
@pytest.mark.parametrize(
    ("more_rows", "more_joint"),
    [
        ([["s0", "forbidden", "s0", 1, -1e12]], []),
        ([["island", "x", "island", 1, 1e12]], []),
        ([], [(-1e12, both("y", "y"))]),
        ([["island", "x", "s0", 1, 0]], [(1e12, {"a": [("island", "x")], "b": [("s0", "x")]})]),
    ],
)
def test_a_huge_reward_that_is_never_earned_changes_nothing(no_listing, method, more_rows, more_joint):
    agents = dict.fromkeys("ab", chooser(*more_rows))
    joint = [(0.2, both("x", "x")), (0.33, both("z", "z")), (0.1, both("x", "y")), *more_joint]
    result = distmech.solve(team_of(agents, joint), method=method)
    assert graded(result, agents, joint) == RIGHT
    assert result.value == pytest.approx(40)


def test_a_cap_rises_until_a_rare_disaster_counts_in_full(no_listing):
    """Under the first cap the risky action pays, and the history never shows what it would earn there."""
    risk = [["s0", "risk", "s0", 1 - 1e-7, 9], ["s0", "risk", "crash", 1e-7, 9], ["crash", "x", "s0", 1, -1e12]]
    agents, joint = dict.fromkeys("ab", chooser(*risk)), [(0.2, both("x", "x"))]
    result = distmech.solve(team_of(agents, joint))
    assert graded(result, agents, joint) == RIGHT
    assert max(each.value for each in result.history) == pytest.approx(40)


def test_what_the_arithmetic_cannot_close_blames_no_limit(no_listing):
    """The bonus and the cost of `z` cancel to 1 in 1e15, which is beyond any search in floats."""
    spec = {"transitions": [["s0", "x", "end", 1, 1], ["s0", "z", "end", 1, -1e15]], "start": "s0", "terminal": ["end"]}
    agents, joint = dict.fromkeys("ab", spec), [(2e15 + 1, both("z", "z"))]
    result = distmech.solve(team_of(agents, joint))
    assert graded(result, agents, joint) == WEAKER
    assert "arithmetic" in result.reason


@pytest.mark.parametrize("criterion", ["total", "average"])
def test_a_queue_that_takes_1e15_steps_to_empty_has_its_value(no_listing, criterion):
    """It drifts up nine times as often as down, so each of its 16 places multiplies the time by nine."""
    rows = []
    for at in range(16):
        below = f"s{at - 1}" if at else {"total": "end", "average": "s0"}[criterion]
        rows += [[f"s{at}", "x", f"s{min(at + 1, 15)}", 0.9, 0], [f"s{at}", "x", below, 0.1, 0]]
    spec = {"transitions": rows, "start": "s0", "criterion": criterion, "terminal": ["end"] * (criterion == "total")}
    agents, joint = dict.fromkeys("ab", spec), [(3, {"a": [("s15", "x")], "b": [("s0", "x")]})]
    assert graded(distmech.solve(team_of(agents, joint)), agents, joint) == RIGHT


def test_a_joint_reward_on_a_loop_out_of_reach_leaves_the_bound_finite(no_listing):
    loop = [["p", "x", "q", 1, 0], ["q", "x", "p", 1, 0], ["q", "y", "end", 1, 0]]
    rows = [["s0", "x", "s0", 0.5, 1], ["s0", "x", "end", 0.5, 1], ["s0", "y", "end", 1, 3], *loop]
    agents = {name: {"transitions": rows, "start": "s0", "terminal": ["end"]} for name in "ab"}
    joint = [(1, {name: [("s0", "x"), ("p", "x")] for name in "ab"})]
    assert graded(distmech.solve(team_of(agents, joint)), agents, joint) == RIGHT
