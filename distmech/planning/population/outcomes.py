"""A played policy, under the user's own names."""

from __future__ import annotations

import itertools

import numpy as np

from distmech.core.arrays import Floats
from distmech.planning.population.arrays import Played, PopulationArrays
from distmech.planning.population.model import Population, PopulationOutcome


def outcomes(model: Population, played: Played) -> dict[str, PopulationOutcome]:
    arrays, found = model._tables, {}
    policy, present = _completed(arrays, played), arrays.totals(played.flow)
    earned = arrays.totals((played.flow * played.reward).sum(axis=0))
    for (name, each), (first, stop) in zip(model.types.items(), itertools.pairwise(arrays.first_state), strict=True):
        pairs = slice(arrays.first_pair[first], arrays.first_pair[stop])
        actions, steps = np.array(each.actions, object)[arrays.pair_action[pairs]], []
        for chances in policy[:, pairs]:
            taken = np.flatnonzero(chances)
            choices = zip(actions[taken].tolist(), chances[taken].tolist(), strict=True)
            lengths = np.bincount(arrays.pair_state[pairs][taken] - first).tolist()
            steps.append(
                {state: dict(itertools.islice(choices, n)) for state, n in zip(each.states, lengths, strict=True)}
            )
        occupancy = [
            {state: agents for state, agents in zip(each.states, row, strict=True) if agents}
            for row in present[:, first:stop].tolist()
        ]
        value = float(earned[first:stop].sum()) + 0.0
        found[name] = PopulationOutcome(size=each.size, value=value, policy=tuple(steps), occupancy=tuple(occupancy))
    return found


def _completed(arrays: PopulationArrays, played: Played) -> Floats:
    """In a state where nobody is expected, the policy takes what is best for one who strays there."""
    policy, empty = played.policy.copy(), arrays.totals(played.flow) == 0
    values = np.zeros(len(arrays.start))
    for step in reversed(range(arrays.horizon)):
        worth = played.reward[step] + (arrays.moves @ values)[played.move[step]]
        policy[step, empty[step, arrays.pair_state]] = 0
        policy[step, arrays.best_pairs(worth)[empty[step]]] = 1
        values = arrays.totals(policy[step] * worth)
    return policy


def upper_sides(model: Population, played: Played) -> tuple[tuple[int, int, str], ...]:
    return tuple(sorted(itertools.compress(model._stepped_moves(), played.upper.tolist())))
