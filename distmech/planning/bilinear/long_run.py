"""The long-run average reward, where a policy may have several closed classes (Puterman 2005, chapter 9)."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.model.arrays import Floats, Ints, Sparse, owners
from distmech.model.flow import Flow

_TIE = 1e-11
_SEEPAGE = 1e-15
"""Keeps the system regular where a closed class is all but never reached."""
_MOST_ROUNDS = 500


class LongRun:
    """Markov chains of `size` states each, along the diagonal of `steps`.

    One factorisation serves all: that of I - P, with each closed class's first column replaced by ones on the class.
    """

    def __init__(self, steps: Sparse, size: int) -> None:
        self._steps, self._size, count = steps, size, steps.shape[0]
        tail, head = owners(steps.indptr), steps.indices
        components, component = connected_components(steps, connection="strong")
        closed = np.ones(components, bool)
        closed[component[tail[component[tail] != component[head]]]] = False
        self._recurrent = closed[component]
        self._leader = np.unique(component, return_index=True)[1][component]
        self._leads = self._recurrent & (self._leader == np.arange(count))
        moving = tail != head
        outflow = np.bincount(tail[moving], steps.data[moving], count) * (1 + _SEEPAGE * ~self._recurrent)
        kept, others, members = moving & ~self._leads[head], np.flatnonzero(~self._leads), self._recurrent.nonzero()[0]
        rows = np.concatenate([tail[kept], others, members])
        columns = np.concatenate([head[kept], others, self._leader[members]])
        entries = np.concatenate([-steps.data[kept], outflow[others], np.ones(len(members))])
        self._solve = splu(sp.csc_array((entries, (rows, columns)), (count, count)), relax=1, panel_size=1).solve

    def gain_and_bias(self, reward: Floats) -> tuple[Floats, Floats]:
        recurrent = self._recurrent
        solved = self._solve(reward)
        gain = solved[self._leader] * recurrent
        if not recurrent.all():
            entering = self._steps @ np.column_stack([gain, recurrent]) * ~recurrent[:, None]
            earned, absorbed = self._solve(entering)[~recurrent].T
            gain[~recurrent] = earned / np.maximum(absorbed, 1e-300)
            solved = self._solve(reward - gain * ~recurrent)
        return gain, solved * ~self._leads

    def frequencies(self, start: Floats) -> Floats:
        """The share of all steps that is spent in each state."""
        passing = self._solve(start, "T") * ~self._recurrent
        arriving = (start + self._steps.T @ passing) * self._recurrent
        shares = (self._solve(np.bincount(self._leader, arriving, len(start)), "T") * self._recurrent).clip(0)
        shares = shares.reshape(-1, self._size)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True)).ravel()


def long_runs(flow: Flow, policies: Ints) -> LongRun:
    """The chain of each column of `policies`."""
    rows, size = flow.moves[policies.T.ravel()], len(policies)
    heads = rows.indices + owners(rows.indptr) // size * size
    return LongRun(sp.csr_array((rows.data, heads, rows.indptr), (policies.size, policies.size)), size)


def best_pairs(flow: Flow, worth: Floats) -> tuple[Ints, Floats]:
    """For each state and each column of `worth`, the first pair that is worth the most, and that worth."""
    starts, count = flow.first_pair[:-1], len(worth)
    most = np.maximum.reduceat(worth, starts)
    numbers = np.where(worth == most[flow.pair_state], np.arange(count)[:, None], count)
    return np.minimum.reduceat(numbers, starts), most


def best_long_run(flow: Flow, rewards: Floats, policy: Ints) -> tuple[Floats, Ints, Floats]:
    """Policy iteration for each column of `rewards` and `policy`: ceilings on the gain, policies and frequencies.

    If no pair leads to a higher gain, no policy gains more than this one plus the largest step up in bias.
    """
    size, policy = len(flow.start), policy.copy()
    ceilings, shares = rewards.max(axis=0), np.zeros(policy.shape)
    active = np.arange(rewards.shape[1])
    for left in reversed(range(_MOST_ROUNDS)):
        reward, now, columns = rewards[:, active], policy[:, active], np.arange(len(active))
        chains = long_runs(flow, now)
        gain, bias = (each.reshape(-1, size).T for each in chains.gain_and_bias(reward[now, columns].T.ravel()))
        tie, ahead = _TIE * abs(reward).max(axis=0), flow.moves @ gain
        richer, most = best_pairs(flow, ahead)
        worth = np.where(ahead >= gain[flow.pair_state] - tie, reward + flow.moves @ bias, -np.inf)
        sooner, top = best_pairs(flow, worth)
        gains, improves = most > gain + tie, top > worth[now, columns] + tie + 1e-14 * abs(bias).max(axis=0)
        changed = np.where(gains.any(axis=0), np.where(gains, richer, now), np.where(improves, sooner, now))
        done = (changed == now).all(axis=0) | (not left)
        if done.any():
            proved = flow.start @ gain + (top - bias - gain).max(axis=0).clip(0)
            ceilings[active[done]] = np.fmin(ceilings[active], np.where(gains.any(axis=0), np.inf, proved))[done]
            shares[:, active[done]] = chains.frequencies(np.tile(flow.start, len(active))).reshape(-1, size).T[:, done]
        active = active[~done]
        if not len(active):
            break
        policy[:, active] = changed[:, ~done]
    return ceilings, policy, shares
