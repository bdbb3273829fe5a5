"""A policy for a factored agent, which answers for any state without listing the states."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, offsets
from distmech.core.errors import InputError, as_name, as_named, located, quoted, unknown
from distmech.core.plain import restore_fields
from distmech.mdp.lookups import ScopeIndex

_LEAST_EXPONENT = -700
"""Below this, exp would underflow."""
BARRED = -1e150
"""The score of an action in a state where it does not exist."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """Adds to the score of each of `actions` one of `values`: that for the states of `features`, the last fastest."""

    actions: tuple[str, ...]
    features: tuple[str, ...]
    values: tuple[float, ...]


class _Arrays(NamedTuple):
    settings: ScopeIndex
    values: Floats
    adds: Sparse


@dataclass(frozen=True, kw_only=True, repr=False)
class FactoredPolicy:
    """A factored agent's policy. Call it with `{feature: state}` to get `{action: probability}`.

    Each action's score is a sum of small tables. A small agent has one table over all its features for each action.

    Attributes:
        method: "greedy" takes the first action with the highest score, and "marginal" takes each in proportion to
            exp(score).
        features: Each feature's states.
        actions: The actions that the bundle allows.
        scores: Tables `{actions, features, values}`. Each adds to those actions' scores the value for the features'
            states, with the last feature changing fastest. A value of -1e150 bars an action.
        share: The probability of following the scores at each step. It is below 1 only to stay within limits on
            consumables.
        otherwise: The policy that is followed the rest of the time.

    Example:
        >>> rows = [("on", "*", "off", 1, 0), ("off", "*", "off", 1, 0), ("off", "fix", "on", 1, -1)]
        >>> pump = Part(rows, start="on", rewards=[("on", 5)])
        >>> plant = FactoredAgent({"pump": pump}, actions=["wait", "fix"], discount=0.9)
        >>> distmech.solve(Auction({}, {"plant": plant})).agents["plant"].policy({"pump": "off"})
        {'fix': 1}
    """

    method: Literal["greedy", "marginal"]
    features: Mapping[str, tuple[str, ...]]
    actions: tuple[str, ...]
    scores: tuple[Score, ...]
    share: float = 1.0
    otherwise: FactoredPolicy | None = None

    def __call__(self, state: Mapping[str, str]) -> dict[str, float]:
        given, numbers = as_named(state, "the state"), []
        for name in given:
            if name not in self.features:
                raise unknown("feature", name, self.features)
        for name, states in self.features.items():
            if name not in given:
                raise InputError(f"the state lacks the feature {quoted(name)}")
            with located(f"feature {quoted(name)}"):
                if (setting := as_name(given[name], "a state")) not in states:
                    raise unknown("state", setting, states)
            numbers.append([states.index(setting)])
        chances = self._chances(np.array(numbers, np.intp))[:, 0].tolist()
        return {action: 1 if p == 1 else p for action, p in zip(self.actions, chances, strict=True) if p > 0}

    def __repr__(self) -> str:
        return f"<FactoredPolicy: {self.method}, {len(self.features)} features, {len(self.actions)} actions>"

    @classmethod
    def from_dict(cls, data: object) -> FactoredPolicy:
        """A policy from its entry in a result's JSON."""
        policy = restore_fields(cls, data)
        policy._check()
        return policy

    def _scores(self, states: Ints) -> Floats:
        """From feature × run to action × run."""
        settings, values, adds = self._arrays
        return np.asarray(adds @ values.take(settings.of(states) + settings.first[:-1, None]))

    def _chances(self, states: Ints) -> Floats:
        """From feature × run to action × run."""
        scores = self._scores(states)
        if self.method == "greedy":
            chances: Floats = (np.arange(len(scores))[:, None] == scores.argmax(axis=0)).astype(float)
        else:
            scores -= scores.max(axis=0)
            chances = np.exp(scores, out=np.zeros_like(scores), where=scores > _LEAST_EXPONENT)
            chances /= chances.sum(axis=0)
        if self.otherwise is not None:
            chances *= self.share
            rows = [self.actions.index(action) for action in self.otherwise.actions]
            chances[rows] += (1 - self.share) * self.otherwise._chances(states)
        return chances

    def _draw(self, states: Ints, luck: Floats) -> Ints:
        """An action for each run, given a uniform number for each."""
        if self.method == "greedy" and self.otherwise is None:
            return np.asarray(self._scores(states).argmax(axis=0))
        below = self._chances(states).cumsum(axis=0)
        return np.asarray((below <= luck * below[-1]).sum(axis=0))

    @cached_property
    def _arrays(self) -> _Arrays:
        feature, action = ({name: at for at, name in enumerate(names)} for names in (self.features, self.actions))
        scopes = [tuple(feature[name] for name in score.features) for score in self.scores]
        takers = np.array([action[name] for score in self.scores for name in score.actions], np.intp)
        entries = np.ones(len(takers)), takers, offsets([len(score.actions) for score in self.scores])
        return _Arrays(
            ScopeIndex(scopes, [len(states) for states in self.features.values()]),
            np.array([value for score in self.scores for value in score.values], float),
            sp.csc_array(entries, (len(action), len(scopes))).tocsr(),
        )

    def _check(self) -> None:
        actions, other = dict.fromkeys(self.actions), self.otherwise
        if not actions or len(actions) < len(self.actions) or not self.features or not all(self.features.values()):
            raise InputError("a policy needs features that have states, and actions that are listed once each")
        if not 0 <= self.share <= 1 or (other is None and self.share < 1):
            raise InputError("share must be from 0 to 1, and below 1 it needs another policy under `otherwise`")
        if other is not None and (
            list(other.features.items()) != list(self.features.items()) or not actions.keys() >= set(other.actions)
        ):
            raise InputError("must have the same features, and no further actions", "otherwise")
        for number, score in enumerate(self.scores, 1):
            with located(f"score {number}"):
                for what, names, known in (
                    ("action", score.actions, actions),
                    ("feature", score.features, self.features),
                ):
                    for name in names:
                        if name not in known:
                            raise unknown(what, name, known)
                if len(score.values) != (size := math.prod(len(self.features[name]) for name in score.features)):
                    raise InputError(f"expected {size:,} values, not {len(score.values):,}")
