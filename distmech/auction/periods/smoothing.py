"""The relaxation with a logit choice in place of the best one, and how its prices respond to the agents' states.

An agent that plans at fixed prices counts on being served whenever it is willing to pay them. In a run, the prices
that clear a step vary. A logit choice, whose temperature is in proportion to what an action uses, stands for that
variation. It also makes the dual smooth, so that solving it again from a run's own states (the LP-update policy of
Gast, Gaujal and Yan 2023) comes down to one Newton step with a Hessian that is worked out beforehand.

Prices are present values by step × resource, and a stock has the same price in every step.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.runs import Situation
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import SMOOTHED_EXCESS, TINY

LOOKAHEAD = 10
"""The steps whose prices respond to a run's states. Memory grows with it, and the Hessian's cost with its square."""
_NEWTON_STEPS, _BACKTRACKS = 12, 6
_RIDGE = 0.1
"""A price with no agent at its margin has no curvature, so each has at least this share of a typical one's."""
_SPLITTING_STEPS, _PENALTY = 12, 0.5
"""Of the alternating direction method, which keeps the updated prices from going below zero."""
_LEAST_EXPONENT = -50.0
"""Smaller chances only slow the arithmetic."""


class SmoothedPlan:
    """`spread` has, for each resource, how much its price varies, in the money of the step itself."""

    def __init__(self, coupled: CoupledMDP, prices: Floats, spread: Floats) -> None:
        self.coupled, self.prices, self.spread = coupled, prices, spread
        self.is_fitted, stages = False, coupled.stages
        own = np.ptp((spread @ coupled.use).reshape(stages.width, -1), axis=0)
        # A choice among actions that use the same is about what the agent will use later.
        self._temperature = np.where(
            own > 0, own, np.maximum.reduceat(own, stages.first_state[:-1])[stages.state_block]
        )
        self.values = np.zeros((stages.horizon + 1, stages.states))
        """Step × state."""
        leaves = stages.leaves[stages.state_block]
        final = stages.final * (stages.discount**stages.leaves)[stages.state_block]
        self.values[-1] = final
        for step in reversed(range(stages.horizon)):
            best, weights = logit(self.action_values(step), self.temperature(step))
            value = best + self.temperature(step) * np.log(weights.sum(axis=0))
            self.values[step] = np.where(leaves <= step, final, value)

    def temperature(self, step: int) -> Floats:
        """By state."""
        weight = self.coupled.stages.weight(step)
        return np.asarray(self._temperature if weight is None else self._temperature * weight)

    def action_values(self, step: int) -> Floats:
        """Rank × state, with the step's own use paid for."""
        return self.coupled.stages.action_values(step, self.coupled.priced(self.prices), self.values[step + 1])

    def chances(self, step: int) -> Floats:
        """Rank × state."""
        weights = logit(self.action_values(step), self.temperature(step))[1]
        return np.asarray(weights / weights.sum(axis=0))

    @cached_property
    def visits(self) -> Floats:
        """Step × rank × state: how many agents are expected to take each pair."""
        stages = self.coupled.stages
        policy = np.array([self.chances(step) for step in range(stages.horizon)])
        return np.array([visits for visits, _ in stages.forward(policy, self.coupled.population)]).reshape(policy.shape)

    @cached_property
    def use(self) -> Floats:
        """Step × resource."""
        return np.asarray(self.visits.reshape(len(self.visits), -1) @ self.coupled.use.T)

    @property
    def dual(self) -> float:
        coupled = self.coupled
        starting = coupled.population > 0
        agents = coupled.population[starting] @ coupled.stages.on_arrival(self.values)[starting]
        return float(agents + _as_vector(coupled, self.prices) @ _limits(coupled))

    def cleared(self, tick: Callable[[], None]) -> SmoothedPlan:
        """The plan at the prices that bring expected use down to supply, by Newton's method from these."""
        plan, coupled = self, self.coupled
        for _ in range(_NEWTON_STEPS):
            prices, limits = _as_vector(coupled, plan.prices), _limits(coupled)
            excess = np.append(plan.use[:, : coupled.per_step], plan.use[:, coupled.per_step :].sum(axis=0)) - limits
            # An excess well within the random variation of a run's use does no harm.
            units = _as_vector(coupled, np.tile(coupled.unit, (len(plan.prices), 1)))
            free = np.flatnonzero((excess > 0) | (prices > 0))
            if (excess[free] ** 2 <= SMOOTHED_EXCESS**2 * (units * np.maximum(limits, units))[free]).all():
                break
            tick()
            direction = np.zeros(len(prices))
            direction[free] = np.linalg.solve(plan.response.hessian()[np.ix_(free, free)], excess[free])
            for length in 0.25 ** np.arange(_BACKTRACKS):
                tick()
                tried = _as_table(coupled, (prices + length * direction).clip(min=0))
                if (other := SmoothedPlan(coupled, tried, self.spread)).dual < plan.dual:
                    break
            else:
                break
            plan = other
        return plan

    def with_values(self, values: Floats) -> SmoothedPlan:
        """The same prices, visits and response, with other values for the states."""
        other = copy.copy(self)
        other.values, other.response, other.visits = values, self.response, self.visits
        other.is_fitted = True
        return other

    @cached_property
    def response(self) -> PriceResponse:
        return PriceResponse(self)


