"""Teams and bilinear programs against brute force, under every method."""

import functools
import itertools

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

import distmech
from distmech import MDP, Bilinear, BilinearSide, DecMDP, JointReward
from distmech.core.options import Options
from distmech.domains.coordination import bilinear, rovers
from distmech.planning.bilinear import search
from distmech.planning.bilinear.offline import offline_bound
from distmech.planning.bilinear.outer import Hull
from distmech.planning.bilinear.solve import plain_program
from distmech.planning.bilinear.successive import CONFIGURATIONS
from distmech.planning.decmdp.solve import run_decmdp
from distmech.runtime import run
from tests.planning.bilinear.brute_force import (
    STYLES,
    program_optimum,
    random_program,
    random_team,
    team_optimum,
    team_value,
)


@pytest.fixture(autouse=True)
def no_rescue_by_listing(monkeypatch):
    """Each method must close the gap by itself."""
    monkeypatch.setattr(search._BilinearSolver, "enumerate_the_rest", lambda self: None)
    monkeypatch.setattr(search, "_ENUMERATED_PER_RESPONSE", 0)


def assert_brackets(result, optimum):
    """At every iteration."""
    for moment in (*result.history, result):
        assert moment.value - 1e-9 <= optimum <= moment.bound + 1e-9


def assert_optimal(result, optimum):
    assert_brackets(result, optimum)
    assert result.status == "optimal"
    assert result.bound - result.value <= 1.01e-6 * abs(optimum) + 1e-7


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("method", ["auto", "boxes", "successive"])
def test_teams_reach_the_optimum_and_earn_what_they_claim(style, method):
    for seed in range(6) if method == "auto" else (1, 2):
        model = random_team(seed, style, agents=2 + seed % 3, rewards=2 + seed % 4)
        result = distmech.solve(model, method=method)
        assert_optimal(result, team_optimum(model))
        assert team_value(model, result) == pytest.approx(result.value)
        parts = [*result.agents.values(), *result.joint_rewards]
        assert sum(each.value for each in parts) == pytest.approx(result.value)


@pytest.mark.parametrize("method", CONFIGURATIONS)
def test_the_online_bound_holds_at_every_iteration_and_tightens(method):
    tightened = 0
    for seed, style in enumerate(["discounted", "multichain", "idling", "discounted"], 1):
        model = random_team(seed, style, rewards=4, states=4)
        result = run(functools.partial(run_decmdp, most_iterations=15), model, Options(method=method))
        assert_brackets(result, team_optimum(model))
        assert all(now.bound <= then.bound + 1e-9 for then, now in itertools.pairwise(result.history))
        tightened += result.bound < result.history[0].bound - 1e-3
    assert tightened


@pytest.mark.parametrize("method", ["auto", "boxes", "successive"])
def test_programs_and_their_semi_compact_forms_reach_the_optimum(method):
    for seed in range(6):
        model = random_program(seed)
        result, optimum, compact = distmech.solve(model, method=method), program_optimum(model), model.semi_compact()
        assert_optimal(result, optimum)
        assert model.value(result.x.values(), result.y.values()) == pytest.approx(result.value)
        assert compact.is_semi_compact
        if method == "auto":
            assert_optimal(distmech.solve(compact), optimum)


@pytest.mark.parametrize("style", STYLES)
def test_small_agents_are_listed_whatever_their_graph(monkeypatch, style):
    monkeypatch.setattr(search, "_ENUMERATION_DIMENSION", 1)
    for seed in range(4):
        model = random_team(seed, style, agents=2 + seed % 3, rewards=4 + 3 * seed)
        result = distmech.solve(model)
        assert_optimal(result, team_optimum(model))
        assert team_value(model, result) == pytest.approx(result.value)


def test_a_long_ring_of_small_agents_takes_one_iteration():
    """Neighbours lose 1 if they are alike, and the first gains 1 by going left: they alternate, which loses nothing."""
    sides, count = ("left", "right"), 40
    agents = {
        at: MDP([("in", side, "in", 1, int((at, side) == (0, "left"))) for side in sides], start="in", discount=0.5)
        for at in range(count)
    }
    clashes = [
        JointReward(reward=-1, events={at: [("in", side)], (at + 1) % count: [("in", side)]})
        for at in range(count)
        for side in sides
    ]
    result = distmech.solve(DecMDP(agents, joint_rewards=clashes))
    assert_optimal(result, 2)
    assert result.iterations == 1


