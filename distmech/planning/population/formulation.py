"""Stepped rewards and moves (Algorithm 4, equations 8 to 17) as a program with no big-M.

A count is a weighted mean of its pieces' ends, and all its weight must lie on one piece. What its agents earn and where
they go is linear in those weights, so the relaxation is the convex hull of each count's pieces. A pair that feels only
its own count needs one row, and no variable beside the weights.

Squares are taken apart in the same way, by the paper's separable approximation. Each gives way to a piecewise linear
function that is never below it, so a bound on the approximation is a bound on the true optimum.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, offsets
from distmech.core.tolerances import CLOSEST_KNOTS, LEAST_COUNT_RANGE
from distmech.optimize.builder import LPBuilder, substituted
from distmech.optimize.program import LinearProgram
from distmech.planning.population.arrays import PopulationArrays
from distmech.planning.population.choices import PieceChoices
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic, is_own, unit_rows

_MOST_MOVES = 3
"""Stepped moves that share their pieces. On an edge each may take either side, so the pieces there double with each."""

FIRST_PIECES = 4
"""Of each square. The first grid is coarse, as it is refined only where the solution lies."""
_NEW_KNOTS = np.array([-0.2, 0, 0.2])
"""Around the solution, in widths of its piece. The outer two keep the next solution from slipping just beside it."""


class Pieces(NamedTuple):
    """Intervals in rising order. For each: every reward curve's amount, and every move curve's step."""

    low: Floats
    high: Floats
    amounts: Floats
    steps: Ints


class Crowd(NamedTuple):
    """One of the counts at one step, with the terms of `reward_steps` and of `next_steps` that feel it."""

    step: int
    which: int
    rewards: list[int]
    moves: list[int]


def crowds(network: Network) -> Iterator[Crowd]:
    """In the order of time."""
    arrays, found = network.arrays, dict[tuple[int, int], tuple[list[int], list[int]]]()
    for which, terms in enumerate((arrays.reward_steps, arrays.next_steps)):
        kept, variable = network.live(terms)
        for term, step, count in zip(
            kept.tolist(), network.step[variable].tolist(), terms.count[kept].tolist(), strict=True
        ):
            found.setdefault((step, count), ([], []))[which].append(term)
    for (step, count), (rewards, moves) in sorted(found.items()):
        yield Crowd(step, count, rewards, moves[:_MOST_MOVES])
        for first in range(_MOST_MOVES, len(moves), _MOST_MOVES):
            yield Crowd(step, count, [], moves[first : first + _MOST_MOVES])


def pieces_of(arrays: PopulationArrays, rewards: Ints, moves: Ints) -> Pieces:
    """The intervals between all these curves' edges, and a point for each mix of sides that neither neighbour has."""
    reward_shapes, move_edges = arrays.reward_steps.shape[rewards], arrays.next_steps.shape[moves, :, 0]
    high = np.unique(np.append(reward_shapes[..., 0], move_edges))
    steps = (move_edges < high[:, None, None]).sum(axis=2).tolist()
    sides = (reward_shapes[..., 0] < high[:, None, None]).sum(axis=2)
    amounts = reward_shapes[np.arange(len(rewards)), sides, 1].tolist()
    pieces, low = [], 0.0
    for at, edge in enumerate(high.tolist()):
        pieces.append((low, edge, amounts[at], steps[at]))
        if at + 1 < len(high):
            best = list(map(max, amounts[at], amounts[at + 1]))
            for mix in itertools.product(*(sorted({*both}) for both in zip(steps[at], steps[at + 1], strict=True))):
                if (best, list(mix)) not in ((amounts[at], steps[at]), (amounts[at + 1], steps[at + 1])):
                    pieces.append((edge, edge, best, list(mix)))
        low = edge
    lows, highs, paid, taken = zip(*pieces, strict=True)
    return Pieces(np.array(lows), np.array(highs), np.array(paid, float), np.array(taken, np.intp))


@dataclass(frozen=True)
class Grid:
    """Squares, `weights @ (rows @ flow)**2`, each with the knots at which its approximation is exact."""

    rows: Sparse
    weights: Floats
    knots: list[Floats]

    @staticmethod
    def of(network: Network, objective: Quadratic) -> Grid:
        bent = np.flatnonzero(objective.diagonal)
        rows = sp.vstack([objective.rows, unit_rows(bent, network.size)], format="csr")
        low, high = network.extent(rows)
        knots = np.linspace(low, np.where(high > low, high, low + 1), FIRST_PIECES + 1, axis=1)
        return Grid(rows, np.append(objective.weights, objective.diagonal[bent]), list(knots))

    def excess(self, flow: Floats) -> Floats:
        """How far each approximation lies above its square, at this flow."""
        squares = zip((self.rows @ flow).tolist(), self.weights.tolist(), self.knots, strict=True)
        return np.array([np.interp(at, *above(knots, weight)) - weight * at**2 for at, weight, knots in squares])

    def refined(self, flow: Floats, allowed: float) -> Grid:
        """Exact at this flow, and finer around it, wherever the excess is more than a share of what is `allowed`."""
        knots, points = list(self.knots), self.rows @ flow
        for square in np.flatnonzero(self.excess(flow) > allowed / max(len(knots), 1)).tolist():
            old, point = knots[square], points[square]
            after = int(np.clip(old.searchsorted(point), 1, len(old) - 1))
            new = point + (old[after] - old[after - 1]) * _NEW_KNOTS
            apart = abs(new[:, None] - old).min(axis=1) > CLOSEST_KNOTS * (old[-1] - old[0])
            knots[square] = np.union1d(old, new[apart & (new > old[0]) & (new < old[-1])])
        return Grid(self.rows, self.weights, knots)


