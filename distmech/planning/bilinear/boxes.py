"""Branch-and-bound on the ranges of the factors, for programs with too many products for a polytope's vertices.

In a box, each product lies under two planes (McCormick 1976). That linear program is only trusted for prices p and q on
the factors u and v. Whatever they are, nothing in the box is worth more than the players' best responses to them plus
the most that uv - pu - qv can be, which is at a corner.
"""

from __future__ import annotations

import heapq
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats
from distmech.core.tolerances import NEGLIGIBLE_SIDE, rounding_share
from distmech.optimize.program import PrimalDual, side_by_side
from distmech.optimize.running import Clock
from distmech.planning.bilinear.components import ComponentSearch
from distmech.planning.bilinear.editable import EditableSimplex, bordered, constraints_of
from distmech.planning.bilinear.reduction import ReducedProgram, corners

_WAVE = 16
"""The boxes that are priced in one batch of best responses."""
_MOST_OPEN = 500_000
"""Each open box keeps a basis, so more could fill the memory."""
_PENALTY = 8.0
"""What a factor costs outside its box, in its product's weights: more than it could gain there."""
_MOST_MISLED = 2000
"""Boxes whose linear program failed, or claimed what its prices did not prove. If most are, splitting cannot help."""
_PULL_TO_MIDDLE = 0.25
"""A box is split this far from the relaxation's point towards its middle, so that neither half is a sliver."""


class _FactorBox(NamedTuple):
    """Sorts with the highest bound first."""

    minus_bound: float
    number: int
    low: Floats
    high: Floats
    basis: Any


class _McCormickSolution(NamedTuple):
    factors: Floats
    prices: Floats
    excess: Floats
    """How far the relaxation puts each product above its true value."""
    basis: Any
    lp_value: float = -np.inf
    """The linear program's own optimum, which is not trusted."""


class _McCormickRelaxation:
    """Its columns are the factors scaled to at most 1, the products, and costly slacks that keep every box feasible."""

    def __init__(self, reduced: ReducedProgram) -> None:
        self._count = count = reduced.program.dimension
        self.units = np.maximum(abs(reduced.low), abs(reduced.high))
        self._weights = weights = self.units.prod(axis=0)
        (one, first), (other, second) = map(constraints_of, reduced.program.players)
        links = sp.block_diag([sp.csr_array(first[1:]), sp.csr_array(second[1:])]) / self.units.reshape(-1, 1)
        twice, each = sp.eye_array(2 * count), sp.eye_array(count)
        planes = sp.block_array([[each, each], [each, each]])
        corner = sp.block_array([[-twice, None, twice, -twice], [planes, sp.vstack([each, each]), None, None]])
        objective = np.concatenate([np.zeros(2 * count), weights, np.tile(-_PENALTY * weights, 4), first[0], second[0]])
        rows = np.repeat([0, -np.inf], 2 * count), np.zeros(4 * count)
        columns = np.repeat([-2.0, 0], [3 * count, 4 * count]), np.full(7 * count, np.inf)
        program = bordered(side_by_side([one, other]), links, corner, objective, rows, columns)
        self._simplex, self._objective = EditableSimplex(program), objective
        self._set = np.full((4, count), np.nan)

    def solve(self, box: _FactorBox, clock: Clock) -> _McCormickSolution:
        count, simplex = self._count, self._simplex
        limits = np.vstack([box.low / self.units, box.high / self.units])
        for at in (limits != self._set).any(axis=0).nonzero()[0].tolist():
            u_low, v_low, u_high, v_high = limits[:, at].tolist()
            for row, u, v in (2 * count + at, u_low, v_high), (3 * count + at, u_high, v_low):
                simplex.set_entries([(row, at, -v), (row, count + at, -u)])
                simplex.bound_row(row, -np.inf, -u * v)
        self._set = limits
        simplex.bound_columns(np.arange(2 * count), limits[:2].ravel(), limits[2:].ravel())
        simplex.resume(box.basis)
        if not isinstance(answer := simplex.solve(monitor=clock), PrimalDual):
            middle = (box.low + box.high) / 2
            return _McCormickSolution(middle, middle[::-1], (box.high - box.low).prod(axis=0), None)
        u, v, products = answer.primal[: 3 * count].reshape(3, count)
        prices = -answer.dual[: 2 * count].reshape(2, count) / self.units
        excess, lp_value = self._weights * (products - u * v), float(self._objective @ answer.primal)
        return _McCormickSolution(np.array([u, v]) * self.units, prices, excess, simplex.snapshot(), lp_value)


