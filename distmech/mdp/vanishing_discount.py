"""Policy iteration for the average reward on every block of a flow at once, by way of a discount that nearly vanishes.

Under such a discount a state's value is nearly its gain times the horizon, plus its bias (Blackwell 1962), however
many closed classes a policy has. With the advantages under those values as its rewards, an MDP keeps every policy's
gain and has far less bias left. So a few passes find the bias to its last digits.

None of that is trusted. For any bias, no policy gains more than the greatest advantage that can be reached, and none
gains less than the least advantage that it reaches (Odoni 1969).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import (
    DATA_ROUNDINGS,
    EVALUATION_ERROR,
    PRICING_ERROR,
    TINY,
    UNIT_ROUNDOFF,
    VANISHING_LEAK,
)
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow
from distmech.mdp.loops import reachable_states

_NARROWER = 0.6
"""A pass is worth another if it leaves at most this share of what was open."""
_DRIFTING = 0.3
"""A bias drifts if a pass takes more than this share of the last one's step again. Rounding alone seldom does."""
_MOST_LEAPS, _MOST_DOUBLINGS = 20, 5
"""A bias that still drifts after so many leaps, or after so many that doubled it, most likely waits for a rare event,
or for a way between two classes that does not exist."""


class GainBracket(NamedTuple):
    """From each block's start, the policy gains at least `lower`, and no policy gains more than `upper`."""

    lower: Floats
    upper: Floats

    def within(self, share: float, floor: Floats | float = 0.0) -> Bools:
        return np.asarray(self.upper - self.lower <= share * (abs(self.lower) + floor))


class Pass(NamedTuple):
    policy: Ints
    bias: Floats
    bracket: GainBracket


def nearly_undiscounted(flow: Flow) -> Flow:
    """The same MDPs, which have no leak, under the discount that nearly vanishes."""
    moves, leak = flow.moves * (1 - VANISHING_LEAK), np.full(len(flow.leak), VANISHING_LEAK)
    return replace(flow, reward=flow.reward.copy(), moves=moves, leak=leak)


def gain_bracket(flow: Flow, policy: Ints, bias: Floats) -> GainBracket:
    """What any `bias` proves, by products alone and with all rounding charged."""
    return _bracket(flow, policy, *flow.advantages(bias), reachable_states(flow, flow.reward > -np.inf))


def passes(
    flow: Flow, policy: Ints, floor: Floats, solve: Callable[[Flow, Ints], tuple[Ints, Floats]]
) -> Iterator[Pass]:
    """Each block goes on until its gain is known to a small share of its size plus its `floor`, or no pass is of use.

    `solve` goes on from a policy of a discounted flow, and gives the best one with its values.
    """
    choice, bias, leaps = policy - flow.first_pair[:-1], np.zeros(len(policy)), _Leaps(flow)
    (lower, upper), width = np.zeros((2, flow.blocks)), np.full(flow.blocks, np.inf)
    reachable = reachable_states(flow, flow.reward > -np.inf)
    # The blocks that are still going, with the block and the state behind each of their own.
    part, blocks, states = flow, np.arange(flow.blocks), np.arange(len(policy))
    slow, advantage = nearly_undiscounted(flow), flow.reward
    while True:
        # What cannot be reached must not blur the other values, and the gain would only add a large number to all.
        rewards = advantage - lower[blocks][part.state_block][part.pair_state]
        slow.reward[:] = np.where(reachable[states][part.pair_state] | (rewards == -np.inf), rewards, 0.0)
        policy, values = solve(slow, part.first_pair[:-1] + choice[states])
        step = (values - part.per_block(part.start * values)[part.state_block]) * reachable[states]
        choice[states], bias[states] = policy - part.first_pair[:-1], bias[states] + step
        advantage, rounding = part.advantages(bias[states])
        lower[blocks], upper[blocks] = bracket = _bracket(part, policy, advantage, rounding, reachable[states])
        yield Pass(flow.first_pair[:-1] + choice, bias.copy(), GainBracket(lower.copy(), upper.copy()))

        narrowed = bracket.upper - bracket.lower < _NARROWER * width[blocks]
        stalled = ~narrowed & ~bracket.within(PRICING_ERROR, floor[blocks])
        leaping = leaps.drifting(part, blocks, states, step, stalled)
        width[blocks] = np.where(leaping, np.inf, bracket.upper - bracket.lower)
        if not (going := leaping | (narrowed & ~bracket.within(EVALUATION_ERROR, floor[blocks]))).any():
            return
        if leaping.any():
            bias[states] += leaps.take(part, blocks, states, bias[states], leaping)
            advantage = part.advantages(bias[states])[0]
        if not going.all():
            part, some, pairs = part.select(going.nonzero()[0])
            blocks, states, advantage, slow = blocks[going], states[some], advantage[pairs], nearly_undiscounted(part)


