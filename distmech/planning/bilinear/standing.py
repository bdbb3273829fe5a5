"""The best answer and the bound so far, of each independent part of a problem and of their sum."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.gate import allowed_gap
from distmech.core.tolerances import GEOMETRY_ROUNDING
from distmech.optimize.search import Incumbent
from distmech.planning.bilinear.players import Responses, against, respond
from distmech.planning.bilinear.reduction import Reduced, pairings
from distmech.planning.bilinear.result import Iteration
from distmech.runtime.dispatcher import Dispatcher

_SEARCH_SHARE = 0.9
"""Of the gap. The rest is for the error of the value."""
_MOST_HISTORY = 512
"""The iterations that a result keeps, which are enough for a chart."""
_FIRST_REVIEW = 8
"""The iteration at which the gap is first looked at. It is looked at again whenever the iterations have doubled."""
_LEAST_PROGRESS = 0.1
"""A search that does not gain a digit between two reviews would take thousands of iterations to gain six."""


class Ledger:
    """The sums over the parts of one search, in the original program's terms, and the history of all searches."""

    def __init__(self, dispatcher: Dispatcher, gap: float, most_iterations: float = math.inf) -> None:
        self.dispatcher, self.gap, self.most_iterations = dispatcher, gap, most_iterations
        self.iterations = self.responses = 0
        self.history: list[Iteration] = []
        self.begin(-math.inf, math.inf, relaxed=False)

    def begin(self, earned: float, proved: float, *, relaxed: bool) -> None:
        """Start a search, with what is known from earlier ones. A `relaxed` program's values are never shown."""
        self.earned, self._proved, self._relaxed = earned, proved, relaxed
        self.value, self.bound, self.parts = 0.0, 0.0, 0

    def value_and_bound(self) -> tuple[float, float]:
        if not self.parts:
            return self.earned, self._proved
        return self.earned if self._relaxed else max(self.earned, self.value), min(self._proved, self.bound)

    def record(self) -> None:
        """A long history loses every other entry, but never its ends."""
        if len(self.history) >= _MOST_HISTORY:
            del self.history[1::2]
        (value, bound), seconds = self.value_and_bound(), self.dispatcher.monitor.seconds
        if math.isfinite(bound - value):
            self.history.append(
                Iteration(number=self.iterations, seconds=seconds, value=value, bound=max(bound, value))
            )


class Standing:
    """The search of one component, whose incumbent is in the reduced program, without its constant or any rounding.

    The incumbent's solution is the second player's factors.
    """

    def __init__(self, ledger: Ledger, reduced: Reduced, enough: float | None = None) -> None:
        self._enough = math.inf if enough is None else enough - reduced.program.constant
        self.ledger, self.reduced, self.dimension = ledger, reduced, reduced.program.dimension
        self._rounding = GEOMETRY_ROUNDING * (reduced.scale + abs(reduced.program.constant))
        self.incumbent = Incumbent(0.0, ledger.gap, bound=reduced.ceiling - reduced.program.constant)
        self.looseness = float(abs(reduced.alone - [points[0, 0] for points in reduced.samples]).sum())
        """The most that a ceiling has been above what its point earns."""
        self.on_stall: Callable[[], None] = lambda: None
        """Called when the gap has hardly shrunk while the iterations doubled."""
        self._steps, self._reviewed_gap, self._settled = 0, math.inf, False
        ledger.parts += 1
        ledger.bound += self.proved
        ledger.value += reduced.program.constant - reduced.error
        self.offer(*reduced.samples, first=True)

    @property
    def factors(self) -> Floats:
        """The second player's, in the best answer."""
        factors: Floats = self.incumbent.solution
        return factors

    @property
    def proved(self) -> float:
        """The bound on the program before its reduction."""
        return self.incumbent.bound + self.reduced.program.constant + self.reduced.error + self._rounding

    @property
    def slack(self) -> float:
        """Differences within this are lost on the search. The bound pays for it, so it can make no claim false."""
        return self._rounding + 2 * self.looseness

    @property
    def cutoff(self) -> float:
        """What is bounded by this need not be searched. If some value is known to be reached, nothing less is."""
        if self._enough < math.inf:
            return math.inf if self.incumbent.value >= self._enough - self.slack else self._enough - self.slack
        ledger = self.ledger
        allowed = _SEARCH_SHARE * allowed_gap(ledger.value / ledger.parts, self.incumbent.magnitude, ledger.gap)
        return self.incumbent.value + max(allowed - 2 * self.reduced.error - self.slack, self.slack)

    @property
    def closed(self) -> bool:
        return self._settled or self.incumbent.bound <= self.cutoff

    def weigh(self, player: int, weights: Floats, *, points: bool = True) -> Responses:
        self.ledger.responses += len(weights)
        dispatcher = self.ledger.dispatcher
        return respond(dispatcher, self.reduced.program.players[player], weights, dispatcher.monitor, points=points)

    def respond(self, player: int, factors: Floats, *, points: bool = True) -> Responses:
        """The player's best response to each row of the other's factors."""
        weights = against(factors)
        responses = self.weigh(player, weights, points=points)
        if points:
            earned = np.einsum("ij,ij->i", weights, responses.points)
            self.looseness = max(self.looseness, float((responses.ceilings - earned).max()))
        return responses

    def answer(self, points: Floats) -> Responses:
        """The second player's best responses to points of the first. The best pair is kept if it is the best yet."""
        replies = self.respond(1, points[:, 1:])
        self.offer(points, replies.points)
        return replies

    def offer(self, ones: Floats, others: Floats, *, first: bool = False) -> None:
        """Try each of these points of the first player with each of the second's."""
        worth = pairings(ones, others)
        one, other = divmod(int(worth.argmax()), len(others))
        if (value := float(worth[one, other])) > self.incumbent.value or first:
            self.ledger.value += value - self.incumbent.value
            magnitude = float(pairings(abs(ones[one : one + 1]), abs(others[other : other + 1]))[0, 0])
            self.incumbent.keep(value, others[other, 1:], magnitude)

    def step(self, bound: float) -> None:
        """End an iteration, with a bound on all that is not already below the best value. May raise Stopped."""
        self._lower(bound)
        self.ledger.dispatcher.monitor.tick()
        self._steps += 1
        if self._steps >= _FIRST_REVIEW and self._steps.bit_count() == 1 and not self.closed:
            gap, earlier_gap = self.incumbent.bound - self.incumbent.value, self._reviewed_gap
            self._reviewed_gap = gap
            if gap > _LEAST_PROGRESS * earlier_gap:
                self.on_stall()

    def settle(self, ones: Floats, others: Floats, bound: float) -> None:
        """End the search, with the best variables and a bound before the reduction that were found in another way."""
        first, second = self.reduced.program.players
        self.offer((first.terms @ ones)[None], (second.terms @ others)[None])
        self._settled = True
        self._lower(bound - self.reduced.program.constant - self.reduced.error)

    def _lower(self, bound: float) -> None:
        bound = max(min(float(bound), self.incumbent.bound), self.incumbent.value)
        self.ledger.bound += bound - self.incumbent.bound
        self.incumbent.bound = bound
        self.ledger.iterations += 1
        self.ledger.record()
