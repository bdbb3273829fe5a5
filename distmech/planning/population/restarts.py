"""Algorithm 5, from several seeded starts: fix a line for each reward, solve the concave program, and choose again.

A convex square is treated likewise, with its tangent as the line. Beyond the paper, some lines are also changed where
the prices favour a count far from the present one; such a change is kept only if it pays.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import allowed_gap
from distmech.core.tolerances import CLIMB_GAP
from distmech.optimize.certificate import require_array
from distmech.optimize.running import Deadline
from distmech.planning.population.concave import Ascent
from distmech.planning.population.network import Network
from distmech.planning.population.search import PopulationSearch
from distmech.planning.population.squares import is_own, quadratic
from distmech.runtime.dispatcher import Task

_RESTARTS, _SMALL_RESTARTS = 8, 32
"""The default number of starts, and that for a small model."""
_SMALL = 200
"""With this few choices a restart is cheap, and one wrong line can cost several percent."""
_MOST_ROUNDS = 100
"""Of one climb, which usually ends long before, when no change of lines pays."""
_TOGETHER = 16
"""The climbs that advance at once, unless there are more workers. Each holds a few flows in memory."""
_MOMENTUM = 0.8
"""While a climb gains, its tangents are taken this share of its last move ahead of it."""
_DARING = (0.6, 0.2, 0.05, 0.0)
"""The share of the changes that the prices favour which is tried, after each failure in turn."""
_SHARE_POWER = 4
"""Random shares are raised to this, so that a start favours some actions clearly, and the starts differ."""
_WORK_PER_VARIABLE = 20
"""A concave solve's size for the dispatcher: about one pass over the variables for each of its iterations."""


class PricedLines(NamedTuple):
    """For each term, the line that does best at some prices and its `gain` over the present one, and their bound."""

    lines: Ints
    gain: Floats
    bound: float


