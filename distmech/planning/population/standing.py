"""The best plan and the best bound of one solve, whichever methods found them."""

from __future__ import annotations

import math

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats, Ints
from distmech.model.options import Options
from distmech.model.population_arrays import Played, play
from distmech.planning.population.network import Network

_LEAST_GAP = 1e-9


class Standing:
    """Every value here comes from playing a policy in the model itself. The first policy picks actions at random."""

    def __init__(self, network: Network, delegate: Delegate, options: Options) -> None:
        self.network, self.delegate, self.monitor, self.options = network, delegate, delegate.monitor, options
        self.gap, self.bound = max(options.gap, _LEAST_GAP), math.inf
        self.best = self.play(np.ones(network.size))
        self.restarts: list[float] = []
        self.general = False
        sizes = abs(network.gather(self.best.reward))
        self._least_stake = float(sizes[sizes > 0].min()) * network.supply.sum() if sizes.any() else 0.0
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
    def slack(self) -> float:
        """What rounding can explain. It matters when gains and losses cancel, or nothing is earned."""
        return 1e-10 * max(float(np.vdot(self.best.flow, abs(self.best.reward))), self._least_stake)

    @property
    def allowed(self) -> float:
        return self.gap * abs(self.best.value) + self.slack

    @property
    def closed(self) -> bool:
        return self.bound - self.best.value <= self.allowed