def logit(options: Floats, temperature: Floats) -> tuple[Floats, Floats]:
    """The best of the options along the first axis, and their weights, of which the largest is 1."""
    best = options.max(axis=0)
    with np.errstate(all="ignore"):
        exponent = (options - best) / (temperature + TINY)
    # At a dead end every option counts as best.
    exponent[:, best == -np.inf] = 0
    return best, np.exp(exponent.clip(min=_LEAST_EXPONENT)) * (exponent > _LEAST_EXPONENT)


class PriceResponse:
    """A step's *window* has the per-step resources of that step and the next few, and then the stocks."""

    def __init__(self, plan: SmoothedPlan) -> None:
        coupled, stages = plan.coupled, plan.coupled.stages
        self._coupled, self._prices, self._spread, self._use = coupled, plan.prices, plan.spread, plan.use
        self._steps = min(LOOKAHEAD, stages.horizon)
        self._timed = self._steps * coupled.per_step
        size = self._timed + len(coupled.stocks)
        self._present = plan.visits.sum(axis=1)
        self._demand = np.zeros((stages.horizon + 1, stages.states, size))
        """By step and state: an agent's expected use over the window."""
        self._curvature = np.zeros((stages.horizon, size, size))
        """By step: how the choices of that step alone change the window's use with its prices."""
        for step in reversed(range(stages.horizon)):
            by_pair = self._by_pair(step).reshape(stages.width, stages.states, size)
            demand = np.einsum("ks,ksw->sw", plan.chances(step), by_pair)
            temperature = plan.temperature(step)
            weight = np.divide(plan.visits[step], temperature, out=np.zeros(by_pair.shape[:2]), where=temperature > 0)
            rank, state = weight.nonzero()
            centred = (by_pair[rank, state] - demand[state]) * np.sqrt(weight[rank, state])[:, None]
            self._curvature[step] = centred.T @ centred
            self._demand[step] = demand * (step < stages.leaves)[stages.state_block, None]
        self._solvers: dict[int, tuple[Floats, Floats]] = {}

    def _by_pair(self, step: int) -> Floats:
        """Pair × window."""
        coupled, per_step = self._coupled, self._coupled.per_step
        later, timed = self._demand[step + 1], self._timed
        shifted = np.hstack([np.zeros((len(later), per_step)), later[:, : timed - per_step], later[:, timed:]])
        demand = coupled.stages.steps[step].moves @ shifted
        demand[:, :per_step] = coupled.use[:per_step].T
        demand[:, timed:] += coupled.use[per_step:].T
        return np.asarray(demand)

    def _window(self, step: int) -> tuple[Ints, Ints]:
        """The entries of the window that are before the horizon, and their places among all the prices."""
        coupled = self._coupled
        first, end = step * coupled.per_step, coupled.supply.size
        timed, stocks = np.arange(min(self._timed, end - first)), np.arange(len(coupled.stocks))
        return np.append(timed, self._timed + stocks), np.append(first + timed, end + stocks)

    def hessian(self, first: int = 0, places: Ints | None = None) -> Floats:
        """Of the dual from a step on, in these prices, or in all of them."""
        coupled = self._coupled
        places = np.arange(coupled.supply.size + len(coupled.stocks)) if places is None else places
        total = np.zeros((len(places), len(places)))
        last = min(int(places[places < coupled.supply.size].max()) // coupled.per_step + 1, len(self._curvature))
        stocks = len(places) - len(coupled.stocks)
        total[stocks:, stocks:] = self._curvature[last:, self._timed :, self._timed :].sum(axis=0)
        for step in range(first, last):
            entries, own = self._window(step)
            at = places.searchsorted(own).clip(max=len(places) - 1)
            shared = places[at] == own
            total[np.ix_(at[shared], at[shared])] += self._curvature[step][np.ix_(entries[shared], entries[shared])]
        # As if this share of one step's users, and at least of one agent, were at the margin.
        amount = np.maximum(
            np.hstack([coupled.supply, np.tile(coupled.stocks, (len(coupled.supply), 1))]), coupled.unit
        )
        spread = np.outer(coupled.discount ** np.arange(len(amount)), self._spread).clip(min=np.sqrt(TINY))
        least = _as_vector(coupled, np.sqrt(amount * coupled.unit) / spread)[places]
        return np.asarray(total + np.diag(_RIDGE * least))

    def update(self, step: int, situation: Situation) -> tuple[Floats, Floats]:
        """How a run's states change the prices, as run × resource for this step, and run × pair for each action value.

        The second leaves out the change in what the pair pays for its per-step resources in this step.
        """
        coupled, (runs, columns) = self._coupled, situation.state.shape
        entries, places = self._window(step)
        agents = situation.number.ravel().astype(float), situation.state.ravel(), np.arange(runs + 1) * columns
        demand = self._demand[step]
        excess = sp.csr_array(agents, (runs, len(demand))) @ demand - self._present[step] @ demand
        excess = excess[:, entries]
        timed = len(entries) - len(coupled.stocks)
        excess[:, :timed] += (self._use[:, : coupled.per_step] - coupled.supply).ravel()[places[:timed]]
        excess[:, timed:] += self._use[step:, coupled.per_step :].sum(axis=0) - situation.left
        change = self._newton_step(step, places, excess)
        later = self._by_pair(step)[:, entries[coupled.per_step :]]
        now = np.hstack([change[:, : coupled.per_step], change[:, timed:]])
        return now, -change[:, coupled.per_step :] @ later.T

    def _newton_step(self, step: int, places: Ints, excess: Floats) -> Floats:
        """The change of least quadratic model that leaves no price below zero."""
        if step not in self._solvers:
            hessian = self.hessian(step, places)
            scale = 1 / np.sqrt(hessian.diagonal())
            scaled = hessian * np.outer(scale, scale)
            self._solvers[step] = scale, np.linalg.inv(scaled + _PENALTY * np.eye(len(scale))).astype(float)
        scale, inverse = self._solvers[step]
        lowest = -_as_vector(self._coupled, self._prices)[places] / scale
        slope, change, multiplier = excess * scale, np.zeros(excess.shape), np.zeros(excess.shape)
        for _ in range(_SPLITTING_STEPS):
            free = (slope + _PENALTY * (change - multiplier)) @ inverse + multiplier
            change = np.maximum(free, lowest)
            multiplier = free - change
        return np.asarray(change * scale)


def _limits(coupled: CoupledMDP) -> Floats:
    return np.append(coupled.supply, coupled.stocks)


def _as_vector(coupled: CoupledMDP, table: Floats) -> Floats:
    """From step × resource: the per-step resources step by step, and then each stock once."""
    return np.append(table[:, : coupled.per_step], table[0, coupled.per_step :])


def _as_table(coupled: CoupledMDP, vector: Floats) -> Floats:
    timed, stocks = np.split(vector, [coupled.supply.size])
    return np.hstack([timed.reshape(coupled.supply.shape), np.tile(stocks, (len(coupled.supply), 1))])
