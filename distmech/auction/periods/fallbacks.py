"""The proof that a dispatcher can always go on, even where an agent has no free action.

Each agent has a fallback policy. Its reserve in a state is the most that this policy can use, in the worst case, of
each later step's supply and of each stock. If the agents' reserves fit together at the start, and each step's choice
leaves reserves that fit whatever happens next, then the fallbacks fit in every step of every run.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.stages import Stage
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError, quoted
from distmech.core.tolerances import KNAPSACK_ROOM

_MOST_CELLS = 2 * 10**7
"""Steps × pairs × reserves. Where there would be more, neighbouring steps share a reserve, which is less sharp."""
_ATTEMPTS, _ATTEMPT_CELLS = 200, 10**8
"""The search for fallbacks that fit together ends after so many attempts, or after this much work."""


@dataclass(frozen=True, eq=False)
class Fallbacks:
    """The lists are by step. The first reserves are those of the stocks, and the others are shares of a supply."""

    coupled: CoupledMDP
    """Without the pairs that can never be granted."""
    ranks: list[Ints]
    """Each state's rank."""
    ahead: list[Floats]
    """Reserve × pair: the worst case after that pair. Both this list and the next are empty if nothing is reserved."""
    for_arrivals: list[Floats]
    """By reserve: what is kept for the agents that arrive later."""

    @staticmethod
    def of(coupled: CoupledMDP) -> Fallbacks:
        """Raises InputError if no fallbacks are found that fit."""
        coupled = within_supply(coupled)
        stages = coupled.stages
        is_free = (coupled.use <= 0).all(axis=0)
        free = {stage: (is_free & (stage.reward > -np.inf)).reshape(stages.width, -1) for stage in set(stages.steps)}
        if not all(each.any(axis=0).all() for each in free.values()):
            return _WorstCase(coupled).search()
        first = {stage: each.argmax(axis=0) for stage, each in free.items()}
        return Fallbacks(coupled, [first[stage] for stage in stages.steps], [], [])


def within_supply(coupled: CoupledMDP) -> CoupledMDP:
    """Without the pairs that alone use more than there is."""
    limits = np.hstack([coupled.supply, np.tile(coupled.stocks, (len(coupled.supply), 1))])
    return replace(coupled, stages=coupled.stages.within(limits))


def _without(stage: Stage, pairs: Bools) -> Stage:
    return replace(stage, reward=np.where(pairs, -np.inf, stage.reward)) if pairs.any() else stage


