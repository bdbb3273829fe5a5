"""Successive approximation of the best-response function g (Petrik and Zilberstein 2009, Algorithms 2 and 3).

The second player's own reward is one more coordinate, which makes the program semi-compact and g convex. On a simplex,
g lies between its vertices' responses and the plane through its vertices. The optimum is within the greatest such
difference of the best answer that uses a response found so far.

A simplex's greatest error, and where it lies, come from (12) with (13), (14) and (20), in weights on its vertices. The
error is proved from the duals, whatever HiGHS claims.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import NEGLIGIBLE_SIDE, TINY, rounding_share
from distmech.optimize.program import PrimalDual, empty_program
from distmech.planning.bilinear.components import ComponentSearch
from distmech.planning.bilinear.editable import EditableSimplex, bordered, constraints_of
from distmech.planning.bilinear.reduction import pairings

_NEWTON_STEPS = 4
"""Along an edge. Each costs a best response, and stopping early only makes the cut a little weaker."""
_CUTS = 2
"""The rows that are kept for the linear bound and for the cutting plane."""
_PENALTY = 1e4
"""The cost of a slack, far above the errors, which are scaled to at most 1."""
_PREFERENCE = 1e-6
"""Among pivots with the same error, the one where g may be highest is taken."""

_DEPTH = 20
"""How much deeper than needed the first simplex's apex lies, which keeps its sides close to the factors' ranges."""
_MOST_CELLS = 30_000_000
"""Roughly the numbers that the open simplices may hold: a few hundred megabytes."""


class SimplexCell(NamedTuple):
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

    def __init__(self, search: ComponentSearch, *, feasible: bool) -> None:
        self._search, self._size = search, search.dimension + 2
        size, none = self._size, np.zeros(0)
        inner, terms = empty_program(none, none), np.zeros((0, 0))
        if feasible:
            inner, terms = constraints_of(search.reduced.program.players[1])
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
        self._simplex = EditableSimplex(bordered(inner, linked, corner, objective, (lower, rows[-1]), columns))
        self._cells = np.indices((len(corner) - 1, size)).reshape(2, -1).tolist()

    def errors(self, simplices: list[SimplexCell], cuts: list[list[Floats]]) -> tuple[Floats, list[Floats]]:
        """For each simplex, the most that g exceeds its vertices' responses where `cut · weights >= 0`, and a pivot.

        The error may be negative if there is no such place.
        """
        found = [self._solve(simplex, own) for simplex, own in zip(simplices, cuts, strict=True)]
        errors, prices, pivots = (np.array(each) for each in zip(*found, strict=True))
        if self._links:
            errors = errors + self._search.weigh(1, prices, points=False).upper_bounds
        return errors, list(pivots)

    def _solve(self, simplex: SimplexCell, cuts: list[Floats]) -> tuple[float, Floats, Floats]:
        """The error but for the second player's response to the prices, those prices, and a pivot."""
        (vertices, responses, heights), gaps, links, size = simplex, simplex.gaps, self._links, self._size
        monitor = self._search.totals.dispatcher.monitor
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


def cutting_planes(search: ComponentSearch, simplices: list[SimplexCell], level: float) -> list[Floats]:
    """Algorithm 4: for each simplex, a `cut` such that g is at most `level` wherever `cut · weights < 0`.

    The plane goes through points where edges cross the level, chosen so that it passes beyond none of the others.
    Each simplex needs a vertex above the level.
    """
    edges = [np.argwhere((each.heights < level)[:, None] & (each.heights >= level)) for each in simplices]
    ends = np.concatenate([each.vertices[pairs] for each, pairs in zip(simplices, edges, strict=True)])
    below = np.concatenate([each.heights[pairs[:, 0]] for each, pairs in zip(simplices, edges, strict=True)])
    shares = _crossings(search, ends[:, 0], ends[:, 1], below, level).clip(TINY, 1 - NEGLIGIBLE_SIDE)
    cuts, by_simplex = [], np.split(shares / (1 - shares), np.cumsum(list(map(len, edges))))
    for simplex, odds in zip(simplices, by_simplex, strict=False):
        inside, cut = simplex.heights < level, np.ones(len(simplex.heights))
        if len(odds):
            odds = odds.reshape(inside.sum(), -1)
            cut[~inside] = 1 / odds[simplex.heights[inside].argmin()]
            cut[inside] = -(odds * cut[~inside]).min(axis=1)
        cuts.append(cut)
    return cuts


def _crossings(search: ComponentSearch, start: Floats, end: Floats, below: Floats, level: float) -> Floats:
    """How far along each edge g is sure to stay under the level. Newton's method nears that from above."""
    shares, safe, along = np.ones(len(start)), np.zeros(len(start)), end - start
    for _ in range(_NEWTON_STEPS if len(start) else 0):
        points = start + shares[:, None] * along
        upper_bounds, responses = search.respond(0, points[:, 1:])
        over = (upper_bounds + points[:, 0] - level).clip(0)
        safe = np.maximum(safe, shares * (level - below) / (level - below + over))
        slope = along[:, 0] + (responses[:, 1:] * along[:, 1:]).sum(axis=1)
        shares = np.maximum(safe, shares - over / np.maximum(slope, over + TINY))
    return safe


