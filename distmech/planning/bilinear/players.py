"""A bilinear program as two players, who each see the other through a few numbers.

A player's point has its own reward first, and then its factor of each product. Two points are worth

    constant + first[0] + second[0] + first[1:] · second[1:].
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import REPLY_AGREEMENT, rounding_share
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped
from distmech.runtime.dispatcher import Dispatcher, Task

_MOST_CELLS = 1_000_000
"""Objectives times variables in one task, which bounds its memory."""
_LONGEST_SECONDS = 0.1
"""A stop is noticed between tasks, so they are kept this short."""
_SECONDS_WORTH_A_MESSAGE = 0.004
"""A batch that takes less is quicker here than a call to a worker and back."""
_MOST_WITNESSES = 16
"""The points of a worker's reply that each of its bounds is tried against, which keeps the check's cost linear."""


class NoBound(Exception):
    """The numbers are beyond the arithmetic, so no bound can be proved."""


class RegionPlan(NamedTuple):
    """An answer as it is handed out, its point, and a limit on the error of each of the point's variables."""

    answer: Any
    point: Floats
    errors: Floats


class EnumeratedPoints(NamedTuple):
    """Answers that include a best one for every objective, their points in rows, and the points' relative error."""

    answers: Any
    points: Floats
    rounding: float


class Region(Protocol):
    """A feasible set, known by its best points for many linear objectives at once.

    Objectives and points are columns. An upper bound on an objective is proved, and is all but attained.

    No variable is negative. Whatever takes a clock may raise Stopped or NoBound.
    """

    @property
    def size(self) -> int: ...

    @property
    def cost(self) -> float:
        """Roughly the seconds that one more objective takes."""

    @property
    def rounding(self) -> float:
        """The share of its size by which the caller raises each reward. Bounds hold for the rewards before that."""

    @property
    def program(self) -> LinearProgram:
        """The set as constraints. Columns beyond `size` are auxiliary."""

    @property
    def reachable(self) -> Bools:
        """The other variables are zero in every point."""

    @property
    def endless(self) -> Bools:
        """The variables that have no limit. They are in no product, and their rewards are never rounded up."""

    @property
    def enumeration_size(self) -> float:
        """Roughly the operations that `every_point` takes. Infinite if it is out of the question."""

    def upper_bounds(self, objectives: Floats, clock: Clock | None) -> Floats: ...

    def best(self, objectives: Floats, clock: Clock | None) -> tuple[Floats, Floats]:
        """The bounds, and the points."""

    def plan(self, objective: Floats, clock: Clock) -> RegionPlan:
        """A best answer, worked out apart from the search."""

    def any_plan(self, objective: Floats) -> RegionPlan:
        """An answer that takes no time to find."""

    def every_point(self, clock: Clock) -> EnumeratedPoints | None:
        """None if there turn out to be too many."""

    def evaluated(self, answer: Any) -> RegionPlan: ...


@dataclass(frozen=True, eq=False)
class Player:
    """Independent regions, with their variables end to end. `terms` turns those into a point.

    A term is a sum of up to `additions` numbers, and `sizes` is what the terms would be if those counted by size.
    """

    regions: tuple[Region, ...]
    terms: Floats
    sizes: Floats
    additions: int = 0

    @cached_property
    def cost(self) -> float:
        return sum(region.cost for region in self.regions)

    @cached_property
    def reachable(self) -> Bools:
        return np.concatenate([np.zeros(0, bool), *(region.reachable for region in self.regions)])

    @cached_property
    def margins(self) -> Floats:
        """What each term is raised by, so that the rounding of an objective cannot lower an upper bound."""
        share = rounding_share(self.additions + 2 * len(self.terms) + len(self.regions))
        shares = [np.where(region.endless, 0.0, share + region.rounding) for region in self.regions]
        return np.asarray(self.sizes * np.concatenate([np.zeros(0), *shares]))

    @cached_property
    def known_point(self) -> Floats:
        """A point that is worked out in this process, to try the workers' replies against."""
        return self.point([region.any_plan(self.terms[0, part]) for region, part in self.parts()])

    @cached_property
    def _raised(self) -> Floats:
        return self.terms + self.margins

    def objectives(self, weights: Floats, part: slice) -> Floats:
        """A column for each row of weights, rounded up. No variable is negative, so that bounds the exact one."""
        negative = (weights < 0).any(axis=0)
        if not negative.any():
            return np.asarray(self._raised[:, part].T @ weights.T)
        terms = np.vstack([self._raised[:, part], -2 * self.margins[negative, part]])
        return np.asarray(terms.T @ np.hstack([weights, weights[:, negative].clip(max=0)]).T)

    def parts(self) -> Iterator[tuple[Region, slice]]:
        stop = 0
        for region in self.regions:
            start, stop = stop, stop + region.size
            yield region, slice(start, stop)

    def plans(self, objective: Floats, clock: Clock) -> list[RegionPlan]:
        """Each region's best answer, or any answer if there is no time left."""
        return [best_plan(region, objective[part], clock) for region, part in self.parts()]

    def point(self, plans: Sequence[RegionPlan]) -> Floats:
        return np.asarray(self.terms @ variables_of(plans))

    def capped(self, cap: float, rows: slice) -> Player:
        """With no penalty in these rows beyond the cap, and no reward beyond it where it can never be earned."""
        terms, sizes = self.terms.copy(), self.sizes.copy()
        cut = (self._raised[rows] < -cap) | ((terms[rows] > cap) & ~self.reachable)
        terms[rows][cut], sizes[rows][cut] = np.copysign(cap, terms[rows][cut]), cap
        return replace(self, terms=terms, sizes=sizes)