def above(knots: Floats, weight: float) -> tuple[Floats, Floats]:
    """The corners of the chords of a convex `weight * x**2`, or of the tangents of a concave one, at these knots."""
    if weight > 0:
        return knots, weight * knots**2
    padded = np.concatenate([knots[:1], knots, knots[-1:]])
    return (padded[:-1] + padded[1:]) / 2, weight * padded[:-1] * padded[1:]


@dataclass(frozen=True)
class PiecewiseProgram:
    """`flows @ primal` is the flow. `steps` has rows (term of `next_steps`, piece, the term's step on that piece)."""

    program: LinearProgram
    flows: Sparse
    choices: PieceChoices
    steps: Ints


def formulate(network: Network, linear: Floats, grid: Grid, tick: Callable[[], None]) -> PiecewiseProgram:
    """`linear` is what each variable earns apart from the steps and the squares."""
    writer, found = _PieceWriter(network, linear), list(crowds(network))
    counted = network.counted(*np.array([crowd[:2] for crowd in found], np.intp).reshape(-1, 2).T)
    for at, (crowd, most) in enumerate(zip(found, network.extent(counted)[1].tolist(), strict=True)):
        tick()
        writer.crowd(crowd, counted.indices[counted.indptr[at] : counted.indptr[at + 1]], most)
    for at, (weight, knots) in enumerate(zip(grid.weights.tolist(), grid.knots, strict=True)):
        entries = slice(grid.rows.indptr[at], grid.rows.indptr[at + 1])
        tick()
        writer.square(grid.rows.indices[entries], grid.rows.data[entries], weight, knots)
    return writer.finish()


