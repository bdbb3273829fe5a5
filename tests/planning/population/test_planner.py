"""The planner's answers, against SCIP's on a program that is written from the names, and against each other."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import distmech
from distmech import AgentType, Crowding, InputError, Population, Status, TooLargeError, domains, solve
from distmech.bench.big_m import big_m_program
from distmech.core.gate import Stop
from distmech.optimize.highs import solve_integer
from distmech.optimize.search import Stopped
from distmech.planning.population import interior_point, squares, stepped
from distmech.planning.population import solve as planner
from distmech.planning.population.arrays import play
from distmech.planning.population.network import Network
from distmech.planning.population.search import uncrowded_bound
from distmech.planning.population.squares import concave_majorant, quadratic
from distmech.runtime.monitor import Monitor
from tests.planning.population.reference import earned, odd_population, optimum

SCENARIOS = Path(__file__).parents[3] / "scenarios"


def rebuilt(model, *, size=None, types=("agents",), crowding=None):
    each = model.types["agents"]
    agents = {name: AgentType(each.transitions, size=size or each.size, start=each.start) for name in types}
    return Population(agents, horizon=model.horizon, crowding=model.crowding if crowding is None else crowding)


def judged(model, **keywords):
    """The result, once its value is what its policies earn and its bound is not below a known plan."""
    result, (least, most) = solve(model, **keywords), optimum(model)
    assert result.value == pytest.approx(earned(model, result), abs=1e-7)
    assert result.value == pytest.approx(sum(each.value for each in result.types.values()))
    assert result.value <= most + 1e-3
    assert result.bound is None or result.bound >= least - 1e-3
    return result, least


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
@pytest.mark.parametrize("forms", ["linear", "steps next", "steps next shared", "steps next linear"])
def test_exact_methods_prove_the_optimum(forms, seed):
    model = odd_population(seed, forms.split())
    result, best = judged(model)
    assert (result.status, result.value) == (Status.OPTIMAL, pytest.approx(best, abs=1e-3))
    other = solve(model, method={"chain": "clarabel", "central": "checked"}[result.method])
    assert (other.status, other.value) == (Status.OPTIMAL, pytest.approx(result.value, rel=2e-6))


@pytest.mark.parametrize("seed", [0, 2, 5])
@pytest.mark.parametrize("forms", ["rising linear shared", "steps next rising shared"])
def test_the_separable_approximation_states_an_error_that_holds(forms, seed):
    result, best = judged(odd_population(seed, forms.split()), gap=1e-2, restarts=2)
    assert result.status is Status.OPTIMAL
    assert result.value + result.approximation_error >= best - 1e-3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("forms", ["max_of linear", "max_of shared", "max_of steps next"])
def test_restarts_come_close_and_claim_no_more(forms, seed):
    model = odd_population(seed + 10, forms.split())
    result, best = judged(model, restarts=3, gap=1e-4)
    assert result.value >= best - 0.01 * abs(best)
    if any("max_of" in entry.reward for entry in model.crowding if isinstance(entry.reward, dict)):
        proved = result.bound is not None and result.bound - result.value <= 1e-4 * abs(result.value)
        assert (result.status, len(result.restarts)) == (Status.OPTIMAL if proved else Status.APPROXIMATE, 3)
        assert max(result.restarts) == pytest.approx(result.value, rel=1e-4)


def test_two_roads_are_filled_until_one_more_agent_adds_the_same_to_both():
    agents = AgentType([("home", road, "home", 1, 0) for road in "ab"], size=90, start="home")
    crowding = [
        Crowding("home", "a", reward={"linear": [-1, 100]}),
        Crowding("home", "b", reward={"linear": [-2, 100]}),
    ]
    result = solve(Population(agents, horizon=1, crowding=crowding), gap=1e-9)
    assert result.types["agents"].policy[0]["home"] == pytest.approx({"a": 2 / 3, "b": 1 / 3}, abs=1e-4)
    assert result.value == pytest.approx(60 * 40 + 30 * 40)


def test_on_an_edge_a_reward_and_a_move_each_take_their_better_side():
    rows = [("a", "go", "a", 1, 0), ("b", "go", "b", 1, 7)]
    entry = Crowding(
        "a", "go", times=[0], reward={"steps": [[5, 3], [9, 0]]}, next={"steps": [[5, {"a": 1}], [9, {"b": 1}]]}
    )
    result = solve(Population(AgentType(rows, size=5, start="a"), horizon=2, crowding=[entry]))
    assert (result.status, result.value, result.upper_sides) == (Status.OPTIMAL, 5 * (3 + 7), ((0, 1, "agents"),))


def test_a_state_where_nobody_is_expected_gets_its_best_action():
    rows = [("a", "stay", "a", 1, 1), ("b", "poor", "b", 1, 0), ("b", "good", "b", 1, 2)]
    outcome = solve(Population(AgentType(rows, size=3, start="a"), horizon=1)).types["agents"]
    assert (outcome.policy, outcome.occupancy) == (({"a": {"stay": 1}, "b": {"good": 1}},), ({"a": 3},))


def test_two_halves_of_a_population_earn_what_the_whole_does():
    whole = domains.crowd(states=6)
    halves = solve(rebuilt(whole, size=500, types="uv"))
    assert (halves.method, halves.value) == ("chain", pytest.approx(solve(whole).value, rel=2e-6))


@pytest.mark.parametrize("size", [1, 10**12])
@pytest.mark.parametrize("shape", [{"states": 30, "actions": 3}, {"states": 12, "successors": 12}, {"varying": True}])
def test_the_chain_needs_no_help_at_any_size_and_agrees_with_clarabel(shape, size):
    model = rebuilt(domains.crowd(**shape), size=size)
    ours, general = solve(model), solve(model, method="clarabel")
    assert (ours.method, ours.status, general.method) == ("chain", Status.OPTIMAL, "clarabel")
    assert max(ours.value, general.value) <= min(ours.bound, general.bound)
    assert ours.value == pytest.approx(general.value, rel=2e-6)


def test_clarabel_takes_over_when_the_blocks_do_not_fit(monkeypatch):
    monkeypatch.setattr(interior_point, "MOST_ENTRIES", 10)
    result = solve(domains.crowd())
    assert (result.method, result.status) == ("clarabel", Status.OPTIMAL)


@pytest.mark.parametrize("dense", [0, 200])
@pytest.mark.parametrize(("slope", "concave"), [(-1e-4, True), (-1.0, False), (1.0, False)])
def test_the_squares_add_up_to_the_rewards_and_the_hessian_decides_concavity(slope, concave, dense, monkeypatch):
    monkeypatch.setattr(squares, "_MOST_DENSE", dense)
    base = domains.crowd(states=3, horizon=2)
    ring = [
        Crowding(one.state, one.action, counts=[(other.state, other.action)], reward={"linear": [slope, 0]})
        for one, other in zip(base.crowding, base.crowding[1:], strict=False)
    ]
    model = rebuilt(base, crowding=[*base.crowding, *ring])
    network = Network(model._tables)
    objective, flow = quadratic(network), network.follow(np.random.default_rng(0).random(network.size))
    value = play(model._tables, model._tables.policy_of(network.spread(flow))).value
    assert (objective.concave, objective.value(flow)) == (concave, pytest.approx(value))
    assert concave_majorant(network).value(flow) >= value
    assert not concave or (solve(model).method, solve(model).status) == ("chain", Status.OPTIMAL)


def test_the_papers_big_m_program_has_the_same_optimum():
    model = domains.crowd(states=2, actions=2, horizon=2, form="steps", pieces=2, seed=1)
    assert solve_integer(big_m_program(model), gap=1e-7).bound == pytest.approx(solve(model).value, rel=1e-5)


@pytest.mark.parametrize("form", ["linear", "steps", "max-of"])
def test_with_no_time_there_is_still_a_policy_and_its_true_value(form):
    model = domains.crowd(states=3, form=form)
    result = solve(model, time_limit=0)
    assert (result.status, result.value) == (Status.FEASIBLE, pytest.approx(earned(model, result)))


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_earns_more_than_the_uncrowded_bound_which_is_exact_without_crowding(seed):
    model = odd_population(seed, ["steps", "next", "rising", "max_of", "shared"])
    arrays, random = model._tables, np.random.default_rng(seed)
    flows = random.random((30, arrays.move.size)) ** 8
    assert max(play(arrays, arrays.policy_of(flow)).value for flow in flows) <= uncrowded_bound(arrays)
    plain = Population(model.types, horizon=model.horizon, discount=model.discount)
    assert uncrowded_bound(plain._tables) == pytest.approx(solve(plain).value, rel=2e-6)


def test_stopped_before_the_relaxation_a_large_program_has_a_fair_plan_and_a_bound(monkeypatch):
    def stop(*arguments, **keywords):
        raise Stopped

    model = domains.taxis(form="steps", zones=4, horizon=4)
    best = solve(model, gap=0.01)
    monkeypatch.setattr(planner, "_QUICK", 0)
    monkeypatch.setattr(planner, "by_pieces", stop)
    monkeypatch.setattr(Monitor, "stop", Stop.TIME_LIMIT)
    result = solve(model)
    assert (result.status, result.value) == (Status.FEASIBLE, pytest.approx(earned(model, result)))
    assert best.value / 2 < result.value < best.value < result.bound


def test_a_method_that_does_not_fit_and_a_program_too_large_are_refused(monkeypatch):
    for form, method in ("steps", "clarabel"), ("linear", "checked"), ("max-of", "central"):
        with pytest.raises(InputError, match=f"the method '{method}'"):
            solve(domains.crowd(form=form), method=method)
    monkeypatch.setattr(stepped, "MOST_PIECES", 100)
    with pytest.raises(TooLargeError, match="1,440 pieces, and the limit is 100"):
        solve(domains.crowd(form="steps"))


def test_small_models_get_more_restarts():
    small, large = (domains.crowd(states=states, actions=3, horizon=2, form="max-of") for states in (2, 40))
    assert [len(solve(each).restarts) for each in (small, large)] == [32, 8]


def test_restarts_follow_the_seed():
    model = domains.crowd(states=4, horizon=3, form="max-of", pieces=5)
    first, again, other = (solve(model, restarts=3, seed=seed).restarts for seed in (0, 0, 1))
    assert first == again != other


def test_on_ray_steps_are_searched_with_checks_and_restarts_give_the_same_plan(cluster):
    base = domains.crowd(states=3, actions=2, horizon=2, form="steps")
    model = rebuilt(base, crowding=[*base.crowding, Crowding("s0", "a0", reward={"linear": [-0.01, 0]})])
    result = solve(model, cluster=cluster)
    assert (result.method, result.status, result.stats.workers) == ("checked", Status.OPTIMAL, 2)
    assert result.value == pytest.approx(solve(model).value, rel=2e-6)
    assert min(result.stats.nodes, result.stats.messages) > 0
    model = domains.crowd(states=3, horizon=3, form="max-of")
    here, there = solve(model, restarts=3), solve(model, restarts=3, cluster=cluster)
    assert dataclasses.replace(there, stats=here.stats) == here
    assert there.stats.messages > 0


@pytest.mark.parametrize("name", ["corridor.yaml", "commuters.yaml"])
def test_the_examples_are_solved(name):
    assert solve(distmech.load(SCENARIOS / name)).status is Status.OPTIMAL
