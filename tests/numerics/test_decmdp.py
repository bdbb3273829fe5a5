"""Teams against the best of all deterministic policies, in exact fractions."""

import functools
import itertools
import math
from fractions import Fraction
from random import Random

import pytest

import distmech
from distmech import DecMDP, JointReward
from distmech.model.options import Options
from distmech.planning.bilinear.planner import run_decmdp
from distmech.runtime import run
from tests.numerics import teams
from tests.numerics.drawing import reward_drawer
from tests.numerics.exact import exact
from tests.numerics.grading import RIGHT, check_trials, grade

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
    check_trials(trial, range(20))
