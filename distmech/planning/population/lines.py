"""Rewards that are a maximum of lines (equation 18): which line to plan with, and what prices prove."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.planning.population.network import Network
from distmech.planning.population.squares import is_own, quadratic


class Priced(NamedTuple):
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

    def priced(self, prices: Floats, present: Ints) -> Priced:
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
        return Priced(lines, gain, network.worth(prices) + math.fsum(peaks.tolist()) * (1 + rounding))


def _peak(slope: Floats, bend: Floats, most: Floats) -> Floats:
    """The most of `slope * x + bend * x**2` for x from 0 to `most`."""
    at = np.where(bend < 0, np.clip(slope / np.where(bend < 0, -2 * bend, 1), 0, most), most)
    return np.asarray(np.maximum((slope + bend * at) * at, 0))
