"""The rule that hands out each step's supply. It draws no random numbers, and never breaks a limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.auction.periods.endless import WrittenOut
from distmech.auction.periods.fallbacks import Fallbacks
from distmech.auction.periods.knapsack import StepKnapsack
from distmech.auction.periods.moves import KnapsackMoves
from distmech.auction.periods.runs import Situation, rank_at
from distmech.auction.periods.smoothing import SmoothedPlan, logit
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, quoted
from distmech.core.plain import restore_fields
from distmech.core.tolerances import KNAPSACK_ROOM

SETTINGS_FORMAT = 1
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples spread most evenly over the unit interval."""


@dataclass(frozen=True, kw_only=True)
class DispatchSettings:
    """What a result keeps of its dispatcher. With the model and the held bundles, it makes the same one again."""

    format: int = SETTINGS_FORMAT
    exact: bool = False
    """Whether the agents are solved on their joint states. The rest then serves only where those are too many."""
    resources: tuple[str, ...]
    prices: tuple[tuple[float, ...], ...]
    """Present values, by step and resource."""
    later_prices: tuple[float, ...] = ()
    """Without a horizon, the constant prices after those steps."""
    spread: tuple[float, ...]
    values: tuple[tuple[float, ...], ...] = ()
    """By step and state, if they were fitted."""
    updates: bool = False
    follows: bool = False

    @staticmethod
    def read(data: object) -> DispatchSettings:
        if isinstance(data, dict) and data.get("format", SETTINGS_FORMAT) != SETTINGS_FORMAT:
            raise InputError(f"its format is {quoted(data['format'])}, and this version reads {SETTINGS_FORMAT}")
        return restore_fields(DispatchSettings, data)

    def dispatcher(self, fallbacks: Fallbacks) -> PriceDispatcher:
        coupled = fallbacks.coupled
        if list(self.resources) != coupled.resources:
            raise InputError("it is for other resources than the scenario's")
        rows = (*self.prices, self.spread, *([] if coupled.horizon else [self.later_prices]))
        if any(len(row) != len(self.resources) or min(row) < 0 for row in rows):
            raise InputError("each row of prices must have one for each resource, and none below zero")
        last_step = len(self.prices) - 1
        if coupled.horizon is None:
            written = WrittenOut(coupled, np.array(self.later_prices), lambda: None)
            coupled, last_step = written.coupled, written.settled
        if len(self.prices) != coupled.stages.horizon:
            raise InputError(f"it has prices for {len(self.prices):,} steps, and needs {coupled.stages.horizon:,}")
        plan = SmoothedPlan(coupled, np.array(self.prices), np.array(self.spread))
        if self.values:
            if [len(row) for row in self.values] != [len(row) for row in plan.values]:
                raise InputError("its values are for other states than the scenario's")
            plan = plan.with_values(np.array(self.values))
        return PriceDispatcher(fallbacks, plan, updates=self.updates, follows=self.follows, last_step=last_step)