@dataclass(frozen=True)
class BilinearProgram:
    """Until it is reduced, the `payer`'s factors hold the products' rewards, and the other's are never negative."""

    players: tuple[Player, Player]
    constant: float = 0.0
    payer: int = 0

    @property
    def dimension(self) -> int:
        return len(self.players[0].terms) - 1

    def rewards(self) -> Iterator[tuple[Player, slice]]:
        """Each player, and the rows of its terms that are rewards."""
        return ((player, slice(None if at == self.payer else 1)) for at, player in enumerate(self.players))

    def capped(self, cap: float) -> BilinearProgram:
        """A relaxation: no answer is worth less in it, and one that avoids the large penalties is worth the same."""
        one, other = (player.capped(cap, rows) for player, rows in self.rewards())
        return replace(self, players=(one, other))


class Responses(NamedTuple):
    """For each row of weights: a proved bound on what they can make of a point, and a point that all but attains it."""

    upper_bounds: Floats
    points: Floats


def best_plan(region: Region, objective: Floats, clock: Clock) -> RegionPlan:
    with contextlib.suppress(Stopped, NoBound):
        return region.plan(objective, clock)
    return region.any_plan(objective)


def variables_of(plans: Sequence[RegionPlan]) -> Floats:
    return np.concatenate([np.zeros(0), *(plan.point for plan in plans)])


def against(factors: Floats) -> Floats:
    """The weights of a best response to each row of the other player's factors."""
    weights = np.ones((len(factors), factors.shape[1] + 1))
    weights[:, 1:] = factors
    return weights


def _respond(player: Player, request: tuple[Floats, bool, Clock | None]) -> Responses:
    weights, with_points, clock = request
    upper_bounds, points = np.zeros(len(weights)), np.zeros(weights.shape)
    for region, part in player.parts():
        objectives = player.objectives(weights, part)
        if with_points:
            most, variables = region.best(objectives, clock)
            points += (player.terms[:, part] @ variables).T
        else:
            most = region.upper_bounds(objectives, clock)
        upper_bounds += most
    if not np.isfinite(upper_bounds).all():
        raise NoBound
    return Responses(upper_bounds, points)


def check_responses(weights: Floats, reply: Responses, known: Floats, *, with_points: bool) -> None:
    """Raise Rejected unless each bound is what its own point earns, and no other point in sight earns more.

    `known` has rows of points that did not come from the worker.
    """
    require(type(reply) is Responses, Condition.SHAPE)
    require_array(reply.upper_bounds, np.float64, (len(weights),))
    require_array(reply.points, np.float64, weights.shape)
    witnesses = np.vstack([known, reply.points[: _MOST_WITNESSES * with_points]])
    earned = weights @ witnesses.T - REPLY_AGREEMENT * abs(weights) @ abs(witnesses).T
    require((reply.upper_bounds[:, None] >= earned).all(), Condition.DUAL)
    if with_points:
        terms = weights * reply.points
        size = abs(terms).sum(axis=1) + abs(weights) @ abs(witnesses).max(axis=0)
        require((abs(reply.upper_bounds - terms.sum(axis=1)) <= REPLY_AGREEMENT * size).all(), Condition.SLACKNESS)


def respond(dispatcher: Dispatcher, player: Player, weights: Floats, clock: Clock, *, points: bool = True) -> Responses:
    """A batch of best responses, on the pool if it is worth the messages. May raise Stopped or NoBound."""
    seconds, workers = player.cost * len(weights), dispatcher.pool.size
    remote = workers > 0 and seconds > _SECONDS_WORTH_A_MESSAGE
    pieces = max(seconds / _LONGEST_SECONDS, len(weights) * player.terms.shape[1] / _MOST_CELLS, workers * remote)
    if pieces <= 1 and not remote:
        return _respond(player, (weights, points, clock))

    def task(some: Floats) -> Task[Responses]:
        def check(reply: Responses, strict: bool) -> Responses:
            clock.tick()
            # A reply is not checked strictly only if it was worked out in this process.
            if strict:
                check_responses(some, reply, player.known_point[None], with_points=points)
            return reply

        request = some, points, None if remote else clock
        return Task(_respond, player, request, check, 1e6 * player.cost * len(some), local=not remote)

    replies = dispatcher.run(list(map(task, np.array_split(weights, min(int(np.ceil(pieces)), len(weights))))))
    return Responses(*map(np.concatenate, zip(*replies, strict=True)))
