"""The long-run average reward, where a policy may have several closed classes (Puterman 2005, chapter 9).

In the end every policy stays inside an end component, where the best gain is the same from every state. So each
component is solved on its own, and what remains is an MDP of total reward: which component to stay in. Neither step
compares two gains to within a tolerance, which is where a rare event would be lost.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, sum_by
from distmech.core.tolerances import BIAS_SEEPAGE, DATA_ROUNDINGS, EVALUATION_ERROR, IMPROVEMENT, TINY, UNIT_ROUNDOFF
from distmech.mdp.elimination import factorised, without_diagonal
from distmech.mdp.flow import Flow
from distmech.mdp.loops import collapsed, end_components, most_in_component, way_to
from distmech.mdp.refinement import refined_policy, upper_bounds

_MOST_ROUNDS = 500
_MOST_REFINEMENTS = 4
_WARM_UP_STEPS = 8
"""Steps from everywhere at once, after which the fullest state is a first guess at the most frequent."""
_RAREST_ANCHOR = 100
"""An anchor is replaced if another state of its class is this many times as frequent. A bias adds up the way to the
anchor, and a long way would cancel its digits."""


class LongRun:
    """Markov chains along the diagonal of `steps`. One factorisation serves all: that of the chain which ends on
    reaching an anchor, which is one frequent state of each closed class. It also ends with the chance `seepage` at each
    step outside the closed classes."""

    def __init__(self, steps: Sparse, seepage: float = 0.0) -> None:
        self._seepage = seepage
        self._steps = steps = without_diagonal(steps)
        tail, head, count = owners(steps.indptr), steps.indices, steps.shape[0]
        classes, self.classes = connected_components(steps, connection="strong")
        closed = np.ones(classes, bool)
        closed[self.classes[tail[self.classes[tail] != self.classes[head]]]] = False
        self.recurrent: Bools = closed[self.classes]
        weight = np.ones(count)
        staying = 1 - np.bincount(tail, steps.data, count) / 2
        for _ in range(_WARM_UP_STEPS):
            weight = staying * weight + np.bincount(head, steps.data * weight[tail], count) / 2
        for _ in range(_MOST_REFINEMENTS):
            weight = self._anchor_at(_first_best(self.classes, weight))
            if weight.max() <= _RAREST_ANCHOR:
                break
        self._stationary = weight / np.maximum(np.bincount(self.classes, weight), TINY)[self.classes]

    def _anchor_at(self, leaders: Ints) -> Floats:
        """Factorise for these anchors. Returns how often each state is visited between two visits to its anchor."""
        steps, count = self._steps, len(self.classes)
        self._anchors = np.zeros(count, bool)
        self._anchors[leaders] = self.recurrent[leaders]
        leaves = ~self._anchors[owners(steps.indptr)]
        stopped = sp.csr_array((steps.data * leaves, steps.indices, steps.indptr), steps.shape)
        self._factors = factorised(stopped, self._anchors + self._seepage * ~self.recurrent)
        visits = np.nan_to_num(self._factors.visits(self._anchors @ steps), nan=0.0, posinf=1 / TINY)
        return np.where(self._anchors, 1.0, visits * self.recurrent)

    def class_gains(self, reward: Floats) -> Floats:
        """The long-run reward per step of each state's class, or zero if that is not closed."""
        gains: Floats = sum_by(self.classes, self._stationary * reward)[self.classes]
        return gains

    def state_gains(self, reward: Floats) -> Floats:
        """The long-run reward per step from each state, whichever classes it may end up in."""
        gains = self.class_gains(reward)
        return np.where(self.recurrent, gains, self._factors.values(gains * self._anchors))

    def bias(self, reward: Floats, gain: Floats) -> Floats:
        """What each state earns beyond the `gain` on its way to an anchor. Zero stands in for an overflow."""
        return np.nan_to_num(self._factors.values((reward - gain) * ~self._anchors), posinf=0.0, neginf=0.0)

    def frequencies(self, start: Floats) -> Floats:
        """The share of all steps that is spent in each state, each with a small relative error."""
        arriving = self._factors.visits(start) * self._anchors
        return np.asarray(self._stationary * np.bincount(self.classes, arriving)[self.classes])

    def errors(self, size: int) -> Floats:
        """For chains of `size` states each: a limit on the relative error of each one's frequencies."""
        # A frequency is a product and a quotient of three solves' answers.
        return np.asarray(3 * self._factors.rounding.reshape(-1, size).sum(axis=1) + (size + 2) * UNIT_ROUNDOFF)


