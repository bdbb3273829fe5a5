"""MDPs from functions, and probabilities that were rounded for print."""

import functools
import warnings

import numpy as np
import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, InputWarning, Resource, TooLargeError


def actions(state):
    day, stock = state
    return range(4 - stock) if day < 5 else []


def outcomes(state, order):
    day, stock = state
    for demand, chance in enumerate([0.2, 0.5, 0.3, 0.0]):
        sold = min(demand, stock + order) if chance else 99
        yield (day + 1, np.int64(stock + order - sold)), chance, 3 * sold - order - (order > 0)


def test_the_value_is_that_of_a_recursion_on_the_functions():
    @functools.cache
    def value(state, may_order):
        choices = [each for each in actions(state) if may_order(state) or not each]
        worths = (sum(p * (r + value(to, may_order)) for to, p, r in outcomes(state, each) if p) for each in choices)
        return max(worths, default=0)

    mdp = MDP.from_functions(actions, outcomes, start=(0, 0))
    result = distmech.solve(mdp)
    assert result.value == pytest.approx(value((0, 0), lambda _: True))
    assert result.agents["agent"].policy.keys() >= {str((0, 0)), str((4, 3))}
    agent = Agent(mdp, needs={order: {"van": {(0, 0): 1}} for order in (1, 2, 3)})
    without = distmech.solve(Auction({"van": Resource(0)}, {"shop": agent})).value
    assert without == pytest.approx(value((0, 0), lambda state: state != (0, 0)))
    assert without < result.value


def test_states_without_end_are_refused_at_the_limit():
    with pytest.raises(TooLargeError, match=r"more than 500 states can be reached, .* the last found was 500"):
        MDP.from_functions(lambda _: ["up"], lambda n, _: [(n + 1, 1, 0)], start=0, discount=0.5, most_states=500)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([([1], 1, 0)], "state '0', action 'go': a state must be hashable"),
        ([(1, 1)], r"state '0', action 'go': an outcome must be \(next state"),
        (None, r"outcomes\(0, 'go'\) must give a list"),
        ([], "has no outcome"),
        ([("0", 1, 0)], "0 and '0' differ"),
        ([(0, 0.5, 0)], "state '0', action 'go': the probabilities sum to 0.5"),
    ],
)
def test_a_wrong_outcome_is_placed(given, message):
    with pytest.raises(InputError, match=message):
        MDP.from_functions(lambda _: ["go"], lambda *_: given, start=0, discount=0.5)


def thirds(chance, **keys):
    rows = [("a", "go", "a", chance, reward) for reward in (0, 3, 6)]
    return MDP(rows, start="a", discount=0.5, **keys)


def test_rescaling_is_named_where_it_would_help_and_is_silent_once_asked_for():
    with pytest.warns(InputWarning, match="`rescale: true`"):
        thirds(0.333)
    with pytest.raises(InputError, match=r"sum to 0.9, not 1; if they were rounded, set `rescale: true`"):
        thirds(0.3)
    with warnings.catch_warnings(action="error"):
        assert [distmech.solve(thirds(p, rescale=True)).value for p in (0.3, 0.333)] == pytest.approx([6, 6])
    with pytest.raises(InputError, match=r"off by 0.1 at most"):
        thirds(0.25, rescale=True)