class _PieceWriter:
    """The first rows are the flow's, and the first columns its variables. Agents are counted in `unit`s."""

    def __init__(self, network: Network, linear: Floats) -> None:
        self.network, self.builder = network, LPBuilder()
        self.unit = float(network.supply.sum() * (network.step[-1] + 1) / len(network.supply))
        self.most = np.maximum(network.most[network.row] / self.unit, LEAST_COUNT_RANGE)
        self.builder.columns(linear * self.unit, self.most)
        self.builder.rows(len(network.supply), 0, 0)
        self.known: dict[Any, Pieces] = {}
        self.pieces = 0
        self.choices: list[tuple[int, int, Ints, Ints, Floats]] = []
        self.sums, self.moved, self.steps = ([np.zeros((3, 0))] for _ in range(3))
        self.entangled = np.zeros(network.size, bool)

    def _choice(self, step: int, own: int, piece: Ints, point: Floats, objective: Floats) -> Ints:
        """Weights that sum to 1, of which only those of one piece may be above zero."""
        columns = self.builder.columns(objective, 1.0)
        self.builder.put(self.builder.rows(1, 1, 1), columns, 1)
        self.choices.append((step, own, columns, piece + self.pieces, point))
        self.pieces += int(piece[-1]) + 1
        return columns

    def _tie(self, columns: Ints, point: Floats, variables: Ints, entries: Floats | float) -> None:
        row = self.builder.rows(1, 0, 0)
        self.builder.put(row, columns, point)
        self.builder.put(row, variables, -entries)
        self.entangled[variables] = True

    def square(self, variables: Ints, entries: Floats, weight: float, knots: Floats) -> None:
        point, height = above(knots, weight)
        ends = np.arange(1, 2 * len(point) - 1) // 2 if weight > 0 else np.arange(len(point))
        piece = np.arange(len(ends)) // 2 * (weight > 0)
        point = point[ends] / self.unit
        columns = self._choice(self.network.step[variables[0]], -1, piece, point, height[ends])
        self._tie(columns, point, variables, entries)

    def crowd(self, crowd: Crowd, members: Ints, most: float) -> None:
        network, arrays, builder = self.network, self.network.arrays, self.builder
        curves = arrays.reward_steps.curve[crowd.rewards], arrays.next_steps.curve[crowd.moves]
        if (key := tuple(each.tobytes() for each in curves)) not in self.known:
            self.known[key] = pieces_of(arrays, *curves)
        most = max(most, LEAST_COUNT_RANGE * self.unit)
        count = int(self.known[key].low.searchsorted(most, "right"))
        found = self.known[key]
        low, high, amounts, steps = found.low[:count], found.high[:count], found.amounts[:count], found.steps[:count]
        ends = np.stack([low, np.minimum(high, most)], axis=1)
        piece, end = np.nonzero((ends > ends[:, :1]) | [True, False])
        point, each = ends[piece, end] / self.unit, np.arange(count)

        earns: dict[int, Floats] = {}
        moves: dict[int, Ints] = {}
        for at, variable in enumerate(network.variable_of[arrays.reward_steps.cell[crowd.rewards]].tolist()):
            earns[variable] = earns.get(variable, 0) + amounts[:, at] + arrays.rounding * abs(amounts[:, at])
        for at, variable in enumerate(network.variable_of[arrays.next_steps.cell[crowd.moves]].tolist()):
            moves[variable] = arrays.next_steps.shape[curves[1][at], steps[:, at], 1].astype(np.intp)
            paid = arrays.move_reward[moves[variable]] + arrays.rounding * arrays.move_size[moves[variable]]
            earns[variable] = earns.get(variable, 0) + paid
            self.steps.append(np.array([np.full(count, crowd.moves[at]), each + self.pieces, steps[:, at]]))
        scale, first = arrays.weight[crowd.step] * self.unit, next(iter(earns))
        if len(earns) == 1 and is_own(network, np.array([first]), np.array([crowd.which]))[0]:
            columns = self._choice(crowd.step, first, piece, point, scale * earns[first][piece] * point)
            self.sums.append(np.array([np.full(len(point), first), columns, point]))
            if moves:
                self.moved.append(np.array([moves[first][piece] * arrays.horizon + crowd.step, columns, point]))
            return

        columns = self._choice(crowd.step, -1, piece, point, np.zeros(len(point)))
        self._tie(columns, point, members, 1.0)
        inside = earns.keys() & set(members.tolist())
        if inside:
            shares = builder.rows(count, 0 if len(inside) == len(members) else -np.inf, 0)
            builder.put(shares[piece], columns, -point)
        for variable, earned in earns.items():
            parts = builder.columns(scale * earned, self.most[variable])
            self._tie(parts, np.ones(count), np.array([variable]), 1.0)
            if variable not in inside:
                limits = builder.rows(count, -np.inf, 0)
                builder.put(limits[piece], columns, -self.most[variable])
            builder.put(shares if variable in inside else limits, parts, 1)
            if variable in moves:
                self.moved.append(np.array([moves[variable] * arrays.horizon + crowd.step, parts, np.ones(count)]))

    def finish(self) -> PiecewiseProgram:
        """Add the flow's entries, and put the weights in place of each variable that is its own count."""
        network, builder, arrays = self.network, self.builder, self.network.arrays
        plain = np.delete(np.arange(network.size), network.live(arrays.next_steps)[1])
        when, columns, shares = np.concatenate(self.moved, axis=1)
        moves, steps = np.divmod(when.astype(np.intp), arrays.horizon)
        moves, steps = np.append(moves, arrays.move.ravel()[network.cell[plain]]), np.append(steps, network.step[plain])
        columns, shares = np.append(columns.astype(np.intp), plain), np.append(shares, np.ones(len(plain)))
        arriving = network.arriving(steps, moves).tocoo()
        builder.put(arriving.row, columns[arriving.col], -arriving.data * shares[arriving.col])
        builder.put(network.row, np.arange(network.size), 1)
        whole = builder.program()
        whole.row_lower[: len(network.supply)] = whole.row_upper[: len(network.supply)] = network.supply / self.unit

        variables, weights, points = np.concatenate(self.sums, axis=1)
        kept = np.delete(np.arange(builder.width), variables.astype(np.intp))
        places = np.append(kept, variables).astype(np.intp), kept.searchsorted(np.append(kept, weights))
        expand = sp.csr_array((np.append(np.ones(len(kept)), points), places), (builder.width, len(kept)))
        program = substituted(whole, expand, kept)
        step, own, column, piece, point = zip(*self.choices, strict=True)
        owned = np.array(own)
        spare = np.setdiff1d(np.flatnonzero(~self.entangled), owned)
        choices = PieceChoices(
            step=np.array(step),
            state=np.where((owned >= 0) & ~self.entangled[owned], network.row[owned], -1),
            first_end=offsets(list(map(len, column))),
            column=kept.searchsorted(np.concatenate(column)),
            piece=np.concatenate(piece),
            point=np.concatenate(point),
            spare=kept.searchsorted(spare),
            spare_state=network.row[spare],
        )
        flows = expand[: network.size] * self.unit
        return PiecewiseProgram(program, flows, choices, np.concatenate(self.steps, axis=1).T.astype(np.intp))
