"""What is known about one independent program, whichever search found it: the best plans, and the lowest bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.gate import Evidence
from distmech.core.tolerances import CANCELLATION, rounding_share
from distmech.optimize.running import Clock
from distmech.optimize.search import Incumbent
from distmech.planning.bilinear.listing import best_by_listing
from distmech.planning.bilinear.outliers import caps
from distmech.planning.bilinear.players import Program, variables_of
from distmech.planning.bilinear.regions import Plan

Plans = tuple[list[Plan], list[Plan]]


class Part:
    """Every plan is evaluated in the `program` as it was written, and not in a reduction or a relaxation."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.incumbent = Incumbent(-math.inf, gap=0.0, solution=([], []))
        self.error = 0.0
        """The most that the incumbent's value is off."""
        self._listed: bool | None = None

    @property
    def plans(self) -> Plans:
        plans: Plans = self.incumbent.solution
        return plans

    @cached_property
    def possible_rewards(self) -> Floats:
        """Those that are within reach, for both players if they are joint."""
        program = self.program
        payer, counter = program.players[program.payer], program.players[1 - program.payer]
        possible = np.append(True, counter.terms[1:, counter.reachable].any(axis=1))
        return np.append(payer.terms[np.ix_(possible, payer.reachable)], counter.terms[0, counter.reachable])

    def caps(self) -> list[float]:
        """Rising caps for penalties, and for prizes out of reach, that are far above every prize within reach."""
        rewards = np.concatenate([player.terms[rows].ravel() for player, rows in self.program.rewards()])
        return caps(rewards, above=self.possible_rewards.max(initial=0)) if caps(rewards) else []

    def respond(self, objective: Floats, clock: Clock) -> None:
        """Try the first player's best plans for the objective, with the second's best replies."""
        first, second = self.program.players
        plans = first.plans(objective, clock)
        self.offer((plans, second.plans(np.append(1, first.point(plans)[1:]) @ second.terms, clock)))

    def list_all(self, clock: Clock) -> bool:
        """Whether the program is small enough for listing, which then gives its best plans and a tight bound."""
        if self._listed is None:
            best = best_by_listing(self.program, clock)
            self._listed = best is not None
            if best is not None:
                if self.incumbent.value - self.error > best.bound:  # It gains by the rounding in its constraints.
                    self.incumbent.value = -math.inf
                self.offer(best.plans)
                self.incumbent.prove(best.bound)
        return self._listed

    def offer(self, plans: Plans) -> None:
        """Keep the plans if they are sure to earn more."""
        points, sizes, errors = [], [], []
        for player, own in zip(self.program.players, plans, strict=True):
            variables = variables_of(own)
            share = rounding_share(np.count_nonzero(variables) + player.additions + self.program.dimension)
            points.append(player.terms @ variables)
            sizes.append(player.sizes @ variables)
            errors.append(
                player.sizes @ np.concatenate([np.zeros(0), *(plan.errors for plan in own)]) + share * sizes[-1]
            )
        value = self.program.constant + _worth(*points)
        error = _worth(*errors) + errors[0][1:] @ sizes[1][1:] + sizes[0][1:] @ errors[1][1:]
        if value - error > self.incumbent.value - self.error or self.incumbent.value == -math.inf:
            self.incumbent.keep(value, plans, _worth(*sizes))
            self.error = float(error)


def evidence_of(parts: Sequence[Part]) -> Evidence:
    """For the sum of the parts."""
    value, magnitude = (
        math.fsum(part.incumbent.value for part in parts),
        math.fsum(part.incumbent.magnitude for part in parts),
    )
    bound, least_reward = math.fsum(part.incumbent.bound for part in parts), 0.0
    if abs(value) <= CANCELLATION * magnitude:
        sizes = abs(np.concatenate([part.possible_rewards for part in parts]))
        least_reward = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
    error = math.fsum(part.error for part in parts)
    return Evidence(value=value, error=error, magnitude=magnitude, bound=bound, least_reward=least_reward)


def _worth(first: Floats, second: Floats) -> float:
    return float(first[0] + second[0] + first[1:] @ second[1:])
