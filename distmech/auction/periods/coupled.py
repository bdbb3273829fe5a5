"""An auction as a weakly coupled MDP: agents that move independently, and share the supply of each step."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.model import Agent, Auction, AuctionResult
from distmech.auction.periods.classes import AgentClasses
from distmech.auction.periods.copies import copy_names
from distmech.auction.periods.stages import (
    Stages,
    StepPrices,
    consumable_names,
    held_names,
    padded_pairs,
    per_step_names,
    starts,
    supplies,
)
from distmech.core.arrays import Bools, Floats, Ints, sum_by

_AGENTS_PER_STATE = 4
"""A class with more agents than this for each of its states is quicker to follow by counts than one by one."""
MOST_JOINT_AGENTS = 30
"""So many agents may be solved on their joint states, with an axis each, and are therefore never counted."""

Bundles = Mapping[str, Mapping[str, float]]
Labels = Mapping[str, Hashable]


@dataclass(frozen=True, eq=False)
class AgentColumns:
    """How the agents of one run are laid out in a row of an array.

    Each of the first `singles` columns is one agent, whose state varies. The agents of a large class are counted
    instead: the other columns have a fixed state and rank, with the ranks of a state side by side, and their counts
    vary.
    """

    singles: int
    block: Ints
    """By column."""
    counted: Ints
    """The states of the classes that are counted."""
    width: int

    @cached_property
    def fixed_rank(self) -> Ints:
        return np.tile(np.arange(self.width), len(self.counted))

    def __len__(self) -> int:
        return len(self.block)

    def by_state(self, count: Ints) -> Ints:
        """Run × counted state × rank, from run × column."""
        return count[:, self.singles :].reshape(len(count), len(self.counted), self.width)

    def arrange(self, single_states: Ints, counts: Ints) -> tuple[Ints, Ints]:
        """The state and the count of each column, from run × single agent and run × counted state."""
        runs = len(counts)
        state = np.hstack([single_states, np.tile(self.counted.repeat(self.width), (runs, 1))])
        count = np.zeros(state.shape, np.intp)
        count[:, : self.singles] = 1
        count[:, self.singles :: self.width] = counts
        return state, count


@dataclass(frozen=True, eq=False)
class CoupledMDP:
    """`stages` has a block for each class. Its `use` has a column for each of `resources`, and nothing is
    `consumed`."""

    classes: AgentClasses
    stages: Stages
    start: Floats
    """By state: the chance that an agent of its class starts there."""
    resources: list[str]
    """The per-step resources, and then the consumables."""
    supply: Floats
    """Step × per-step resource."""
    stocks: Floats
    """By consumable."""
    horizon: int | None
    """Without one, the last of the steps in `stages` and `supply` repeats for ever."""

    @staticmethod
    def of(auction: Auction, bundles: Bundles | None = None, labels: Labels | None = None) -> CoupledMDP:
        """Of the agents that have `transitions`. Both mappings go by the agents' names in a result.

        `bundles` has what each holds, which closes the pairs that need more. Agents whose `labels` differ are kept in
        different classes.
        """
        return CoupledMDP.of_classes(auction, *_classes(auction, bundles, labels))

    @staticmethod
    def of_classes(auction: Auction, classes: AgentClasses, held: Floats | None) -> CoupledMDP:
        """`held` is class × held resource."""
        steps = auction.horizon or 1
        stages = Stages.of(classes.models, auction.resources, steps)
        if len(stages.leaves) < len(classes.agents):
            stages = stages.select(classes.model_of)
        if held is not None:
            stages = stages.holding(held)
        use = sp.hstack([stages.use, stages.consumed], "csr")
        consumables = consumable_names(auction.resources)
        return CoupledMDP(
            classes=classes,
            stages=replace(stages, use=use, consumed=use[:, :0]),
            start=starts(classes.agents),
            resources=per_step_names(auction.resources) + consumables,
            supply=supplies(auction.resources, steps),
            stocks=np.array([auction.resources[name].supply for name in consumables], float),
            horizon=auction.horizon,
        )

    @property
    def per_step(self) -> int:
        """How many of the resources are per-step ones."""
        return int(self.supply.shape[1])

    @property
    def is_average(self) -> bool:
        return self.classes.agents[0].mdp.criterion == "average"

    @cached_property
    def discount(self) -> float:
        """The largest of the agents' discounts."""
        return float(self.stages.discount.max())

    @cached_property
    def use(self) -> Floats:
        """Resource × pair."""
        return np.ascontiguousarray(self.stages.use.toarray().T)

    @cached_property
    def unit(self) -> Floats:
        """By resource: the mean size of a use, or 1 if nothing uses it."""
        total = abs(self.use).sum(axis=1)
        return np.where(total > 0, total / np.count_nonzero(self.use, axis=1).clip(min=1), 1.0)

    @cached_property
    def population(self) -> Floats:
        """By state: how many agents are expected to start there."""
        return np.asarray(self.start * self.classes.counts[self.stages.state_block])

    @cached_property
    def columns(self) -> AgentColumns:
        counts, stages = self.classes.counts, self.stages
        is_counted = counts > (_AGENTS_PER_STATE * np.diff(stages.first_state)).clip(min=MOST_JOINT_AGENTS)
        singles = np.arange(len(counts)).repeat(np.where(is_counted, 0, counts))
        counted = stages.states_of(np.flatnonzero(is_counted))
        block = np.append(singles, stages.state_block[counted].repeat(stages.width))
        return AgentColumns(len(singles), block, counted, stages.width)

    @cached_property
    def _pair_actions(self) -> list[str | None]:
        agents, actions = self.classes.agents, np.full(self.use.shape[1], None, object)
        names = [np.array(agent.mdp.actions, object)[agent.mdp.pair_action] for agent in agents]
        actions[padded_pairs(agents)] = np.concatenate(names)
        return list(actions)

    def action_of(self, pair: int) -> str | None:
        """None in a terminal state."""
        return self._pair_actions[pair]

    def state_name(self, state: int) -> str:
        block = self.stages.state_block[state]
        mdp, own = self.classes.agents[block].mdp, int(state - self.stages.first_state[block])
        return str(mdp.states[own] if own < len(mdp.states) else mdp.terminal[own - len(mdp.states)])

    def agent_name(self, block: int) -> str:
        """The first agent of a class."""
        return self.classes.names[int((self.classes.class_of == block).argmax())]

    def stage_number(self, step: int) -> int:
        return min(step, self.stages.horizon - 1)

    def present(self, step: int) -> Bools:
        """By class, whether its agents are there to act."""
        step = self.stage_number(step)
        return np.asarray((self.stages.arrives <= step) & (step < self.stages.leaves))

    def limits(self, step: int, left: Floats) -> Floats:
        """Run × resource: what may be used in a step, given run × consumable of what is `left` of the stocks."""
        return np.hstack([np.tile(self.supply[self.stage_number(step)], (len(left), 1)), left])

    def priced(self, prices: Floats) -> StepPrices:
        """From present values by step × resource."""
        return StepPrices(prices, np.zeros(0))

    def class_use(self, visits: Floats) -> Floats:
        """Class × resource, from the visits to each pair."""
        by_state = (self.use * visits.ravel()).reshape(len(self.use), self.stages.width, -1).sum(axis=1)
        return np.asarray(np.add.reduceat(by_state, self.stages.first_state[:-1], axis=1).T)

    def by_class(self, amounts: Floats) -> Floats:
        """Run × class, from run × column."""
        runs, classes = len(amounts), len(self.classes.agents)
        cell = np.arange(runs)[:, None] * classes + self.columns.block
        return sum_by(cell.ravel(), amounts.ravel(), runs * classes).reshape(runs, classes)


