"""Algorithm 3: the best flow under a concave objective, with a proof.

A concave function lies below its tangent at any flow. The most that the tangent earns is an ordinary MDP's value, so
backward induction gives a bound that owes nothing to the solver that found the flow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distmech.model.arrays import Floats
from distmech.planning.population.chain import Chain
from distmech.planning.population.interior import Point, Scaled, by_chain, by_clarabel
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic

_ROUNDING = 1e-14
_NEAR = 3.0
"""A point is judged once the solver guesses that it is within this many gaps."""
_JUDGE_EVERY = 5
_FEW_VARIABLES, _SHORT = 200, 40
"""On a long chain with few variables in each step, Python's own time per step outweighs the gain."""


@dataclass
class Ascent:
    """The best flow so far, which is a policy's exact flow, and the least bound with the prices that prove it."""

    network: Network
    objective: Quadratic
    gap: float
    value: float = -math.inf
    bound: float = math.inf
    slack: float = 0.0
    general: bool = False
    """Whether Clarabel was used."""
    flow: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def closed(self) -> bool:
        return self.value > -math.inf and self.bound - self.value <= self.gap * abs(self.value) + self.slack

    def run(self, halted: Callable[[], bool], *, general: bool = False) -> None:
        """By the chain, and by Clarabel if that falls short or `general` says so."""
        if not self.network.size:
            self.value = self.bound = 0.0
            return
        program, points = Scaled.of(self.network, self.objective), 0

        def enough(point: Point) -> bool:
            nonlocal points
            points += 1
            stop = halted()
            if stop or point.gap <= _NEAR * self.gap or points % _JUDGE_EVERY == 0:
                self._judge(point, rough=stop or point.gap <= _NEAR * self.gap)
            return stop or self.closed

        thin = self.network.size < _FEW_VARIABLES * (self.network.step[-1] - _SHORT)
        if not general and not thin and (chain := Chain(self.network, program.objective)).fits:
            with np.errstate(all="ignore"):
                by_chain(program, chain, enough)
        for tolerance in max(self.gap / 100, 1e-12), 1e-14:
            if not self.closed and not halted():
                self.general = True
                self._judge(by_clarabel(program, tolerance, halted))
        if self.value == -math.inf:
            self._judge(Point(np.ones(self.network.size), np.zeros(self.network.size), math.inf))

    def _judge(self, point: Point, *, rough: bool = True) -> None:
        """An interior point uses every action a little. The policy drops those that the prices speak against."""
        network = self.network
        first = network.leaving.indptr[:-1]
        share = point.flow / np.maximum(np.maximum.reduceat(point.flow, first), 1e-300)[network.row]
        flow = network.follow(point.flow * ((share == 1) | (share > point.loss)))
        if (value := self.objective.value(flow)) > self.value:
            self.value, self.flow = value, flow
        self._bound_from(flow)
        if rough and not self.closed:
            self._bound_from(network.follow(point.flow))

    def _bound_from(self, flow: Floats) -> None:
        gradient = self.objective.gradient(flow)
        prices = self.network.prices(gradient)
        stake = float((abs(gradient) + abs(self.objective.linear)) @ flow)
        bound = self.objective.value(flow) - float(gradient @ flow) + float(prices @ self.network.supply)
        if bound + _ROUNDING * stake < self.bound:
            self.bound, self.prices, self.slack = bound + _ROUNDING * stake, prices, 1e-12 * stake
