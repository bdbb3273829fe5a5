"""EDI-CR plans against brute force, and against each other."""

import functools
import math

import numpy as np
import pytest

import distmech
from distmech.core.errors import TooLargeError
from distmech.domains.expedition import edicr_rovers
from distmech.optimize.highs import solve_linear
from distmech.planning.edicr import solve as planner
from distmech.planning.edicr.binning import binned
from distmech.planning.edicr.expansion import expanded
from distmech.planning.edicr.histories import Paths, all_histories, joint_payoffs
from distmech.planning.edicr.model import EDICR, FiniteHorizonMDP, Influence
from tests.planning.edicr.oracle import optimum, random_model, value_of


@functools.cache
def case(seed, agents, horizon):
    model = random_model(seed, agents, horizon, influences=4 + seed % 4)
    return model, optimum(model)


def earned(model, result):
    return value_of(model, [each.policy.action for each in result.agents.values()])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("agents", "horizon"), [(1, 3), (2, 1), (2, 2), (3, 2)])
def test_every_method_agrees_with_brute_force(seed, agents, horizon):
    model, best = case(seed, agents, horizon)
    for method in planner.METHODS[1:]:
        result = distmech.solve(model, method=method)
        assert result.value == pytest.approx(earned(model, result), abs=1e-9)
        assert result.value - 1e-9 <= best <= result.bound + 1e-7
        if method in ("search", "binned", "general") or (method == "relaxed" and agents < 3):
            assert result.status == "optimal"
        if result.status == "optimal":
            assert result.value == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("seed", "agents", "horizon"), [(seed, 2 + seed % 3, 4 - seed % 3) for seed in range(12)])
def test_both_searches_find_the_optimum_without_a_good_start(seed, agents, horizon, monkeypatch):
    model = random_model(seed, agents, horizon, influences=6, joint_rewards=6)
    monkeypatch.setattr(planner._Solver, "_restart", lambda self: None)
    by_stage = distmech.solve(model)
    monkeypatch.setattr(planner, "affordable", lambda *_: False)
    by_range = distmech.solve(model)
    assert by_stage.status == by_range.status == "optimal"
    assert by_stage.value == pytest.approx(by_range.value, abs=1e-4)
    assert by_stage.value == pytest.approx(earned(model, by_stage))


@pytest.mark.parametrize("seed", range(6))
def test_the_gathered_objective_is_the_sum_over_tuples_of_histories(seed):
    tables = random_model(seed, 2 + seed % 2, 3 - seed % 2, influences=8)._tables
    histories, random = all_histories(tables), np.random.default_rng(seed)
    objective, total = expanded(tables, histories, lambda: None), joint_payoffs(tables, list(map(Paths, histories)))
    weights = [each.form.random_weights(random) for each in histories]
    for each, own in zip(histories, weights, strict=True):
        total = np.tensordot(own[each.form.terminal], total, 1)
    assert objective.value(list(map(np.matmul, weights, objective.features))) == pytest.approx(total)


def test_bins_are_far_fewer_than_pairs_and_give_the_same_optimum():
    model = edicr_rovers(sites=8, horizon=2, seed=1)
    assert binned(model._tables, all_histories(model._tables), lambda: None).compounds < 112 * 112 / 20
    compact = distmech.solve(model, method="relaxed")
    assert max(compact.formulation.histories) < 112
    assert compact.formulation.bound == pytest.approx(distmech.solve(model).value)


@pytest.mark.parametrize("seed", range(30))
def test_tightening_lowers_the_relaxation_and_cuts_off_no_policies(seed):
    agents, horizon = [(2, 3), (2, 4), (3, 3)][seed % 3]
    tables = random_model(seed, agents, horizon, influences=8, joint_rewards=3)._tables
    histories, random = all_histories(tables), np.random.default_rng(seed)
    plain, tight = (binned(tables, histories, lambda: None, tight=each).program for each in (False, True))
    assert solve_linear(tight, "simplex", 60) <= solve_linear(plain, "simplex", 60) + 1e-7
    objective = expanded(tables, histories, lambda: None)
    for _ in range(3):
        weights = [each.form.weights(each.form.best_picks(random.normal(size=len(each.form)))) for each in histories]
        lower, upper = tight.lower.copy(), tight.upper.copy()
        lower[: sum(map(len, weights))] = upper[: sum(map(len, weights))] = np.concatenate(weights)
        most = solve_linear(tight.within(lower, upper), "simplex", 60)
        earns = objective.value(list(map(np.matmul, weights, objective.features)))
        assert most == pytest.approx(earns, abs=1e-7) if agents == 2 else most >= earns - 1e-7


