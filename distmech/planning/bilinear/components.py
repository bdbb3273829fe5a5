"""What is known about each independent component of a problem: its best plans, its bound, and its search so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.gate import Evidence, allowed_gap
from distmech.core.tolerances import CANCELLATION, GEOMETRY_ROUNDING, rounding_share
from distmech.optimize.running import Clock
from distmech.optimize.search import Incumbent
from distmech.planning.bilinear.enumeration import best_by_enumeration
from distmech.planning.bilinear.model import Iteration
from distmech.planning.bilinear.players import BilinearProgram, RegionPlan, Responses, against, respond, variables_of
from distmech.planning.bilinear.reduction import ReducedProgram, pairings
from distmech.runtime.dispatcher import Dispatcher

Plans = tuple[list[RegionPlan], list[RegionPlan]]

_JUMP_BITS = 15
"""Sizes with nothing between them over this many powers of two, some 30,000 times, belong to different scales."""
_STEP_BITS = 10
"""A cap is some 1,000 times the sizes below it: enough to forbid, and it costs the search only three digits."""

_SEARCH_SHARE = 0.9
"""Of the gap. The rest is for the error of the value."""
_MOST_HISTORY = 512
"""The iterations that a result keeps, which are enough for a chart."""
_FIRST_REVIEW = 8
"""The iteration at which the gap is first looked at. It is looked at again whenever the iterations have doubled."""
_LEAST_PROGRESS = 0.1
"""A search that does not gain a digit between two reviews would take thousands of iterations to gain six."""


class Component:
    """Every plan is evaluated in the `program` as it was written, and not in a reduction or a relaxation."""

    def __init__(self, program: BilinearProgram) -> None:
        self.program = program
        self.incumbent = Incumbent(-math.inf, gap=0.0, solution=([], []))
        self.error = 0.0
        """The most that the incumbent's value is off."""
        self._enumerated: bool | None = None

    @property
    def plans(self) -> Plans:
        plans: Plans = self.incumbent.solution
        return plans

    @cached_property
    def possible_rewards(self) -> Floats:
        """Those that are within reach, for both players if they are joint."""
        program = self.program
        payer, counter = program.players[program.payer], program.players[1 - program.payer]
        possible = np.append(True, counter.terms[1:, counter.reachable].any(axis=1))
        return np.append(payer.terms[np.ix_(possible, payer.reachable)], counter.terms[0, counter.reachable])

    def caps(self) -> list[float]:
        """Rising caps for penalties, and for prizes out of reach, that are far above every prize within reach."""
        rewards = np.concatenate([player.terms[rows].ravel() for player, rows in self.program.rewards()])
        return caps(rewards, above=self.possible_rewards.max(initial=0)) if caps(rewards) else []

    def respond(self, objective: Floats, clock: Clock) -> None:
        """Try the first player's best plans for the objective, with the second's best replies."""
        first, second = self.program.players
        plans = first.plans(objective, clock)
        self.offer((plans, second.plans(np.append(1, first.point(plans)[1:]) @ second.terms, clock)))

    def enumerate_all(self, clock: Clock) -> bool:
        """Whether the program is small enough for enumeration, which then gives its best plans and a tight bound."""
        if self._enumerated is None:
            best = best_by_enumeration(self.program, clock)
            self._enumerated = best is not None
            if best is not None:
                if self.incumbent.value - self.error > best.bound:  # It gains by the rounding in its constraints.
                    self.incumbent.value = -math.inf
                self.offer(best.plans)
                self.incumbent.prove(best.bound)
        return self._enumerated

    def offer(self, plans: Plans) -> None:
        """Keep the plans if they are sure to earn more."""
        points, sizes, errors = [], [], []
        for player, own in zip(self.program.players, plans, strict=True):
            variables = variables_of(own)
            share = rounding_share(np.count_nonzero(variables) + player.additions + self.program.dimension)
            points.append(player.terms @ variables)
            sizes.append(player.sizes @ variables)
            errors.append(
                player.sizes @ np.concatenate([np.zeros(0), *(plan.errors for plan in own)]) + share * sizes[-1]
            )
        value = self.program.constant + _worth(*points)
        error = _worth(*errors) + errors[0][1:] @ sizes[1][1:] + sizes[0][1:] @ errors[1][1:]
        if value - error > self.incumbent.value - self.error or self.incumbent.value == -math.inf:
            self.incumbent.keep(value, plans, _worth(*sizes))
            self.error = float(error)


