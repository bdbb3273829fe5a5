"""Many draws at once: from the rows of a matrix of probabilities, and from an MDP under a tabular policy."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, last_at_most, owners
from distmech.core.errors import InputError, quoted
from distmech.mdp.model import MDP, PROBABILITY_TOLERANCE, outcomes_of, pair_keys
from distmech.mdp.viability import reached_states


class RowSampler:
    """Draws a column from each of the given rows of a matrix, dense or sparse, by bisection within the row.

    Weights are scaled to sum to 1 in each row. A row with no weight must not be drawn from.
    """

    def __init__(self, weights: Floats | Sparse) -> None:
        matrix = sp.csr_array(weights, dtype=float, copy=True)
        matrix.eliminate_zeros()
        first = matrix.indptr.astype(np.intp)
        row = owners(first)
        chances = matrix.data / np.bincount(row, matrix.data)[row]
        before = chances.cumsum() - chances
        self._before = before - before[first[row]]
        self._first, self._last = first[:-1], first[1:] - 1
        self._columns = matrix.indices.astype(np.intp)
        self._longest = int(np.diff(first).max(initial=1))

    @classmethod
    def grouped(cls, row: Ints, weights: Floats, rows: int) -> RowSampler:
        """A sampler of entries that each belong to one `row`. It draws an entry's position."""
        return cls(sp.csr_array((weights, (row, np.arange(len(row)))), (rows, len(row))))

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """One column for each of `rows`, which may have any shape."""
        at = self._first.take(rows)
        if self._longest > 1:
            at = last_at_most(self._before, at, self._last.take(rows), random.random(at.shape), self._longest)
        return np.asarray(self._columns.take(at))


def draw_from(chances: Floats, runs: int, random: np.random.Generator) -> Ints:
    """An index for each run, from one distribution."""
    return random.choice(len(chances), runs, p=chances / chances.sum())


def start_of(mdp: MDP) -> Floats:
    """The chance of starting in each state, the terminal ones too."""
    chances = np.array([mdp.start.get(name, 0.0) for name in (*mdp.states, *mdp.terminal)])
    return np.asarray(chances / chances.sum())


def pair_chances(mdp: MDP, policy: Mapping[str, Mapping[str, float]], *, partial: bool = False) -> Floats:
    """A policy `{state: {action: probability}}` as a chance for each pair. One that does not fit raises InputError.

    A `partial` policy may leave out states that it never reaches, which are given their first action.
    """
    states = {name: number for number, name in enumerate(mdp.states)}
    actions = {name: number for number, name in enumerate(mdp.actions)}
    for state in policy:
        if state not in states:
            hint = "; give the same --horizon as to `solve`" if "@" in state and state[-1].isdigit() else ""
            raise InputError(f"the policy acts in state {quoted(state)}, where the scenario has no action{hint}")
    entries = [(state, action, chance) for state, row in policy.items() for action, chance in row.items()]

    def key_of(state: str, action: str) -> int:
        """As in `pair_keys`. No pair has the key of an unknown action."""
        return states[state] * len(actions) + actions[action] if action in actions else -1

    wanted = np.array([key_of(state, action) for state, action, _ in entries], np.intp)
    keys = pair_keys(mdp)
    pairs = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    if (absent := keys[pairs] != wanted).any():
        state, action, _ = entries[int(absent.argmax())]
        raise InputError(
            f"the policy takes action {quoted(action)} in state {quoted(state)}, and the scenario has none"
        )
    chances = np.zeros(len(keys))
    chances[pairs] = [chance for _, _, chance in entries]
    if partial:
        omitted = np.array([state not in policy for state in mdp.states])
        chances[mdp.flow.first_pair[:-1][omitted & ~reached_states(mdp.flow, chances > 0)]] = 1
    total = np.bincount(mdp.flow.pair_state, chances.clip(min=0))
    if (wrong := abs(total - 1) > PROBABILITY_TOLERANCE).any():
        at = int(wrong.argmax())
        fault = f"has probabilities that sum to {total[at]:.10g}" if total[at] else "has no action"
        raise InputError(f"the policy {fault} in state {quoted(mdp.states[at])}")
    return np.asarray(chances.clip(min=0) / total[mdp.flow.pair_state])


class MDPSampler:
    """Many runs of one MDP. A state of `len(mdp.states)` or more is terminal."""

    def __init__(self, mdp: MDP) -> None:
        self._outcomes, self._start = outcomes_of(mdp), start_of(mdp)
        self._sampler = RowSampler.grouped(self._outcomes.pair, self._outcomes.chance, len(mdp.pair_action))

    def begin(self, runs: int, random: np.random.Generator) -> Ints:
        """A first state for each run."""
        return draw_from(self._start, runs, random)

    def step(self, pairs: Ints, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The next state and the reward, undiscounted, after each of these state-action pairs."""
        drawn = self._sampler.draw(pairs, random)
        return self._outcomes.next[drawn], self._outcomes.reward[drawn]