class _WorstCase:
    """Reserves are arrays of state × reserve, or pair × reserve. An infinite one cannot be met."""

    def __init__(self, coupled: CoupledMDP) -> None:
        self._coupled, stages = coupled, coupled.stages
        steps, self._stocks = stages.horizon, len(coupled.stocks)
        cells = steps * coupled.use.shape[1] * max(coupled.per_step, 1)
        spans = min(max(_MOST_CELLS // cells, 1), steps)
        self._span = np.arange(steps) * spans // steps
        self._limit = np.append(coupled.stocks, np.ones(spans * coupled.per_step))
        self._attempts = min(max(_ATTEMPT_CELLS // (cells * spans), 1), _ATTEMPTS)

    def search(self) -> Fallbacks:
        """Each attempt makes the overloaded reserves dearer for half of the classes, so that they plan around them."""
        coupled, random = self._coupled, np.random.default_rng(0)
        weights = np.tile(1 / np.where(self._limit > 0, self._limit, 1), (len(coupled.classes.agents), 1))
        closest = None
        for _ in range(self._attempts):
            by_state = weights[coupled.stages.state_block]
            fallback, ahead, need = self._backward(by_state) if coupled.horizon else self._fixed_point(by_state)
            load = self._at_start(need)
            over = load.sum(axis=0) > self._limit * KNAPSACK_ROOM
            if not over.any():
                return self._reserves(fallback, ahead, load)
            if closest is None or over.sum() < closest[0].sum():
                closest = over, load
            if np.isinf(load).any():
                break
            weights *= 1 + np.outer(random.random(len(weights)) < 0.5, over)
        assert closest is not None
        raise self._refusal(*closest)

    def _backward(self, weights: Floats) -> tuple[list[Ints], list[Floats], Floats]:
        """The fallbacks and the worst cases ahead by step, and each state's reserves on arrival."""
        stages = self._coupled.stages
        need = np.zeros(weights.shape)
        on_arrival, fallback, ahead = need.copy(), [], []
        for step in reversed(range(stages.horizon)):
            need[stages.leaves[stages.state_block] <= step + 1] = 0
            ahead.append(self._worst(step, need))
            rank, need = self._choose(self._with_own(step, ahead[-1]), weights)
            fallback.append(rank)
            arriving = stages.arrives[stages.state_block] == step
            on_arrival[arriving] = need[arriving]
        return fallback[::-1], ahead[::-1], on_arrival

    def _fixed_point(self, weights: Floats) -> tuple[list[Ints], list[Floats], Floats]:
        """The same without a horizon. What still grows after a step for each state grows for ever."""
        stages = self._coupled.stages
        longest, need = int(np.diff(stages.first_state).max()), np.zeros(weights.shape)
        for _ in range(longest + 1):
            before = need
            rank, need = self._choose(self._with_own(0, self._worst(0, need)), weights)
            if np.array_equal(before, need):
                break
        pairs, rounds = rank * stages.states + np.arange(stages.states), 0
        while (grows := (later := self._with_own(0, self._worst(0, need))[pairs]) > need).any():
            rounds += 1
            need = np.where(grows, later if rounds <= longest else np.inf, need)
        return [rank], [self._worst(0, need)], need

    def _worst(self, step: int, need: Floats) -> Floats:
        """For each pair, the most that any of its next states needs."""
        stage = self._coupled.stages.steps[step]
        first = stage.moves.indptr
        worst = np.full((len(stage.reward), need.shape[1]), np.inf)
        exists = first[1:] > first[:-1]
        worst[exists] = np.maximum.reduceat(need[stage.moves.indices], first[:-1][exists])
        worst[stage.missing] = np.inf
        return worst

    def _with_own(self, step: int, ahead: Floats) -> Floats:
        coupled, need = self._coupled, ahead.copy()
        use = coupled.use.T.clip(min=0)
        need[:, : self._stocks] += use[:, coupled.per_step :]
        use, first = use[:, : coupled.per_step], self._stocks + self._span[step] * coupled.per_step
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(use > 0, use / coupled.supply[step], 0)
        own = need[:, first : first + coupled.per_step]
        np.maximum(own, share, out=own)
        return need

    def _choose(self, need: Floats, weights: Floats) -> tuple[Ints, Floats]:
        by_rank = need.reshape(-1, *weights.shape)
        rank = (by_rank * weights).sum(axis=2).argmin(axis=0)
        return rank, by_rank[rank, np.arange(len(rank))]

    def _at_start(self, need: Floats) -> Floats:
        """Class × reserve, for all the agents of the class."""
        coupled = self._coupled
        possible = np.where(coupled.start[:, None] > 0, need, 0)
        return np.asarray(
            np.maximum.reduceat(possible, coupled.stages.first_state[:-1]) * coupled.classes.counts[:, None]
        )

    def _reserves(self, fallback: list[Ints], ahead: list[Floats], load: Floats) -> Fallbacks:
        coupled, stages = self._coupled, self._coupled.stages
        steps, kept, for_arrivals = [], [], []
        for step, (stage, worst) in enumerate(zip(stages.steps, ahead, strict=True)):
            closed = np.asarray((worst > self._limit * KNAPSACK_ROOM).any(axis=1))
            steps.append(_without(stage, closed))
            worst = np.where(closed[:, None], 0, worst).T
            matters = worst.any(axis=1) | (np.arange(len(worst)) < self._stocks)
            kept.append(worst[matters])
            for_arrivals.append(load[stages.arrives > step].sum(axis=0)[matters])
        return Fallbacks(replace(coupled, stages=replace(stages, steps=steps)), fallback, kept, for_arrivals)

    def _refusal(self, over: Bools, load: Floats) -> InputError:
        coupled, reserve = self._coupled, int(over.argmax())
        total = load[:, reserve].sum()
        if np.isinf(total):
            cause = "in the worst case it needs more than the whole supply, or is left with no action"
        elif reserve < self._stocks:
            name = quoted(coupled.resources[coupled.per_step + reserve])
            cause = f"in the worst case the agents that must be served need {total:g} of {name}"
            cause += f", and the stock is {coupled.stocks[reserve]:g}"
        else:
            span, resource = divmod(reserve - self._stocks, coupled.per_step)
            step = int(self._span.searchsorted(span))
            supply, when = coupled.supply[step, resource], f"step {step}" if coupled.horizon else "one step"
            cause = f"in the worst case the agents that must be served need {total * supply:g} of "
            cause += f"{quoted(coupled.resources[resource])} in {when}, and the supply is {supply:g}"
        return InputError(
            f"can be left with no free action, and no dispatcher was found that keeps the limits in every run: "
            f"{cause}; add an action that needs nothing, with what going without really costs, or set `sharing` to "
            "'booked' or 'expected'",
            f"agent {quoted(coupled.agent_name(int(load[:, reserve].argmax())))}",
        )
