"""Ctrl-C at any moment leaves strategies, and regrets that are true."""

import numpy as np
import pytest
from rich.console import Console

import distmech
from distmech import Game
from distmech.optimize import grace
from distmech.planning.game.solve import run_game
from distmech.planning.game.terminal import display
from tests.planning.bilinear.brute_force import (
    mdp_regrets,
)
from tests.planning.bilinear.test_stopping import stopped
from tests.planning.game.test_solve import random_rivals


@pytest.fixture(autouse=True)
def no_grace(monkeypatch):
    monkeypatch.setattr(grace, "_STRETCH_SECONDS", 0)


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
