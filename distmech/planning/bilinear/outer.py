"""Outer approximation: the fastest method while there are few products.

The best-response function g is convex in the second player's point (Petrik and Zilberstein 2009, Proposition 9), so on
a polytope around that player's points it is greatest at a vertex. Take a vertex where g is above the best value, and
the first player's response x there. The second's response to x either improves the best value, or gives a plane that
bounds all its points and cuts the vertex off. So a round is a few batches of best responses, and no linear program.
"""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import HULL_NUDGE
from distmech.planning.bilinear.hull import Hull, Tangled
from distmech.planning.bilinear.players import against
from distmech.planning.bilinear.standing import Standing

MOST_DIMENSION = 16
"""The first polytope is a box, whose corners double with each dimension."""
_ROUND_SECONDS = 0.004
"""A round evaluates at least this much work's worth of vertices, to spread Python's own cost."""
_MOST_TRIALS = 32
"""The vertices that are tried for cuts in one round, most of them from among the highest."""
_VERTICES_PER_EVALUATION = 64
"""A round passes over all the vertices, so it evaluates one more for every so many."""
_NUDGES_IN_GAP = 20
"""A cut is moved outwards by up to the allowed gap over this, at random, so that it passes through no vertex."""


def approximate_from_outside(standing: Standing, random: np.random.Generator, most_vertices: int) -> bool:
    """Whether the search ran to its end, which too many vertices or rounding may prevent."""
    reduced = standing.reduced
    depth = reduced.alone[1] - reduced.floor
    hull = Hull(np.append(reduced.floor - depth, reduced.low[1]), np.append(reduced.alone[1], reduced.high[1]), random)
    sizes = abs(hull.points).max(axis=0)
    hull.ceilings[:] = standing.respond(0, hull.points[1::2, 1:], points=False).ceilings.repeat(2) + hull.points[:, 0]
    hull.exact[:] = True
    batch = max(int(_ROUND_SECONDS / reduced.program.players[0].cost), _MOST_TRIALS)
    uncuttable = -np.inf
    while hull.count <= most_vertices:
        ceilings = hull.ceilings[: hull.count]
        # A new vertex has a bound from the ends of its edge. Only the highest of those are worth a best response.
        inexact = (ceilings > standing.cutoff) & ~hull.exact[: hull.count]
        unknown = _highest(ceilings, inexact, batch + hull.count // _VERTICES_PER_EVALUATION)
        if len(unknown):
            values = standing.respond(0, hull.points[unknown, 1:], points=False).ceilings + hull.points[unknown, 0]
            ceilings[unknown], hull.exact[unknown] = values, True
        standing.ledger.dispatcher.monitor.nodes += len(unknown)
        standing.step(max(ceilings.max(), uncuttable))
        if standing.closed or ceilings.max() <= standing.cutoff:
            return True
        live = ((ceilings > standing.cutoff) & hull.exact[: hull.count]).nonzero()[0]
        if not len(live):
            continue
        live = live[np.argsort(-ceilings[live])]
        trials = live[np.unique(np.geomspace(1, len(live), _MOST_TRIALS).astype(np.intp) - 1)]
        points = standing.respond(0, hull.points[trials, 1:]).points
        normals, levels = against(points[:, 1:]), standing.answer(points).ceilings
        nudge = (standing.cutoff - standing.incumbent.value) / _NUDGES_IN_GAP
        nudges = np.clip(nudge, *np.outer(HULL_NUDGE, abs(normals) @ sizes))
        levels = levels + nudges * random.uniform(0.1, 1, len(levels))
        trials = trials[ceilings[trials] > standing.cutoff]
        excess = hull.points[trials] @ normals.T - levels
        # A vertex that no cut removes stays in the bound, and is not tried again.
        stuck = trials[(excess <= nudges).all(axis=1)]
        uncuttable = max(uncuttable, ceilings[stuck].max(initial=-np.inf))
        hull.ceilings[stuck] = np.minimum(ceilings[stuck], standing.cutoff)
        try:
            for cut in _covering(excess):
                standing.ledger.dispatcher.monitor.tick()
                hull.cut(normals[cut], levels[cut])
        except Tangled:
            break
    return False


def _highest(ceilings: Floats, among: Bools, count: int) -> Ints:
    chosen = among.nonzero()[0]
    return chosen if len(chosen) <= count else chosen[np.argpartition(-ceilings[chosen], count)[:count]]


def _covering(excess: Floats) -> list[int]:
    """Few cuts that remove the vertices between them: for each that is left in turn, the deepest."""
    left, cuts = np.ones(len(excess), bool), []
    for vertex, deepest in enumerate(excess.argmax(axis=1).tolist()):
        if left[vertex] and excess[vertex, deepest] > 0:
            cuts.append(deepest)
            left &= excess[:, deepest] <= 0
    return cuts
