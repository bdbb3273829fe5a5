"""A simplex's greatest error, and where it lies: (12) of Petrik and Zilberstein (2009), with (13), (14) and (20).

Everything is in weights on the simplex's vertices. The error is proved from the duals, whatever HiGHS claims.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import NEGLIGIBLE_SIDE, TINY, rounding_share
from distmech.optimize.program import PrimalDual, empty_program
from distmech.planning.bilinear.editing import Editable, bordered, constraints_of
from distmech.planning.bilinear.reduction import pairings
from distmech.planning.bilinear.standing import Standing

_NEWTON_STEPS = 4
"""Along an edge. Each costs a best response, and stopping early only makes the cut a little weaker."""
_CUTS = 2
"""The rows that are kept for the linear bound and for the cutting plane."""
_PENALTY = 1e4
"""The cost of a slack, far above the errors, which are scaled to at most 1."""
_PREFERENCE = 1e-6
"""Among pivots with the same error, the one where g may be highest is taken."""


class Simplex(NamedTuple):
    """Rows are vertices: points of the second player, the first's best `responses` to them, and g there."""

    vertices: Floats
    responses: Floats
    heights: Floats

    @property
    def gaps(self) -> Floats:
        """Responses × vertices: how far each response falls short of g there."""
        return self.heights - pairings(self.responses, self.vertices)


class Pivots:
    """With `feasible`, a pivot has the factors of a real point, and at most its own reward."""

    def __init__(self, standing: Standing, *, feasible: bool) -> None:
        self._standing, self._size = standing, standing.dimension + 2
        size, none = self._size, np.zeros(0)
        inner, terms = empty_program(none, none), np.zeros((0, 0))
        if feasible:
            inner, terms = constraints_of(standing.reduced.program.players[1])
        self._links, self._units = len(terms), abs(terms).max(axis=1, initial=0)
        self._units[self._units == 0] = 1
        # Rows: the links, an error for each response, the cuts, and the weights' sum.
        # Columns: the weights, the error, and costly slacks, as HiGHS often finds no proof of infeasibility.
        links, rows = self._links, np.eye(self._links + size + _CUTS + 1)
        slacks = np.hstack([rows[:, :links], -rows[:, :links], -rows[:, links + size : -1]])
        corner = np.column_stack([np.tile(rows[:, -1:], size), rows[:, links : links + size].sum(axis=1), slacks])
        lower = np.repeat([0, -np.inf, 1], [links, size + _CUTS, 1])
        lower[0], counts = -np.inf, [size, 1, slacks.shape[1]]
        columns = np.repeat([0, -np.inf, 0], counts), np.full(sum(counts), np.inf)
        objective = np.append(np.repeat([0, 1, -_PENALTY], counts), inner.objective)
        linked = -terms / self._units[:, None]
        self._simplex = Editable(bordered(inner, linked, corner, objective, (lower, rows[-1]), columns))
        self._cells = np.indices((len(corner) - 1, size)).reshape(2, -1).tolist()

    def errors(self, simplices: list[Simplex], cuts: list[list[Floats]]) -> tuple[Floats, list[Floats]]:
        """For each simplex, the most that g exceeds its vertices' responses where `cut · weights >= 0`, and a pivot.

        The error may be negative if there is no such place.
        """
        found = [self._solve(simplex, own) for simplex, own in zip(simplices, cuts, strict=True)]
        errors, prices, pivots = (np.array(each) for each in zip(*found, strict=True))
        if self._links:
            errors = errors + self._standing.weigh(1, prices, points=False).ceilings
        return errors, list(pivots)

    def _solve(self, simplex: Simplex, cuts: list[Floats]) -> tuple[float, Floats, Floats]:
        """The error but for the second player's response to the prices, those prices, and a pivot."""
        (vertices, responses, heights), gaps, links, size = simplex, simplex.gaps, self._links, self._size
        monitor = self._standing.ledger.dispatcher.monitor
        monitor.tick()
        unit, rows = abs(gaps).max() or 1.0, np.zeros((links + size + _CUTS, size))
        rows[:links], rows[links : links + size] = vertices.T[:links] / self._units[:, None], -gaps / unit
        for at, cut in enumerate(cuts):
            rows[links + size + at] = -cut / (abs(cut).max() or 1.0)
        self._simplex.set_entries(zip(*self._cells, rows.ravel().tolist(), strict=True))
        self._simplex.reprice_columns(np.arange(size), _PREFERENCE * (heights - heights.max()) / (np.ptp(heights) or 1))
        answer = self._simplex.solve(monitor=monitor)
        pivot, dual = np.full(size, 1 / size), np.repeat([0.0, 1, 0], [links, size, _CUTS])
        if isinstance(answer, PrimalDual):
            pivot, dual = answer.primal[:size], answer.dual[: len(rows)]
        dual[:1], dual[links:] = dual[:1].clip(0), dual[links:].clip(0)
        dual = dual * unit / dual[links : links + size].sum()
        # The gaps are differences of heights and pairings, and carry the rounding of both.
        sizes = abs(dual) @ abs(rows) + dual[links : links + size] @ pairings(abs(responses), abs(vertices)) / unit
        return float((rounding_share(3 * size) * sizes - dual @ rows).max()), dual[:links] / self._units, pivot


def cutting_planes(standing: Standing, simplices: list[Simplex], level: float) -> list[Floats]:
    """Algorithm 4: for each simplex, a `cut` such that g is at most `level` wherever `cut · weights < 0`.

    The plane goes through points where edges cross the level, chosen so that it passes beyond none of the others.
    Each simplex needs a vertex above the level.
    """
    edges = [np.argwhere((each.heights < level)[:, None] & (each.heights >= level)) for each in simplices]
    ends = np.concatenate([each.vertices[pairs] for each, pairs in zip(simplices, edges, strict=True)])
    below = np.concatenate([each.heights[pairs[:, 0]] for each, pairs in zip(simplices, edges, strict=True)])
    shares = _crossings(standing, ends[:, 0], ends[:, 1], below, level).clip(TINY, 1 - NEGLIGIBLE_SIDE)
    cuts, by_simplex = [], np.split(shares / (1 - shares), np.cumsum(list(map(len, edges))))
    for simplex, odds in zip(simplices, by_simplex, strict=False):
        inside, cut = simplex.heights < level, np.ones(len(simplex.heights))
        if len(odds):
            odds = odds.reshape(inside.sum(), -1)
            cut[~inside] = 1 / odds[simplex.heights[inside].argmin()]
            cut[inside] = -(odds * cut[~inside]).min(axis=1)
        cuts.append(cut)
    return cuts


def _crossings(standing: Standing, start: Floats, end: Floats, below: Floats, level: float) -> Floats:
    """How far along each edge g is sure to stay under the level. Newton's method nears that from above."""
    shares, safe, along = np.ones(len(start)), np.zeros(len(start)), end - start
    for _ in range(_NEWTON_STEPS if len(start) else 0):
        points = start + shares[:, None] * along
        ceilings, responses = standing.respond(0, points[:, 1:])
        over = (ceilings + points[:, 0] - level).clip(0)
        safe = np.maximum(safe, shares * (level - below) / (level - below + over))
        slope = along[:, 0] + (responses[:, 1:] * along[:, 1:]).sum(axis=1)
        shares = np.maximum(safe, shares - over / np.maximum(slope, over + TINY))
    return safe
