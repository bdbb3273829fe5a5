"""The best gain of each block of a flow, and a policy's own: its long-run average reward from the start.

A discount that nearly vanishes finds and proves most of them quickly. Where it cannot, as when a rare event or a gamble
decides the long run, the block is solved by its end components. A pair whose reward is minus infinity is never chosen,
so every state needs another.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, offsets, sum_by
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import (
    DATA_ROUNDINGS,
    PRICING_ERROR,
    UNIT_ROUNDOFF,
)
from distmech.mdp.average_reward import LongRun, best_long_run, best_pairs
from distmech.mdp.chain import DENSE_STATES, Chain, Evaluation
from distmech.mdp.flow import Flow
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.sweeps import Bracket, brackets
from distmech.mdp.vanishing_discount import Pass, gain_bracket, nearly_undiscounted, passes
from distmech.mdp.viability import reached_states, restricted

_MOST_SWEPT_ROUNDS = 30
"""Sweeps that need more are carrying a small difference in gain across the states, which a solve does at once."""


class BestGains(NamedTuple):
    """A block's `bias` is all zeros if none was found that proves its policy the best."""

    policy: Ints
    bias: Floats
    gain: Floats
    bound: Floats
    """Proved, for every policy."""


def best_gains(
    flow: Flow, policy: Ints, floor: Floats | float = 0.0, tick: Callable[[], None] = lambda: None
) -> BestGains:
    """Go on from a `policy`. Each gain is found to a small share of its own size plus the block's `floor`."""
    policy, bias, bracket = _last_pass(flow, policy, np.zeros(flow.blocks) + floor, tick)
    gain, bound = bracket
    for block, own, states, pairs in _each_block(flow, ~bracket.within(PRICING_ERROR, floor)):
        bound[block], found = _by_end_components(own, policy[states] - pairs[0], tick)
        policy[states], bias[states], gain[block] = pairs[found], 0, evaluate_gains(own, found).value[0]
    return BestGains(policy, bias, gain, bound)


def gain_brackets(flow: Flow, tick: Callable[[], None]) -> Iterator[Bracket]:
    """Policies for one large MDP, with sweeps in each pass, until no pass is of use."""
    greedy, zeros = best_pairs(flow, flow.reward[:, None])[0][:, 0], np.zeros(len(flow.start))
    first, sweeps_suffice = Pass(greedy, zeros, gain_bracket(flow, greedy, zeros)), True

    def solve(slow: Flow, policy: Ints) -> tuple[Ints, Floats]:
        nonlocal sweeps_suffice
        if sweeps_suffice:
            policy, least, most, values = _swept(slow, width, tick)
            sweeps_suffice = most - least <= width
        return (policy, values) if sweeps_suffice else policy_iteration(slow, policy, tick=tick)

    for policy, bias, ((lower,), (upper,)) in itertools.chain([first], passes(flow, greedy, np.zeros(1), solve)):
        width = upper - lower
        yield Bracket(policy, float(lower), float(upper), bias)


def gain_bounds(flow: Flow, policy: Ints, tick: Callable[[], None] = lambda: None) -> Floats:
    """For each block, a proved bound on the gain that needs no bias. The better the `policy`, the sooner it is
    found."""
    blocks = _each_block(flow, np.ones(flow.blocks, bool))
    return np.array([_by_end_components(own, policy[states] - pairs[0], tick)[0] for _, own, states, pairs in blocks])


def evaluate_gains(flow: Flow, policy: Ints) -> Evaluation:
    """What a policy earns per step in the long run, however rare its events are."""
    figures = np.zeros((3, flow.blocks))
    for block, own, states, pairs in _each_block(flow, np.ones(flow.blocks, bool)):
        chain = _followed(own, policy[states] - pairs[0])[0]
        figures[:, block] = (len(chain.start) > DENSE_STATES and _pinned_down(chain)) or _eliminated(chain)
    return Evaluation(*figures)


