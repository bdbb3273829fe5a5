"""A bilinear program as two players, who each see the other through a few numbers.

A player's point has its own reward first, and then its factor of each product. Two points are worth

    constant + first[0] + second[0] + first[1:] · second[1:].
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.delegation import Delegate, Task
from distmech.model.arrays import Floats
from distmech.optimize.certificate import require_array
from distmech.planning.bilinear.regions import Region

_MOST_CELLS = 1_000_000
_LONGEST_SECONDS = 0.1
_SECONDS_WORTH_A_MESSAGE = 0.004


@dataclass(frozen=True, eq=False)
class Player:
    """Independent regions, with their variables end to end. `terms` turns those into a point."""

    regions: tuple[Region, ...]
    terms: Floats

    @cached_property
    def cost(self) -> float:
        return sum(region.cost for region in self.regions)

    def parts(self) -> Iterator[tuple[Region, slice]]:
        stop = 0
        for region in self.regions:
            start, stop = stop, stop + region.size
            yield region, slice(start, stop)

    def plan(self, objective: Floats) -> tuple[list[Any], list[Floats]]:
        """Each region's best answer, and its variables."""
        answers = [region.plan(objective[part]) for region, part in self.parts()]
        return [plan for plan, _ in answers], [variables for _, variables in answers]


@dataclass(frozen=True)
class Program:
    players: tuple[Player, Player]
    constant: float = 0.0

    @property
    def dimension(self) -> int:
        return len(self.players[0].terms) - 1


class Responses(NamedTuple):
    """For each row of weights: the most that they can make of a point, and a point that does so."""

    ceilings: Floats
    points: Floats


def against(factors: Floats) -> Floats:
    """The weights of a best response to each row of the other player's factors."""
    weights = np.ones((len(factors), factors.shape[1] + 1))
    weights[:, 1:] = factors
    return weights


def _respond(player: Player, request: tuple[Floats, bool]) -> Responses:
    weights, with_points = request
    ceilings, points = np.zeros(len(weights)), np.zeros(weights.shape)
    for region, part in player.parts():
        terms = player.terms[:, part]
        if with_points:
            most, variables = region.best(terms.T @ weights.T)
            points += (terms @ variables).T
        else:
            most = region.ceilings(terms.T @ weights.T)
        ceilings += most
    return Responses(ceilings, points)


def respond(delegate: Delegate, player: Player, weights: Floats, *, points: bool = True) -> Responses:
    """A batch of best responses, on the pool if it is worth the messages. A long one may raise Stopped."""
    seconds, workers = player.cost * len(weights), delegate.pool.size
    remote = workers > 0 and seconds > _SECONDS_WORTH_A_MESSAGE
    pieces = max(seconds / _LONGEST_SECONDS, len(weights) * player.terms.shape[1] / _MOST_CELLS, workers * remote)
    if pieces <= 1 and not remote:
        return _respond(player, (weights, points))

    def task(some: Floats) -> Task[Responses]:
        def check(reply: Responses, strict: bool) -> Responses:
            delegate.monitor.tick()
            require_array(reply.ceilings, np.float64, (len(some),))
            return reply

        return Task(_respond, player, (some, points), check, 1e6 * player.cost * len(some), local=not remote)

    replies = delegate.run(list(map(task, np.array_split(weights, min(int(np.ceil(pieces)), len(weights))))))
    return Responses(*map(np.concatenate, zip(*replies, strict=True)))