def long_runs(flow: Flow, policies: Ints) -> LongRun:
    """The chain of each column of `policies`."""
    rows, size = flow.moves[policies.T.ravel()], len(policies)
    heads = rows.indices + owners(rows.indptr) // size * size
    return LongRun(sp.csr_array((rows.data, heads, rows.indptr), (policies.size, policies.size)))


def best_pairs(flow: Flow, worth: Floats) -> tuple[Ints, Floats]:
    """For each state and each column of `worth`, the first pair that is worth the most, and that worth."""
    starts, count = flow.first_pair[:-1], len(worth)
    most = np.maximum.reduceat(worth, starts)
    numbers = np.where(worth == most[flow.pair_state], np.arange(count)[:, None], count)
    return np.minimum.reduceat(numbers, starts), most


def best_long_run(
    flow: Flow, rewards: Floats, policy: Ints, tick: Callable[[], None] = lambda: None
) -> tuple[Floats, Ints, Floats]:
    """For each column of `rewards` and of a first `policy`: a proved upper bound on the gain from the start, the best
    policy, and its frequencies. The flow has one block, and no leak.

    A pair whose reward is minus infinity is never chosen, so every state needs another. `tick` is called once a round.
    """
    size, columns = policy.shape
    stacked = replace(flow.select(np.zeros(columns, np.intp))[0], reward=rewards.T.ravel())
    shift = np.arange(columns) * len(flow.reward)
    allowed = stacked.reward > -np.inf
    inside, component = end_components(stacked, allowed)
    staying, gains, bounds = _best_inside(stacked, inside, component, (policy + shift).T.ravel(), tick)
    if (allowed & ~inside).any():
        staying, bounds = _best_between(stacked, inside, component, staying, gains, bounds)
    else:
        bounds = stacked.per_block(stacked.start * (bounds + (size + 8) * UNIT_ROUNDOFF * abs(bounds)))
    policy = staying.reshape(columns, size).T - shift
    return bounds, policy, long_runs(flow, policy).frequencies(stacked.start).reshape(columns, size).T


def _best_inside(
    flow: Flow, inside: Bools, component: Ints, policy: Ints, tick: Callable[[], None]
) -> tuple[Ints, Floats, Floats]:
    """By state: the best policy that never leaves its end component, its gain, and an upper bound on any such gain.

    For any bias, no gain exceeds the largest advantage. Each refinement takes the advantages, rounded up, as its
    rewards, which changes no policy's gain but by that rounding.
    """
    member = np.bincount(flow.pair_state, inside) > 0
    policy = np.where(inside[policy] | ~member, policy, _first_best(flow.pair_state, inside.astype(float)))
    residual = replace(flow, reward=np.where(inside, flow.reward, -np.inf))
    level = np.zeros(len(policy))
    bounds = most_in_component(residual.reward, component[flow.pair_state])[component]
    bounds = np.where(member, bounds, 0.0)
    bounds += DATA_ROUNDINGS * UNIT_ROUNDOFF * abs(bounds)
    for _ in range(_MOST_REFINEMENTS):
        policy, chains, gain, bias = _unichain_iteration(residual, member, component, policy, tick)
        advantage, rounding = residual.advantages(bias)
        excess = advantage - gain[flow.pair_state] + rounding + 2 * UNIT_ROUNDOFF * abs(gain[flow.pair_state])
        level += gain
        most = np.where(member, most_in_component(excess, component[flow.pair_state])[component], 0.0)
        bounds = np.minimum(bounds, level + most + _MOST_REFINEMENTS * UNIT_ROUNDOFF * abs(level))
        reward = np.where(member, flow.reward[policy], 0.0)
        leader = _first_best(component, chains.recurrent.astype(float))[component]
        gains = chains.class_gains(reward)[leader]
        magnitude = chains.class_gains(abs(reward))[leader]
        if (bounds - gains <= EVALUATION_ERROR * magnitude).all():
            break
        residual = replace(residual, reward=excess)
    return policy, gains, bounds


