"""Many finite-horizon MDPs side by side, with backward induction and the forward flow of a policy.

The models are never unrolled: steps in which nothing differs share one `Stage`. Each MDP is a *block* of states, and
its terminal states are ordinary ones that stay put. A state's pairs are numbered by their *rank*, in the order that the
MDP has them. Arrays by pair are padded to rank × state, so that the best action is a maximum over a few long rows.

Values and prices are present values: a reward in step t counts with the block's discount to the power t.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.auction.model import Agent, Resource
from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans, sum_by
from distmech.core.tolerances import DATA_ROUNDINGS, SUPPLY_ROOM, UNIT_ROUNDOFF
from distmech.mdp.model import outcomes_of

Ranks = NDArray[np.unsignedinteger]
"""A deterministic policy: the rank of the pair that is taken, by step and state."""

_MOST_RANKS_COMPARED = 16
"""Up to this many, comparing the ranks one after another is quicker than NumPy's `argmax`."""


class StepPrices(NamedTuple):
    per_step: Floats
    """Step × per-step resource."""
    consumables: Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """What happens in one step. A pair's number is `rank * states + state`."""

    moves: Sparse
    """Pair × next state: the chances, undiscounted. A next state may come twice in a row, with different rewards."""
    move_reward: Floats
    """The reward of each entry of `moves`, for simulation."""
    reward: Floats
    """Each pair's expected reward. It is minus infinity for a pair that does not exist in this step."""

    @cached_property
    def arrivals(self) -> Sparse:
        """Next state × pair. It shares the arrays of `moves`."""
        return self.moves.T

    @cached_property
    def reward_size(self) -> Floats:
        """What each pair would earn if every reward counted by its size."""
        return sum_by(owners(self.moves.indptr), self.moves.data * abs(self.move_reward), len(self.reward))

    def raised_reward(self, margin: float) -> Floats:
        """The reward plus this share of its size."""
        if margin not in self._raised:
            self._raised[margin] = self.reward + margin * self.reward_size
        return self._raised[margin]

    @cached_property
    def _raised(self) -> dict[float, Floats]:
        return {}

    @cached_property
    def missing(self) -> Ints:
        return np.flatnonzero(self.reward == -np.inf)


