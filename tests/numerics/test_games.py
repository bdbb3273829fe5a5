"""Equilibria against every deterministic reply, in exact fractions."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest

import distmech
from distmech import Game, JointPayoff
from distmech.planning.game import lemke_howson
from tests.numerics import teams
from tests.numerics.drawing import reward_drawer
from tests.numerics.exact import exact
from tests.numerics.grading import RIGHT, ROUNDING, WEAKER, check_trials

METHODS = ["pivoting", "pivoting", "pivoting", "bilinear"]


def graded(result, players):
    """For each player: what it earns, the magnitude of that, and what its best reply would earn."""
    assert result.status != "feasible", f"blames a limit that was not set: {result.reason}"
    assert result.equilibrium == (result.status == "optimal")
    for outcome, (earned, magnitude, best) in zip(result.agents.values(), players, strict=True):
        assert abs(Fraction(outcome.value) - earned) <= ROUNDING * magnitude, f"earns {float(earned)}, not {outcome}"
        if result.equilibrium:
            assert best - earned <= ROUNDING * (abs(earned) + magnitude / 50), f"{float(earned)} < {float(best)}"
    if result.bound is not None:
        assert result.bound >= sum(best - ROUNDING * (abs(best) + magnitude) / 100 for _, magnitude, best in players)
    assert result.equilibrium or result.reason
    return RIGHT if result.equilibrium else WEAKER


def chances(strategy):
    assert min(strategy) >= 0
    assert sum(strategy) == pytest.approx(1, abs=1e-12)
    weights = np.array([exact(each) for each in strategy])
    return weights / weights.sum()


def graded_matrices(payoffs, method="pivoting"):
    result = distmech.solve(Game(payoffs), method=method)
    first, second = (np.array([[exact(cell) for cell in row] for row in each]) for each in payoffs)
    x, y = map(chances, result.strategies)
    sides = (first, x, y), (second.T, y, x)
    return graded(result, [(own @ m @ other, own @ abs(m) @ other, max(m @ other)) for m, own, other in sides])


def draw_matrices(random):
    reward, rows, columns = reward_drawer(random), random.randint(1, 6), random.randint(2, 6)
    first, second = (np.array([[reward() for _ in range(columns)] for _ in range(rows)]) for _ in range(2))
    # Opposed interests make pure equilibria rare.
    return first, random.choice([second, -first, np.where(second > 0, -first, second)])


def trial_game_matrices(seed):
    random = Random(seed)
    return graded_matrices(draw_matrices(random), random.choice(METHODS))


def trial_game_invariance(seed):
    """Scaled payoffs, or a dominated row that would make the other player rich, leave an equilibrium of the rest."""
    random = Random(seed)
    first, second = draw_matrices(random)
    if random.random() < 0.3:
        return graded_matrices((first * 1e-6, second * 1e6), random.choice(METHODS))
    payoffs = np.vstack([first, first.min(axis=0) - 1e12]), np.vstack([second, second[0] + 1e12])
    method = random.choice(METHODS)
    assert distmech.solve(Game(payoffs), method=method).strategies[0][-1] == 0
    return graded_matrices(payoffs, method)


def graded_rivals(agents, joint, method="pivoting"):
    entries = [JointPayoff(reward=amounts, events=events) for amounts, events in joint]
    result = distmech.solve(Game(agents=teams.built(agents), joint_rewards=entries), method=method)
    members, played = teams.exact_agents(agents, joint), []
    for (name, member), strategy in zip(members.items(), result.strategies, strict=True):
        outcome = result.agents[name]
        played.append(chances(strategy) @ np.array([member.yield_of(plan) for plan in outcome.plans]))
        assert outcome.policy is not None or member.average
        if outcome.policy is not None:
            differences = abs(np.array(member.yield_of(outcome.policy)) - played[-1])
            assert (differences <= ROUNDING * np.array([played[-1][1], *played[-1][1:]])).all()
    players = []
    for (name, member), own, other in zip(members.items(), played, played[::-1], strict=True):
        prices = other[2:] * [exact(amounts[name]) for amounts, _ in joint]
        best = max(each[0] + prices @ each[2:] for each in member.every_yield())
        players.append((own[0] + prices @ own[2:], own[1] + abs(prices) @ own[2:], best))
    return graded(result, players)


def draw_rivals(random):
    reward = reward_drawer(random)
    agents, joint = teams.draw_agents(random, reward, "ab", average=random.random() < 0.4), []
    for _ in range(random.randint(1, 4)):
        amount = reward() * random.choice([1, 10])
        amounts = {"a": amount, "b": random.choice([-amount, -amount, reward()])}
        joint.append((amounts, teams.draw_events(random, agents, random.choice(["ab", "ab", "ab", "ab", "a"]))))
    return agents, joint


def trial_game_plans(seed):
    random = Random(seed)
    return graded_rivals(*draw_rivals(random), random.choice(METHODS))


def trial_game_plans_invariance(seed):
    random = Random(seed)
    agents, joint = draw_rivals(random)
    agents = {name: teams.with_unreachable_prize(teams.with_forbidden_action(spec)) for name, spec in agents.items()}
    joint.append(({"a": 1e12, "b": 1e12}, {"a": [("island", "x")], "b": [("s0", "x")]}))
    return graded_rivals(agents, joint, random.choice(METHODS))


@pytest.mark.parametrize(
    "trial", [trial_game_matrices, trial_game_invariance, trial_game_plans, trial_game_plans_invariance]
)
def test_trials(trial):
    check_trials(trial, range(15))


def test_a_penalty_on_the_way_does_not_hide_a_better_reply():
    """Moving house costs 1e12 once, which is nothing in the long run, and then pays 8 a step in place of 1."""
    mover = [["s0", "x", "s0", 1, 1], ["s0", "y", "s1", 1, -1e12], ["s1", "x", "s0", 1, -2], ["s1", "y", "s1", 1, 8]]
    rows = {"a": mover, "b": [["s0", "x", "s0", 1, 2], ["s0", "y", "s0", 1, -1e12]]}
    agents = {name: {"transitions": own, "start": "s0", "criterion": "average"} for name, own in rows.items()}
    joint = [({"a": 2, "b": -2}, {"a": [("s0", "y")], "b": [("s0", "x")]})]
    assert graded_rivals(agents, joint) == RIGHT


@pytest.mark.parametrize("method", ["pivoting", "bilinear"])
def test_a_forbidden_action_does_not_hide_the_regret_among_the_others(method):
    first = np.array([[2, -1], [-1, 1], [-1e12, -1e12]])
    result = distmech.solve(Game([first, -first]), method=method)
    assert result.equilibrium
    assert result.strategies == (pytest.approx((0.4, 0.6, 0)), pytest.approx((0.4, 0.6)))


@pytest.mark.parametrize("opposed", [False, True])
def test_a_large_game_with_penalties_needs_no_exact_pivoting(monkeypatch, opposed):
    random = np.random.default_rng(3)
    first, second = random.normal(size=(2, 30, 30))
    first[random.random(first.shape) < 0.03] = -1e9
    monkeypatch.setattr(lemke_howson, "_ExactTableau", None)
    assert graded_matrices((first, -first if opposed else second - first.clip(-9))) == RIGHT


def test_payoffs_that_differ_only_in_their_last_digits_are_still_played_right():
    first = 1e12 + np.array([[2, -1], [-1, 1]])
    assert np.allclose(distmech.solve(Game([first, -first])).strategies, [0.4, 0.6], atol=1e-3)


def test_a_wide_gap_makes_no_equilibrium_of_a_stopped_search():
    first = 1000 + np.array([[2, -1], [-1, 1]])
    result = distmech.solve(Game([first, -first]), gap=0.5, time_limit=0)
    assert (result.status, result.equilibrium) == ("feasible", False)
    assert "time limit" in result.reason
