"""The best answer and the bound so far, of each independent part of a problem and of their sum."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats
from distmech.model.bilinear_result import Iteration
from distmech.planning.bilinear.players import Responses, against, respond
from distmech.planning.bilinear.reduction import ROUNDING, Reduced, pairings

_LEAST_GAP = 1e-9
_SEARCH_SHARE = 0.9
_MOST_HISTORY = 512


class Ledger:
    """The sums over the parts, in the original program's terms, and their history."""

    def __init__(self, delegate: Delegate, gap: float, most_iterations: float = math.inf) -> None:
        self.delegate, self.gap, self.most_iterations = delegate, gap, most_iterations
        self.value = self.bound = 0.0
        self.parts = self.iterations = self.responses = 0
        self.history: list[Iteration] = []

    def record(self) -> None:
        """A long history loses every other entry, but never its ends."""
        if len(self.history) >= _MOST_HISTORY:
            del self.history[1::2]
        seconds, bound = self.delegate.monitor.seconds, max(self.bound, self.value)
        self.history.append(Iteration(number=self.iterations, seconds=seconds, value=self.value, bound=bound))


def is_proved(value: float, bound: float, gap: float, parts: Sequence[Standing]) -> bool:
    """Whether the two are within the gap, or both are zero as far as the arithmetic can tell."""
    size, stake = max(abs(value), abs(bound)), sum(part.stake + abs(part.reduced.program.constant) for part in parts)
    zero = 10 * ROUNDING * sum(part.reduced.scale for part in parts)
    return bound - value <= gap * size + 4 * _LEAST_GAP * stake or (abs(value) <= 1e-4 * zero and bound <= zero)


class Standing:
    """One part. `value` and `bound` are in the reduced program, without its constant."""

    def __init__(self, ledger: Ledger, reduced: Reduced, enough: float | None = None) -> None:
        self._enough = math.inf if enough is None else enough - reduced.program.constant
        self.ledger, self.reduced, self.dimension = ledger, reduced, reduced.program.dimension
        self._rounding = ROUNDING / 10 * reduced.scale
        self.value, self.bound, self.slack = 0.0, reduced.ceiling - reduced.program.constant, self._rounding
        self.stake = 0.0
        """The sum of the sizes of the best answer's terms."""
        self.factors = np.zeros(self.dimension)
        """The second player's, in the best answer."""
        ledger.parts += 1
        ledger.bound += reduced.ceiling + reduced.error
        ledger.value += reduced.program.constant - reduced.error
        self.offer(*reduced.samples, first=True)

    @property
    def cutoff(self) -> float:
        """What is bounded by this need not be searched. If some value is known to be reached, nothing less is."""
        ledger = self.ledger
        allowed = _SEARCH_SHARE * ledger.gap * abs(ledger.value) / ledger.parts - 2 * self.reduced.error
        if self._enough < math.inf:
            return math.inf if self.value >= self._enough else self._enough
        return self.value + max(allowed, 0) + self.slack

    @property
    def closed(self) -> bool:
        return self.bound <= self.cutoff

    def weigh(self, player: int, weights: Floats, *, points: bool = True) -> Responses:
        self.ledger.responses += len(weights)
        return respond(self.ledger.delegate, self.reduced.program.players[player], weights, points=points)

    def respond(self, player: int, factors: Floats, *, points: bool = True) -> Responses:
        """The player's best response to each row of the other's factors."""
        return self.weigh(player, against(factors), points=points)

    def answer(self, points: Floats) -> Responses:
        """The second player's best responses to points of the first. The best pair is kept if it is the best yet."""
        replies = self.respond(1, points[:, 1:])
        self.offer(points, replies.points)
        return replies

    def offer(self, ones: Floats, others: Floats, *, first: bool = False) -> None:
        """Try each of these points of the first player with each of the second's."""
        worth = pairings(ones, others)
        one, other = divmod(int(worth.argmax()), len(others))
        if (value := float(worth[one, other])) > self.value or first:
            self.ledger.value += value - self.value
            self.value, self.factors = value, others[other, 1:]
            self.stake = float(pairings(abs(ones[one : one + 1]), abs(others[other : other + 1]))[0, 0])
            self.slack = _LEAST_GAP * self.stake + self._rounding

    def step(self, bound: float) -> None:
        """End an iteration, with a bound on all that is not already below the best value. May raise Stopped."""
        bound = max(min(float(bound), self.bound), self.value)
        self.ledger.bound += bound - self.bound
        self.bound = bound
        self.ledger.iterations += 1
        self.ledger.record()
        self.ledger.delegate.monitor.tick()
