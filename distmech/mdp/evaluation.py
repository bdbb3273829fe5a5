"""What a policy earns from every state, and from every action that it could take first.

A policy is a weight on each pair. NaN marks a value that does not exist: the policy may reach a state in which it has
no action, or it may never end although it must.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, sum_by
from distmech.core.tolerances import IMPROVEMENT, RESULT_NOISE
from distmech.mdp.average_reward import LongRun, best_pairs
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, mixed
from distmech.mdp.gains import best_gains
from distmech.mdp.model import MDP, outcomes_of
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy
from distmech.mdp.viability import restricted, viable_pairs

_MOST_BIAS_ROUNDS = 100
"""The policy has the best gain before these rounds, which settle only what it does on the way."""


class ValueArrays(NamedTuple):
    by_state: Floats
    by_pair: Floats


def total_values(flow: Flow, weights: Floats) -> ValueArrays:
    """Under a discount, or until the process ends."""
    chain, values = mixed(flow, weights), np.full(len(flow.start), np.nan)
    stuck = ~_acts(flow, weights) | (chain.way_out() < 0)
    if len(sound := np.flatnonzero(~_may_reach(chain, stuck))):
        values[sound] = Chain(restricted(chain, sound), np.arange(len(sound))).values_with_errors()[0]
    return ValueArrays(values, flow.reward + flow.moves @ values)


def average_values(flow: Flow, weights: Floats) -> tuple[Floats, ValueArrays]:
    """Each state's gain, and the bias, which averages zero in the long run (Puterman 2005, section 8.2)."""
    chain, (gain, bias) = mixed(flow, weights), np.full((2, len(flow.start)), np.nan)
    if len(sound := np.flatnonzero(~_may_reach(chain, ~_acts(flow, weights)))):
        own = restricted(chain, sound)
        run = LongRun(own.moves)
        gain[sound] = run.state_gains(own.reward)
        to_anchors = run.bias(own.reward, gain[sound])
        bias[sound] = to_anchors - run.state_gains(to_anchors)
    return gain, ValueArrays(bias, flow.reward + flow.moves @ bias - flow.moves @ gain)


def best_policy(mdp: MDP, allowed: Bools) -> Floats:
    """The best from every state that has a plan of `allowed` pairs. The MDP has no horizon."""
    weights = np.zeros(len(allowed))
    if len(pairs := np.flatnonzero(viable_pairs(mdp.flow, allowed, must_end=mdp._must_end))):
        flow = restricted(mdp.flow, pairs)
        flow = replace(flow, start=np.full(len(flow.start), 1 / len(flow.start)))
        greedy = best_pairs(flow, flow.reward[:, None])[0][:, 0]
        if mdp.criterion == "average":
            policy = _with_better_bias(flow, best_gains(flow, greedy).policy)
        else:
            policy = refined_policy(flow, policy_iteration(flow, flow.way_out() if flow.may_loop else greedy)[0])[0]
        weights[pairs[policy]] = 1
    return weights


def values_by_step(
    mdp: MDP,
    steps: range,
    final: Floats,
    allowed: Mapping[int, Bools],
    weights: Mapping[int, Floats] | None,
    extra: Sequence[tuple[float, Floats]] = (),
) -> tuple[dict[int, ValueArrays], dict[int, Floats]]:
    """Backward induction for the policy with these `weights`, or for the best. It gives the values and the weights.

    A value is in the money of its own step. `final` is by state, with the terminal ones last. Each of the `extra`
    rewards by pair has a discount of its own.
    """
    count, ahead = len(mdp.states), final.copy()
    found, followed, usual = {}, {}, _Step.of(mdp, None)
    for step in reversed(steps):
        own = _Step.of(mdp, step) if step in mdp._steps else usual
        by_pair = own.reward + mdp.discount * (own.moves @ ahead)
        for discount, reward in extra:
            by_pair += (discount / mdp.discount) ** step * reward
        by_pair[~(own.exists & allowed[step])] = np.nan
        followed[step] = _greedy(mdp, by_pair) if weights is None else weights[step]
        taken = np.flatnonzero(followed[step])
        by_state = sum_by(mdp._pair_state[taken], followed[step][taken] * by_pair[taken], count)
        by_state[np.bincount(mdp._pair_state[taken], minlength=count) == 0] = np.nan
        found[step], ahead[:count] = ValueArrays(by_state, by_pair), by_state
    return found, followed


def pairs_in_step(mdp: MDP, step: int) -> Bools:
    """The pairs that exist in a step."""
    return np.bincount(outcomes_of(mdp, step).pair, minlength=len(mdp.pair_action)) > 0


class _Step(NamedTuple):
    """`moves` is pair × next state, with the terminal states last."""

    reward: Floats
    moves: sp.csr_array
    exists: Bools

    @staticmethod
    def of(mdp: MDP, step: int | None) -> _Step:
        pair, successor, chance, reward = outcomes_of(mdp, step)
        shape, possible = (len(mdp.pair_action), len(mdp.states) + len(mdp.terminal)), chance > 0
        moves = sp.csr_array((chance[possible], (pair[possible], successor[possible])), shape)
        return _Step(sum_by(pair, chance * reward, shape[0]), moves, np.diff(moves.indptr) > 0)


def _greedy(mdp: MDP, by_pair: Floats) -> Floats:
    """In each state, the first of the best pairs that have a value."""
    first = np.lexsort((-by_pair, mdp._pair_state))[mdp._first_pair[:-1]]
    weights = np.zeros(len(by_pair))
    weights[first] = ~np.isnan(by_pair[first])
    return weights


def _acts(flow: Flow, weights: Floats) -> Bools:
    return np.add.reduceat(weights, flow.first_pair[:-1]) > 0


def _may_reach(chain: Flow, states: Bools) -> Bools:
    return replace(chain, leak=states.astype(float)).way_out() >= 0 if states.any() else states


def _with_better_bias(flow: Flow, policy: Ints) -> Ints:
    """Of the actions that keep the gain, take those of most relative value, for as long as no gain falls."""

    def evaluated(pairs: Ints) -> tuple[Floats, ValueArrays]:
        return average_values(flow, np.bincount(pairs, minlength=len(flow.reward)).astype(float))

    gain, values = evaluated(policy)
    for _ in range(_MOST_BIAS_ROUNDS):
        keeps_gain = flow.moves @ gain >= (gain - IMPROVEMENT * abs(gain))[flow.pair_state]
        best, most = (each[:, 0] for each in best_pairs(flow, np.where(keeps_gain, values.by_pair, -np.inf)[:, None]))
        noise = RESULT_NOISE * (abs(values.by_state) + abs(gain) + abs(flow.reward[policy]))
        trial = np.where(most > values.by_state + noise, best, policy)
        if (trial == policy).all():
            break
        its_gain, its_values = evaluated(trial)
        if (its_gain < gain - RESULT_NOISE * abs(gain)).any():
            break
        policy, gain, values = trial, its_gain, its_values
    return policy
