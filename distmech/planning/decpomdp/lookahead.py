"""Upper bounds on what a joint action can lead to, from a belief about the state.

They are the values of a team that shares its observations one step late (Oliehoek, Spaan and Vlassis 2008), for as
many steps ahead as is affordable. Beyond those, the team is also told the state one step late.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.decpomdp.occupancy import after_each_action, by_action
from distmech.planning.sequence_form import fingerprints, same_beliefs

_AFFORDABLE = 8_000_000
"""The entries of the beliefs that are reached from the start, which set how far the lookahead goes."""
_CHUNK = 1_000_000
"""The entries that are worked on at once, between two looks at the clock."""
_MOST_RULES = 130
"""With more rules than this for each agent, a step's game is bounded and not solved."""
_MOST_KEPT = 50_000_000
"""The cached numbers, at which the cache is emptied: some 400 MB."""
_ENTRY_OVERHEAD = 30
"""What Python's objects take for one cached belief, counted in numbers."""


class Lookahead:
    """Joint actions are numbered with the second agent's counting fastest."""

    def __init__(self, model: DecPOMDP, horizon: int, tick: Callable[[], None]) -> None:
        self._model, self._tick = model, tick
        states = len(model.states)
        self.rewards = model.rewards.reshape(-1, states).T.copy()
        self._sensing = model.sensing.reshape(self.rewards.shape[1], states, -1)
        self._known: dict[tuple[int, int], dict[bytes, Floats]] = {}
        """Each entry is a belief, and then its bounds."""
        self._kept = 0
        self._by_state = [0 * self.rewards, self.rewards]
        self._depth = self._affordable_depth(horizon)
        while len(self._by_state) <= horizon - self._depth:
            self._by_state.append(self._told_late(self._by_state[-1]))

    def bounds(self, beliefs: Floats, left: int, depth: int | None = None) -> Floats:
        """By belief and joint action, with `left` steps to go."""
        depth = min(self._depth if depth is None else depth, left - 1)
        if not depth:
            return beliefs @ self._by_state[left]
        if self._kept > _MOST_KEPT:
            self._known, self._kept = {}, 0
        known, keys = self._known.setdefault((left, depth), {}), fingerprints(beliefs)

        def worked_out(some: Floats) -> Floats:
            return self._backed_up(some, lambda then: self.bounds(then, left - 1, depth - 1))

        if new := {key: at for at, key in enumerate(keys) if key not in known}:
            some = beliefs[list(new.values())]
            known.update(zip(new, np.hstack([some, worked_out(some)]), strict=True))
            self._kept += len(new) * (2 * self.rewards.shape[0] + self.rewards.shape[1] + _ENTRY_OVERHEAD)
        entries, states = np.array([known[key] for key in keys]), beliefs.shape[1]
        same, bounds = same_beliefs(beliefs, entries[:, :states]), entries[:, states:]
        # A fingerprint may match a belief that is only near, whose bounds would not be safe.
        if not same.all():
            bounds[~same] = worked_out(beliefs[~same])
        return bounds

    def _told_late(self, later: Floats) -> Floats:
        """By state and joint action, one step before the bounds `later`, for a team that then learns this state."""
        (actions, states, sights), bounds = self._sensing.shape, self.rewards.copy()
        shape = (*self._model.sensing.shape[3:], *self._model.rewards.shape[:2], states)
        for action, moves in enumerate(by_action(self._model)):
            self._tick()
            games = moves @ (self._sensing[action, :, :, None] * later[:, None]).reshape(states, sights * actions)
            bounds[:, action] += self._model.discount * _game_bounds(games.T.reshape(shape))
        return bounds

    def _following(self, beliefs: Floats) -> tuple[tuple[Ints, ...], Floats, Floats]:
        """Each (joint action, belief, joint observation) that can occur, its chance, and the belief after it."""
        moved = after_each_action(self._model, beliefs)
        chances = moved @ self._sensing
        action, belief, seen = where = chances.nonzero()
        mass = chances[where]
        return where, mass, moved[action, belief] * self._sensing[action, :, seen] / mass[:, None]

    def _chunks(self, beliefs: Floats) -> list[Floats]:
        actions, states, sights = self._sensing.shape
        size = max(1, _CHUNK // (actions * sights * max(states // 8, actions)))
        return [beliefs[at : at + size] for at in range(0, len(beliefs), size)]

    def _affordable_depth(self, horizon: int) -> int:
        beliefs = self._model.start[None]
        actions, _, sights = self._sensing.shape
        for depth in range(horizon - 1):
            distinct, work = dict[bytes, Floats](), len(beliefs) * actions * sights * actions // 4
            for some in self._chunks(beliefs):
                self._tick()
                following = self._following(some)[2]
                if (work := work + following.size) > _AFFORDABLE:
                    return depth
                if depth < horizon - 2:
                    distinct.update(zip(fingerprints(following), following, strict=True))
            beliefs = np.array(list(distinct.values()))
        return horizon - 1

    def _backed_up(self, beliefs: Floats, later: Callable[[Floats], Floats]) -> Floats:
        actions, _, sights = self._sensing.shape
        shape, parts = (*self._model.sensing.shape[3:], *self._model.rewards.shape[:2], -1), []
        for some in self._chunks(beliefs):
            self._tick()
            (action, belief, seen), mass, following = self._following(some)
            games = np.zeros((sights, actions, len(some) * actions))
            games[seen, :, belief * actions + action] = mass[:, None] * later(following)
            values = _game_bounds(games.reshape(shape)).reshape(len(some), actions)
            parts.append(some @ self.rewards + self._model.discount * values)
        return np.concatenate(parts)


def _game_bounds(games: Floats) -> Floats:
    """For many games `[observation, observation, action, action, game]`: the value, or a bound if that is much work."""
    sides = sorted([games, games.transpose(1, 0, 3, 2, 4)], key=lambda side: side.shape[2] ** side.shape[0])
    if sides[0].shape[2] ** sides[0].shape[0] > _MOST_RULES:
        return np.asarray(np.minimum(*(side.max(axis=2).sum(axis=0).max(axis=1).sum(axis=0) for side in sides)))
    best = np.full(games.shape[-1], -np.inf)
    for rule in np.ndindex(*[sides[0].shape[2]] * len(sides[0])):
        totals = reduce(np.add, (sides[0][seen, :, action] for seen, action in enumerate(rule)))
        np.maximum(best, totals.max(axis=1).sum(axis=0), out=best)
    return best
