"""Additive agents that compete for items: the prices of their linear relaxation, and a first allocation."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.knapsack import Knapsack, packing_program
from distmech.auction.agents.held.knapsack_search import KnapsackSearch
from distmech.core.arrays import Bools, Floats, offsets
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

_RELAXATIONS = 8
"""The dive solves the relaxation at most this many times, however many agents there are."""
_SWEEPS = 2
"""Of a knapsack search that only needs a good set."""


@dataclass(frozen=True)
class AdditiveBidder:
    """`needs` is item × resource, and `weights` capacity × item. No two items need the same resource."""

    base: float
    gain: Floats
    needs: Floats
    weights: Floats
    limits: Floats
    knapsack: Knapsack


class KnapsackMarket:
    def __init__(self, bidders: list[AdditiveBidder], supply: Floats, monitor: Monitor) -> None:
        self._bidders, self._supply, self._monitor = bidders, supply, monitor
        self._first = offsets([len(bidder.gain) for bidder in bidders])
        gain = np.concatenate([bidder.gain for bidder in bidders])
        drawn = sp.hstack([sp.csr_array(bidder.needs.T) for bidder in bidders])
        carried = sp.block_diag([sp.csr_array(bidder.weights) for bidder in bidders])
        limits = np.concatenate([supply, *(bidder.limits for bidder in bidders)])
        self._simplex = Simplex(packing_program(gain, sp.vstack([drawn, carried], "csr"), limits))
        self.prices = self._solved_prices()
        """Those that would clear the market if the agents could take fractions of items."""

    def dive(self) -> list[Bools]:
        """An allocation, as each agent's items. One after another, each takes a good set at the prices that would
        clear what is left. Then each may exchange its items for unsold ones. After a stop, the rest get nothing."""
        bidders, prices, left = self._bidders, self.prices, self._supply * SUPPLY_ROOM
        held = [np.zeros(len(bidder.gain), bool) for bidder in bidders]
        with contextlib.suppress(Stopped):
            for number, bidder in enumerate(bidders[:-1]):
                if number and number % math.ceil(len(bidders) / _RELAXATIONS) == 0:
                    settled = np.concatenate(held[:number]).astype(float)
                    self._simplex.bound_columns(np.arange(len(settled)), settled, settled)
                    prices = self._solved_prices()
                held[number] = self._better(bidder, bidder.gain - bidder.needs @ prices, held[number], left)
                left = left - held[number] @ bidder.needs
            for number, bidder in reversed(list(enumerate(bidders))):
                left = left + held[number] @ bidder.needs
                held[number] = self._better(bidder, bidder.gain, held[number], left)
                left = left - held[number] @ bidder.needs
        return held

    def _solved_prices(self) -> Floats:
        answer, resources = self._simplex.solve(monitor=self._monitor), len(self._supply)
        return np.maximum(answer.dual[:resources], 0) if isinstance(answer, PrimalDual) else np.zeros(resources)

    def _better(self, bidder: AdditiveBidder, profit: Floats, held: Bools, left: Floats) -> Bools:
        """A set within what is `left` that earns more than the one that is `held`, or else that one."""
        self._monitor.tick()
        floor = float(held @ profit)
        profit = np.where((bidder.needs <= np.maximum(left, 0)).all(axis=1), profit, -np.inf)
        if bidder.knapsack.has_exact_table:
            return next(iter(bidder.knapsack.best_by_table(profit, floor)[1]), held)
        search = KnapsackSearch(bidder.knapsack, profit, floor)
        for _ in range(_SWEEPS):
            held = next(iter(search.sweep(self._monitor.tick)), held)
        return held
