"""Ctrl-C at any moment leaves an answer, and claims that are true."""

import math

import numpy as np
import pytest
from rich.console import Console

import distmech
from distmech import Game
from distmech.core.options import Options
from distmech.optimize import grace
from distmech.planning.bilinear.solve import run_bilinear
from distmech.planning.decmdp.solve import run_decmdp
from distmech.planning.game.solve import run_game
from distmech.planning.game.terminal import display
from distmech.runtime import InProcessPool
from tests.planning.bilinear.enumeration import (
    mdp_regrets,
    program_optimum,
    random_program,
    random_team,
    team_optimum,
    team_value,
)
from tests.planning.bilinear.test_games import random_rivals


class Countdown:
    """Ctrl-C is pressed once it has been asked for so many times."""

    def __init__(self, asks=math.inf):
        self.left = asks

    def interrupted(self):
        self.left -= 1
        return self.left < 0

    def report(self, progress):
        """Nobody is told."""


@pytest.fixture(autouse=True)
def no_grace(monkeypatch):
    monkeypatch.setattr(grace, "_STRETCH_SECONDS", 0)


def stopped(solve, model, method, asks):
    result = solve(InProcessPool(), Countdown(asks), model, Options(method=method))
    assert result.status == "optimal" or (result.status, result.reason[:6]) == ("feasible", "Ctrl-C")
    return result


@pytest.mark.parametrize("style", ["discounted", "average"])
@pytest.mark.parametrize("method", ["auto", "boxes", "successive"])
def test_a_team_has_policies_even_before_its_ranges_are_measured(style, method):
    model = random_team(1, style, rewards=5, states=4)
    results, optimum = [stopped(run_decmdp, model, method, asks) for asks in (0, 3, 10, 30)], team_optimum(model)
    assert (results[0].status, results[0].bound) == ("feasible", None)
    for result in results:
        assert team_value(model, result) == pytest.approx(result.value)
        assert result.bound is None or result.bound >= optimum - 1e-9


def test_a_stopped_program_has_a_true_value_and_bound():
    model = random_program(1)
    for asks in 0, 1, 3, 10:
        result = stopped(run_bilinear, model, "boxes", asks)
        assert model.value(result.x.values(), result.y.values()) == pytest.approx(result.value)
        assert result.bound is None or result.bound >= program_optimum(model) - 1e-9


@pytest.mark.parametrize("method", ["pivoting", "bilinear"])
def test_the_linear_program_of_a_zero_sum_game_is_interrupted(method):
    payoffs = np.random.default_rng(0).normal(size=(150, 150))
    result = stopped(run_game, Game([payoffs, -payoffs]), method, 2)
    assert not result.equilibrium
    assert max(each.regret for each in result.agents.values()) < 0.5


def test_a_stopped_game_of_plans_never_understates_a_regret():
    model = random_rivals(1, "average", states=4)
    results = [stopped(run_game, model, "pivoting", asks) for asks in (0, 3, 10)]
    assert results[0].bound is None
    for result in results:
        for outcome, (value, gain) in zip(result.agents.values(), mdp_regrets(model, result), strict=True):
            assert outcome.value == pytest.approx(value)
            assert outcome.regret is None or outcome.regret >= gain - 1e-9


def test_an_unknown_regret_is_saved_shown_and_reported(tmp_path, capsys):
    model = random_rivals(1, "average", states=4)
    distmech.save(stopped(run_game, model, "pivoting", 0), tmp_path / "result.json")
    result = distmech.load_result(tmp_path / "result.json")
    Console(width=200).print(*display(result, None))
    printed = capsys.readouterr().out
    assert "unknown" in printed
    assert "No equilibrium is proved. Ctrl-C stopped the search." in printed
    distmech.write_report(model, result, tmp_path / "page.html")
    assert "Ctrl-C stopped the search" in (tmp_path / "page.html").read_text()
