"""A total's moments, and the Legendre series that they give for its density (Dolgov 2006, sections 5.5.1 and 5.5.2).

The k-th moment from each state solves a linear system in the lower ones, so no table over k states is needed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import leggauss, legvander
from scipy.sparse.linalg import splu

from distmech.auction.risk.totals import RandomTotal
from distmech.core.arrays import Floats


@dataclass(frozen=True)
class Payoff:
    """A function of a total that is linear between its `corners`, where it may also jump."""

    of: Callable[[Floats], Floats]
    corners: Sequence[float]
    steepest: float = 0.0
    """The largest size of its slope."""

    @staticmethod
    def above(edge: float) -> Payoff:
        return Payoff(lambda totals: (totals > edge).astype(float), [edge])

    @staticmethod
    def through(points: Sequence[tuple[float, float]]) -> Payoff:
        """Straight between the points, and on beyond the first and the last."""
        at, worth = np.array(points).T
        slopes = np.diff(worth) / np.diff(at)

        def of(totals: Floats) -> Floats:
            piece = (at.searchsorted(totals) - 1).clip(0, len(slopes) - 1)
            return np.asarray(worth[piece] + slopes[piece] * (totals - at[piece]))

        return Payoff(of, at.tolist(), float(abs(slopes).max()))


@dataclass(frozen=True)
class MomentEstimate:
    """An expected payoff as `weights` on the moments, from the zeroth, of a total that is counted in `unit`s (5.28)."""

    total: RandomTotal
    unit: float
    weights: Floats

    @staticmethod
    def of(total: RandomTotal, payoff: Payoff, low: float, high: float, degree: int) -> MomentEstimate:
        """The density is expanded on the range from `low` to `high`, which should hold nearly all of it."""
        middle, half, unit = (low + high) / 2, (high - low) / 2, max(abs(low), abs(high))
        ends = np.unique([-1, 1, *np.clip((np.array(payoff.corners) - middle) / half, -1, 1)])
        nodes, spread = leggauss(degree // 2 + 2)
        series = np.zeros(degree + 1)
        for start, stop in itertools.pairwise(ends):
            points = (start + stop) / 2 + nodes * (stop - start) / 2
            series += (payoff.of(middle + half * points) * spread * (stop - start) / 2) @ legvander(points, degree)
        series *= np.arange(degree + 1) + 0.5
        weights = Legendre(series, domain=[low / unit, high / unit]).convert(kind=Polynomial).coef
        return MomentEstimate(total, unit, np.pad(weights, (0, degree + 1 - len(weights))))

    @staticmethod
    def of_spread(total: RandomTotal, middle: float, unit: float, sign: int) -> MomentEstimate:
        """The total plus `sign` times its squared distance from `middle`, both in `unit`s."""
        return MomentEstimate(total, unit, np.array([sign * (middle / unit) ** 2, 1 - 2 * sign * middle / unit, sign]))

    def at(self, policy: Floats) -> float:
        return float(self.weights @ Moments(self.total, policy, len(self.weights) - 1, self.unit).at_start)

    def slope(self, policy: Floats) -> Floats:
        """How the estimate changes with each pair's probability."""
        return Moments(self.total, policy, len(self.weights) - 1, self.unit).slope(self.weights)


class Moments:
    """Of a total with one part, under a policy."""

    def __init__(self, total: RandomTotal, policy: Floats, degree: int, unit: float = 1.0) -> None:
        ((discount, amounts),), steps = total.parts, total.steps
        self._steps, self._amounts, self._chance = steps, amounts / unit, policy[steps.pair] * steps.chance
        self._carried = [1.0, *(total.survival * discount**order for order in range(1, degree + 1))]
        moves, identity = sp.csc_array(steps.matrix(self._chance)), sp.eye_array(steps.states, format="csc")
        self._factors = {weight: splu(identity - weight * moves) for weight in set(self._carried[1:])}
        self._by_state = np.zeros((degree + 1, steps.states + 1))
        self._by_state[0] = 1
        for order in range(1, degree + 1):
            lower = np.bincount(steps.state, self._chance * self._after(order), steps.states)
            self._by_state[order, :-1] = self._factors[self._carried[order]].solve(lower)
        self.at_start: Floats = self._by_state @ steps.start

    def slope(self, weights: Floats) -> Floats:
        """The gradient of a weighted sum of the moments, by one transposed solve for each."""
        steps, degree = self._steps, len(weights) - 1
        slope, pulls = np.zeros(len(steps.pair)), np.outer(weights, steps.start)
        for order in range(degree, 0, -1):
            adjoint = self._factors[self._carried[order]].solve(pulls[order, :-1], "T")[steps.state]
            slope += adjoint * steps.chance * self._after(order)
            for lower in range(1, order):
                passed = adjoint * self._chance * self._term(order, lower)
                pulls[lower] += np.bincount(steps.next, passed, steps.states + 1)
        return np.bincount(steps.pair, slope).astype(float)

    def _term(self, order: int, lower: int) -> Floats:
        return np.asarray(math.comb(order, lower) * self._carried[lower] * self._amounts ** (order - lower))

    def _after(self, order: int) -> Floats:
        """The moment given each first step, as far as the moments from the next state are known."""
        known = self._by_state[:, self._steps.next]
        return np.asarray(sum(self._term(order, lower) * known[lower] for lower in range(order + 1)))


def mean_and_spread(total: RandomTotal, policy: Floats) -> tuple[float, float]:
    _, mean, square = Moments(total, policy, 2).at_start.tolist()
    return mean, math.sqrt(max(square - mean**2, 0))