def _unichain_iteration(
    flow: Flow, member: Bools, component: Ints, policy: Ints, tick: Callable[[], None]
) -> tuple[Ints, LongRun, Floats, Floats]:
    """Policy iteration that keeps one closed class in each end component (Haviv and Puterman 1991).

    States outside the components, which are no `member`, stand still and earn nothing.
    """
    inside, switched, seen = flow.reward > -np.inf, member, set[int]()
    while True:
        tick()
        chains = LongRun(sp.diags_array(member.astype(float)) @ flow.moves[policy], BIAS_SEEPAGE)
        reward = np.where(member, flow.reward[policy], 0.0)
        gain = chains.class_gains(reward)
        # A class that a switch has made beats the old one, even if by too little for its gain to show.
        new = (np.bincount(chains.classes, switched) > 0)[chains.classes]
        outdone = (np.bincount(component, new & chains.recurrent) > 0)[component] & ~new
        leader = _first_best(component, np.where(chains.recurrent & ~outdone, gain, -np.inf))
        best = chains.classes == chains.classes[leader][component]
        if (chains.recurrent & ~best).any():
            targets = np.zeros(len(inside), bool)
            targets[policy[best & member]] = True
            astray = (np.bincount(component, chains.recurrent & ~best) > 0)[component] & ~best
            policy = np.where(astray, way_to(flow, targets, inside & ~best[flow.pair_state]), policy)
            continue
        gain = gain[leader][component]
        bias = chains.bias(reward, gain)
        advantage, rounding = flow.advantages(bias)
        noise = rounding + IMPROVEMENT * (flow.moves @ abs(bias) + abs(bias)[flow.pair_state])
        better = _first_best(flow.pair_state, advantage - noise)
        switched = (advantage - noise)[better] > (advantage + noise)[policy]
        key = hash(policy.tobytes())
        if not switched.any() or key in seen or len(seen) >= _MOST_ROUNDS:
            return policy, chains, gain, bias
        seen.add(key)
        policy = np.where(switched, better, policy)


def _best_between(
    flow: Flow, inside: Bools, component: Ints, staying: Ints, gains: Floats, bounds: Floats
) -> tuple[Ints, Floats]:
    """The best policy, and a bound for each block, if one can end the process in a component and earn its gain."""
    # One pair inside each component stands for staying there.
    stays = np.zeros(len(inside), bool)
    stays[_first_best(component[flow.pair_state], inside.astype(float))] = True
    stays &= inside
    moves = sp.csr_array(sp.diags_array((~stays).astype(float)) @ flow.moves)
    moves.eliminate_zeros()
    choosing = replace(flow, moves=moves, leak=stays.astype(float))
    quotient, merged, pairs = collapsed(choosing, component, stays | ((flow.reward > -np.inf) & ~inside))

    def earning(gain: Floats) -> Flow:
        return replace(quotient, reward=np.where(stays, gain[flow.pair_state], 0.0)[pairs]).folded()

    # However slowly a policy gets there, it gains no more than the best component of all.
    member = np.bincount(flow.pair_state, inside) > 0
    choice = quotient.way_out()
    proved = np.maximum.reduceat(np.where(member, bounds, -np.inf), flow.first_state[:-1])
    if np.count_nonzero(stays) > flow.blocks:
        choice, hopeful = refined_policy(earning(gains), choice)[0], earning(bounds)
        proved = np.minimum(proved, upper_bounds(hopeful, refined_policy(hopeful, choice)[0]))
    exits = np.zeros(len(inside), bool)
    exits[pairs[choice]] = ~stays[pairs[choice]]
    leaves = ~stays[pairs[choice]][merged]
    way = way_to(flow, exits, inside & leaves[flow.pair_state])
    way[flow.pair_state[exits]] = exits.nonzero()[0]
    return np.where(leaves, way, staying), proved


def _first_best(group: Ints, score: Floats) -> Ints:
    """For each group, which are numbered without gaps, the first of its members with the highest score."""
    return np.lexsort((-score, group))[offsets(np.bincount(group))[:-1]]