def test_the_tightened_program_closes_a_wide_gap_in_few_nodes():
    model = edicr_rovers(sites=5, horizon=3, seed=1)
    best, result = distmech.solve(model).value, distmech.solve(model, method="binned")
    plain = binned(model._tables, all_histories(model._tables), lambda: None).program
    assert solve_linear(plain, "simplex", 60) > 1.1 * best
    assert result.formulation.bound == pytest.approx(best)
    assert result.stats.nodes < 100
    assert result.stats.lps_verified > 0


def test_the_search_takes_over_when_the_programs_time_is_up(monkeypatch):
    monkeypatch.setattr(planner, "_PROGRAM_SECONDS", 0.0)
    model = edicr_rovers(rovers=3, sites=4, horizon=3)
    result = distmech.solve(model, method="binned")
    assert (result.status, result.stats.lps_verified) == ("optimal", 0)
    assert result.value == pytest.approx(distmech.solve(model).value)


def test_separate_groups_are_searched_apart(monkeypatch):
    model = edicr_rovers(rovers=6, sites=3, horizon=2, influences=2, joint_rewards=2, seed=1)
    assert len(planner.separate_groups(model._tables)) > 1
    apart = distmech.solve(model, restarts=1)
    monkeypatch.setattr(planner, "separate_groups", lambda _: [])
    assert apart.status == "optimal"
    assert [apart.value, earned(model, apart)] == pytest.approx([distmech.solve(model).value] * 2)


def pair(*influences, horizon=2):
    pusher = FiniteHorizonMDP([("s", "push", "s", 1, 0)], start="s")
    rows = [("s", "go", "s", 1, 0), ("s", "go", "won", 0, 10), ("s", "go", "lost", 0, -1)]
    mover = FiniteHorizonMDP(rows, start="s", terminal=["won", "lost"])
    where = {"cause": {"pusher": [("s", "push")]}, "agent": "mover", "state": "s", "action": "go"}
    shifts = [Influence(**where, next={state: 1}, same_step=now) for state, now in influences]
    return EDICR({"pusher": pusher, "mover": mover}, horizon=horizon, influences=shifts)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (pair(("won", False), horizon=1), 0),
        (pair(("won", True), horizon=1), 10),
        (pair(("won", False)), 10),
        (pair(("won", False), ("lost", False)), -1),
        (pair(("lost", False), ("won", False)), 10),
    ],
)
def test_when_a_cause_counts_and_which_entry_wins(model, value):
    assert distmech.solve(model).value == value


@pytest.mark.parametrize("method", ["auto", "binned", "general"])
def test_a_stopped_solve_has_true_policies_and_a_true_bound(method):
    model = edicr_rovers(sites=4, horizon=3)
    stopped, best = distmech.solve(model, method=method, time_limit=0), distmech.solve(model).value
    assert stopped.status == "feasible"
    assert stopped.value == pytest.approx(earned(model, stopped))
    assert stopped.value - 1e-9 <= best < stopped.bound < math.inf


@pytest.mark.parametrize("horizon", [12, 200, 10**30])
def test_too_many_histories_are_refused(horizon):
    coin = FiniteHorizonMDP([(s, a, to, 0.5, 1) for s in "xy" for a in "ab" for to in "xy"], start="x")
    with pytest.raises(TooLargeError, match="too many histories"):
        distmech.solve(EDICR({"coin": coin}, horizon=horizon))


@pytest.mark.parametrize(("rovers", "method"), [(2, "relaxed"), (3, "auto")])
def test_on_workers_the_program_is_checked(cluster, rovers, method):
    model = edicr_rovers(rovers=rovers, sites=3, horizon=2, influences=4, seed=2)
    result = distmech.solve(model, method=method, cluster=cluster)
    assert (result.status, result.stats.workers) == ("optimal", 2)
    assert result.stats.lps_verified > 0
    assert result.value == pytest.approx(distmech.solve(model).value)