def branch_on_boxes(search: ComponentSearch) -> str | None:
    """Returns what kept the search from its end, if anything."""
    reduced, incumbent = search.reduced, search.incumbent
    monitor = search.totals.dispatcher.monitor
    relaxation = _McCormickRelaxation(reduced)
    numbers = itertools.count()
    boxes = [_FactorBox(-incumbent.bound, next(numbers), reduced.low, reduced.high, None)]
    closed_bound = -np.inf
    split_boxes = misled = 0
    while boxes and -boxes[0].minus_bound > search.cutoff and not search.closed:
        if len(boxes) > _MOST_OPEN:
            return "the open boxes became too many to keep"
        if misled > max(_MOST_MISLED, split_boxes / 2):
            return "the linear programs are too ill-conditioned to give useful prices"
        wave: list[_FactorBox] = []
        while boxes and len(wave) < _WAVE and -boxes[0].minus_bound > search.cutoff:
            wave.append(heapq.heappop(boxes))
        relaxed = [relaxation.solve(box, monitor) for box in wave]
        monitor.nodes += len(wave)
        for box, each, earned in zip(wave, relaxed, _priced(search, relaxed), strict=True):
            proved, terms = _lagrangian_bound(box, each.prices, earned)
            bound, cutoff = min(proved, -box.minus_bound), search.cutoff
            if bound <= cutoff:
                closed_bound = max(closed_bound, bound)
                continue
            split_boxes += 1
            misled += each.lp_value <= (incumbent.value + cutoff) / 2
            # What is cut off the box is worth no more than the cutoff.
            low, high = _narrowed(box, each.prices[::-1], terms - (proved - cutoff))
            closed_bound = max(closed_bound, cutoff)
            halves = _halves(low, high, each, reduced.high - reduced.low)
            if not halves:
                closed_bound = max(closed_bound, bound)
            for half in halves:
                heapq.heappush(boxes, _FactorBox(-bound, next(numbers), *half, each.basis))
        search.step(max(closed_bound, -boxes[0].minus_bound) if boxes else closed_bound)
    return None


def _lagrangian_bound(box: _FactorBox, prices: Floats, earned: float) -> tuple[float, Floats]:
    """The bound on a box, given what the players earn at these prices, and each product's part in it."""
    centre = prices[::-1]
    terms = corners(box.low - centre, box.high - centre).max(axis=0)
    sizes = (np.maximum(abs(box.low), abs(box.high)) + abs(centre)).prod(axis=0).sum()
    rounding = rounding_share(len(terms)) * (abs(earned) + 2 * sizes)
    return earned + terms.sum() - prices[0] @ prices[1] + rounding, terms


def _halves(low: Floats, high: Floats, relaxed: _McCormickSolution, ranges: Floats) -> list[tuple[Floats, Floats]]:
    """Split the wider factor of the product that the relaxation overstates most. A tiny box has no halves."""
    product = int((relaxed.excess.clip(0) + NEGLIGIBLE_SIDE * (high - low).prod(axis=0)).argmax())
    widths = ((high - low) / ranges)[:, product]
    if widths.max() < NEGLIGIBLE_SIDE:
        return []
    at = int(widths.argmax()), product
    point = min(max(relaxed.factors[at], low[at]), high[at])
    split = (1 - _PULL_TO_MIDDLE) * point + _PULL_TO_MIDDLE / 2 * (low[at] + high[at])
    raised, lowered = low.copy(), high.copy()
    raised[at] = lowered[at] = split
    return [(low, lowered), (raised, high)]


def _priced(search: ComponentSearch, relaxed: list[_McCormickSolution]) -> Floats:
    """What the players earn at each box's prices. The best box's own factors are tried as an answer too."""
    prices = np.array([each.prices for each in relaxed])
    ones = search.respond(0, np.vstack([prices[:, 0], relaxed[0].factors[1], search.factors]))
    others = search.respond(1, np.vstack([prices[:, 1], ones.points[-2:, 1:]]))
    search.offer(ones.points, others.points)
    return ones.upper_bounds[:-2] + others.upper_bounds[:-2]


def _narrowed(box: _FactorBox, centre: Floats, needed: Floats) -> tuple[Floats, Floats]:
    """The box without the ends where a product, measured from `centre`, cannot reach what is `needed` of it."""
    low, high = box.low - centre, box.high - centre
    least, most = low[::-1], high[::-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        raise_low = (np.maximum(low * least, low * most) < needed) & (most > 0)
        lower_high = (np.maximum(high * least, high * most) < needed) & (least < 0)
        new_low = np.where(raise_low, np.clip(needed / most + centre, box.low, box.high), box.low)
        return new_low, np.where(lower_high, np.clip(needed / least + centre, new_low, box.high), box.high)
