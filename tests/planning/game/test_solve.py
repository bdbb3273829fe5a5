"""Equilibria, checked here against every deviation."""

import math

import numpy as np
import pytest

import distmech
from distmech import MDP, Game, JointPayoff
from distmech.domains.coordination import game
from distmech.planning.game.lemke_howson import lemke_howson
from tests.planning.bilinear.brute_force import STYLES, mdp_regrets, random_events, random_mdp


def regret(payoffs, strategies):
    (first, second), (x, y) = payoffs, map(np.array, strategies)
    assert min(x.min(), y.min()) >= 0
    assert (x.sum(), y.sum()) == pytest.approx((1, 1))
    return max((first @ y).max() - x @ first @ y, (x @ second).max() - x @ second @ y)


@pytest.mark.parametrize("levels", [1, 2, 3, 1000])
@pytest.mark.parametrize("method", ["pivoting", "bilinear"])
def test_no_player_gains_by_deviating(levels, method):
    for seed in range(24 if method == "pivoting" else 4):
        model = game(rows=1 + seed % 7, columns=6 - seed % 4, levels=levels, zero_sum=seed % 3 == 0, seed=seed)
        result = distmech.solve(model, method=method)
        assert result.equilibrium
        assert regret(model.payoffs, result.strategies) < 1e-9


@pytest.mark.parametrize("exact", [False, True])
def test_every_path_ends_at_an_equilibrium_of_a_degenerate_game(exact):
    for seed in range(5):
        payoffs = game(rows=4, columns=5, levels=2, seed=seed).payoffs
        for label in range(9):
            assert regret(payoffs, lemke_howson(*payoffs, label, math.inf, lambda: None, exact=exact)) < 1e-12


def test_rock_paper_scissors_is_played_evenly():
    wins = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    for method in "pivoting", "bilinear":
        assert np.allclose(distmech.solve(Game([wins, -wins]), method=method).strategies, 1 / 3)


def test_a_stopped_search_claims_no_equilibrium():
    model = game(rows=9, columns=9, zero_sum=True)
    result = distmech.solve(model, time_limit=0)
    assert (result.status, result.equilibrium) == ("feasible", False)
    assert max(each.regret for each in result.agents.values()) == pytest.approx(
        regret(model.payoffs, result.strategies)
    )


def random_rivals(seed, style, states=3):
    random = np.random.default_rng(seed)
    agents = {name: random_mdp(random, style, states=states, whole=seed % 3 == 0) for name in "ab"}
    entries = [
        JointPayoff(reward={"a": amount, "b": random.normal() - amount}, events=random_events(random, agents, names))
        for amount, names in zip(20 * random.normal(size=4), ["ab", "ab", "ab", "a"], strict=True)
    ]
    return Game(agents=agents, joint_rewards=entries)


@pytest.mark.parametrize("style", STYLES)
def test_no_policy_of_an_mdp_gains_either(style):
    for seed in range(5):
        model = random_rivals(seed, style)
        result = distmech.solve(model, method="pivoting" if seed else "bilinear")
        assert result.equilibrium
        for outcome, (value, gain) in zip(result.agents.values(), mdp_regrets(model, result), strict=True):
            assert (outcome.value, gain) == pytest.approx((value, 0), abs=1e-7)


def test_a_mixture_that_no_stationary_policy_matches_is_given_as_plans():
    """Staying for ever with some chance, and otherwise leaving for ever, takes a coin that is tossed once."""
    mdp = MDP(
        [("in", "stay", "in", 1, 0), ("in", "go", "out", 1, 0), ("out", "stay", "out", 1, 0)],
        start="in",
        criterion="average",
    )
    meetings = [
        JointPayoff(reward={"seeker": 1, "hider": -1}, events={name: [(place, "stay")] for name in ("seeker", "hider")})
        for place in ("in", "out")
    ]
    model = Game(agents={"seeker": mdp, "hider": mdp}, joint_rewards=meetings)
    result = distmech.solve(model)
    assert [each.policy for each in result.agents.values()] == [None, None]
    assert np.allclose(result.strategies, 0.5)
    assert distmech.simulate(model, result, runs=400, steps=50).agents["seeker"].agrees
