"""Evaluating and solving one MDP, against exact fractions."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pytest
import scipy.sparse as sp

from distmech import MDP, InputError, TooLargeError
from distmech.mdp.average_reward import LongRun, best_long_run, long_runs
from distmech.mdp.chain import Chain
from distmech.mdp.elimination import Elimination, factorised
from distmech.mdp.refinement import refined_policy, upper_bounds
from tests.numerics.drawing import DISCOUNTS, draw_rows, reward_drawer
from tests.numerics.exact import ExactMDP
from tests.numerics.grading import RIGHT, WEAKER, check_trials


def named(mdp, pairs):
    return {state: mdp.actions[action] for state, action in zip(mdp.states, mdp.pair_action[pairs], strict=True)}


def graded(bound, optimum, earned, magnitude):
    assert bound >= optimum, f"the bound {bound} is below {float(optimum)}"
    return RIGHT if bound - earned <= 1e-9 * magnitude + 1e-15 * (magnitude == 0) else WEAKER


def drawn_mdp(random):
    while True:
        states, discount = (
            [f"s{at}" for at in range(random.randint(1, 4))],
            random.choice([*DISCOUNTS, 1, 1, 1, 1 - 1e-12]),
        )
        terminal = ["end"] if discount == 1 else []
        rows = draw_rows(random, reward_drawer(random), states, "xyz", terminal)
        if terminal and random.random() < 0.5:
            rows = [[*row[:4], -abs(row[4])] for row in rows]
        spec = {"transitions": rows, "start": "s0", "discount": discount, "terminal": terminal}
        try:
            return spec, MDP(**spec)
        except InputError:
            continue


def trial_mdp_total(seed):
    spec, mdp = drawn_mdp(Random(seed))
    flow, exact = mdp.flow.folded(), ExactMDP(spec)
    policy = refined_policy(flow, flow.way_out(np.isfinite(flow.reward)))[0]
    (value,), (magnitude,), (error,) = Chain(flow, policy).evaluate()
    earned, size = exact.earned(exact.visits(named(mdp, policy)))
    assert abs(Fraction(value) - earned) <= error <= 2e-11 * size
    assert magnitude == pytest.approx(size, rel=1e-9)
    optimum = max(exact.earned(visits)[0] for each in exact.policies() if (visits := exact.visits(each)) is not None)
    return graded(upper_bounds(flow, policy)[0], optimum, earned, size)


def trial_mdp_average(seed):
    random = Random(seed)
    rows = draw_rows(random, reward_drawer(random), [f"s{at}" for at in range(random.randint(1, 4))], "xy")
    spec = {"transitions": rows, "start": "s0"}
    mdp, exact = MDP(**spec, criterion="average"), ExactMDP(spec)
    flow = mdp.flow
    bounds, policy, shares = best_long_run(flow, flow.reward[:, None], flow.first_pair[:-1, None])
    earned, size = exact.earned(exact.frequencies(named(mdp, policy[:, 0])))
    error = long_runs(flow, policy).errors(len(policy))[0]
    assert abs(Fraction(shares[:, 0] @ flow.reward[policy[:, 0]]) - earned) <= error * size <= 1e-12 * size
    optimum = max(exact.earned(exact.frequencies(each))[0] for each in exact.policies())
    return graded(bounds[0], optimum - Fraction(1, 10**80), earned, size)


@pytest.mark.parametrize("trial", [trial_mdp_total, trial_mdp_average])
def test_policies_values_and_bounds_agree_with_exact_fractions(trial):
    check_trials(trial, range(150))


def queue(length, prize=1.0, toll=0.0, back=0.7, action="go"):
    """A walk that drifts away from its end."""
    ahead = [[at, action, at + 1, round(1 - back, 9), toll + prize * (at == length - 1)] for at in range(length)]
    return ahead + [[at, action, max(at - 1, 0), back, toll] for at in range(length)]


@pytest.mark.parametrize("length", [20, 31, 51, 140, 600])
def test_a_chain_that_takes_for_ever_to_end_is_evaluated_to_its_error(length):
    flow = MDP(queue(length), start=0, terminal=[length]).flow
    (value,), _, (error,) = Chain(flow, np.arange(length)).evaluate()
    assert abs(value - 1) <= error <= 1e-10
    assert 1 <= upper_bounds(flow.folded(), np.arange(length))[0] <= 1 + 1e-10


def test_a_chain_beyond_the_range_of_floats_is_refused_with_its_steps():
    with pytest.raises(TooLargeError, match=r"more than 1e\+280 steps"):
        MDP(queue(1000), start=0, terminal=[1000])


def test_an_advantage_below_the_last_digit_of_the_values_is_found():
    rows = [*queue(45, prize=1e6), *queue(45, prize=1e6, toll=1e-12, action="tip")]
    mdp = MDP(rows, start=0, terminal=[45])
    flow, exact = mdp.flow.folded(), ExactMDP({"transitions": rows, "start": 0, "terminal": [45]})
    optimum = exact.earned(exact.visits(dict.fromkeys(range(45), "tip")))[0]
    assert optimum > 1.1e6
    assert upper_bounds(flow, flow.first_pair[:-1])[0] >= optimum
    policy = refined_policy(flow, flow.first_pair[:-1])[0]
    assert Chain(flow, policy).evaluate().value[0] == pytest.approx(float(optimum), rel=1e-10)
    assert upper_bounds(flow, policy)[0] == pytest.approx(float(optimum), rel=1e-9)


@pytest.mark.parametrize(("there", "back"), [(0, 0), (0.3, -0.3), (1e6, -1e6)])
def test_a_loop_that_neither_gains_nor_loses_leaves_the_bound_tight(there, back):
    rows = [["a", "go", "b", 1, there], ["b", "go", "a", 1, back], ["a", "quit", "end", 1, 0.1]]
    rows += [["b", "try", "end", 0.3, 7.7e6], ["b", "try", "a", 0.7, back]]
    flow = MDP(rows, start="a", terminal=["end"]).flow.folded()
    policy = refined_policy(flow, flow.way_out())[0]
    assert there + 7.7e6 <= upper_bounds(flow, policy)[0] <= (there + 7.7e6) * (1 + 1e-11)


@pytest.mark.parametrize(("count", "width"), [(5, 2), (150, 40), (700, 2)])
def test_elimination_agrees_with_a_dense_solve(count, width):
    random = np.random.default_rng(count)
    moves = np.zeros((count, count))
    np.add.at(moves, (np.arange(count).repeat(width), random.integers(count, size=count * width)), 0.9 / width)
    right, system = random.normal(size=count), np.eye(count) - moves
    for factors in (each(sp.csr_array(moves), np.full(count, 0.1)) for each in (Elimination, factorised)):
        assert factors.values(right) == pytest.approx(np.linalg.solve(system, right))
        assert factors.visits(right) == pytest.approx(np.linalg.solve(system.T, right))


def test_a_long_queue_has_its_geometric_frequencies_in_either_numbering():
    for order in slice(None), slice(None, None, -1):
        steps = sp.diags_array([0.7, 0.3], offsets=[-1, 1], shape=(1500, 1500), format="csr")[order][:, order]
        shares = LongRun(steps).frequencies(np.full(1500, 1 / 1500))[order]
        assert shares[:300] == pytest.approx(4 / 7 * (3 / 7) ** np.arange(300), rel=1e-9, abs=0)


def test_several_rewards_are_solved_at_once_as_they_are_alone():
    random = Random(5)
    flow = MDP(draw_rows(random, lambda: 0, list("abcdef"), "xyz"), start="a", criterion="average").flow
    rewards = np.random.default_rng(0).normal(size=(len(flow.reward), 7))
    first = flow.first_pair[:-1, None]
    together = best_long_run(flow, rewards, first.repeat(7, axis=1))[0]
    alone = [best_long_run(replace(flow), column[:, None], first)[0][0] for column in rewards.T]
    assert together == pytest.approx(alone)
