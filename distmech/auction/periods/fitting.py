"""State values that count on being refused as often as a dispatcher really refuses.

In a small fleet, what an action costs the others is no price times its use. It is nothing in a quiet step, and a great
deal in one where another agent is in trouble. Fitted value iteration measures that cost in simulated runs: an agent's
value is the mean, over the others' states, of its best action's value less what the others would lose by making room.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distmech.auction.periods.dispatcher import PriceDispatcher
from distmech.auction.periods.fallbacks import Fallbacks
from distmech.auction.periods.runs import Situation, play
from distmech.auction.periods.smoothing import SmoothedPlan
from distmech.core.arrays import Floats, Ints

_SWEEPS = 2
"""The first may overshoot, and after the second the values only wander."""
_DAMPING = 0.7
"""Sweep n, from 0, moves the values 1 / (1 + n times this) of the way, as the runs' states answer each change."""
_FEWEST_RUNS, _MOST_RUNS = 24, 96
_MOST_WORK = 80_000
"""Runs × steps × options of one sweep, each of which is compared with every exchange. This takes about 0.3 s."""


def fitted_plan(
    fallbacks: Fallbacks, plan: SmoothedPlan, random: np.random.Generator, tick: Callable[[], None]
) -> SmoothedPlan | None:
    """The plan with fitted values. None for many agents, and for agents that must be served."""
    coupled, stages = plan.coupled, plan.coupled.stages
    if fallbacks.ahead or len(coupled.columns.counted) or len(coupled.columns) * stages.horizon > _MOST_WORK:
        return None
    options = _Options(plan)
    runs = min(_MOST_WORK // (stages.horizon * len(options.column)), _MOST_RUNS)
    if runs < _FEWEST_RUNS:
        return None
    leaves = stages.leaves[stages.state_block]
    for sweep in range(_SWEEPS):
        situations = _situations(PriceDispatcher(fallbacks, plan, updates=True), runs, random, tick)
        plan = plan.with_values(plan.values.copy())
        dispatcher = PriceDispatcher(fallbacks, plan)
        for situation in situations[:0:-1]:
            tick()
            values = plan.values[situation.step]
            change = options.backup(dispatcher, situation) - values
            values += change * (situation.step < leaves) / (1 + sweep * _DAMPING)
    return plan


def _situations(
    dispatcher: PriceDispatcher, runs: int, random: np.random.Generator, tick: Callable[[], None]
) -> list[Situation]:
    seen = []

    def recording(situation: Situation, random: np.random.Generator) -> tuple[Ints, Ints]:
        seen.append(situation)
        return dispatcher(situation)

    coupled = dispatcher.plan.coupled
    for _ in play(coupled, recording, runs, random, coupled.stages.horizon):
        tick()
    return seen


class _Options:
    """The different uses that each class has. The first agent of a class stands for all."""

    def __init__(self, plan: SmoothedPlan) -> None:
        coupled, stages = plan.coupled, plan.coupled.stages
        listed = np.vstack([np.tile(stages.state_block, stages.width), coupled.use])
        different, of_pair = np.unique(listed, axis=1, return_inverse=True)
        self._of_pair, self._use, self._block = of_pair.ravel(), different[1:], different[0].astype(np.intp)
        self.column: Ints = coupled.columns.block.searchsorted(self._block)

    def backup(self, dispatcher: PriceDispatcher, situation: Situation) -> Floats:
        """By state."""
        plan, step = dispatcher.plan, situation.step
        coupled = plan.coupled
        others = dispatcher.solved(situation).displacement(self.column, self._use)
        first = np.unique(self._block, return_index=True)[1]
        others -= np.maximum.reduceat(others, first, axis=1)[:, self._block]
        # What the others lose takes the place of the step's own prices.
        own = plan.action_values(step).ravel() + plan.prices[step, : coupled.per_step] @ coupled.use[: coupled.per_step]
        options = (own + others[:, self._of_pair]).reshape(len(others), coupled.stages.width, -1)
        return np.asarray(options.max(axis=1).mean(axis=0))
