"""A problem without a horizon, as one with a horizon whose final values are those of constant prices.

Under a discount, the agents' states drift from where they start, so a price for each early step gives both a better
plan and a tighter bound than one price for all steps does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.stages import Stages, StepPrices
from distmech.core.arrays import Floats
from distmech.core.tolerances import STATIONARY_SPAN
from distmech.mdp.flow import discount_leak
from distmech.output.experiment import steps_for

_STEPS = 40
"""Written out. The first half is for the states to settle, and the second keeps the end far from where they have."""
_MOST_SWEEPS, _MOST_SWEPT_PAIRS = 2_000, 10**8
"""Value iteration ends here even if it has not settled. Any values give a true bound, and an unbiased estimate."""
_DAMPING = 0.8
"""Below 1, value iteration settles on periodic chains too."""


class WrittenOut:
    """`coupled` has the early steps. Its final values are those of `prices`, in the money of each step itself."""

    def __init__(self, endless: CoupledMDP, prices: Floats, tick: Callable[[], None]) -> None:
        self.prices = prices
        steps = _STEPS if endless.is_average else min(max(steps_for(endless.discount), 2), _STEPS)
        values = _stationary_values(endless, prices, tick)
        # No plan may risk a dead end, so the pairs that lead there are closed already.
        final = np.where(values > -np.inf, values, 0)
        stages = endless.stages
        longer = replace(
            stages, steps=[stages.steps[0]] * steps, leaves=np.full(len(stages.leaves), steps), final=final
        )
        self.coupled = replace(endless, stages=longer, supply=endless.supply.repeat(steps, axis=0))
        self.settled = steps // 2
        """The step whose rule serves for all later ones."""

    def early_prices(self) -> Floats:
        """Step × resource: the constant prices as present values. A stock's is that of the middle step."""
        coupled = self.coupled
        table = np.outer(coupled.discount ** np.arange(coupled.stages.horizon), self.prices)
        table[:, coupled.per_step :] = table[self.settled, coupled.per_step :]
        return table

    def settled_prices(self, table: Floats) -> Floats:
        """Better constant prices for the steps after those written out."""
        per_step, weight = self.coupled.per_step, self.coupled.discount**self.settled
        return np.append(table[self.settled, :per_step] / weight, self.prices[per_step:]) if weight else self.prices

    def bound(self, table: Floats) -> float:
        """A proved bound under a discount, from any present values for the early steps."""
        coupled, per_step = self.coupled, self.coupled.per_step
        weight, table = coupled.discount**coupled.stages.horizon, table.copy()
        # A stock's price must never rise from one step to the next.
        table[:, per_step:] = table[:, per_step:].clip(min=weight * self.prices[per_step:])
        later = weight * float(coupled.supply[0] @ self.prices[:per_step]) / discount_leak(coupled.discount)
        return lagrangian_bound(coupled, table) + later * (1 + coupled.stages.rounding)


def lagrangian_bound(coupled: CoupledMDP, prices: Floats) -> float:
    """A proved bound on what any dispatcher earns in the steps of `coupled`, from prices by step × resource."""
    stages, starting = coupled.stages, coupled.population > 0
    values = stages.on_arrival(stages.backward(coupled.priced(prices), stages.rounding))[starting]
    paid = np.append(prices[:, : coupled.per_step] * coupled.supply, prices[0, coupled.per_step :] * coupled.stocks)
    terms = np.append(coupled.population[starting] * values, paid)
    return math.fsum(terms) + stages.rounding * float(abs(terms).sum())


def _stationary_values(coupled: CoupledMDP, prices: Floats, tick: Callable[[], None]) -> Floats:
    """Upper bounds on the discounted values at constant prices (MacQueen 1966), or relative values on average."""
    stages, discount = coupled.stages, coupled.discount
    first, block, priced = stages.first_state[:-1], stages.state_block, coupled.priced(prices[None])
    values = np.zeros(stages.states)
    for _ in range(min(_MOST_SWEEPS, max(_MOST_SWEPT_PAIRS // coupled.use.shape[1], _STEPS))):
        tick()
        values, change = _sweep(stages, priced, values, discount, 0.0)
        alive = values > -np.inf
        most = np.maximum.reduceat(np.where(alive, change, -np.inf), first)
        span = most - np.minimum.reduceat(np.where(alive, change, np.inf), first)
        # Values stay relative to the best of their block, so that they do not grow.
        values = values + _DAMPING * change
        values -= np.maximum.reduceat(values, first)[block]
        if (span <= STATIONARY_SPAN * np.maximum.reduceat(np.where(alive, -values, 0), first)).all():
            break
    if coupled.is_average:
        return values
    values, change = _sweep(stages, priced, values, discount, stages.rounding)
    most = np.maximum.reduceat(np.where(values > -np.inf, change + stages.rounding * abs(values), -np.inf), first)
    return np.asarray(values + ((most + stages.rounding * abs(most)) / discount_leak(discount))[block])


def _sweep(stages: Stages, prices: StepPrices, values: Floats, discount: float, margin: float) -> tuple[Floats, Floats]:
    """The values, with minus infinity at any new dead end, and what one backup adds to the others."""
    ahead = np.multiply(values, discount, out=values.copy(), where=values > -np.inf)
    best = stages.action_values(0, prices, ahead, margin).max(axis=0)
    alive = best > -np.inf
    return np.where(alive, values, -np.inf), np.subtract(best, values, out=np.zeros(len(best)), where=alive)
