"""Additive rewards: Dolgov's Figures 6.4 and 6.5."""

import pytest

from distmech import Graphical, Part, solve
from distmech.planning.graphical import agenda
from tests.planning.graphical.flat import Flat
from tests.planning.graphical.models import sharing_model

PAIR, LINE = {"a": "", "b": "a"}, {"a": "", "b": "a", "c": "b"}


def plans(result):
    return {outcome.plans for outcome in result.agents.values()}


def assert_equilibrium(model, result):
    flat = Flat(model)
    assert result.equilibrium
    for name, outcome in result.agents.items():
        assert outcome.value == pytest.approx(flat.value(name, result), rel=1e-7)
        assert outcome.value == pytest.approx(flat.best([name], [name], result), rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_agents_that_only_pay_each_other_plan_alone(seed):
    model = sharing_model(seed, {"a": "", "b": "", "c": ""}, {"a": "bc", "b": "a", "c": "b"}, aligned=False)
    result = solve(model)
    assert [(each.plans, each.depends_on, each.step) for each in result.agents.values()] == [("alone", (), 1)] * 3
    assert result.agents["a"].reward_parents == ("b", "c")
    assert_equilibrium(model, result)


def test_one_agent_can_be_paid_by_hundreds():
    rows = [("off", "*", "on", 1, 0), ("on", "*", "on", 1, 0)]
    lamps = {f"lamp{k}": Part(rows, start="off") for k in range(200)}
    owner = Part(rows, start="off", rewards=[("*", 1, {name: "on"}) for name in lamps])
    assert solve(Graphical(lamps | {"owner": owner}, discount=0.5)).value == pytest.approx(200)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("moves_with", "shares"),
    [
        (PAIR, {"a": "b"}),
        (PAIR, {"a": "b", "b": "a"}),
        (LINE, {"a": "bc", "b": "c"}),
        ({"b": "a", "c": "a", "a": ""}, {"a": "bc"}),
    ],
    ids=["6.4c one way", "6.4c", "6.5d", "fork"],
)
def test_aligned_hierarchies_get_an_equilibrium(moves_with, shares, seed):
    model = sharing_model(seed, moves_with, shares)
    result = solve(model)
    assert plans(result) == {"equilibrium"}
    assert_equilibrium(model, result)


def test_the_roots_favourite_plan_is_returned_only_when_it_is_an_equilibrium():
    got_its_way = set()
    for seed in range(8):
        model = sharing_model(seed, LINE, {"a": "bc", "b": "c"})
        got_its_way.add(solve(model).agents["a"].value == pytest.approx(Flat(model).best(["a"], "abc"), rel=1e-7))
    assert got_its_way == {True, False}


def test_a_search_that_finds_no_equilibrium_falls_back_on_the_team(monkeypatch):
    monkeypatch.setattr(agenda, "_MOST_RESPONSES_EACH", 0)
    models = [sharing_model(seed, LINE, {"a": "bc", "b": "c"}) for seed in range(8)]
    model, result = next((model, result) for model in models if plans(result := solve(model)) == {"team"})
    assert result.value == pytest.approx(Flat(model).best("abc", "abc"), rel=1e-7)


@pytest.mark.parametrize(
    ("moves_with", "shares", "aligned"),
    [
        ({"a": "b", "b": "a"}, {"a": "b", "b": "a"}, True),
        (PAIR, {"a": "b", "b": "a"}, False),
        ({"a": "", "b": "", "c": "ab"}, {"a": "c", "b": "c"}, True),
        (LINE, {"a": "c"}, True),
        (LINE, {"a": "b", "b": "c"}, True),
        (LINE, {"a": "bc", "b": "c"}, False),
    ],
    ids=["6.4a", "6.4c unaligned", "6.5a", "6.5b", "6.5c", "6.5d unaligned"],
)
def test_other_cycles_plan_as_a_team(moves_with, shares, aligned):
    model = sharing_model(0, moves_with, shares, aligned=aligned)
    result = solve(model)
    assert plans(result) == {"team"}
    assert result.value == pytest.approx(Flat(model).best(moves_with, moves_with), rel=1e-7)


def test_a_reward_matters_when_its_source_watches_the_agent():
    def switch(rewards):
        return Part(
            [(s, f"to {t}", t, 1, 0) for s in ("off", "on") for t in ("off", "on")], start="off", rewards=rewards
        )

    mimic = switch([("on", 1, {"star": "on"}), ("off", 1, {"star": "off"})])
    star = switch([("off", 1), ("*", 5, {"mimic": "on"})])
    assert solve(Graphical({"mimic": mimic, "star": star}, discount=0.9)).agents["star"].team == ("mimic",)
