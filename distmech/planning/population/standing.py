"""The best plan and the best bound of one solve, whichever methods found them."""

from __future__ import annotations

import math

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, allowed_gap
from distmech.core.options import Options
from distmech.core.tolerances import LEAST_GAP
from distmech.planning.population.arrays import Played, error_of, play
from distmech.planning.population.network import Network
from distmech.runtime.dispatcher import Dispatcher


class Standing:
    """Every value here comes from playing a policy in the model itself. The first policy picks actions at random."""

    def __init__(self, network: Network, dispatcher: Dispatcher, options: Options) -> None:
        self.network, self.dispatcher, self.monitor, self.options = network, dispatcher, dispatcher.monitor, options
        self.gap, self.bound = max(options.gap, LEAST_GAP), math.inf
        self.best = self.play(np.ones(network.size))
        self.restarts: list[float] = []
        self.general = False
        self.obstacle: str | None = None
        """Why the method may leave a gap, if it does not promise to close it."""
        self._least_reward = _least_reward(network)
        self.show()

    def show(self) -> None:
        self.monitor.standing = lambda: (self.best.value, self.bound)

    def play(self, flow: Floats, wanted: Ints | None = None) -> Played:
        arrays = self.network.arrays
        return play(arrays, arrays.policy_of(self.network.spread(flow)), wanted)

    def offer(self, flow: Floats, wanted: Ints | None = None) -> Played:
        played = self.play(flow, wanted)
        if played.value > self.best.value:
            self.best = played
        return played

    def prove(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    @property
    def allowed(self) -> float:
        """How far the bound may be above the best value."""
        best = self.best
        return allowed_gap(best.value, best.magnitude, self.gap, self._least_reward) - error_of(
            self.network.arrays, best
        )

    @property
    def closed(self) -> bool:
        return self.bound - self.best.value <= self.allowed

    def evidence(self, *, stopped: bool, obstacle: str | None) -> Evidence:
        return Evidence(
            value=self.best.value,
            error=error_of(self.network.arrays, self.best),
            magnitude=self.best.magnitude,
            bound=self.bound,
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