def bundles_in(auction: Auction, result: AuctionResult) -> Bundles | None:
    """None if they say nothing that `CoupledMDP.of` needs."""
    if not held_names(auction.resources) and result.agents.keys() == auction.agents.keys():
        return None
    return {name: outcome.bundle for name, outcome in result.agents.items()}


def listed_agents(auction: Auction, listed: Mapping[str, object] | None) -> dict[str, Agent]:
    """The agents that have `transitions`. A counted one that is `listed` copy by copy becomes those copies."""
    agents = {}
    for name, agent in auction.agents.items():
        if not isinstance(agent, Agent):
            continue
        if agent.count == 1 or listed is None or name in listed or agent.count > len(listed):
            agents[name] = agent
        else:
            agents |= dict.fromkeys(copy_names(name, agent.count), replace(agent, count=1))
    return agents


def _classes(auction: Auction, bundles: Bundles | None, labels: Labels | None) -> tuple[AgentClasses, Floats | None]:
    """With each class's bundle, if anything is held."""
    agents = listed_agents(auction, bundles or labels)
    classes, held = AgentClasses.of(agents), held_names(auction.resources) if bundles else []
    if not (held or labels):
        return classes, None
    numbers: dict[tuple[int, tuple[float, ...], Hashable], int] = {}
    class_of = []
    for name, before in zip(agents, classes.class_of.tolist(), strict=True):
        bundle = tuple(bundles[name].get(each, 0) for each in held) if bundles else ()
        class_of.append(numbers.setdefault((before, bundle, labels and labels.get(name)), len(numbers)))
    counts, origins = np.zeros(len(numbers), np.intp), [before for before, _, _ in numbers]
    np.add.at(counts, class_of, [agent.count for agent in agents.values()])
    examples = [classes.agents[at] for at in origins]
    split = AgentClasses(classes.names, np.array(class_of), examples, counts, classes.model_of[origins])
    return split, np.array([bundle for _, bundle, _ in numbers], float) if held else None
