"""Iterated best response (Petrik and Zilberstein 2009, Algorithm 1), from many random starts at once."""

from __future__ import annotations

import numpy as np

from distmech.planning.bilinear.standing import Standing

_AT_ONCE = 512
"""The starts that are answered in one batch, which bounds the memory that their points take."""


def iterate(standing: Standing, starts: int, random: np.random.Generator) -> None:
    """The players take turns to respond, until neither gains. The first start is the best answer so far."""
    low, high = standing.reduced.low[1], standing.reduced.high[1]
    for done in range(0, starts, _AT_ONCE):
        factors = low + (high - low) * random.random((min(starts - done, _AT_ONCE), len(low)))
        if not done:
            factors[0] = standing.factors
        reached = np.full(len(factors), -np.inf)
        while len(factors):
            points = standing.respond(0, factors).points
            replies = standing.answer(points).points
            worth = points[:, 0] + replies[:, 0] + (points[:, 1:] * replies[:, 1:]).sum(axis=1)
            rising = worth > reached + standing.slack
            factors, reached = replies[rising, 1:], worth[rising]
            standing.ledger.dispatcher.monitor.tick()
