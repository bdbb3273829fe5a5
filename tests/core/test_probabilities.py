"""Rounded probabilities outside an MDP's rows: in influences, crowding and Dec-POMDPs."""

import numpy as np
import pytest

from distmech import (
    EDICR,
    AgentType,
    Crowding,
    DecPOMDP,
    FiniteHorizonMDP,
    Influence,
    InputError,
    InputWarning,
    Population,
    solve,
)

ROWS = [("a", "go", "a", 1, 0), ("b", "go", "b", 1, 3), ("c", "go", "c", 1, 6)]


def influenced(odds):
    shift = Influence(cause={"one": [("a", "go")]}, agent="one", state="a", action="go", next=odds, same_step=True)
    return EDICR({"one": FiniteHorizonMDP(ROWS, start="a")}, horizon=2, influences=[shift, shift])


def crowded(odds):
    entry = Crowding("a", "go", next={"steps": [(0.5, odds), (1, odds)]})
    return Population(AgentType(ROWS, size=1, start="a"), horizon=2, crowding=[entry])


def hidden(odds):
    one = {"first": ["go"], "second": ["go"]}
    moves = [[[list(odds.values()), [0, 1, 0], [0, 0, 1]]]]
    tables = {"transitions": moves, "sensing": np.ones((1, 1, 3, 1, 1)), "rewards": [[[0, 3, 6]]]}
    return DecPOMDP(states=list(odds), actions=one, observations=one, start=[1, 0, 0], horizon=2, **tables)


@pytest.mark.parametrize("third", [0.33, 0.333])
@pytest.mark.parametrize(
    ("build", "said"),
    [
        (influenced, "influences, entry 1: next: .* 1 more"),
        (crowded, "crowding, entry 1 .*: next: .* 1 more"),
        (hidden, "state 'a'"),
    ],
)
def test_rounded_probabilities_are_scaled_with_one_warning(build, said, third):
    with pytest.warns(InputWarning, match=said) as warned:
        model = build(dict.fromkeys("abc", third))
    assert len(warned) == 1
    assert solve(model).value == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("build", [influenced, crowded, hidden])
def test_what_rounding_does_not_explain_is_refused(build):
    with pytest.raises(InputError, match=r"sum to 0\.99, not 1"):
        build({"a": 0.5, "b": 0.49, "c": 0})


def test_a_fraction_is_a_number_in_crowding():
    entry = Crowding("a", "go", reward="1/4", next={"steps": "1/2", "b": "50%"})
    assert (entry.reward, entry.next) == (0.25, {"steps": 0.5, "b": 0.5})
