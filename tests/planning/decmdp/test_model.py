"""Which teams have a bilinear program, and what their plans earn in simulation."""

import dataclasses

import pytest

import distmech
from distmech import MDP, DecMDP, InputError, JointReward
from tests.planning.bilinear.brute_force import STYLES, random_team


def looping(**keys):
    return MDP([("s", "spin", "s", 1, -1), ("s", "quit", "end", 1, 0)], start="s", terminal=["end"], **keys)


def joining(*names, action="quit"):
    return JointReward(reward=1, events={name: [("s", action)] for name in names})


@pytest.mark.parametrize(
    ("rewards", "words"),
    [
        ([joining("a", "b"), joining("b", "c"), joining("a", "c")], "not bipartite.*'a', 'b', 'c'"),
        ([joining("a", "b", "c")], "entry 1: joins 3 agents.*not bipartite"),
        ([joining("a", "b", action="spin")], "agent 'a': the feasible set is unbounded: action 'spin'"),
        ([joining("a", "b", action="quite")], "did you mean 'quit'"),
        ([joining("a", "d")], "unknown agent 'd'"),
    ],
)
def test_a_team_that_has_no_bilinear_program_is_refused(rewards, words):
    with pytest.raises(InputError, match=words):
        DecMDP(dict.fromkeys("abc", looping()), joint_rewards=rewards)


def test_a_loop_is_fine_outside_the_joint_rewards_or_under_a_discount():
    assert distmech.solve(DecMDP(dict.fromkeys("abc", looping()), joint_rewards=[joining("a", "b")])).value == 1
    model = DecMDP(dict.fromkeys("ab", looping(discount=0.8)), joint_rewards=[joining("a", "b", action="spin")])
    assert distmech.solve(model).value == pytest.approx(5 * 5 - 10)


@pytest.mark.parametrize("style", STYLES)
def test_simulation_agrees_with_the_plan_and_not_with_another_value(style):
    model = random_team(4, style, agents=3)
    result = distmech.solve(model)
    assert distmech.simulate(model, result, runs=1000, steps=150, seed=1).value.agrees
    wrong = dataclasses.replace(result, value=1.5 * result.value + 2)
    assert not distmech.simulate(model, wrong, runs=1000, steps=150, seed=1).value.agrees