class Lines:
    def __init__(self, network: Network) -> None:
        self._network, self._terms = network, network.arrays.max_of
        self._kept, self._variable = network.live(self._terms)
        self._rest = quadratic(network)
        own = is_own(network, self._variable, self._terms.count[self._kept]).all()
        once = len(self._variable) > 0 and (np.diff(self._variable) > 0).all()
        self.separate = bool(own and once and not len(self._rest.weights))
        """Whether each variable's reward depends on that variable alone."""

    def random(self, random: np.random.Generator) -> Ints:
        shape = self._terms.shape
        listed = 1 + (shape[:, 1:] != shape[:, :-1]).any(axis=2).sum(axis=1)
        return np.asarray(random.integers(listed[self._terms.curve]), np.intp)

    def best_at(self, flow: Floats) -> Ints:
        """The paper's GetBestK, for a flow by step and pair."""
        arrays, terms = self._network.arrays, self._terms
        counted, lines = (arrays.counts @ flow.T)[terms.count, terms.cell // arrays.pairs], terms.shape[terms.curve]
        return np.asarray((lines[..., 0] * counted[:, None] + lines[..., 1]).argmax(axis=1))

    def priced(self, prices: Floats, present: Ints) -> PricedLines:
        """With a price on each flow row instead of the row itself, `separate` variables can be chosen one by one."""
        network, variable = self._network, self._variable
        slope, bend, most = self._rest.linear - prices @ network.matrix, self._rest.diagonal, network.most[network.row]
        rounding = network.arrays.rounding
        slope += rounding * (abs(self._rest.linear) + abs(prices) @ abs(network.matrix))
        bend = bend * (1 - rounding)
        shape = self._terms.shape[self._terms.curve[self._kept]]
        shape = shape + rounding * abs(shape)
        shape = shape * network.arrays.weight[network.step[variable], None, None]
        each = _peak(slope[variable, None] + shape[..., 1], bend[variable, None] + shape[..., 0], most[variable, None])
        peaks = _peak(slope, bend, most)
        peaks[variable] = each.max(axis=1)
        lines, gain = present.copy(), np.zeros(len(present))
        lines[self._kept] = each.argmax(axis=1)
        gain[self._kept] = peaks[variable] - each[np.arange(len(each)), present[self._kept]]
        return PricedLines(lines, gain, network.worth(prices) + math.fsum(peaks.tolist()) * (1 + rounding))


def _peak(slope: Floats, bend: Floats, most: Floats) -> Floats:
    """The most of `slope * x + bend * x**2` for x from 0 to `most`."""
    at = np.where(bend < 0, np.clip(slope / np.where(bend < 0, -2 * bend, 1), 0, most), most)
    return np.asarray(np.maximum((slope + bend * at) * at, 0))


class ClimbRequest(NamedTuple):
    lines: Ints
    flow: Floats
    gap: float
    seconds: float
    general: bool


def solve_trial(network: Network, trial: ClimbRequest) -> tuple[Floats, Floats, bool]:
    """A worker's job: the best flow under these lines and tangents, its prices, and whether it needed no tangent."""
    deadline, objective = Deadline(trial.seconds), quadratic(network, trial.lines)
    at = objective.rows @ trial.flow
    ascent = Ascent(network, objective.straightened(at, at)[0], trial.gap)
    ascent.run(deadline.tick, general=trial.general)
    return ascent.flow, ascent.prices, objective.concave


class _Climb:
    """One restart. Whatever a worker sends is played here, and counts for what it earns."""

    def __init__(self, search: PopulationSearch, lines: Lines, number: int) -> None:
        search.monitor.tick()
        self._search, self._lines, self.number = search, lines, number
        self._random, network = np.random.default_rng([search.options.seed, number]), search.network
        shares = self._random.random(network.size) ** _SHARE_POWER if number else network.gather(search.best.flow)
        self.flow = network.follow(shares)
        self.trying = lines.random(self._random) if number else lines.best_at(network.spread(self.flow))
        self.value, self.gap, self.done = -np.inf, max(search.incumbent.gap, CLIMB_GAP), False
        self._ahead: Floats | None = None
        self._failures = 0 if lines.separate else len(_DARING) - 1

    def task(self) -> Task[None]:
        search = self._search
        general = search.options.method == "clarabel"
        trial = ClimbRequest(
            self.trying,
            self.flow if self._ahead is None else self._ahead,
            self.gap / 2,
            search.monitor.seconds_left,
            general,
        )
        return Task(solve_trial, search.network, trial, self._receive, _WORK_PER_VARIABLE * search.network.size)

    def polish(self) -> None:
        """Go on to the user's own gap, with no more daring changes."""
        self.gap, self.done = self._search.incumbent.gap, False
        self.trying = self._fitting
        self._failures = len(_DARING) - 1

    def _receive(self, reply: tuple[Floats, Floats, bool], strict: bool) -> None:
        search, (flow, prices, concave) = self._search, reply
        require_array(flow, np.float64, (search.network.size,))
        require_array(prices, np.float64, search.network.supply.shape)
        played = search.play(flow)
        gained = played.value - self.value > allowed_gap(played.value, played.magnitude, self.gap)
        was_ahead, self._ahead = self._ahead is not None, None
        if gained and not concave and self.value > -np.inf:
            self._ahead = flow + _MOMENTUM * (flow - self.flow)
        if played.value > self.value:
            self.value, self.flow, self._fitting = played.value, flow, self._lines.best_at(played.flow)
            self._settled = concave and (self._fitting == self.trying).all()
            if self._lines.separate:
                self._priced = self._lines.priced(prices, self._fitting)
                search.incumbent.prove(self._priced.bound)
        self._failures += not gained and not was_ahead
        self.trying = self._fitting.copy()
        if self._failures < len(_DARING) - 1 and (gain := self._priced.gain).any():
            favoured = np.flatnonzero(gain)
            changed = self._random.choice(favoured, 1 + int(_DARING[self._failures] * len(favoured)), replace=False)
            self.trying[changed] = self._priced.lines[changed]
        else:
            self._failures = max(self._failures, len(_DARING) - 1)
            self.done = self._settled or self._failures >= len(_DARING)


def by_restarts(search: PopulationSearch) -> None:
    """The restarts advance together, a job each at a time, so the result is the same for any number of workers."""
    lines, monitor = Lines(search.network), search.monitor
    count = search.options.restarts or (_SMALL_RESTARTS if search.network.size <= _SMALL else _RESTARTS)
    monitor.phase, monitor.total = "restarting", count
    best: list[_Climb] = []

    def finish(climbs: list[_Climb], before: int) -> None:
        for _ in range(_MOST_ROUNDS):
            try:
                search.dispatcher.run([climb.task() for climb in climbs if not climb.done])
            finally:
                for climb in climbs:
                    if climb.value > search.best.value:
                        search.offer(climb.flow)
                    if climb.value > -np.inf:
                        search.restarts[climb.number : climb.number + 1] = [float(climb.value)]
            monitor.done = before + sum(climb.done for climb in climbs)
            if all(climb.done for climb in climbs):
                return

    together = max(_TOGETHER, search.dispatcher.pool.size)
    for first in range(0, count, together):
        climbs = list(map(partial(_Climb, search, lines), range(first, min(first + together, count))))
        finish(climbs, first)
        best = [max(best + climbs, key=lambda climb: climb.value)]
    best[0].polish()
    finish(best, count - 1)
    monitor.total = monitor.done = 0
