"""An MDP as it is played: each outcome with its own reward, where a `Flow` keeps only the expected one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distmech.model.arrays import Floats, Ints
from distmech.model.errors import InputError, quoted
from distmech.model.mdp import MDP, PROBABILITY_TOLERANCE
from distmech.simulation.sampling import Lottery, draw_from


class Outcomes(NamedTuple):
    """What may follow each state-action pair. Terminal states are numbered after the others."""

    pair: Ints
    next: Ints
    chance: Floats
    reward: Floats


def outcomes_of(mdp: MDP) -> Outcomes:
    """The MDP's rows, with those that `idle` adds."""
    state, action, successor, chance, reward = mdp._rows
    pair = _keys(mdp).searchsorted(state * len(mdp.actions) + action)
    if mdp.idle is not None:
        idling = np.flatnonzero(mdp.pair_action == len(mdp.actions) - 1)
        pair, successor = np.append(pair, idling), np.append(successor, mdp.flow.pair_state[idling])
        chance, reward = np.append(chance, np.ones(len(idling))), np.append(reward, np.full(len(idling), mdp.idle))
    return Outcomes(pair, successor, chance / np.bincount(pair, chance)[pair], reward)


def start_of(mdp: MDP) -> Floats:
    """The chance of starting in each state, the terminal ones too."""
    chances = np.array([mdp.start.get(name, 0.0) for name in (*mdp.states, *mdp.terminal)])
    return np.asarray(chances / chances.sum())


def pair_chances(mdp: MDP, policy: Mapping[str, Mapping[str, float]]) -> Floats:
    """A policy `{state: {action: probability}}` as a chance for each pair. One that does not fit raises InputError."""
    states = {name: number for number, name in enumerate(mdp.states)}
    actions = {name: number for number, name in enumerate(mdp.actions)}
    if (stranger := next((state for state in policy if state not in states), None)) is not None:
        raise InputError(f"the policy acts in state {quoted(stranger)}, where the scenario has no action")
    entries = [(state, action, chance) for state, row in policy.items() for action, chance in row.items()]
    wanted = np.array([states[s] * len(actions) + actions[a] if a in actions else -1 for s, a, _ in entries], np.intp)
    keys = _keys(mdp)
    pairs = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    if (absent := keys[pairs] != wanted).any():
        state, action, _ = entries[int(absent.argmax())]
        raise InputError(
            f"the policy takes action {quoted(action)} in state {quoted(state)}, and the scenario has none"
        )
    chances = np.zeros(len(keys))
    chances[pairs] = [chance for _, _, chance in entries]
    total = np.bincount(mdp.flow.pair_state, chances.clip(min=0))
    if (wrong := abs(total - 1) > PROBABILITY_TOLERANCE).any():
        at = int(wrong.argmax())
        fault = f"has probabilities that sum to {total[at]:.10g}" if total[at] else "has no action"
        raise InputError(f"the policy {fault} in state {quoted(mdp.states[at])}")
    return np.asarray(chances.clip(min=0) / total[mdp.flow.pair_state])


def _keys(mdp: MDP) -> Ints:
    return mdp.flow.pair_state * len(mdp.actions) + mdp.pair_action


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
