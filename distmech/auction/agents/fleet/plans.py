"""The plans behind the fleets' columns, kept in little memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distmech.auction.periods.stages import Ranks
from distmech.core.arrays import Ints

_LEAST_WORTH_COMPARING = 10_000
"""A policy with fewer entries is kept whole."""
_MOST_CHANGED = 0.02
"""A policy is kept as its changes to an earlier one if they are no more than this share of it."""


class _Changed(NamedTuple):
    earlier: Ranks
    places: Ints
    ranks: Ranks


class FleetPlans:
    """Deterministic policies and mixtures of them, by number. Once the prices settle, a fleet's policies hardly
    differ."""

    def __init__(self) -> None:
        self._policies: dict[int, Ranks | _Changed] = {}
        self._mixtures: dict[int, Mapping[int, float]] = {}
        self._last_whole: dict[int, Ranks] = {}

    def add(self, fleet: int, policy: Ranks) -> int:
        number, earlier = self._next_number, self._last_whole.get(fleet)
        if earlier is not None and policy.size >= _LEAST_WORTH_COMPARING:
            places = np.flatnonzero(policy != earlier)
            if len(places) <= _MOST_CHANGED * policy.size:
                self._policies[number] = _Changed(earlier, places, policy.flat[places])
                return number
        self._policies[number] = self._last_whole[fleet] = policy.copy()
        return number

    def mix(self, plans: Sequence[int], weights: Sequence[float]) -> int:
        number, mixture = self._next_number, dict[int, float]()
        for plan, weight in zip(plans, weights, strict=True):
            for policy, share in self.parts(plan).items():
                mixture[policy] = mixture.get(policy, 0.0) + weight * share
        self._mixtures[number] = mixture
        return number

    def parts(self, plan: int) -> Mapping[int, float]:
        """The deterministic policies in a plan, with their weights."""
        return self._mixtures.get(plan) or {plan: 1.0}

    def policy(self, number: int) -> Ranks:
        kept = self._policies[number]
        if not isinstance(kept, _Changed):
            return kept
        policy = kept.earlier.copy()
        policy.flat[kept.places] = kept.ranks
        return policy

    @property
    def _next_number(self) -> int:
        return len(self._policies) + len(self._mixtures)