class _Leaps:
    """Where a chain mixes more slowly than the discount vanishes, each pass takes nearly the last one's step again.

    A leap takes all the steps to come at once (Aitken 1926). It takes twice as many each time that it has proved too
    short, and once it has gone too far, the next is at most half as long.
    """

    def __init__(self, flow: Flow) -> None:
        self._last_step, self._last_leap = np.zeros((2, len(flow.start)))
        self._rate, self._leaps, self._doublings = np.zeros((3, flow.blocks))
        self._boost, self._longest = np.ones(flow.blocks), np.full(flow.blocks, np.inf)

    def drifting(self, part: Flow, blocks: Ints, states: Ints, step: Floats, stalled: Bools) -> Bools:
        """Note a pass's step, and say which of the `stalled` blocks should leap."""
        last = self._last_step[states]
        self._rate[blocks] = part.per_block(step * last) / np.maximum(part.per_block(last * last), TINY)
        self._last_step[states] = step
        hopeful = (self._leaps < _MOST_LEAPS) & (self._doublings < _MOST_DOUBLINGS) & (self._rate > _DRIFTING)
        return np.asarray(stalled & hopeful[blocks])

    def take(self, part: Flow, blocks: Ints, states: Ints, bias: Floats, leaping: Bools) -> Floats:
        """What to add to the `bias`."""
        step, last, rate = self._last_step[states], self._last_leap[states], self._rate[blocks]
        heading, leaps = part.per_block(step * last) * leaping, leaping[part.state_block]
        self._boost[blocks[heading > 0]] *= 2
        self._boost[blocks[heading < 0]] = 1
        self._longest[blocks[heading < 0]] = _size(part, last)[heading < 0] / 2
        to_come = _size(part, step) * self._boost[blocks] * rate / np.maximum(1 - rate, UNIT_ROUNDOFF)
        length = np.minimum.reduce([to_come, self._longest[blocks], _size(part, bias)]) * leaping
        leap = step / np.maximum(_size(part, step), TINY)[part.state_block] * length[part.state_block]
        self._leaps[blocks] += leaping
        self._doublings[blocks] += leaping & (length == _size(part, bias))
        self._last_leap[states[leaps]], self._last_step[states[leaps]] = leap[leaps], 0
        return np.asarray(leap)


def _size(flow: Flow, by_state: Floats) -> Floats:
    return np.maximum.reduceat(abs(by_state), flow.first_state[:-1])


def _bracket(flow: Flow, policy: Ints, advantage: Floats, rounding: Floats, reachable: Bools) -> GainBracket:
    """The rewards themselves are the advantages under a bias of zero, which is the better one for a gain of zero."""
    reached, first_pair = Chain(flow, policy).reached(), flow.first_pair[flow.first_state[:-1]]
    finite = np.where(flow.reward > -np.inf, flow.reward, 0.0)
    terms = (advantage, rounding), (flow.reward, DATA_ROUNDINGS * UNIT_ROUNDOFF * abs(finite))
    lower = [np.where(reached, each[policy] - error[policy], np.inf) for each, error in terms]
    upper = [np.where(reachable[flow.pair_state], each + error, -np.inf) for each, error in terms]
    return GainBracket(
        np.minimum.reduceat(lower, flow.first_state[:-1], axis=1).max(axis=0),
        np.maximum.reduceat(upper, first_pair, axis=1).min(axis=0),
    )
