"""Bundles whose value to an agent is proved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.agents.held.bids import Choices
from distmech.core.arrays import Bools, Floats, Ints, spans


@dataclass(frozen=True)
class Offers:
    """One row for each. `plan` says where a `PolicyStore` keeps a policy to start from."""

    agent: Ints
    bundle: Floats
    value: Floats
    plan: Ints

    def __len__(self) -> int:
        return len(self.agent)

    def __getitem__(self, rows: Ints | Bools) -> Offers:
        return Offers(self.agent[rows], self.bundle[rows], self.value[rows], self.plan[rows])

    @staticmethod
    def none(resources: int) -> Offers:
        return Offers(np.zeros(0, np.intp), np.zeros((0, resources)), np.zeros(0), np.zeros(0, np.intp))

    @staticmethod
    def join(parts: Sequence[Offers]) -> Offers:
        return Offers(
            np.concatenate([part.agent for part in parts]),
            np.concatenate([part.bundle for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.plan for part in parts]),
        )


class PolicyStore:
    """Policies, end to end, in an array that only grows."""

    def __init__(self) -> None:
        self._choices = np.zeros(0, np.int32)
        self._used = 0

    def add(self, policies: Choices) -> int:
        """Keep policies, and say where they start."""
        start, self._used = self._used, self._used + len(policies)
        if self._used > len(self._choices):
            self._choices = np.concatenate([self._choices[:start], np.empty(self._used + len(policies), np.int32)])
        self._choices[start : self._used] = policies
        return start

    def get(self, plan: Ints, states: Ints) -> Choices:
        return self._choices[spans(plan, states)]