def evidence_of(parts: Sequence[Component]) -> Evidence:
    """For the sum of the parts."""
    value, magnitude = (
        math.fsum(part.incumbent.value for part in parts),
        math.fsum(part.incumbent.magnitude for part in parts),
    )
    bound, least_reward = math.fsum(part.incumbent.bound for part in parts), 0.0
    if abs(value) <= CANCELLATION * magnitude:
        sizes = abs(np.concatenate([part.possible_rewards for part in parts]))
        least_reward = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
    error = math.fsum(part.error for part in parts)
    return Evidence(value=value, error=error, magnitude=magnitude, bound=bound, least_reward=least_reward)


def _worth(first: Floats, second: Floats) -> float:
    return float(first[0] + second[0] + first[1:] @ second[1:])


def caps(numbers: Floats, above: float = 0.0) -> list[float]:
    """Rising sizes to cut the outliers down to, all over `above`. There are none if the numbers are of one scale.

    An outlier, such as a forbidding penalty, is so large that floating point cannot search it together with the rest.
    """
    exponents = np.frexp(numbers[numbers != 0])[1]
    if not len(exponents):
        return []
    present = np.bincount(exponents - exponents.min()).nonzero()[0] + exponents.min()
    jumps = (np.diff(present) > _JUMP_BITS) & (2.0 ** present[:-1] > above)
    if not jumps.any():
        return []
    first = int(present[jumps.argmax()]) + _STEP_BITS
    return [2.0**exponent for exponent in range(first, int(present[-1]) - _STEP_BITS // 2, _STEP_BITS)]


class SearchTotals:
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


class ComponentSearch:
    """The search of one component, whose incumbent is in the reduced program, without its constant or any rounding.

    The incumbent's solution is the second player's factors.
    """

    def __init__(self, totals: SearchTotals, reduced: ReducedProgram, enough: float | None = None) -> None:
        self._enough = math.inf if enough is None else enough - reduced.program.constant
        self.totals, self.reduced, self.dimension = totals, reduced, reduced.program.dimension
        self._rounding = GEOMETRY_ROUNDING * (reduced.scale + abs(reduced.program.constant))
        self.incumbent = Incumbent(0.0, totals.gap, bound=reduced.upper_bound - reduced.program.constant)
        self.looseness = float(abs(reduced.alone - [points[0, 0] for points in reduced.samples]).sum())
        """The most that an upper bound has been above what its point earns."""
        self.on_stall: Callable[[], None] = lambda: None
        """Called when the gap has hardly shrunk while the iterations doubled."""
        self._steps, self._reviewed_gap, self._settled = 0, math.inf, False
        totals.parts += 1
        totals.bound += self.proved
        totals.value += reduced.program.constant - reduced.error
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
        totals = self.totals
        allowed = _SEARCH_SHARE * allowed_gap(totals.value / totals.parts, self.incumbent.magnitude, totals.gap)
        return self.incumbent.value + max(allowed - 2 * self.reduced.error - self.slack, self.slack)

    @property
    def closed(self) -> bool:
        return self._settled or self.incumbent.bound <= self.cutoff

    def weigh(self, player: int, weights: Floats, *, points: bool = True) -> Responses:
        self.totals.responses += len(weights)
        dispatcher = self.totals.dispatcher
        return respond(dispatcher, self.reduced.program.players[player], weights, dispatcher.monitor, points=points)

    def respond(self, player: int, factors: Floats, *, points: bool = True) -> Responses:
        """The player's best response to each row of the other's factors."""
        weights = against(factors)
        responses = self.weigh(player, weights, points=points)
        if points:
            earned = np.einsum("ij,ij->i", weights, responses.points)
            self.looseness = max(self.looseness, float((responses.upper_bounds - earned).max()))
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
            self.totals.value += value - self.incumbent.value
            magnitude = float(pairings(abs(ones[one : one + 1]), abs(others[other : other + 1]))[0, 0])
            self.incumbent.keep(value, others[other, 1:], magnitude)

    def step(self, bound: float) -> None:
        """End an iteration, with a bound on all that is not already below the best value. May raise Stopped."""
        self._lower(bound)
        self.totals.dispatcher.monitor.tick()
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
        self.totals.bound += bound - self.incumbent.bound
        self.incumbent.bound = bound
        self.totals.iterations += 1
        self.totals.record()
