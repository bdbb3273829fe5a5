"""Policies over `Stages`, in the user's own names."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from distmech.auction.model import Agent, StepPolicy
from distmech.auction.periods.stages import Stages
from distmech.core.arrays import Floats

_Table = Mapping[str, Mapping[str, float]]


class StepTables:
    """Equal tables are made once and shared. A large fleet has few different ones, and they would fill the memory."""

    def __init__(self) -> None:
        self._known: dict[Hashable, dict[bytes, _Table]] = {}

    def policies(self, agents: Sequence[Agent], stages: Stages, chances: Floats) -> Iterator[StepPolicy]:
        """`chances` is step × rank × state, with a block for each agent. A state without any is left out."""
        taken = (chances > 0).sum(axis=1)
        ranks = np.where(taken > 0, chances.argmax(axis=1), stages.width).astype(stages.rank_type)
        rows, size = [row.tobytes() for row in ranks], ranks.itemsize
        is_random = np.logical_or.reduceat(taken > 1, stages.first_state[:-1], axis=1).T.tolist()
        for block, (agent, first) in enumerate(zip(agents, stages.first_state.tolist(), strict=False)):
            mdp, last = agent.mdp, first + len(agent.mdp.states)
            names = mdp.states, mdp.actions, mdp.pair_action.tobytes(), mdp._first_pair.tobytes(), stages.width
            known = self._known.setdefault(names, {})
            tables: list[_Table] = [{}] * stages.horizon
            for step in range(agent.arrives, agent.leaves or stages.horizon):
                key = rows[step][first * size : last * size]
                if is_random[block][step]:
                    tables[step] = _table(agent, chances[step, :, first:last])
                else:
                    if key not in known:
                        known[key] = _table(agent, chances[step, :, first:last])
                    tables[step] = known[key]
            yield StepPolicy(tables)


def _table(agent: Agent, chances: Floats) -> _Table:
    mdp, table = agent.mdp, dict[str, dict[str, float]]()
    state, rank = chances.T.nonzero()
    actions = mdp.pair_action[mdp._first_pair[state] + rank]
    for own, action, chance in zip(state.tolist(), actions.tolist(), chances[rank, state].tolist(), strict=True):
        table.setdefault(mdp.states[own], {})[mdp.actions[action]] = 1 if chance == 1 else chance
    return table
