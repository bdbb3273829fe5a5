"""The best policy and a proved bound, for MDPs whose values hide the differences that matter.

On a chain of 10¹² steps, an advantage below the values' last digit adds up to a gain that shows. The cure is iterative
refinement: with each pair's advantage as its reward, every policy loses the same amount, the old values, and what is
left is small enough to have digits of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats, Ints, sum_by
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import DATA_ROUNDINGS, DUAL_MARGIN, UNIT_ROUNDOFF
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow
from distmech.mdp.loops import collapsed, end_components, most_in_component
from distmech.mdp.policy_iteration import policy_iteration

_MOST_REFINEMENTS = 100
"""Each one runs policy iteration to its end, and two or three are usual."""
_MOST_CORRECTIONS = 8
"""Each is some 14 digits finer than the last, less the digits that a slow chain costs."""


def refined_policy(flow: Flow, policy: Ints) -> tuple[Ints, Floats]:
    """Go on from a `policy` that ends, until no state's value rises by more than its error. Also gives the values."""
    values, error, _ = Chain(flow, policy).values_with_errors()
    for _ in range(_MOST_REFINEMENTS):
        advantage, rounding = flow.advantages(values)
        rounding[policy] = 0  # Only a switch must be sure of its gain.
        trial = policy_iteration(replace(flow, reward=advantage - rounding), policy)[0]
        if (trial == policy).all():
            break
        its_values, its_error, _ = Chain(flow, trial).values_with_errors()
        rises = flow.per_block((its_values - its_error > values + error).astype(float)) > 0
        if not rises.any():
            break
        taken = rises[flow.state_block]
        policy = np.where(taken, trial, policy)
        values = np.where(taken, its_values, values)
        error = np.where(taken, its_error, error)
    return policy, values


def upper_bounds(flow: Flow, policy: Ints) -> Floats:
    """For each block, a bound on what any policy that ends earns, with all rounding charged. It may be infinite.

    It holds for any `policy` that ends, and is tight if that is the best. The flow must be folded.
    """
    values, error, _ = Chain(flow, policy).values_with_errors()
    advantage, rounding = flow.advantages(values)
    doubt = rounding + flow.moves @ error + error[flow.pair_state]
    # Under its exact values the policy's own pairs have no advantage. If no other pair can have one, it is the best.
    rivals = advantage + doubt > 0
    rivals[policy] = False
    bounds = _from_start(flow, values + error)
    if rivals.any():
        blocks = np.unique(flow.state_block[flow.pair_state[rivals]])
        part, states, _ = flow.select(blocks)
        own = policy[states] - flow.first_pair[states] + part.first_pair[:-1]
        try:
            bounds[blocks] = _corrected_bounds(part, own, values[states], error[states])
        except TooLargeError:
            bounds[blocks] = np.inf
    return bounds


def _from_start(flow: Flow, values: Floats) -> Floats:
    """Each block's expected value at the start, rounded up."""
    summing = UNIT_ROUNDOFF * (DATA_ROUNDINGS + flow.per_block(np.sign(flow.start)))
    return flow.per_block(flow.start * values) + summing * flow.per_block(flow.start * abs(values))


def _corrected_bounds(flow: Flow, policy: Ints, values: Floats, error: Floats) -> Floats:
    """Bounds from a dual solution that is a sum of `values` and ever smaller corrections.

    Each correction solves the MDP of the advantages that are left, plus a margin. Once no pair has more left than the
    margins that it was given, the sum is feasible beyond doubt, and no count of steps is needed.
    """
    if flow.may_loop:
        # Values are equal wherever a policy can wander for nothing. Making them so keeps those advantages at zero.
        component = end_components(flow, flow.reward == 0)[1]
        values = most_in_component(values, component)[component]
    advantage, rounding = flow.advantages(values)
    total = _from_start(flow, values)
    residual = replace(flow, reward=advantage + rounding)
    if flow.may_loop:
        residual, merged = _without_neutral_loops(residual, rounding, error)
        values = sum_by(merged, abs(values))
        policy = residual.way_out(np.isfinite(residual.reward))
    margins = np.zeros(len(residual.reward))
    bounds = np.full(flow.blocks, np.inf)
    for _ in range(_MOST_CORRECTIONS if policy.min() >= 0 else 0):
        margin = DUAL_MARGIN * (abs(values)[residual.pair_state] + residual.moves @ abs(values))
        margins += margin
        residual = replace(residual, reward=residual.reward + margin)
        policy = policy_iteration(residual, policy)[0]
        values = Chain(residual, policy).values_with_errors()[0]
        total += _from_start(residual, values)
        total += 2 * UNIT_ROUNDOFF * abs(total)
        residual = replace(residual, reward=np.add(*residual.advantages(values)))
        violated = sum_by(residual.pair_state, ~(residual.reward <= margins / 2))
        feasible = residual.per_block(violated) == 0
        bounds = np.where(feasible & (bounds == np.inf), total, bounds)
        if bounds.max() < np.inf:
            break
    return bounds


def _without_neutral_loops(residual: Flow, rounding: Floats, error: Floats) -> tuple[Flow, Ints]:
    """Merge the states of each loop that neither gains nor loses, as its rounding could be collected for ever.

    Moving inside one is worth exactly nothing under the exact values, so it can gain at most twice their `error`.
    It also gives each state's number in the new flow.
    """
    doubt = 2 * rounding + residual.moves @ error + error[residual.pair_state]
    inside, component = end_components(residual, residual.reward + doubt >= 0)
    inexact = np.bincount(component[residual.pair_state], inside * rounding) > 0
    passage = 2 * most_in_component(error, component) * inexact
    charged = replace(residual, reward=residual.reward + passage[component[residual.pair_state]])
    quotient, merged, _ = collapsed(charged, component, ~inside)
    return quotient.folded(), merged