@dataclass(frozen=True, eq=False)
class Stages:
    first_state: Ints
    width: int
    """The most pairs that any state has."""
    steps: Sequence[Stage]
    use: Sparse
    """Pair × per-step resource."""
    consumed: Sparse
    """Pair × consumable. A consumable's limit is on the discounted total."""
    needs: Sparse
    """Pair × held resource. They close no pair until `holding` is called."""
    final: Floats
    """By state: what is earned there on leaving. That of a terminal state is in the rewards of the moves to it."""
    discount: Floats
    arrives: Ints
    leaves: Ints
    """By block, like the two above. A block acts from step `arrives` up to the one before `leaves`."""

    @staticmethod
    def of(agents: Sequence[Agent], resources: Mapping[str, Resource], horizon: int) -> Stages:
        """A block for each agent. Its start and its count are left out.

        The resources are in the order of `per_step_names`, `consumable_names` and `held_names`.
        """
        layout = _Layout(agents)
        usual = layout.stage(None)
        varying = sorted({step for agent in agents for step in agent.mdp._steps if step < horizon})
        own = {step: layout.stage(step) for step in varying}
        uses = [agent._uses(resources) for agent in agents]
        held = held_names(resources)
        return Stages(
            first_state=layout.first_state,
            width=layout.width,
            steps=[own.get(step, usual) for step in range(horizon)],
            use=layout.amounts(uses, per_step_names(resources)),
            consumed=layout.amounts(uses, consumable_names(resources)),
            needs=layout.amounts([agent._held(resources) for agent in agents] if held else [], held),
            final=np.where(layout.is_terminal, 0.0, layout.final),
            discount=np.array([agent.mdp.discount for agent in agents], float),
            arrives=np.array([agent.arrives for agent in agents], np.intp),
            leaves=np.array([horizon if agent.leaves is None else agent.leaves for agent in agents], np.intp),
        )

    @property
    def horizon(self) -> int:
        return len(self.steps)

    @property
    def states(self) -> int:
        return len(self.final)

    @cached_property
    def state_block(self) -> Ints:
        return owners(self.first_state)

    @cached_property
    def rounding(self) -> float:
        """A limit on the error of one step's arithmetic, as a share of the sizes of its terms."""
        matrices = (self.use, self.consumed, *(stage.moves for stage in set(self.steps)))
        terms = max(int(np.diff(each.indptr).max(initial=0)) for each in matrices)
        return UNIT_ROUNDOFF * (2 * DATA_ROUNDINGS + 4 * terms + self.horizon * bool((self.discount < 1).any()))

    @cached_property
    def largest_amounts(self) -> tuple[Floats, Floats]:
        """The most that one pair takes of each per-step resource, and of each consumable."""
        per_step, consumed = np.zeros(self.use.shape[1]), np.zeros(self.consumed.shape[1])
        np.maximum.at(per_step, self.use.indices, abs(self.use.data))
        np.maximum.at(consumed, self.consumed.indices, abs(self.consumed.data))
        return per_step, consumed

    def weight(self, step: int) -> Floats | None:
        """By state, the discount to the power of the step. None if nothing is discounted."""
        return (self.discount**step)[self.state_block] if self._is_discounted else None

    def states_of(self, blocks: Ints) -> Ints:
        return spans(self.first_state[blocks], np.diff(self.first_state)[blocks])

    # Backward induction

    def action_values(self, step: int, prices: StepPrices, ahead: Floats, margin: float = 0.0) -> Floats:
        """Rank × state: each pair's reward less its price, plus the values `ahead` of where it leads.

        Each term is raised by the share `margin` of its size. With `rounding` as the margin, these are upper bounds.
        """
        stage = self.steps[step]
        gain = stage.raised_reward(margin) if margin else stage.reward
        if prices.consumables.any():
            gain = gain - self.consumed @ prices.consumables + margin * (abs(self.consumed) @ prices.consumables)
        gain = gain.reshape(self.width, -1)
        if (weight := self.weight(step)) is not None:
            # A discount of zero must not turn a missing pair into a number.
            gain = np.multiply(gain, weight, out=np.full(gain.shape, -np.inf), where=gain > -np.inf)
        values = stage.moves @ (ahead * (1 + np.copysign(margin, ahead)) if margin else ahead)
        if prices.per_step[step].any():
            values -= self.use @ (prices.per_step[step] * (1 - margin))
        values += gain.ravel()
        return np.asarray(values.reshape(self.width, -1))

    def backward(self, prices: StepPrices, margin: float = 0.0, policy: Ranks | None = None) -> Floats:
        """The best value of each state in each step, the horizon included. A dead end has minus infinity.

        The best ranks are written to `policy`, if that is given. Of equal pairs, the first is best. Outside a block's
        own steps neither means anything.
        """
        values = np.zeros((self.horizon + 1, self.states))
        for step in range(self.horizon, -1, -1):
            if step < self.horizon:
                options = self.action_values(step, prices, values[step + 1], margin)
                options.max(axis=0, out=values[step])
                if policy is not None:
                    policy[step] = _first_best(options, values[step], policy.dtype)
            leaving = self._leaving.get(step)
            if leaving is not None:
                values[step, leaving] = self._final_values[leaving] + margin * abs(self._final_values[leaving])
        return values

    def best_policy(self, prices: StepPrices) -> tuple[Ranks, Floats]:
        """With its values."""
        policy = np.zeros((self.horizon, self.states), self.rank_type)
        return policy, self.backward(prices, policy=policy)

    @property
    def rank_type(self) -> np.dtype[np.unsignedinteger]:
        return np.min_scalar_type(self.width)

    def on_arrival(self, values: Floats) -> Floats:
        """By state, its value in the step in which its block arrives."""
        return np.asarray(values[self.arrives[self.state_block], np.arange(self.states)])

    def free_prices(self) -> StepPrices:
        return StepPrices(np.zeros((self.horizon, self.use.shape[1])), np.zeros(self.consumed.shape[1]))

    # The forward flow

    def forward(self, policy: Ranks | Floats, start: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each step: the expected visits to each pair, and by state the `final` rewards that are earned after it.

        `policy` has ranks, or chances by step, rank and state. `start` is by state, and may count many agents.
        Visits are not discounted, and the final rewards are.
        """
        present, every, nothing = np.zeros(self.states), np.arange(self.states), np.zeros(self.states)
        for step, stage in enumerate(self.steps):
            if (arriving := self._arriving.get(step)) is not None:
                present[arriving] = start[arriving]
            if policy.ndim == 3:
                visits = (policy[step] * present).ravel()
            else:
                visits = np.zeros(len(stage.reward))
                visits[policy[step].astype(np.intp) * self.states + every] = present
            present, earned = stage.arrivals @ visits, nothing
            if (leaving := self._leaving.get(step + 1)) is not None:
                earned = np.zeros(self.states)
                earned[leaving] = present[leaving] * self._final_values[leaving]
                present[leaving] = 0
            yield visits, earned

    # Other sets of MDPs

    def select(self, blocks: Ints) -> Stages:
        """These blocks, which may repeat."""
        states, sizes = self.states_of(blocks), np.diff(self.first_state)[blocks]
        first_state = offsets(sizes)
        pairs = (np.arange(self.width)[:, None] * self.states + states).ravel()
        shift = np.tile((first_state[:-1] - self.first_state[blocks]).repeat(sizes), self.width)

        def selected(stage: Stage) -> Stage:
            moves = stage.moves
            counts = moves.indptr[pairs + 1] - moves.indptr[pairs]
            entries = spans(moves.indptr[pairs].astype(np.intp), counts)
            successors = moves.indices[entries] + shift.repeat(counts)
            matrix = _moves(moves.data[entries], successors, counts, len(states))
            return Stage(matrix, stage.move_reward[entries], stage.reward[pairs])

        return Stages(
            first_state=first_state,
            width=self.width,
            steps=self._each_stage(selected),
            use=self.use[pairs],
            consumed=self.consumed[pairs],
            needs=self.needs[pairs],
            final=self.final[states],
            discount=self.discount[blocks],
            arrives=self.arrives[blocks],
            leaves=self.leaves[blocks],
        )

    def without(self, pairs: Bools) -> Stages:
        """The same MDPs, in which these pairs never exist."""
        steps = self._each_stage(lambda stage: replace(stage, reward=np.where(pairs, -np.inf, stage.reward)))
        return replace(self, steps=steps)

    def holding(self, bundles: Floats) -> Stages:
        """The same MDPs without the pairs that need more than is held, by block and held resource."""
        pair = owners(self.needs.indptr)
        held = bundles[self.state_block[pair % self.states], self.needs.indices]
        closed = np.zeros(self.width * self.states, bool)
        closed[pair[self.needs.data > held * SUPPLY_ROOM]] = True
        return self.without(closed) if closed.any() else self

    def within(self, limits: Floats) -> Stages:
        """The same MDPs without the pairs that use more than a limit, by step and per-step resource."""
        limits = limits * SUPPLY_ROOM
        entry_pair, changed, steps = owners(self.use.indptr), dict[tuple[Stage, bytes], Stage](), list(self.steps)
        for step in np.flatnonzero((limits < self.largest_amounts[0]).any(axis=1)).tolist():
            stage, closed = steps[step], entry_pair[self.use.data > limits[step][self.use.indices]]
            if (key := (stage, closed.tobytes())) not in changed:
                changed[key] = replace(stage, reward=stage.reward.copy())
                changed[key].reward[closed] = -np.inf
            steps[step] = changed[key]
        return replace(self, steps=steps)

    def _each_stage(self, change: Callable[[Stage], Stage]) -> list[Stage]:
        changed = {stage: change(stage) for stage in set(self.steps)}
        return [changed[stage] for stage in self.steps]

    @cached_property
    def _is_discounted(self) -> bool:
        return bool((self.discount < 1).any())

    @cached_property
    def _final_values(self) -> Floats:
        return np.asarray(self.final * (self.discount**self.leaves)[self.state_block])

    @cached_property
    def _arriving(self) -> dict[int, Ints]:
        return self._states_by(self.arrives)

    @cached_property
    def _leaving(self) -> dict[int, Ints]:
        return self._states_by(self.leaves)

    def _states_by(self, steps: Ints) -> dict[int, Ints]:
        return {step: self.states_of(np.flatnonzero(steps == step)) for step in np.unique(steps).tolist()}


def per_step_names(resources: Mapping[str, Resource]) -> list[str]:
    return [name for name, resource in resources.items() if resource.per_step]


def consumable_names(resources: Mapping[str, Resource]) -> list[str]:
    return [name for name, resource in resources.items() if resource.consumable and not resource.per_step]


def held_names(resources: Mapping[str, Resource]) -> list[str]:
    return [name for name, resource in resources.items() if not (resource.consumable or resource.per_step)]


def supplies(resources: Mapping[str, Resource], horizon: int) -> Floats:
    """Step × per-step resource."""
    rows = [np.broadcast_to(resources[name].supply, horizon) for name in per_step_names(resources)]
    return np.array(rows, float).reshape(-1, horizon).T


def starts(agents: Sequence[Agent]) -> Floats:
    """The chances of starting in each state, with a block for each agent."""
    chances: list[Floats | list[float]] = []
    for agent in agents:
        start, total = agent.mdp.start, sum(agent.mdp.start.values())
        chances += [agent.mdp._start_chances(), [start.get(name, 0.0) / total for name in agent.mdp.terminal]]
    return np.concatenate(chances).astype(float)


def padded_pairs(agents: Sequence[Agent]) -> Ints:
    """Where the agents' own pairs, laid end to end, are in `Stages.of` those agents."""
    return _Layout(agents).pairs


class _Layout:
    """How the agents' own numbers for states and pairs become those of their blocks."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self._mdps = mdps = [agent.mdp for agent in agents]
        acting = np.array([len(mdp.states) for mdp in mdps])
        self.first_state = offsets(acting + [len(mdp.terminal) for mdp in mdps])
        self._first_pair = offsets([len(mdp.pair_action) for mdp in mdps])
        self._states = int(self.first_state[-1])
        self._block = owners(self.first_state)
        self.is_terminal: Bools = np.arange(self._states) >= (self.first_state[:-1] + acting)[self._block]
        self.final = np.zeros(self._states)
        for first, agent in zip(self.first_state.tolist(), agents, strict=False):
            if agent.final:
                final = agent._final()
                self.final[first : first + len(final)] = final
        state = np.concatenate([mdp._pair_state for mdp in mdps]) + self.first_state[owners(self._first_pair)]
        rank = np.arange(len(state)) - state.searchsorted(state)
        self.width = int(rank.max()) + 1
        self.pairs: Ints = rank * self._states + state

    def stage(self, step: int | None) -> Stage:
        outcomes = [outcomes_of(mdp, step) for mdp in self._mdps]
        block = owners(offsets([len(each.pair) for each in outcomes]))
        pair, successor, chance, reward = map(np.concatenate, zip(*outcomes, strict=True))
        pair, successor = self.pairs[pair + self._first_pair[block]], successor + self.first_state[block]
        if self.final[self.is_terminal].any():
            discount = np.array([mdp.discount for mdp in self._mdps])
            reward = reward + discount[block] * (self.final * self.is_terminal)[successor]
        ends = np.flatnonzero(self.is_terminal)
        pair, successor = np.append(pair, ends), np.append(successor, ends)
        chance, reward = np.append(chance, np.ones(len(ends))), np.append(reward, np.zeros(len(ends)))

        possible = np.flatnonzero(chance > 0)
        order = possible[pair[possible].argsort(kind="stable")]
        counts = np.bincount(pair[order], minlength=self.width * self._states)
        expected = np.where(counts > 0, sum_by(pair, chance * reward, len(counts)), -np.inf)
        return Stage(_moves(chance[order], successor[order], counts, self._states), reward[order], expected)

    def amounts(self, uses: Sequence[Mapping[str, Floats]], names: Sequence[str]) -> Sparse:
        """Pair × name."""
        column = {name: at for at, name in enumerate(names)}
        listed = [(at, column[name], own[name]) for at, own in enumerate(uses) for name in own if name in column]
        block, link = (np.array([each[part] for each in listed], np.intp) for part in (0, 1))
        amount = np.concatenate([np.zeros(0), *(each[2] for each in listed)])
        lengths = np.diff(self._first_pair)[block]
        pair, taken = self.pairs[spans(self._first_pair[block], lengths)], amount != 0
        entries = amount[taken], (pair[taken], link.repeat(lengths)[taken])
        return sp.csr_array(entries, (self.width * self._states, len(names)))


def _moves(chances: Floats, successors: Ints, counts: Ints, states: int) -> Sparse:
    """Narrow indices make the products quicker."""
    index = np.int32 if max(len(chances), len(counts)) < 2**31 else np.intp
    return sp.csr_array((chances, successors.astype(index), offsets(counts).astype(index)), (len(counts), states))


def _first_best(options: Floats, best: Floats, kind: np.dtype[np.unsignedinteger]) -> Ranks:
    if len(options) > _MOST_RANKS_COMPARED:
        return np.asarray(options.argmax(axis=0).astype(kind))
    rank, is_later = np.zeros(len(best), kind), np.ones(len(best), bool)
    for row in options[:-1]:
        is_later &= row < best
        rank += is_later
    return rank