class Configuration(NamedTuple):
    """The refinements of the pivot, and the runs of iterated best response beforehand (Figure 8).

    With `on_edges`, which is not in the paper, a simplex is split on the edge along which its error is greatest.
    """

    feasible: bool = False
    linear_bound: bool = False
    cutting_plane: bool = False
    presolve: int = 0
    on_edges: bool = False


CONFIGURATIONS = {
    "successive": Configuration(feasible=True, linear_bound=True, cutting_plane=True, presolve=10, on_edges=True),
    "c1": Configuration(),
    "c2": Configuration(feasible=True),
    "c3": Configuration(feasible=True, linear_bound=True),
    "c4": Configuration(feasible=True, cutting_plane=True),
    "c5": Configuration(linear_bound=True, presolve=10),
    "c6": Configuration(cutting_plane=True, presolve=10),
}


def approximate_successively(search: ComponentSearch, configuration: Configuration) -> str | None:
    """Returns what kept the search from its end, if anything."""
    pivots, numbers, totals = Pivots(search, feasible=configuration.feasible), itertools.count(), search.totals
    queue: list[tuple[float, int, SimplexCell, Floats]] = []
    fresh, error, settled = [_evaluated(search, _first_simplex(search))], np.inf, -np.inf
    while True:
        level = (search.incumbent.value + search.cutoff) / 2
        if configuration.linear_bound or configuration.cutting_plane:
            fresh, settled = [each for each in fresh if each.heights.max() > level], max(settled, level)
        cuts = [[each.heights - level] if configuration.linear_bound else [] for each in fresh]
        if configuration.cutting_plane and fresh:
            cuts = [[*own, cut] for own, cut in zip(cuts, cutting_planes(search, fresh, level), strict=True)]
        for simplex, own, pivot in zip(fresh, *pivots.errors(fresh, cuts), strict=True) if fresh else ():
            if own > 0:
                heapq.heappush(queue, (-min(own, error), next(numbers), simplex, pivot))
        totals.dispatcher.monitor.nodes += len(fresh)
        answered = search.incumbent.value + search.looseness  # No response so far is in a better answer.
        search.step(max(settled, answered - queue[0][0] if queue else answered))
        if search.closed or not queue or answered - queue[0][0] <= search.cutoff:
            return None
        if totals.iterations >= totals.most_iterations:
            return "the search was allowed no more iterations"
        if (len(queue) + search.dimension) * (search.dimension + 8) ** 2 > _MOST_CELLS:
            return "the simplices became too many to keep"
        minus_error, _, simplex, pivot = heapq.heappop(queue)
        pivot = _onto_edge(simplex, pivot) if configuration.on_edges else pivot
        fresh, error = _split(search, simplex, pivot), -minus_error
        if len(fresh) < 2:
            fresh, settled = [], max(settled, search.incumbent.value + search.looseness + error)


def _first_simplex(search: ComponentSearch) -> Floats:
    """A simplex around the second player's best responses. Its top is a plane that touches them at the best answer.

    None lies further under that plane than the sum of the products' spreads, and the apex is far deeper.
    """
    reduced, slope = search.reduced, search.respond(0, search.factors[None]).points[0, 1:]
    low, ranges = reduced.low[1], reduced.high[1] - reduced.low[1]
    top, extent = search.weigh(1, np.array([[1, *slope], [0, *1 / ranges]]), points=False).upper_bounds
    extent += 1 / _DEPTH - (low / ranges).sum()
    factors = np.vstack([low, low + np.diag(ranges * extent), low])
    vertices = np.column_stack([top - factors @ slope, factors])
    vertices[-1, 0] -= _DEPTH * extent * reduced.spreads.sum()
    return vertices


def _evaluated(search: ComponentSearch, vertices: Floats) -> SimplexCell:
    upper_bounds, responses = search.respond(0, vertices[:, 1:])
    search.answer(responses)
    return SimplexCell(vertices, responses, upper_bounds + vertices[:, 0])


def _onto_edge(simplex: SimplexCell, pivot: Floats) -> Floats:
    """Where two vertices' responses tie. A pivot inside leaves every edge as long as it was, and the bound lags."""
    gaps = simplex.gaps.clip(0)
    errors = gaps * gaps.T / (gaps + gaps.T + TINY)
    one, other = divmod(int(errors.argmax()), len(gaps))
    moved = np.zeros(len(gaps))
    moved[[one, other]] = gaps[one, other], gaps[other, one]
    return (
        moved / moved.sum()
        if moved[[one, other]].min() > 10 * NEGLIGIBLE_SIDE * moved.sum() and one != other
        else pivot
    )


def _split(search: ComponentSearch, simplex: SimplexCell, pivot: Floats) -> list[SimplexCell]:
    """The simplices with the pivot in place of one vertex. A pivot on a face would make some flat: they are skipped."""
    weights = np.where(pivot > NEGLIGIBLE_SIDE, pivot, 0)
    new, children = _evaluated(search, (weights / weights.sum())[None] @ simplex.vertices), []
    for at in weights.nonzero()[0]:
        child = SimplexCell(*(each.copy() for each in simplex))
        child.vertices[at], child.responses[at], child.heights[at] = new.vertices[0], new.responses[0], new.heights[0]
        children.append(child)
    return children
