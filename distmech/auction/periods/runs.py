"""Many runs of a weakly coupled MDP at once, under any rule that chooses the agents' actions.

Arrays are run × column, as `AgentColumns` lays them out. The same generator gives every rule the same luck: an agent
draws the same number in a step whatever it does, and a rule's own draws come from a stream of their own.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.stages import Stage, padded_pairs
from distmech.core.arrays import Bools, Floats, Ints, offsets, owners, sum_by
from distmech.core.errors import MISMATCH, InputError, quoted
from distmech.output.sampling import RowSampler

PolicyTable = Mapping[str, Mapping[str, float]]


class Situation(NamedTuple):
    """What a rule sees in one step."""

    step: int
    state: Ints
    number: Ints
    """How many agents each column has. It is 0 while they are away. A counted state has them all in its first
    column."""
    left: Floats
    """Run × consumable: what is left of the stocks."""


class StepRule(Protocol):
    def __call__(self, situation: Situation, random: np.random.Generator) -> tuple[Ints, Ints]:
        """The rank of each column's action, and the numbers of agents, with a counted state's spread over its ranks."""


class PlayedStep(NamedTuple):
    step: int
    pair: Ints
    number: Ints
    """How many agents took that pair."""
    reward: Floats
    """What they earned, discounted to step 0, with any `final` reward on leaving."""
    use: Floats
    """Run × resource, not discounted."""


def play(
    coupled: CoupledMDP, rule: StepRule, runs: int, random: np.random.Generator, steps: int | None = None
) -> Iterator[PlayedStep]:
    """Each step of so many runs. Without a horizon, `steps` says how many."""
    stages, columns = coupled.stages, coupled.columns
    for_singles, for_counted, for_rule = random.spawn(3)
    singles, counts = _draw_starts(coupled, runs, for_singles, for_counted)
    left = np.tile(coupled.stocks, (runs, 1))
    discount, leaves = stages.discount[columns.block], stages.leaves[columns.block]
    samplers: dict[Stage, _StageSampler] = {}
    for step in range(min(filter(None, [steps, coupled.horizon]))):
        stage = stages.steps[coupled.stage_number(step)]
        if stage not in samplers:
            samplers[stage] = _StageSampler(coupled, stage)
        state, number = columns.arrange(singles, counts)
        present = coupled.present(step)[columns.block]
        rank, number = rule(Situation(step, state, number * present, left), for_rule)
        pair = rank * stages.states + state
        use = (coupled.use.take(pair, axis=1) * number).sum(axis=2).T
        left = left - use[:, coupled.per_step :]

        own = slice(columns.singles)
        moved, reward = samplers[stage].move_singles(pair[:, own], present[own], for_singles)
        singles = np.where(present[own], moved, singles)
        if len(columns.counted):
            arrived, earned = samplers[stage].move_counted(number[:, columns.singles :], for_counted)
            counts = np.where(present[columns.singles :: columns.width], arrived, counts)
            reward = np.hstack([reward, earned])
        if coupled.horizon is not None and (leaving := leaves == step + 1).any():
            state, staying = columns.arrange(singles, counts)
            reward += discount * leaving * staying * stages.final[state]
        yield PlayedStep(step, pair, number, reward * discount**step, use)


def mean_visits(coupled: CoupledMDP, played: PlayedStep) -> Floats:
    """Rank × state: how many agents took each pair, on average over the runs."""
    visits = sum_by(played.pair.ravel(), played.number.ravel(), coupled.use.shape[1])
    return visits.reshape(coupled.stages.width, -1) / len(played.pair)


class OwnPolicies:
    """The rule by which each agent follows a policy of its own, whatever the others do."""

    def __init__(self, coupled: CoupledMDP, chances: Floats) -> None:
        """`chances` is step × rank × state. Its last step repeats."""
        self._columns, self.chances = coupled.columns, chances

    def __call__(self, situation: Situation, random: np.random.Generator) -> tuple[Ints, Ints]:
        columns, chances = self._columns, self.chances[min(situation.step, len(self.chances) - 1)]
        rank, number = np.empty_like(situation.state), situation.number.copy()
        states = situation.state[:, : columns.singles]
        rank[:, : columns.singles] = rank_at(chances.take(states, axis=1), random.random(states.shape))
        rank[:, columns.singles :] = columns.fixed_rank
        drawn = _multinomial(columns.by_state(number)[:, :, 0], chances[:, columns.counted].T, random)
        number[:, columns.singles :] = drawn.reshape(len(rank), -1)
        return rank, number


def rank_at(chances: Floats, quantile: Floats) -> Ints:
    """The rank at each quantile from 0 up to 1, with the ranks along the first axis of `chances`."""
    below = chances.cumsum(axis=0)
    return np.asarray((below[:-1] <= quantile * below[-1]).sum(axis=0))


def policy_chances(coupled: CoupledMDP, policies: Sequence[Sequence[PolicyTable]]) -> Floats:
    """Step × rank × state, from each class's policy by step. A state that is left out takes its first open pair."""
    stages, agents = coupled.stages, coupled.classes.agents
    chances = np.zeros((stages.horizon, stages.width * stages.states))
    padded, first_pair = padded_pairs(agents), offsets([len(agent.mdp.pair_action) for agent in agents])
    numbered: dict[Hashable, tuple[dict[tuple[str, str], int], dict[int, Floats]]] = {}
    for block, (agent, policy) in enumerate(zip(agents, policies, strict=True)):
        mdp = agent.mdp
        # Agents with the same names for their pairs often share their tables too.
        if (names := (mdp.states, mdp.actions, mdp._pair_state.tobytes(), mdp.pair_action.tobytes())) not in numbered:
            own = zip(mdp._pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
            numbered[names] = (
                {(mdp.states[state], mdp.actions[action]): at for at, (state, action) in enumerate(own)},
                {},
            )
        pairs, known = numbered[names]
        for table in policy:
            if id(table) not in known:
                known[id(table)] = _by_pair(table, pairs)
        chances[: len(policy), padded[first_pair[block] : first_pair[block + 1]]] = [known[id(each)] for each in policy]
    by_rank = chances.reshape(stages.horizon, stages.width, -1)
    for stage, own_chances in zip(stages.steps, by_rank, strict=True):
        omitted = np.flatnonzero(own_chances.sum(axis=0) == 0)
        own_chances[(stage.reward.reshape(stages.width, -1)[:, omitted] > -np.inf).argmax(axis=0), omitted] = 1
    return by_rank


def _by_pair(table: PolicyTable, pairs: Mapping[tuple[str, str], int]) -> Floats:
    chances = np.zeros(len(pairs))
    for state, row in table.items():
        for action, chance in row.items():
            if (state, action) not in pairs:
                cause = f"a policy takes action {quoted(action)} in state {quoted(state)}, and the scenario has none"
                raise InputError(cause, MISMATCH)
            chances[pairs[state, action]] = chance
    return chances


def _multinomial(number: Ints, weights: Floats, random: np.random.Generator) -> Ints:
    """Spreads each number over the last axis of `weights`. An outcome with no weight never gets any."""
    drawn = np.zeros((*number.shape, weights.shape[-1]), np.intp)
    to_come = np.flip(np.flip(weights, -1).cumsum(axis=-1), -1)
    shares = np.divide(weights, to_come, out=np.zeros(weights.shape), where=to_come > 0)
    for outcome in range(weights.shape[-1]):
        drawn[..., outcome] = random.binomial(number, shares[..., outcome])
        number = number - drawn[..., outcome]
    return drawn


def _draw_starts(
    coupled: CoupledMDP, runs: int, for_singles: np.random.Generator, for_counted: np.random.Generator
) -> tuple[Ints, Ints]:
    stages, columns = coupled.stages, coupled.columns
    sampler = RowSampler.grouped(stages.state_block, coupled.start, len(stages.leaves))
    singles = sampler.draw(np.tile(columns.block[: columns.singles], (runs, 1)), for_singles)
    blocks, row = np.unique(stages.state_block[columns.counted], return_inverse=True)
    place = columns.counted - stages.first_state[blocks][row]
    chances = np.zeros((len(blocks), place.max(initial=0) + 1))
    chances[row, place] = coupled.start[columns.counted]
    drawn = _multinomial(np.tile(coupled.classes.counts[blocks], (runs, 1)), chances, for_counted)
    return singles, drawn[:, row, place]


class _StageSampler:
    """Draws what follows the pairs of one stage."""

    def __init__(self, coupled: CoupledMDP, stage: Stage) -> None:
        moves, columns = stage.moves, coupled.columns
        first = moves.indptr.astype(np.intp)
        self._stage, self._lengths = stage, np.diff(first)
        self._sampler = RowSampler.grouped(owners(first), moves.data, len(self._lengths))
        self._any_pair = int(self._lengths.argmax())
        # The entries of the counted columns' pairs, padded to the longest.
        pairs = columns.fixed_rank * coupled.stages.states + columns.counted.repeat(columns.width)
        place = np.arange(self._lengths[pairs].max(initial=1))
        is_real = place < self._lengths[pairs, None]
        entries = np.where(is_real, first[pairs, None] + place, 0)
        self._chances, self._rewards = moves.data[entries] * is_real, stage.move_reward[entries]
        self._next = columns.counted.searchsorted(moves.indices[entries]) * is_real
        self._states = len(columns.counted)

    def move_singles(self, pair: Ints, present: Bools, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The next states and the rewards."""
        entry = self._sampler.draw(np.where(present, pair, self._any_pair), random)
        return self._stage.moves.indices.take(entry), self._stage.move_reward.take(entry) * present

    def move_counted(self, number: Ints, random: np.random.Generator) -> tuple[Ints, Floats]:
        """How many are in each counted state next, and each column's reward."""
        drawn, runs = _multinomial(number, self._chances, random), len(number)
        cell = np.arange(runs)[:, None, None] * self._states + self._next
        arrived = sum_by(cell.ravel(), drawn.ravel(), runs * self._states).astype(np.intp)
        return arrived.reshape(runs, -1), (drawn * self._rewards).sum(axis=2)
