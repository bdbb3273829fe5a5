"""A directed graph as inline SVG: boxes from left to right if it is small and has no cycle, else dots."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.output.blocks import note
from distmech.output.charts import LETTER, chart, colour, label
from distmech.output.markup import Html, join, tag

_MOST_NODES, _MOST_EDGES = 1_500, 5_000
_MOST_LABELS, _MOST_LAYERS, _MOST_IN_A_LAYER = 60, 8, 12
_MOST_ROWS = 20
_NAME = 18
_WIDE, _TALL, _GAP = 940, 480, 70

Edge = tuple[int, int, int]
"""From, to, and the number of its sort."""
_Picture = tuple[float, float, list[Html]]
"""Width, height and shapes."""
_PIVOTS = 30
"""The distances to so many nodes give the first layout."""
_MOST_ITERATIONS, _EFFORT = 300, 30_000_000
"""A layout is improved so many times, or until so many pairs of nodes were weighed, so that a page comes quickly."""
_BARB_ANGLE = 0.4
"""Radians between an arrow's shaft and each side of its head."""


def graph(
    title: str,
    names: Sequence[str],
    edges: Mapping[str, Iterable[tuple[str, str]]],
    *,
    remarks: Mapping[str, str] | None = None,
) -> Html:
    """`edges` has the arrows `(from, to)` of each sort, under its words for the legend. A remark goes under a name."""
    shown = list(names[:_MOST_NODES])
    if not shown:
        return Html()
    number = {name: at for at, name in enumerate(shown)}
    sorts = {sort: pairs for sort, given in edges.items() if (pairs := list(dict.fromkeys(given)))}
    arrows = [
        (number[source], number[target], sort)
        for sort, pairs in enumerate(sorts.values())
        for source, target in pairs
        if source in number and target in number and source != target
    ]
    cut = len(names) > len(shown) or len(arrows) > _MOST_EDGES
    arrows = arrows[:_MOST_EDGES]
    links = adjacency(len(shown), [arrow[:2] for arrow in arrows])
    levels = layers(links, _MOST_ROWS)
    below = [(remarks or {}).get(name, "") for name in shown]
    if (
        levels
        and len(shown) <= _MOST_LABELS
        and len(levels) <= _MOST_LAYERS
        and max(map(len, levels)) <= _MOST_IN_A_LAYER
    ):
        width, height, shapes = _boxes(shown, below, arrows, levels)
    elif levels and len(shown) > _MOST_LABELS:
        width, height, shapes = _dots(shown, below, arrows, in_rows(levels) * [_WIDE, min(90 * len(levels), _TALL)], 0)
    else:
        width, height, shapes = _dots(shown, below, arrows, _fitted(spread_out(links)), 0.08)
    rest = note(f"The picture has the first {len(shown):,} of {len(names):,} names, and {len(arrows):,} arrows.")
    return join([chart(title, height, shapes, list(sorts), width), rest if cut else ""])


def _boxes(names: Sequence[str], remarks: Sequence[str], arrows: Sequence[Edge], levels: Sequence[Ints]) -> _Picture:
    """An arrow that passes a column has a lane of its own there, which those of its source and sort share."""
    letters = min(max(map(len, [*names, *remarks])), _NAME)
    wide = 24 + (LETTER + 0.8) * letters
    tall = 42 if any(remarks) else 28
    column = {node: at for at, level in enumerate(levels) for node in level.tolist()}
    lanes: dict[tuple[int, int, int], int] = {}
    routes = []
    for source, target, sort in arrows:
        passed = range(column[source] + 1, column[target])
        routes.append(
            [source, *(lanes.setdefault((source, sort, at), len(names) + len(lanes)) for at in passed), target]
        )
    links = adjacency(len(names) + len(lanes), [pair for route in routes for pair in itertools.pairwise(route)])
    middles, height = {}, 0.0
    for across, level in enumerate(layers(links, len(levels)) or ()):
        room = np.where(level < len(names), tall + 16, 12)
        centred = room.cumsum() - room / 2 - room.sum() / 2
        for node, y in zip(level.tolist(), centred.tolist(), strict=True):
            middles[node] = 2 + wide / 2 + across * (wide + _GAP), y
        height = max(height, float(room.sum()))
    middles = {node: (x, y + height / 2) for node, (x, y) in middles.items()}
    shapes, several = [], len({sort for _, _, sort in arrows}) > 1
    for route, (_, _, sort) in zip(routes, arrows, strict=True):
        # Arrows of different sorts meet a box at different heights.
        shift = 10 * sort - 5 if several else 0
        stops = []
        for node in route:
            x, y = middles[node]
            stops.append((x, y + shift if node < len(names) else y))
        path = f"M{stops[0][0] + wide / 2:.1f} {stops[0][1]:.1f}"
        for (x, y), (to_x, to_y) in itertools.pairwise(stops):
            half = (x + to_x) / 2
            path += f"H{x + wide / 2:.1f}C{half:.1f} {y:.1f} {half:.1f} {to_y:.1f} {to_x - wide / 2 - 6:.1f} {to_y:.1f}"
        shapes.append(_arrow(path, (stops[-1][0] - wide / 2 - 1, stops[-1][1]), 0, sort, 8))
    for node, name in enumerate(names):
        x, y = middles[node]
        shapes.append(tag("rect", x=x - wide / 2, y=y - tall / 2, width=wide, height=tall, rx=6, class_="node"))
        shapes.append(label(x, y - 8 * bool(remarks[node]), name, room=_NAME, style="strong"))
        shapes.append(label(x, y + 9, remarks[node], room=_NAME, style="small"))
    return len(levels) * (wide + _GAP) - _GAP + 4, height, shapes


