import math

import numpy as np
import pytest

from distmech.core.errors import InputError
from distmech.mdp.model import MDP

ROWS = [("dry", "wait", "dry", 0.75, 4), ("dry", "wait", "wet", 0.25, 8), ("wet", "mop", "dry", 1, -1)]


def refusal(rows=ROWS, **options):
    with pytest.raises(InputError) as caught:
        MDP(rows, **{"start": "dry", "discount": 0.5} | options)
    return str(caught.value)


def test_a_pair_has_its_expected_reward_and_discounted_moves():
    mdp = MDP(ROWS, start={"dry": 0.25, "wet": 0.75}, discount=0.5)
    assert (mdp.states, mdp.actions, mdp.transitions) == (("dry", "wet"), ("wait", "mop"), ROWS)
    assert mdp.flow.reward.tolist() == [5, -1]
    assert mdp.flow.moves.toarray().tolist() == [[0.375, 0.125], [0.5, 0]]
    assert mdp.flow.start.tolist() == [0.25, 0.75]


def test_rows_for_the_same_step_add_up():
    mdp = MDP([("s", "a", "s", 0.5, 1), ("s", "a", "s", 0.5, 7)], start="s", discount=0.9)
    assert (mdp.flow.reward.tolist(), mdp.flow.moves.toarray().tolist()) == ([4], [[0.9]])


def test_idle_stays_put_in_every_state_but_the_terminal_ones():
    mdp = MDP([*ROWS, ("wet", "quit", "out", 1, 0)], start="dry", discount=0.5, terminal=["out"], idle=-2)
    idling = mdp.pair_action == mdp.actions.index("idle")
    assert mdp.flow.reward[idling].tolist() == [-2, -2]
    assert mdp.flow.moves.toarray()[idling].tolist() == [[0.5, 0], [0, 0.5]]


def test_whole_numbers_are_names_and_numpy_numbers_are_numbers():
    mdp = MDP([(1, np.int64(2), "1", np.float32(1), np.int8(3))], start=1, discount=0.5)
    assert mdp.transitions == [("1", "2", "1", 1, 3)]


def test_rounding_in_probabilities_is_scaled_away():
    mdp = MDP([("s", "a", "s", 0.3333333, 3)] * 3, start="s", discount=0.5)
    assert mdp.flow.reward == pytest.approx([3], rel=1e-12)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("wet", "mop", "dry", 1), "row 3: expected [state, action, next, probability, reward]"),
        (("wet", None, "dry", 1, 0), "row 3: the action must be text"),
        (("wet", "mop", 1.5, 1, 0), "the next state must be text"),
        (("wet", "mop", "dry", "1", 0), "the probability must be a number"),
        (("wet", "mop", "dry", True, 0), "the probability must be a number"),
        (("wet", "mop", "dry", -1, 0), "the probability must be at least 0"),
        (("wet", "mop", "dry", math.nan, 0), "the probability must be a finite number"),
        (("wet", "mop", "dry", 1, math.inf), "(state 'wet', action 'mop'): the reward must be a finite number"),
        (("wet", "mop", "dry", 1, 10**400), "the reward must be a finite number"),
        (("wet", "mop", "dry", 1, 1e200), "beyond the limit"),
        (("wet", "mop", "dry", 0.9, 0), "state 'wet', action 'mop': the probabilities sum to 0.9"),
        (("wet", "mop", "dryy", 1, 0), "did you mean 'dry'?"),
    ],
)
def test_a_bad_row_is_named(row, words):
    assert words in refusal([*ROWS[:2], row])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rows": []}, "transitions is empty"),
        ({"rows": "rows"}, "transitions must be a list"),
        ({"rows": ROWS + ROWS[2:]}, "is one repeated?"),
        ({"discount": -0.1}, "discount must be at least 0"),
        ({"discount": 1.5}, "at most 1"),
        ({"start": "Dry"}, "start: unknown state 'Dry'; did you mean 'dry'?"),
        ({"start": {"dry": 0.5}}, "start: the probabilities sum to 0.5"),
        ({"start": {"dry": 2, "wet": -1}}, "'wet' in start must be at least 0"),
        ({"terminal": "wet"}, "terminal must be a list"),
        ({"terminal": ["wet"]}, "state 'wet': is terminal"),
        ({"idle": "free"}, "idle must be a number"),
        ({"rows": [("dry", "idle", "dry", 1, 0)], "idle": 0}, "already have one"),
        ({"discount": 1}, "must be able to end"),
    ],
)
def test_a_bad_model_is_refused(options, words):
    assert words in refusal(**options)


def loop(reward_back):
    return [("dry", "go", "wet", 1, 3), ("wet", "back", "dry", 1, reward_back), ("wet", "quit", "out", 1, 0)]


def test_an_endless_loop_may_not_gain():
    assert "endless loop that gains" in refusal(loop(-2), discount=1, terminal=["out"])
    assert "endless loop that gains" in refusal(loop(-9), discount=1, terminal=["out"], idle=0.5)


@pytest.mark.parametrize("reward_back", [-3, -4])
def test_an_endless_loop_may_break_even_or_lose(reward_back):
    assert MDP(loop(reward_back), start="dry", terminal=["out"]).flow.leak.tolist() == [0, 0, 1]
