"""Algorithm 5, from several seeded starts: fix a line for each reward, solve the concave program, and choose again.

A convex square is treated likewise, with its tangent as the line. Beyond the paper, some lines are also changed where
the prices favour a count far from the present one; such a change is kept only if it pays.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import allowed_gap
from distmech.core.tolerances import CLIMB_GAP
from distmech.optimize.certificate import require_array
from distmech.optimize.running import Deadline
from distmech.planning.population.concave import Ascent
from distmech.planning.population.lines import Lines
from distmech.planning.population.network import Network
from distmech.planning.population.squares import quadratic
from distmech.planning.population.standing import Standing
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


class Trial(NamedTuple):
    lines: Ints
    flow: Floats
    gap: float
    seconds: float
    general: bool


def solve_trial(network: Network, trial: Trial) -> tuple[Floats, Floats, bool]:
    """A worker's job: the best flow under these lines and tangents, its prices, and whether it needed no tangent."""
    deadline, objective = Deadline(trial.seconds), quadratic(network, trial.lines)
    at = objective.rows @ trial.flow
    ascent = Ascent(network, objective.straightened(at, at)[0], trial.gap)
    ascent.run(deadline.tick, general=trial.general)
    return ascent.flow, ascent.prices, objective.concave


class _Climb:
    """One restart. Whatever a worker sends is played here, and counts for what it earns."""

    def __init__(self, standing: Standing, lines: Lines, number: int) -> None:
        standing.monitor.tick()
        self._standing, self._lines, self.number = standing, lines, number
        self._random, network = np.random.default_rng([standing.options.seed, number]), standing.network
        shares = self._random.random(network.size) ** _SHARE_POWER if number else network.gather(standing.best.flow)
        self.flow = network.follow(shares)
        self.trying = lines.random(self._random) if number else lines.best_at(network.spread(self.flow))
        self.value, self.gap, self.done = -np.inf, max(standing.incumbent.gap, CLIMB_GAP), False
        self._ahead: Floats | None = None
        self._failures = 0 if lines.separate else len(_DARING) - 1

    def task(self) -> Task[None]:
        standing = self._standing
        general = standing.options.method == "clarabel"
        trial = Trial(
            self.trying,
            self.flow if self._ahead is None else self._ahead,
            self.gap / 2,
            standing.monitor.seconds_left,
            general,
        )
        return Task(solve_trial, standing.network, trial, self._receive, _WORK_PER_VARIABLE * standing.network.size)

    def polish(self) -> None:
        """Go on to the user's own gap, with no more daring changes."""
        self.gap, self.done = self._standing.incumbent.gap, False
        self.trying = self._fitting
        self._failures = len(_DARING) - 1

    def _receive(self, reply: tuple[Floats, Floats, bool], strict: bool) -> None:
        standing, (flow, prices, concave) = self._standing, reply
        require_array(flow, np.float64, (standing.network.size,))
        require_array(prices, np.float64, standing.network.supply.shape)
        played = standing.play(flow)
        gained = played.value - self.value > allowed_gap(played.value, played.magnitude, self.gap)
        was_ahead, self._ahead = self._ahead is not None, None
        if gained and not concave and self.value > -np.inf:
            self._ahead = flow + _MOMENTUM * (flow - self.flow)
        if played.value > self.value:
            self.value, self.flow, self._fitting = played.value, flow, self._lines.best_at(played.flow)
            self._settled = concave and (self._fitting == self.trying).all()
            if self._lines.separate:
                self._priced = self._lines.priced(prices, self._fitting)
                standing.incumbent.prove(self._priced.bound)
        self._failures += not gained and not was_ahead
        self.trying = self._fitting.copy()
        if self._failures < len(_DARING) - 1 and (gain := self._priced.gain).any():
            favoured = np.flatnonzero(gain)
            changed = self._random.choice(favoured, 1 + int(_DARING[self._failures] * len(favoured)), replace=False)
            self.trying[changed] = self._priced.lines[changed]
        else:
            self._failures = max(self._failures, len(_DARING) - 1)
            self.done = self._settled or self._failures >= len(_DARING)


def by_restarts(standing: Standing) -> None:
    """The restarts advance together, a job each at a time, so the result is the same for any number of workers."""
    lines, monitor = Lines(standing.network), standing.monitor
    count = standing.options.restarts or (_SMALL_RESTARTS if standing.network.size <= _SMALL else _RESTARTS)
    monitor.phase, monitor.total = "restarting", count
    best: list[_Climb] = []

    def finish(climbs: list[_Climb], before: int) -> None:
        for _ in range(_MOST_ROUNDS):
            try:
                standing.dispatcher.run([climb.task() for climb in climbs if not climb.done])
            finally:
                for climb in climbs:
                    if climb.value > standing.best.value:
                        standing.offer(climb.flow)
                    if climb.value > -np.inf:
                        standing.restarts[climb.number : climb.number + 1] = [float(climb.value)]
            monitor.done = before + sum(climb.done for climb in climbs)
            if all(climb.done for climb in climbs):
                return

    together = max(_TOGETHER, standing.dispatcher.pool.size)
    for first in range(0, count, together):
        climbs = list(map(partial(_Climb, standing, lines), range(first, min(first + together, count))))
        finish(climbs, first)
        best = [max(best + climbs, key=lambda climb: climb.value)]
    best[0].polish()
    finish(best, count - 1)
    monitor.total = monitor.done = 0
