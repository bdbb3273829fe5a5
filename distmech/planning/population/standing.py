"""The best plan and the best bound of one solve, whichever methods found them."""

from __future__ import annotations

import math

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, allowed_gap
from distmech.core.options import Options
from distmech.core.tolerances import LEAST_GAP
from distmech.optimize.search import Incumbent
from distmech.planning.population.arrays import Played, error_of, play
from distmech.planning.population.network import Network
from distmech.runtime.dispatcher import Dispatcher


class Standing:
    """What the methods of one solve share. The incumbent's solution is a policy that was played in the model itself."""

    def __init__(self, network: Network, dispatcher: Dispatcher, options: Options) -> None:
        self.network, self.options = network, options
        self.dispatcher, self.monitor = dispatcher, dispatcher.monitor
        self.incumbent = Incumbent(-math.inf, max(options.gap, LEAST_GAP))
        at_random = self.play(np.ones(network.size))
        self.incumbent.keep(at_random.value, at_random, at_random.magnitude)
        self.restarts: list[float] = []
        self.general = False
        self.obstacle: str | None = None
        """Why the method may leave a gap, if it is not sure to close it."""
        self._least_reward = _least_reward(network)
        self.show()

    @property
    def best(self) -> Played:
        played: Played = self.incumbent.solution
        return played

    def show(self) -> None:
        self.monitor.standing = lambda: (self.best.value, self.incumbent.bound)

    def play(self, flow: Floats, wanted: Ints | None = None) -> Played:
        arrays = self.network.arrays
        return play(arrays, arrays.policy_of(self.network.spread(flow)), wanted)

    def offer(self, flow: Floats, wanted: Ints | None = None) -> Played:
        played = self.play(flow, wanted)
        self.incumbent.offer(played.value, played, played.magnitude)
        return played

    @property
    def allowed(self) -> float:
        """How far the bound may be above the best value."""
        best = self.best
        allowed = allowed_gap(best.value, best.magnitude, self.incumbent.gap, self._least_reward)
        return allowed - error_of(self.network.arrays, best)

    @property
    def closed(self) -> bool:
        return self.incumbent.bound - self.best.value <= self.allowed

    def evidence(self, *, stopped: bool, obstacle: str | None) -> Evidence:
        return Evidence(
            value=self.best.value,
            error=error_of(self.network.arrays, self.best),
            magnitude=self.best.magnitude,
            bound=self.incumbent.bound,
            least_reward=self._least_reward,
            stop=self.monitor.stop if stopped else None,
            obstacle=obstacle,
        )


def _least_reward(network: Network) -> float:
    """The smallest reward that is not zero."""
    arrays = network.arrays
    amounts = [arrays.pays, arrays.bonus, arrays.linear.shape, arrays.max_of.shape, arrays.reward_steps.shape[..., 1]]
    least = min(float(abs(each[each != 0]).min(initial=math.inf)) for each in amounts)
    return least if least < math.inf else 0.0
