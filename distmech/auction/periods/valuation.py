"""What a rule earns, from few runs.

A run's luck is taken out with a martingale. For any values v, a step's reward counts as its expected reward, plus the
expected v of the next state, less v of the present one, and v of the start is added once. The mean is unchanged. With
the plan's values, all that still varies is what agents lose by not getting what they ask for, and the supply that
goes unused.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.runs import StepRule, mean_visits, play
from distmech.auction.periods.smoothing import SmoothedPlan
from distmech.core.arrays import Floats, sum_by
from distmech.core.tolerances import DISPATCH_TAIL

_ENDLESS_STEPS = 240
"""The longest run without a horizon."""
_WARM_UP = 0.25
"""The share of an endless run that does not stand for the steps after its end."""
_STAKE_LEVELS = 12
"""Stakes above any that was seen lost are taken in so many bands."""


@dataclass(frozen=True)
class RunSample:
    """Sums over some runs."""

    totals: Floats
    """Each run's estimate of the value."""
    values: Floats
    squares: Floats
    """By class, like `values`, which are measured from the plan's own."""
    use: Floats
    """Step × class × resource. Without a horizon there is one step, with the discounted or long-run average."""
    first_visits: Floats
    """By pair, in step 0."""
    worst_loss: float
    """The most that one agent lost in one step by not getting what it asked for."""

    def __add__(self, other: RunSample) -> RunSample:
        return RunSample(
            np.append(self.totals, other.totals),
            self.values + other.values,
            self.squares + other.squares,
            self.use + other.use,
            self.first_visits + other.first_visits,
            max(self.worst_loss, other.worst_loss),
        )

    @property
    def runs(self) -> int:
        return len(self.totals)

    @property
    def error(self) -> float:
        """The standard error of the mean of `totals`."""
        return float(self.totals.std(ddof=1) / math.sqrt(self.runs))