def _fitted(points: Floats) -> Floats:
    """Stretched to fill the picture, but not so that edges are very long or shapes much distorted."""
    stretch = np.minimum(np.array([_WIDE, _TALL]) / np.ptp(points, axis=0).clip(min=1e-9), [150, 100])
    return np.asarray(points * np.minimum(stretch, 1.8 * stretch.min()))


def _dots(names: Sequence[str], remarks: Sequence[str], arrows: Sequence[Edge], points: Floats, bow: float) -> _Picture:
    labelled = len(names) <= _MOST_LABELS
    margin = np.array([70, 30] if labelled else [8, 8])
    places = [(x, y) for x, y in (points - points.min(0) + margin).tolist()]
    radius, shapes = 6 if labelled else 2.5, []
    for source, target, sort in arrows:
        (x, y), (to_x, to_y) = places[source], places[target]
        aside = bow * (1 + 1.5 * sort)
        bend_x = (x + to_x) / 2 + aside * (to_y - y)
        bend_y = (y + to_y) / 2 - aside * (to_x - x)
        angle = math.atan2(to_y - bend_y, to_x - bend_x)
        end = to_x - (radius + 1) * math.cos(angle), to_y - (radius + 1) * math.sin(angle)
        path = f"M{x:.1f} {y:.1f}Q{bend_x:.1f} {bend_y:.1f} {end[0]:.1f} {end[1]:.1f}"
        shapes.append(_arrow(path, end, angle, sort, 8 if labelled else 4))
    for name, remark, (x, y) in zip(names, remarks, places, strict=True):
        shapes.append(tag("circle", tag("title", f"{name}: {remark}" if remark else name), cx=x, cy=y, r=radius))
        if labelled:
            shapes.append(label(x, y - 16, name, room=_NAME, style="strong halo"))
            shapes.append(label(x, y + 16, remark, room=_NAME, style="small halo"))
    width, height = (np.ptp(points, axis=0) + 2 * margin).tolist()
    return width, height, [tag("g", *shapes, class_=None if labelled else "dense")]


def _arrow(path: str, end: tuple[float, float], angle: float, sort: int, head: float) -> Html:
    sides = angle - _BARB_ANGLE, angle + _BARB_ANGLE
    barbs = [(end[0] - head * math.cos(side), end[1] - head * math.sin(side)) for side in sides]
    tip, one, other = (f"{x:.1f} {y:.1f}" for x, y in (end, *barbs))
    return tag("path", d=f"{path}L{tip}M{one}L{tip} {other}", class_=f"edge {colour(sort)}")


def adjacency(size: int, edges: list[tuple[int, int]]) -> Sparse:
    """The graph as a matrix, from rows to columns."""
    sources, targets = np.array(edges, np.int32).reshape(-1, 2).T
    return sp.csr_array((np.ones(len(sources)), (sources, targets)), (size, size))


def layers(links: Sparse, most: int) -> list[Ints] | None:
    """The nodes by their longest path from a source, each layer in its parents' order.

    None if there is a cycle, or more layers than `most`.
    """
    left, height = np.ones(links.shape[0], bool), np.zeros(links.shape[0])
    found: list[Ints] = []
    while left.any():
        ready = np.flatnonzero(left & (left @ links == 0))
        if not len(ready) or len(found) == most:
            return None
        parents_height = (height @ links) / links.sum(0).clip(min=1)
        ready = ready[np.argsort(parents_height[ready], kind="stable")]
        height[ready] = _evenly(len(ready))
        left[ready] = False
        found.append(ready)
    return found


def in_rows(rows: list[Ints]) -> Floats:
    """Points in the unit square, with each layer spread evenly along a row."""
    points = np.zeros((sum(map(len, rows)), 2))
    for down, row in enumerate(rows):
        points[row, 0] = _evenly(len(row))
        points[row, 1] = down / max(len(rows) - 1, 1)
    return points


def _evenly(count: int) -> Floats:
    """The middles of so many equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def spread_out(links: Sparse) -> Floats:
    """Points whose distances are near those along edges, widest along the first axis.

    Stress majorisation (Gansner, Koren and North 2004), from the principal axes of the distances to a few nodes.
    """
    size = links.shape[0]
    distance = csgraph.shortest_path(links, directed=False, unweighted=True)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    squares = distance[:, :: size // _PIVOTS + 1] ** 2
    points = _principal(squares - squares.mean(1, keepdims=True))
    points *= distance.max() / (np.ptp(points) or 1)
    points += np.random.default_rng(0).normal(0, 0.2, points.shape)
    inverse = np.divide(1, distance, out=np.zeros_like(distance), where=distance > 0)
    weight = inverse**2
    solver = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / size)
    for _ in range(min(_EFFORT // size**2, _MOST_ITERATIONS)):
        pull = inverse / np.hypot(*(axis[:, None] - axis for axis in points.T)).clip(min=1e-9)
        points = solver @ (pull.sum(1, keepdims=True) * points - pull @ points)
    return _principal(points)


def _principal(rows: Floats) -> Floats:
    vectors, lengths, _ = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
    points = np.zeros((len(rows), 2))
    points[:, : len(lengths)] = (vectors * lengths)[:, :2]
    return points