def test_iterated_best_response_claims_nothing():
    model = random_team(1, "discounted", rewards=5, states=4)
    result = distmech.solve(model, method="iterated", restarts=3)
    assert result.status == "approximate"
    assert_brackets(result, team_optimum(model))
    assert team_value(model, result) == pytest.approx(result.value)


def test_boxes_take_over_from_a_polytope_that_grows_too_large(monkeypatch):
    monkeypatch.setitem(search._VERTICES, "auto", 20)
    model = random_team(1, "discounted", rewards=5, states=4)
    assert_optimal(distmech.solve(model), team_optimum(model))


def test_no_time_still_gives_policies_and_a_bound():
    model = rovers(bonus=-1)
    stopped = distmech.solve(model, time_limit=0)
    assert stopped.status == "feasible"
    assert team_value(model, stopped) == pytest.approx(stopped.value)
    assert stopped.value - 1e-9 <= distmech.solve(model).value <= stopped.bound


def simplex(count):
    return BilinearSide(np.zeros(count), equal=([np.ones(count)], [1]))


def test_the_reduction_finds_the_rank_and_what_the_constraints_hold_constant():
    assert distmech.solve(bilinear(variables=8, rank=2)).dimension == 2
    rows, columns = np.random.default_rng(0).normal(size=(2, 6))
    result = distmech.solve(Bilinear(simplex(6), simplex(6), coupling=rows[:, None] + columns))
    assert (result.dimension, result.value) == (0, pytest.approx(rows.max() + columns.max()))


def test_the_error_of_a_reduction_is_in_the_bound():
    for seed in range(6):
        random = np.random.default_rng(seed)
        coupling = 10 + np.outer(*random.normal(size=(2, 5))) + 0.01 * random.normal(size=(5, 5))
        result = distmech.solve(Bilinear(simplex(5), simplex(5), coupling=coupling), gap=0.05)
        assert result.dimension <= 1
        assert 0 < result.reduction_error <= 0.005 * coupling.max()
        assert_brackets(result, coupling.max())


def test_the_offline_bound_holds_on_its_grid():
    """Over cubes, a best response and its best answer have closed forms."""
    for seed in range(5):
        random = np.random.default_rng(seed)
        coupling, own, others = random.normal(size=(4, 2)), random.normal(size=4), random.normal(size=2)
        cubes = [BilinearSide(each, at_most=(np.eye(len(each)), np.ones(len(each)))) for each in (own, others)]
        model = Bilinear(*cubes, coupling=coupling)
        bound = offline_bound([plain_program(model)])
        assert bound.dimension == 2
        for k in 1, 3:
            xs = own + np.array(list(itertools.product((np.arange(k) + 0.5) / k, repeat=2))) @ coupling.T > 0
            best = (xs @ own + (xs @ coupling + others).clip(0).sum(axis=1)).max()
            assert program_optimum(model) - best <= bound.error / k


def test_a_cut_polytope_has_the_vertices_that_qhull_finds():
    random = np.random.default_rng(0)
    hull, normals = Hull(-np.ones(4), np.ones(4), random), random.normal(size=(25, 4))
    hull.upper_bounds[:] = 0
    for normal in normals:
        hull.cut(normal, 1)
    planes = np.column_stack([np.vstack([normals, np.eye(4), -np.eye(4)]), -np.ones(33)])
    found, expected = hull.points[: hull.count], HalfspaceIntersection(planes, np.zeros(4)).intersections
    assert np.sort(found[np.isfinite(found[:, 0])], axis=0) == pytest.approx(np.sort(expected, axis=0))


def test_a_long_queue_that_drifts_from_an_absorbing_state():
    """Its stationary chances span 60 orders of magnitude."""
    rows = [(0, "stop", 0, 1, 0.1)]
    for at in range(64):
        rows += [(at, "serve", min(at + 1, 63), 0.9, 0), (at, "serve", max(at - 1, 0), 0.1, 0)]
    agents = dict.fromkeys("ab", MDP(rows, start=0, criterion="average"))
    for reward, value in (1, (8 / 9) ** 2), (0.1, 0.2):
        joint = JointReward(reward=reward, events={name: [(63, "serve")] for name in agents})
        assert_optimal(distmech.solve(DecMDP(agents, joint_rewards=[joint])), value)


def test_workers_give_the_same_answer(cluster):
    model = random_team(1, "discounted", rewards=6, states=120)
    alone, shared = distmech.solve(model), distmech.solve(model, cluster=cluster)
    assert shared.stats.messages > 0
    assert shared.stats.replies_rejected == 0
    assert (shared.status, shared.value) == ("optimal", pytest.approx(alone.value, rel=1e-6))
