"""Ctrl-C at any moment leaves an answer, and claims that are true."""

import math

import pytest

from distmech.core.options import Options
from distmech.optimize import grace
from distmech.planning.bilinear.solve import run_bilinear
from distmech.planning.decmdp.solve import run_decmdp
from distmech.runtime import InProcessPool
from tests.planning.bilinear.brute_force import (
    program_optimum,
    random_program,
    random_team,
    team_optimum,
    team_value,
)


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
