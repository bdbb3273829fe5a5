"""An agent's bundles, divided into leaves that each have a least bundle and a bound on the value."""

from __future__ import annotations

from typing import Any

import numpy as np

from distmech.auction.verify.bidder import Bidder
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Floats

_NUMBERS_AT_ONCE = 1 << 19


def leaves(bidder: Bidder, cells: list[dict[str, Any]]) -> tuple[Floats, Floats]:
    """The least bundles and the bounds. The verifier makes the children, so no bundle can drop out.

    A cell split along actions a1..an has a child i that holds what a1..a(i-1) need and not all that ai needs, and a
    last part that holds all of it. A child that is not listed as a cell is a leaf, with its parent's bound.
    """
    needs = bidder.needs
    covers = [np.asarray((needs >= each).all(axis=1)) for each in needs]
    parts: dict[Any, tuple[Floats, Any, int]] = {None: (np.zeros(needs.shape[1]), np.zeros(len(needs), bool), -1)}
    solved = []
    for number, cell in enumerate(cells):
        place = None if cell["parent"] is None else tuple(cell["parent"])
        require(place in parts, f"cell {number} of agent {bidder.name} is no open child of an earlier cell")
        held, banned, _ = parts.pop(place)
        solved.append((held, banned))
        for rank, name in enumerate(cell["split"]):
            action = bidder.action[name]
            parts[number, rank] = held, banned | covers[action], number
            held = np.maximum(held, needs[action])
        parts[number, len(cell["split"])] = held, banned, number
    require(None not in parts, f"agent {bidder.name} has no cells")

    held, banned = map(np.array, zip(*solved, strict=True))
    values = finite([cell["values"] for cell in cells], (len(cells), len(bidder.mdp.states)))
    step = max(_NUMBERS_AT_ONCE // (needs.size + bidder.dynamics.pairs + bidder.dynamics.moves.nnz), 1)
    bounds = [
        bidder.upper(
            values[at : at + step], bidder.fits(np.maximum(held[at : at + step, None], needs)) & ~banned[at : at + step]
        )
        for at in range(0, len(cells), step)
    ]
    held, banned, parent = map(np.array, zip(*parts.values(), strict=True))
    possible = bidder.fits(held)
    for action in np.flatnonzero(banned.any(axis=0)).tolist():
        wanted = np.flatnonzero(needs[action])
        possible &= ~(banned[:, action] & (held[:, wanted] >= needs[action, wanted]).all(axis=1))
    return held[possible], np.concatenate(bounds)[parent[possible]]
