"""Algorithm 3: the best flow under a concave objective, with a proof.

A concave function lies below its tangent at any flow. The most that the tangent earns is an ordinary MDP's value, so
backward induction gives a bound that owes nothing to the solver that found the flow.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.gate import allowed_gap
from distmech.core.tolerances import INTERIOR_FINEST, INTERIOR_SHARE_OF_GAP, TINY
from distmech.optimize.search import Stopped
from distmech.planning.population.interior_point import Iterate, NewtonSystem, ScaledProgram, by_chain, by_clarabel
from distmech.planning.population.network import BestResponse, Network
from distmech.planning.population.squares import Quadratic

_RESCALINGS = 4
"""Each starts from a better flow than the last. Rewards from 1e-6 to 1e12 seldom need more than two."""
_GAPS_IN_A_UNIT = 1e3
"""The solvers resolve a thousandth of their unit easily, and a unit near the gap would cap losses that matter."""
_NEAR = 3.0
"""A point is judged once the solver guesses that it is within this many gaps."""
_JUDGE_EVERY = 5
"""Other points are judged this seldom, so that a stopped solve still has a recent flow and bound."""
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
    magnitude: float = 0.0
    general: bool = False
    """Whether Clarabel was used."""
    flow: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def closed(self) -> bool:
        if self.value == -math.inf:
            return False
        return self.bound - self.value <= allowed_gap(self.value, self.magnitude / 2, self.gap)

    def run(self, tick: Callable[[], None], *, general: bool = False) -> None:
        """By the chain, and by Clarabel if that falls short or `general` says so. `tick` may raise Stopped.

        If neither closes the gap, rewards that no good flow earns have set the scale, and it is taken from the gap.
        """
        if not self.network.size:
            self.value = self.bound = 0.0
            return
        objective, self.general = self.objective, general
        with contextlib.suppress(Stopped), np.errstate(all="ignore"):
            if not objective.diagonal.any() and not len(objective.weights):
                self._respond_to(np.zeros(self.network.size))
                return
            program = ScaledProgram.of(self.network, objective)
            self._approach(program, tick, general)
            for _ in range(_RESCALINGS):
                before = self.bound - self.value
                self._respond(tick)
                if self.closed:
                    return
                self._approach(program.around(objective, self.flow, self._unit()), tick, general)
                if not self.bound - self.value < before:
                    return
        if self.value == -math.inf:
            self._respond_to(np.zeros(self.network.size))

    def _unit(self) -> float:
        """A reward of the size that is still in question: what crowding costs an agent, unless the gap is far less."""
        crowding = float((self.objective.linear - self.objective.gradient(self.flow)) @ self.flow)
        gap = self.bound - self.value
        return (min(crowding, gap * _GAPS_IN_A_UNIT) or gap) / float(self.flow.sum())

    def _respond(self, tick: Callable[[], None]) -> None:
        """Try the best responses to no crowd and to the best flow, which no scaling can spoil."""
        for flow in np.zeros(self.network.size), None:
            if not self.closed:
                tick()
                self._respond_to(self.flow if flow is None else flow)

    def _respond_to(self, flow: Floats) -> None:
        self._offer(self.network.follow((self._bound_from(flow).loss == 0).astype(float)))

    def _approach(self, program: ScaledProgram, tick: Callable[[], None], general: bool) -> None:
        latest: list[Iterate] = []
        points = 0

        def enough(point: Iterate) -> bool:
            nonlocal points
            points, latest[:] = points + 1, [point]
            tick()
            if point.gap <= _NEAR * self.gap or points % _JUDGE_EVERY == 0:
                self._judge(program, latest.pop(), rough=point.gap <= _NEAR * self.gap)
            return self.closed

        thin = self.network.size < _FEW_VARIABLES * (self.network.step[-1] - _SHORT)
        try:
            if not general and not thin and (chain := NewtonSystem(self.network, program.objective, tick)).fits:
                by_chain(program, chain, enough)
        finally:
            for point in latest:
                self._judge(program, point)
        for tolerance in INTERIOR_SHARE_OF_GAP * self.gap, INTERIOR_FINEST:
            if not self.closed:
                tick()
                self.general = True
                self._judge(program, by_clarabel(program, tolerance, tick))

    def _judge(self, program: ScaledProgram, point: Iterate, *, rough: bool = True) -> None:
        """An interior point uses every action a little. The policy drops those that the prices speak against."""
        network = self.network
        first = network.leaving.indptr[:-1]
        share = point.flow / np.maximum(np.maximum.reduceat(point.flow, first), TINY)[network.row]
        flow = network.follow(point.flow * program.softened * ((share == 1) | (share > point.loss)))
        self._offer(flow)
        self._bound_from(flow)
        if rough and not self.closed:
            self._bound_from(network.follow(point.flow * program.softened))

    def _offer(self, flow: Floats) -> None:
        if (value := self.objective.value(flow)) > self.value:
            crowding = float(self.objective.linear @ flow) - value
            self.value, self.flow, self.magnitude = value, flow, float(abs(self.objective.linear) @ flow) + crowding

    def _bound_from(self, flow: Floats) -> BestResponse:
        slopes, constant = self.objective.tangent(flow, self.network.arrays.rounding)
        response = self.network.best_response(slopes)
        if response.bound + constant < self.bound:
            self.bound, self.prices = response.bound + constant, response.prices
        return response
