"""An MDP as it is played, and a tabular policy as a chance for each of its pairs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, quoted
from distmech.mdp.model import MDP, PROBABILITY_TOLERANCE
from distmech.mdp.outcomes import outcomes_of as outcomes_of
from distmech.mdp.outcomes import pair_keys
from distmech.mdp.viability import reached_states
from distmech.output.sampling import Lottery, draw_from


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


class Dynamics:
    """Many runs of one MDP. A state of `len(mdp.states)` or more is terminal."""

    def __init__(self, mdp: MDP) -> None:
        self._outcomes, self._start = outcomes_of(mdp), start_of(mdp)
        self._lottery = Lottery.grouped(self._outcomes.pair, self._outcomes.chance, len(mdp.pair_action))

    def begin(self, runs: int, random: np.random.Generator) -> Ints:
        """A first state for each run."""
        return draw_from(self._start, runs, random)

    def step(self, pairs: Ints, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The next state and the reward, undiscounted, after each of these state-action pairs."""
        drawn = self._lottery.draw(pairs, random)
        return self._outcomes.next[drawn], self._outcomes.reward[drawn]
