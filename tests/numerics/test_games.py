"""Equilibria against every deterministic reply, in exact fractions."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest

import distmech
from distmech import Game, JointPayoff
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
    check_trials(trial, range(25))
