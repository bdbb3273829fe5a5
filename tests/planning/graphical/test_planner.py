"""The planner's answers, against the flattened model."""

import dataclasses
import itertools
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distmech
from distmech import Graphical, Part, Status, TooLargeError, domains, solve
from tests.planning.graphical.flat import Flat
from tests.planning.graphical.models import wild_model

SCENARIOS = Path(__file__).parents[3] / "scenarios"
seeds = st.integers(0, 10**6)


def close(number):
    return pytest.approx(number, rel=1e-7, abs=1e-7)


@settings(max_examples=60)
@given(seeds)
def test_on_acyclic_graphs_no_agent_gains_by_deviating(seed):
    model = wild_model(seed, cycles=False)
    result, flat = solve(model), Flat(model)
    assert (result.status, result.equilibrium) == (Status.OPTIMAL, True)
    responses = [flat.best([name], [name], result) for name in model.agents]
    for (name, outcome), response in zip(result.agents.items(), responses, strict=True):
        assert outcome.value == close(flat.value(name, result))
        assert outcome.value == close(response)
    assert result.bound == close(sum(responses))
    assert result.bound >= sum(responses) - 1e-10 * max(1, abs(result.value))


@settings(max_examples=60)
@given(seeds)
def test_with_cycles_teams_are_best_for_their_sum_and_gains_are_true(seed):
    model = wild_model(seed, cycles=True)
    result, flat = solve(model), Flat(model)
    assert result.status is Status.OPTIMAL
    for name, outcome in result.agents.items():
        assert outcome.value == close(flat.value(name, result))
        assert outcome.gain == pytest.approx(flat.gain(name, result), abs=2e-6 * max(1, abs(outcome.value)))
        if outcome.plans == "team" and name < min(outcome.team):
            team = [name, *outcome.team]
            assert sum(result.agents[each].value for each in team) == close(flat.best(team, team, result))
    assert result.equilibrium is not any(outcome.gain for outcome in result.agents.values())


@settings(max_examples=40)
@given(seeds)
def test_the_social_plan_is_the_flat_optimum(seed):
    model = wild_model(seed, cycles=True, objective="social")
    result, flat = solve(model), Flat(model)
    optimum = flat.best(flat.names, flat.names)
    assert (result.status, result.value, result.bound) == (Status.OPTIMAL, close(optimum), close(optimum))
    assert result.bound >= optimum - 1e-10 * max(1, abs(optimum))
    for name, outcome in result.agents.items():
        assert outcome.value == close(flat.value(name, result))


def test_a_long_chain_agrees_with_the_flat_model():
    model = domains.chain(agents=9, states=2, reward_edges=0.3, seed=1)
    result, flat = solve(model), Flat(model)
    assert len(result.agents["agent9"].depends_on) == 8
    assert result.agents["agent9"].value == close(flat.best(["agent9"], ["agent9"], result))


def test_social_components_are_solved_apart():
    single = domains.chain(agents=1).agents["agent1"]
    result = solve(Graphical({f"a{k}": single for k in range(50)}, discount=0.9, objective="social"))
    assert result.value == close(50 * solve(Graphical({"a": single}, discount=0.9)).value)
    assert {outcome.depends_on for outcome in result.agents.values()} == {()}


def test_compare_gives_the_other_objectives_result():
    selfish = distmech.load(SCENARIOS / "irrigation.yaml")
    social = dataclasses.replace(selfish, objective="social")
    assert solve(selfish).comparison is None
    assert solve(selfish, compare=True).comparison.agents == solve(social).agents
    assert solve(social, compare=True).comparison.agents == solve(selfish).agents
    with pytest.raises(distmech.InputError, match="compare is for graphical"):
        solve(distmech.load(SCENARIOS / "trucks.yaml"), compare=True)


@pytest.mark.parametrize("order", list(itertools.permutations(["split", "whole", "worse"])))
def test_of_tied_actions_the_first_written_wins(order):
    rows = {
        "split": [("s", "split", "s", chance, 0.3) for chance in (0.1, 0.2, 0.7)],
        "whole": [("s", "whole", "s", 1, 0.1 + 0.2)],
        "worse": [("s", "worse", "s", 1, 0.299999)],
    }
    model = Graphical({"a": Part([row for action in order for row in rows[action]], start="s")}, discount=0.9)
    assert solve(model).agents["a"].policy({"a": "s"}) == next(action for action in order if action != "worse")


@pytest.mark.parametrize("discount", [0.99, 0.999999])
def test_a_slow_cycle_is_valued_exactly(discount):
    ring = Part([(k, "on", (k + 1) % 50, 1, 0) for k in range(50)], start=0, rewards=[(49, 1)])
    result = solve(Graphical({"a": ring}, discount=discount))
    assert (result.status, result.value) == (Status.OPTIMAL, close(discount**49 / (1 - discount**50)))


@pytest.mark.parametrize("loss", [1e6, 1e15])
def test_a_huge_avoidable_loss_spoils_neither_the_proof_nor_the_plan(loss):
    rows = [("s", "dare", "ruin", 1, 5), ("s", "fair", "s", 1, 1), ("s", "good", "s", 1, 1.001)]
    result = solve(Graphical({"a": Part([*rows, ("ruin", "*", "ruin", 1, -loss)], start="s")}, discount=0.9))
    assert (result.status, result.value) == (Status.OPTIMAL, close(10.01))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: domains.chain(agents=500), r"agent 'agent16'.*ancestors \('agent15'.*'agent1'\).*43,046,721.*4 GB"),
        (lambda: domains.tree(depth=4, social=True), r"its team \('agent1'.*GB.*objective 'own'"),
        (lambda: domains.tree(depth=8, social=True), r"and 225 more.*255 agents, and the limit is 30"),
        (
            lambda: domains.tree(depth=10, states=5, actions=1, successors=1),
            r"policies would cover .* joint states",
        ),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(model, words):
    snapshots = []
    with pytest.raises(TooLargeError, match=words):
        solve(model(), progress=snapshots.append)
    assert snapshots == []