class RuleValuation:
    """The values of `plan` serve for any rule in `coupled`. Without a horizon, those of `last_step` serve from
    there."""

    def __init__(
        self, coupled: CoupledMDP, plan: SmoothedPlan, last_step: int, most_steps: int = _ENDLESS_STEPS
    ) -> None:
        self.coupled, self._plan, self._last_step = coupled, plan, last_step
        self.steps = coupled.horizon or _endless_steps(coupled, most_steps)
        self._weights = np.ones(self.steps) if coupled.horizon else _endless_weights(coupled, self.steps)
        self._gains: dict[int, tuple[Floats, Floats]] = {}
        stages = plan.coupled.stages
        start = np.where(coupled.population > 0, stages.on_arrival(plan.values), 0)
        self._at_start = sum_by(stages.state_block, coupled.population * start) * (not coupled.is_average)
        # Each class's figures are measured from this, so that their squares lose no digits.
        paid = np.einsum("tks,tr,rks->s", plan.visits, plan.prices, coupled.use.reshape(-1, *plan.visits.shape[1:]))
        self.centre: Floats = self._at_start + sum_by(stages.state_block, paid) * (not coupled.is_average)

    def sample(self, rule: StepRule, runs: int, random: np.random.Generator, tick: Callable[[], None]) -> RunSample:
        coupled = self.coupled
        gained, worst_loss = np.zeros((runs, len(coupled.columns))), 0.0
        use = np.zeros((coupled.horizon or 1, len(coupled.classes.agents), len(coupled.resources)))
        shares = self._shares()
        for played in play(coupled, rule, runs, random, self.steps):
            tick()
            gain, loss = self._gain(min(played.step, self._last_step))
            gained += self._weights[played.step] * self._scale(played.step) * (gain.take(played.pair) * played.number)
            visits = runs * mean_visits(coupled, played)
            worst_loss = max(worst_loss, self._scale(played.step) * loss[visits.ravel() > 0].max(initial=0))
            use[coupled.stage_number(played.step)] += coupled.class_use(visits) * shares[played.step]
            if played.step == 0:
                first_visits = visits.ravel()
        values = self._at_start + coupled.by_class(gained)
        apart = values - self.centre
        return RunSample(values.sum(axis=1), apart.sum(axis=0), (apart**2).sum(axis=0), use, first_visits, worst_loss)

    def unseen(self, sample: RunSample) -> float:
        """About what is lost when so many rare emergencies come together that one of them must be refused.

        A sample that met no such step knows nothing of them. Here the agents whose stake is above any that the sample
        saw lost are a Poisson count, with the mean that the plan gives them, and each takes the most that one of them
        does.
        """
        from scipy.special import pdtrc

        plan, coupled, worst_loss, total = self._plan, self.coupled, sample.worst_loss, 0.0
        stages, use = coupled.stages, coupled.use.reshape(-1, coupled.stages.width, coupled.stages.states)
        is_free = (use <= 0).all(axis=0)
        for step in range(self._last_step + 1):
            options = plan.action_values(step)
            with np.errstate(invalid="ignore"):
                stake = options.max(axis=0) - np.where(is_free, options, -np.inf).max(axis=0)
            present = plan.visits[step].sum(axis=0)
            # An agent with no free action has a reserve instead.
            urgent = np.flatnonzero((stake > worst_loss) & (stake < np.inf) & (present > 0))
            if not len(urgent):
                continue
            stake, amounts = stake[urgent], use[:, options[:, urgent].argmax(axis=0), urgent]
            levels = np.geomspace(max(stake.min(), worst_loss), stake.max(), _STAKE_LEVELS)
            above = (stake >= levels[:, None] * (1 - stages.rounding)) * present[urgent]
            limits = np.append(coupled.supply[coupled.stage_number(step)], coupled.stocks)
            refused = np.zeros(len(levels))
            for amount, limit in zip(amounts, limits, strict=True):
                mean = above @ (amount > 0)
                size = np.divide(above @ amount.clip(min=0), mean, out=np.ones(len(mean)), where=mean > 0)
                room = np.floor(limit / size).clip(min=1)
                refused += (mean * pdtrc(room - 1, mean) - room * pdtrc(room, mean)).clip(min=0)
            # What is more common than this would have been seen.
            refused = refused.clip(max=1 / sample.runs)
            repeats = range(step, self.steps) if step == self._last_step else [step]
            weight = sum(self._weights[at] * self._scale(at) for at in repeats)
            total += weight * float(np.diff(levels, prepend=worst_loss) @ refused)
        return total

    def _scale(self, step: int) -> float:
        """From the values of the last step that has its own to those of a later one."""
        return float(self.coupled.discount ** max(step - self._last_step, 0))

    def _shares(self) -> Floats:
        """Step × resource: what a step's use counts for. Without a horizon it is weighted as the rewards are."""
        coupled, shares = self.coupled, np.ones((self.steps, len(self.coupled.resources)))
        if coupled.horizon is None:
            weights = self._weights * coupled.discount ** np.arange(self.steps)
            shares[:] = weights[:, None]
            shares[:, : coupled.per_step] /= weights.sum()
        return shares

    def _gain(self, step: int) -> tuple[Floats, Floats]:
        """By pair: its term of the martingale, and how far it is below the best pair of its state at the plan's
        prices."""
        if step not in self._gains:
            plan, coupled = self._plan, self._plan.coupled
            ahead = plan.values[step + 1]
            if coupled.horizon is None and step == self._last_step:
                ahead = np.where(plan.values[step] > -np.inf, plan.values[step], 0) * coupled.discount
            options = plan.action_values(step)
            with np.errstate(invalid="ignore"):
                gain = coupled.stages.action_values(step, coupled.stages.free_prices(), ahead) - plan.values[step]
                loss = options.max(axis=0) - options
            self._gains[step] = np.where(np.isfinite(gain), gain, 0).ravel(), np.where(loss < np.inf, loss, 0).ravel()
        return self._gains[step]


def _endless_steps(coupled: CoupledMDP, most: int) -> int:
    if coupled.is_average:
        return most
    return min(math.ceil(math.log(DISPATCH_TAIL) / math.log(max(coupled.discount, DISPATCH_TAIL))) + 1, most)


def _endless_weights(coupled: CoupledMDP, steps: int) -> Floats:
    """What each step counts for, beside its discount. The later steps also stand for all those after the last."""
    is_late = np.arange(steps) >= int(_WARM_UP * steps)
    if coupled.is_average:
        return np.asarray(is_late / is_late.sum())
    discount = coupled.discount
    if not discount:
        return np.ones(steps)
    return np.asarray(1 + is_late * discount ** (steps - np.arange(steps)) / (1 - discount) / is_late.sum())
