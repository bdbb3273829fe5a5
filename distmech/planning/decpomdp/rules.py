"""One step as a game of common interest: each agent picks a rule, which gives an action to each of its histories.

`payoffs[first's history, its action, second's history, its action]` add up over the pairs of histories. A pair of
rules is always valued by adding up its own payoffs, never by taking others away, which a huge one would not survive.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints

Rules: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
_BATCH = 200_000
"""The most entries that are expanded at once. A larger set of partial rules is halved, the better half first."""
_FEW = 3_000
"""With this little work, trying every rule is quicker than looking for dominated actions."""


def relaxed_value(payoffs: Floats) -> float:
    """A bound: the value if either agent knew the other's history."""
    first, second = payoffs.max(axis=1).sum(axis=0), payoffs.max(axis=3).sum(axis=2)
    return float(min(first.max(axis=1).sum(), second.max(axis=1).sum()))


def good_rules(payoffs: Floats) -> tuple[float, Rules]:
    """Rules that are best responses to each other, and their value."""
    rows, columns = np.arange(len(payoffs)), np.arange(payoffs.shape[2])
    first, value = payoffs.max(axis=3).sum(axis=2).argmax(axis=1), -math.inf
    while True:
        second = payoffs[rows, first].sum(axis=0).argmax(axis=1)
        replies = payoffs[:, :, columns, second].sum(axis=2)
        first, before, value = replies.argmax(axis=1), value, float(replies.max(axis=1).sum())
        if value <= before:
            return value, (tuple(first.tolist()), tuple(second.tolist()))


def undominated(payoffs: Floats) -> list[Bools]:
    """By agent, history and action: whether no other action is as good against every rule that the other has left."""
    sides = [payoffs, payoffs.transpose(2, 3, 0, 1)]
    alive = [np.ones(side.shape[:2], bool) for side in sides]
    for turn in itertools.count():
        side, own, others = sides[turn % 2], alive[turn % 2], alive[1 - turn % 2]
        before, barred = own.sum(), np.where(others, 0, -np.inf)
        for action in range(side.shape[1]):
            beaten = (side - side[:, action, None] + barred).max(axis=3).sum(axis=2) <= 0
            beaten[:, action] = False
            own &= ~(beaten & own[:, action, None])
        if turn and own.sum() == before:
            break
    return alive


def best_rules(payoffs: Floats, tick: Callable[[], None]) -> tuple[float, Rules]:
    """The optimum: branch on the rule of the agent that has fewer, without dominated histories; the other responds."""
    fewest_rules = min(payoffs.shape[1] ** payoffs.shape[0], payoffs.shape[3] ** payoffs.shape[2])
    few = fewest_rules * payoffs[0, 0].size <= _FEW
    alive = [np.ones(payoffs.shape[:2], bool), np.ones(payoffs.shape[2:], bool)] if few else undominated(payoffs)
    own, others = alive
    swapped = np.log(own.sum(axis=1)).sum() > np.log(others.sum(axis=1)).sum()
    if swapped:
        payoffs, own, others = payoffs.transpose(2, 3, 0, 1), others, own
    value, rules = (-math.inf, ((), ())) if few else good_rules(payoffs)
    # A history that is not yet fixed is bounded by its best action against each of the other's choices.
    tops = np.where(own[:, :, None, None], payoffs, -np.inf).max(axis=1)
    losses = np.where(own[:, :, None, None], payoffs - tops[:, None], 0)
    undecided = own.sum(axis=1) > 1
    # The histories whose actions differ most are fixed first.
    order = [at for at in losses.sum(axis=(1, 2, 3)).argsort().tolist() if undecided[at]]
    decided = tops[~undecided].sum(axis=0) + np.where(others, 0, -np.inf)
    rest = _sums_onward(tops[order]).transpose(0, 2, 1)[..., None]
    stack = [(0, decided.T[..., None], own.argmax(axis=1)[None])]
    while stack:
        tick()
        depth, totals, chosen = stack.pop()
        bounds = (totals + rest[depth]).max(axis=0).sum(axis=0)
        if not len(live := np.flatnonzero(bounds > value)):
            continue
        if depth == len(order):
            at = int(bounds.argmax())
            value = float(bounds[at])
            rules = tuple(chosen[at].tolist()), tuple(totals[..., at].argmax(axis=0).tolist())
            continue
        actions = np.flatnonzero(own[history := order[depth]])
        if len(live) > 1 and len(live) * len(actions) * totals[..., 0].size > _BATCH:
            stack += [
                (depth, totals[..., half], chosen[half]) for half in np.array_split(live[bounds[live].argsort()], 2)
            ]
            continue
        totals = (totals[:, :, None, live] + payoffs[history, actions].T[..., None]).reshape(*totals.shape[:2], -1)
        chosen = np.tile(chosen[live], (len(actions), 1))
        chosen[:, history] = actions.repeat(len(live))
        stack.append((depth + 1, totals, chosen))
    return value, (rules[1], rules[0]) if swapped else rules


def _sums_onward(tops: Floats) -> Floats:
    """Along the first axis, the sum from each place to the end, and then zero."""
    sums = np.zeros((len(tops) + 1, *tops.shape[1:]))
    tops[::-1].cumsum(axis=0, out=sums[:-1][::-1])
    return sums


class Ranking:
    """Gives the pairs of rules one by one, the best first, working out only as much as that takes."""

    def __init__(self, payoffs: Floats) -> None:
        tops = payoffs.max(axis=1)
        self._payoffs = payoffs
        self._order: Ints = (payoffs - tops[:, None]).sum(axis=(1, 2, 3)).argsort()
        self._ties = itertools.count(0, -1)
        self._rest = _sums_onward(tops[self._order])
        self._heap: list[tuple[float, int, tuple[int, ...], Any]] = [(-relaxed_value(payoffs), 0, (), None)]

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """No pair that is still to come is worth more."""
        return -self._heap[0][0] if self._heap else -math.inf

    def advance(self) -> tuple[float, Rules] | None:
        """Take one step, which may complete the next pair."""
        negated, _, chosen, reply = heapq.heappop(self._heap)
        if reply is None:
            totals = self._payoffs[self._order[: len(chosen)], list(chosen)].sum(axis=0)
            if len(chosen) < len(self._order):
                totals += self._rest[len(chosen) + 1]
                bounds = (totals + self._payoffs[self._order[len(chosen)]]).max(axis=2).sum(axis=1)
                for action, bound in enumerate(bounds.tolist()):
                    heapq.heappush(self._heap, (-bound, next(self._ties), (*chosen, action), None))
                return None
            chosen = tuple(np.array(chosen)[self._order.argsort()].tolist())
            reply = (-totals).argsort(axis=1).tolist(), np.sort(-totals, axis=1).tolist(), (0,) * len(totals), 0
        # The first rule is complete. The replies to it come in order, each one rank worse than another in one history.
        actions, costs, ranks, last = reply
        paid = [row[rank] for row, rank in zip(costs, ranks, strict=True)]
        for history in range(last, len(ranks)):
            if (rank := ranks[history] + 1) < len(costs[history]):
                worse = actions, costs, (*ranks[:history], rank, *ranks[history + 1 :]), history
                cost = sum(paid[:history]) + costs[history][rank] + sum(paid[history + 1 :])
                heapq.heappush(self._heap, (cost, next(self._ties), chosen, worse))
        return -negated, (chosen, tuple(row[rank] for row, rank in zip(actions, ranks, strict=True)))
