"""What runs of a weakly coupled MDP come to: each agent's value and use, and the totals of each step."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.plans import is_average, window
from distmech.auction.model import Agent
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.runs import PlayedStep, StepRule, play
from distmech.auction.periods.stages import padded_pairs
from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans, sum_by
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.output.experiment import AVERAGE_STEPS, LONG_RUN, steps_for

MOST_STEPS_SHOWN, ENDLESS_STEPS_SHOWN = 200, 50
"""The steps that are measured one by one, with a horizon and without."""
_PILOT_RUNS, _BEYOND_PILOT = 16, 10
"""Where only terminal states end a run, it is cut at so many times the longest of a few."""


class Tallies:
    """The sums of a batch of runs so far. Arrays end in run × column, or in runs."""

    def __init__(self, runs: CoupledRuns, size: int) -> None:
        coupled, self._runs = runs.coupled, runs
        self.value = np.zeros((size, len(coupled.columns)))
        self.consumed = np.zeros((len(coupled.stocks), *self.value.shape))
        self.use = np.zeros((coupled.per_step, runs.shown, size))
        self.steps_over = np.zeros((coupled.per_step, size))
        self.average_use = np.zeros((coupled.per_step, size))
        """The use in a step on average, with later steps discounted."""
        self.share_over = np.zeros((coupled.per_step, size))
        """The share of the steps that are over the supply, weighted in the same way."""

    def add(self, played: PlayedStep) -> None:
        runs, coupled, step = self._runs, self._runs.coupled, played.step
        share = (step in runs.averaged) / len(runs.averaged)
        self.value += played.reward * np.where(runs.is_average, share, 1)
        if len(self.consumed):
            weight = np.where(runs.is_average, share, runs.stock_discount**step)
            self.consumed += coupled.use[coupled.per_step :].take(played.pair, axis=1) * (played.number * weight)
        use, supply = played.use[:, : coupled.per_step].T, coupled.supply[coupled.stage_number(step), :, None]
        is_over = use > supply * (1 + AT_THE_LIMIT) + RESULT_NOISE
        step_weight = share if coupled.is_average else (1 - coupled.discount) * coupled.discount**step
        self.steps_over += is_over
        self.average_use += use * step_weight
        self.share_over += is_over * step_weight
        if step < runs.shown:
            self.use[:, step] = use


@dataclass(frozen=True, eq=False)
class CoupledRuns:
    """Runs of at most so many `steps`. A dispatcher's stocks are not discounted, and other consumables are."""

    coupled: CoupledMDP
    rule: StepRule
    steps: int
    is_dispatched: bool

    @staticmethod
    def of(coupled: CoupledMDP, rule: StepRule, steps: int | None, *, is_dispatched: bool) -> CoupledRuns:
        """`steps` cuts runs that have no horizon."""
        length = coupled.horizon or steps
        if length is None:
            mdps = [agent.mdp for agent in coupled.classes.agents]
            length = max(AVERAGE_STEPS if mdp.criterion == "average" else 1 for mdp in mdps)
            length = max([length, *(steps_for(each) for each in {mdp.discount for mdp in mdps} if each < 1)])
            if any(mdp._must_end for mdp in mdps):
                pilot = CoupledRuns(coupled, rule, LONG_RUN // _BEYOND_PILOT, is_dispatched)
                longest = sum(1 for _ in pilot.played(_PILOT_RUNS, np.random.default_rng(0), only_undiscounted=True))
                length = max(length, _BEYOND_PILOT * longest)
        return CoupledRuns(coupled, rule, length, is_dispatched)

    def played(
        self, runs: int, random: np.random.Generator, *, only_undiscounted: bool = False
    ) -> Iterator[PlayedStep]:
        """Without a horizon it stops once every agent has ended, or every one whose total has no discount."""
        coupled = self.coupled
        watched = (coupled.stages.discount[coupled.columns.block] == 1) & ~self.is_average if only_undiscounted else 1
        for played in play(coupled, self.rule, runs, random, self.steps):
            yield played
            if coupled.horizon is None and not (self._is_acting.take(played.pair) * played.number * watched).any():
                return

    def may_not_end(self) -> bool:
        """Whether, in a few runs, some agent that must reach a terminal state has not done so by the last step."""
        must_end = np.array([agent.mdp._must_end for agent in self.coupled.classes.agents])[self.coupled.columns.block]
        if not must_end.any():
            return False
        (last,) = collections.deque(self.played(_PILOT_RUNS, np.random.default_rng(0), only_undiscounted=True), 1)
        return bool((self._is_acting.take(last.pair) * last.number * must_end).any())

    @property
    def shown(self) -> int:
        """How many of the first steps are measured one by one."""
        return min(self.steps, MOST_STEPS_SHOWN if self.coupled.horizon else ENDLESS_STEPS_SHOWN)

    @cached_property
    def averaged(self) -> range:
        return window(self.steps)

    @cached_property
    def is_average(self) -> Bools:
        """By column."""
        return np.array(list(map(is_average, self.coupled.classes.agents)))[self.coupled.columns.block]

    @cached_property
    def stock_discount(self) -> Floats | float:
        return 1.0 if self.is_dispatched else self.coupled.stages.discount[self.coupled.columns.block]

    @cached_property
    def _is_acting(self) -> Bools:
        """By pair. The others stay put in a terminal state."""
        acting = np.zeros(self.coupled.use.shape[1], bool)
        acting[padded_pairs(self.coupled.classes.agents)] = True
        return acting

    def cut_off(self, by_pair: Floats) -> Floats:
        """By class, the most that one agent's discounted total of these amounts can change after the runs' end."""
        stages = self.coupled.stages
        if self.coupled.horizon is not None:
            return np.zeros(len(stages.discount))
        sizes = np.where(np.isfinite(by_pair), abs(by_pair), 0).reshape(stages.width, -1).max(axis=0)
        discount = np.where(stages.discount < 1, stages.discount, 0)
        return np.asarray(np.maximum.reduceat(sizes, stages.first_state[:-1]) * discount**self.steps / (1 - discount))


def agent_shares(coupled: CoupledMDP, counts: Ints, *, is_pooled: bool) -> tuple[Sparse, bool]:
    """Agent × column: what turns the columns' amounts into those of the listed agents, which have these `counts`.

    The agents of a class that is followed by counts share its total. With `is_pooled` those of every class do. Also
    says whether any agents share.
    """
    classes, columns = coupled.classes, coupled.columns
    order = np.argsort(columns.block, kind="stable")
    sizes = np.bincount(columns.block, minlength=len(classes.agents))
    first_column, own = offsets(sizes)[:-1], classes.class_of
    shares = (order[first_column] >= columns.singles)[own] | is_pooled

    # The agents of a class take its columns in turn.
    by_class = np.argsort(own, kind="stable")
    before = np.empty(len(own), np.intp)
    before[by_class] = offsets(counts[by_class])[:-1] - offsets(classes.counts)[own[by_class]]
    lengths = np.where(shares, sizes[own], counts)
    column = order[spans(first_column[own] + np.where(shares, 0, before), lengths)]
    weight = np.where(shares, counts / classes.counts[own], 1.0)
    matrix = sp.csr_array((weight.repeat(lengths), (owners(offsets(lengths)), column)), (len(own), len(columns)))
    return matrix, bool((weight < 1).any())


class Census:
    """Counts the agents by the name of their state or their action. `numbers` has a name's number for each pair."""

    def __init__(self, names: Sequence[str], numbers: Ints) -> None:
        self.names, self._numbers = names, numbers

    @staticmethod
    def of_states(coupled: CoupledMDP) -> Census:
        known: dict[str, int] = {}
        mdps = (agent.mdp for agent in coupled.classes.agents)
        numbers = [known.setdefault(name, len(known)) for mdp in mdps for name in (*mdp.states, *mdp.terminal)]
        return Census(list(known), np.tile(numbers, coupled.stages.width))

    @staticmethod
    def of_actions(coupled: CoupledMDP) -> Census:
        known: dict[str, int] = {}
        agents = coupled.classes.agents
        own = [
            np.array([known.setdefault(name, len(known)) for name in agent.mdp.actions])[agent.mdp.pair_action]
            for agent in agents
        ]
        numbers = np.full(coupled.use.shape[1], len(known))
        numbers[padded_pairs(agents)] = np.concatenate(own)
        return Census(list(known), numbers)

    def count(self, played: PlayedStep) -> Floats:
        """Name × run."""
        runs = len(played.pair)
        cell = self._numbers.take(played.pair) * runs + np.arange(runs)[:, None]
        return sum_by(cell.ravel(), played.number.ravel(), (len(self.names) + 1) * runs).reshape(-1, runs)[:-1]


def is_valued_by_rewards(agent: Agent) -> bool:
    """Whether its value is the expected sum of its transitions' rewards, which is what these runs measure."""
    return not (agent.streams or agent.utility or agent.target is not None)


def counts_of(agents: Mapping[str, Agent], names: Sequence[str]) -> Ints:
    return np.array([agents[name].count for name in names], np.intp)