class PriceDispatcher:
    """Each step is a knapsack, in which an action's score is its reward plus the plan's value of where it leads.

    With `updates`, those values follow the prices that the run's own states call for. With `follows`, agents that are
    nearly indifferent are split as the plan splits them, which scores alone cannot do for many like agents.
    Steps after `last_step` are dispatched as that one is.
    """

    def __init__(
        self,
        fallbacks: Fallbacks,
        plan: SmoothedPlan,
        *,
        updates: bool = False,
        follows: bool = False,
        last_step: int | None = None,
    ) -> None:
        self.plan, self.updates, self.follows = plan, updates, follows
        self.last_step = len(plan.prices) - 1 if last_step is None else last_step
        self._fallbacks, self._coupled = fallbacks, plan.coupled

    def __call__(self, situation: Situation, random: object = None) -> tuple[Ints, Ints]:
        moves = self.solved(situation).moves
        return moves.rank, moves.number

    def solved(self, situation: Situation) -> StepKnapsack:
        coupled, plan, step = self._coupled, self.plan, min(situation.step, self.last_step)
        stages, state, per_step = coupled.stages, situation.state, coupled.per_step
        pairs = np.arange(stages.width)[:, None, None] * stages.states + state
        use = coupled.use.take(pairs, axis=1)
        surplus = plan.action_values(step).take(pairs)
        prices = np.tile(plan.prices[step], (len(state), 1))
        if self.updates:
            change, effect = plan.response.update(step, situation)
            surplus += effect.take(pairs + np.arange(len(state))[:, None] * effect.shape[1])
            surplus -= np.einsum("br,rkbc->kbc", change[:, :per_step], use[:per_step])
            prices += change
        best = surplus.max(axis=0)
        # An agent that is away may be in a state with no action.
        surplus[0][best == -np.inf] = 0
        surplus -= np.where(best > -np.inf, best, 0)
        if self.follows:
            temperature = plan.temperature(step).take(state)
            # Actions count as equally good if the plan could give them half an agent.
            is_tied = surplus >= -np.log(2 * coupled.classes.counts.sum()) * temperature
            rank, number = self._split(logit(surplus, temperature)[1] * is_tied, situation)
            surplus[is_tied] = 0
        else:
            rank, number = self._best(surplus, situation)
        # A stock is paid for out of the score, as what is not used now is not lost.
        prices[:, per_step:] = 0
        score = surplus + np.einsum("br,rkbc->kbc", prices, use)
        use, limits, unit = self._with_reserves(situation, pairs, use)
        prices = np.pad(prices, [(0, 0), (0, len(unit) - prices.shape[1])])
        moves = KnapsackMoves(score, use, limits * KNAPSACK_ROOM, rank=rank, number=number, prices=prices)
        knapsack = StepKnapsack(moves, coupled.columns, unit)
        knapsack.solve(self._fallbacks.ranks[self._fallbacks.coupled.stage_number(situation.step)].take(state))
        return knapsack

    def _best(self, surplus: Floats, situation: Situation) -> tuple[Ints, Ints]:
        """Every agent takes its best action at the prices."""
        columns = self._coupled.columns
        rank, number = (surplus == 0).argmax(axis=0), situation.number.copy()
        agents = columns.by_state(number)[:, :, :1].repeat(columns.width, axis=2).reshape(len(rank), -1)
        number[:, columns.singles :] = agents * (rank[:, columns.singles :] == columns.fixed_rank)
        rank[:, columns.singles :] = columns.fixed_rank
        return rank, number

    def _split(self, weights: Floats, situation: Situation) -> tuple[Ints, Ints]:
        """The agents take the actions in proportion to the weights, as nearly as whole agents can."""
        columns = self._coupled.columns
        singles, number = columns.singles, situation.number.copy()
        quantile = (0.5 + _GOLDEN_RATIO * np.arange(singles)) % 1
        rank = np.hstack([rank_at(weights[:, :, :singles], quantile), np.tile(columns.fixed_rank, (len(number), 1))])
        below = weights[:, :, singles :: columns.width].cumsum(axis=0)
        agents = np.rint(below / below[-1] * columns.by_state(number)[:, :, 0]).astype(np.intp)
        number[:, singles:] = np.diff(agents, axis=0, prepend=0).transpose(1, 2, 0).reshape(len(number), -1)
        return rank, number

    def _with_reserves(self, situation: Situation, pairs: Ints, use: Floats) -> tuple[Floats, Floats, Floats]:
        """The knapsack's uses, limits and units, with the worst case that must be left room for."""
        coupled, fallbacks = self._coupled, self._fallbacks
        limits = coupled.limits(situation.step, situation.left.clip(min=0))
        if not fallbacks.ahead:
            return use, limits, coupled.unit
        step, stocks = fallbacks.coupled.stage_number(situation.step), len(coupled.stocks)
        ahead, kept = fallbacks.ahead[step], fallbacks.for_arrivals[step]
        use = np.concatenate([use, np.zeros((len(ahead) - stocks, *pairs.shape))])
        use[coupled.per_step :] += ahead.take(pairs, axis=1)
        limits = np.hstack([limits, np.ones((len(limits), len(ahead) - stocks))])
        limits[:, coupled.per_step :] -= kept
        return use, limits, np.append(coupled.unit, ahead[stocks:].max(axis=1))