def stationary_shares(flow: Flow, policy: Ints) -> Floats:
    """For one closed class of each block, the share of the policy's steps there that it spends in each state.

    They are the visits between two to a frequent state, so even the rarest has a small relative error.
    """
    chain, count = Chain(flow, policy), len(policy)
    often = Chain(nearly_undiscounted(flow), policy).occupancy() * chain.endless()
    anchors = np.zeros(count)
    anchors[np.lexsort((-often, flow.state_block))[flow.first_state[:-1]]] = 1
    inside = Chain(replace(flow, start=anchors), policy).reached()
    goes_on = inside[chain.tail] & (anchors[chain.head] == 0)
    first = offsets(np.bincount(chain.tail[goes_on], minlength=count))
    moves = sp.csr_array((chain.weight[goes_on], chain.head[goes_on], first), (count, count))
    leak = sum_by(chain.tail, chain.weight * ~goes_on, count)
    cycle = Flow(flow.first_state, np.arange(count + 1), np.zeros(count), moves, leak, anchors)
    try:
        visits = Chain(cycle, np.arange(count)).occupancy()
    except TooLargeError:
        # The state only seemed frequent: the chain leaves its side very rarely, and comes back more rarely still.
        blocks = _each_block(replace(flow, start=anchors), np.ones(flow.blocks, bool))
        runs = ((LongRun(own.moves[policy[states] - pairs[0]]), own.start) for _, own, states, pairs in blocks)
        return np.concatenate([run.frequencies(start) for run, start in runs])
    return np.asarray(visits / flow.per_block(visits)[flow.state_block])


def _last_pass(flow: Flow, policy: Ints, floor: Floats, tick: Callable[[], None]) -> Pass:
    return deque(passes(flow, policy, floor, partial(policy_iteration, tick=tick)), 1)[0]


def _swept(slow: Flow, width: float, tick: Callable[[], None]) -> Bracket:
    """Sweep until the total is known to the `width` of the gain's bracket. The discount's own error is about as
    large."""
    for found in itertools.islice(brackets(slow), _MOST_SWEPT_ROUNDS):
        tick()
        if found.upper - found.lower <= width:
            break
    return found


def _pinned_down(chain: Flow) -> tuple[float, float, float] | None:
    """One chain's gain, the least that its magnitude can be, and a limit on the error. None if the bracket is wide."""
    bracket = _last_pass(chain, np.arange(len(chain.start)), np.zeros(1), lambda: None).bracket
    (lower,), (upper,) = bracket
    gain = (lower + upper) / 2
    return (gain + 0.0, abs(gain), upper - lower) if bracket.within(PRICING_ERROR)[0] else None


def _eliminated(chain: Flow) -> tuple[float, float, float]:
    """The same three figures, from the chain's frequencies."""
    run = LongRun(chain.moves)
    shares = run.frequencies(chain.start)
    magnitude = float(shares @ abs(chain.reward))
    error = (run.errors(len(shares))[0] + DATA_ROUNDINGS * UNIT_ROUNDOFF) * magnitude
    return float(shares @ chain.reward) + 0.0, magnitude, error


def _each_block(flow: Flow, chosen: Bools) -> Iterator[tuple[int, Flow, Ints, Ints]]:
    """One at a time, so that no answer depends on its company."""
    for block in chosen.nonzero()[0].tolist():
        yield block, *flow.select(np.array([block]))


def _followed(flow: Flow, policy: Ints) -> tuple[Flow, Bools]:
    """One block's Markov chain over the states that the policy reaches, and which those are."""
    reached = Chain(flow, policy).reached()
    return restricted(flow, policy[reached]), reached


def _by_end_components(flow: Flow, policy: Ints, tick: Callable[[], None]) -> tuple[float, Ints]:
    """A bound on one block's gain, and its best policy, which is the given one where no policy can go."""
    allowed = flow.reward > -np.inf
    reachable = reached_states(flow, allowed)
    pairs = np.flatnonzero(allowed & reachable[flow.pair_state])
    own, best = restricted(flow, pairs), policy.copy()
    bounds, found, _ = best_long_run(own, own.reward[:, None], pairs.searchsorted(policy[reachable])[:, None], tick)
    best[reachable] = pairs[found[:, 0]]
    return float(bounds[0]), best
