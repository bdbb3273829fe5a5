"""The plans behind the fleets' columns, kept in little memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distmech.auction.periods.stages import Ranks
from distmech.core.arrays import Floats, Ints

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
        self._options: list[int] = []
        self.flows: dict[int, Floats] = {}
        """The visits of the plans that came whole from a linear program."""

    def add(self, fleet: int, option: int, policy: Ranks) -> int:
        number, earlier = len(self._options), self._last_whole.get(fleet)
        self._options.append(option)
        if earlier is not None and policy.size >= _LEAST_WORTH_COMPARING:
            places = np.flatnonzero(policy != earlier)
            if len(places) <= _MOST_CHANGED * policy.size:
                self._policies[number] = _Changed(earlier, places, policy.flat[places])
                return number
        self._policies[number] = self._last_whole[fleet] = policy.copy()
        return number

    def add_flow(self, visits: Floats, kind: np.dtype[np.unsignedinteger]) -> int:
        """Its `policy` is a blank, of this `kind`."""
        number = len(self._options)
        self._options.append(0)
        self.flows[number], self._policies[number] = visits, np.broadcast_to(kind.type(0), visits[:, 0].shape)
        return number

    def mix(self, plans: Sequence[int], weights: Sequence[float]) -> int:
        """They must all hold the same bundle."""
        number, mixture = len(self._options), dict[int, float]()
        self._options.append(self._options[plans[0]])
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

    def options(self, plans: Ints) -> Ints:
        """Which of its fleet's bundles each plan holds."""
        return np.array([self._options[plan] for plan in plans.tolist()], np.intp)
