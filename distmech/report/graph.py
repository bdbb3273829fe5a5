"""A directed graph as inline SVG: boxes from left to right if it is small and has no cycle, else dots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from distmech.model.arrays import Sparse
from distmech.report.axes import LETTER, chart, colour, label
from distmech.report.blocks import note
from distmech.report.layout import adjacency, layers, spread_out
from distmech.report.markup import Html, join, tag

_MOST_NODES, _MOST_EDGES = 1_000, 5_000
_MOST_LABELS, _MOST_LAYERS, _MOST_IN_A_LAYER = 60, 8, 12
_NAME = 18
_WIDE, _TALL = 900, 520

Edge = tuple[int, int, int]
"""From, to, and the number of its sort."""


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
    columns = layers(links) if len(shown) <= _MOST_LABELS else None
    below = [(remarks or {}).get(name, "") for name in shown]
    if columns is not None and len(columns) <= _MOST_LAYERS and max(map(len, columns)) <= _MOST_IN_A_LAYER:
        width, height, shapes = _boxes(shown, below, arrows, [column.tolist() for column in columns])
    else:
        width, height, shapes = _dots(shown, below, arrows, links)
    rest = note(f"The picture has the first {len(shown):,} of {len(names):,} names, and {len(arrows):,} arrows.")
    return join([chart(title, height, shapes, list(sorts), width), rest if cut else ""])


def _boxes(
    names: Sequence[str], remarks: Sequence[str], arrows: Sequence[Edge], columns: Sequence[Sequence[int]]
) -> tuple[float, float, list[Html]]:
    wide, tall = 24 + (LETTER + 0.8) * min(max(map(len, [*names, *remarks])), _NAME), 42 if any(remarks) else 28
    pitch, height = wide + 70, (tall + 18) * max(map(len, columns)) + 60
    middles = {
        node: (4 + wide / 2 + across * pitch, height / 2 + (down - (len(column) - 1) / 2) * (tall + 18))
        for across, column in enumerate(columns)
        for down, node in enumerate(column)
    }
    shapes, both = [], len({sort for _, _, sort in arrows}) > 1
    for source, target, sort in arrows:
        (x, y), (to_x, to_y), shift = middles[source], middles[target], (10 * sort - 5) * both
        x, y, to_x, to_y = x + wide / 2, y + shift, to_x - wide / 2 - 1, to_y + shift
        bow = (tall + 6) * (1 if sort % 2 else -1) if to_x - x > pitch and abs(to_y - y) < tall else 0
        reach = min((to_x - x) / 2, 70)
        bends = (x + reach, y + bow), (to_x - reach, to_y + bow)
        shapes.append(_arrow((x, y), bends, (to_x, to_y), sort, 8))
    for node, (x, y) in middles.items():
        shapes.append(tag("rect", x=x - wide / 2, y=y - tall / 2, width=wide, height=tall, rx=6, class_="node"))
        shapes.append(label(x, y - 8 * bool(remarks[node]), names[node], room=_NAME, style="strong"))
        shapes.append(label(x, y + 9, remarks[node], room=_NAME, style="small"))
    return len(columns) * pitch - 62, height, shapes


def _dots(
    names: Sequence[str], remarks: Sequence[str], arrows: Sequence[Edge], links: Sparse
) -> tuple[float, float, list[Html]]:
    labelled = len(names) <= _MOST_LABELS
    points = spread_out(links)
    extent, margin = np.ptp(points, axis=0).clip(min=1e-9), np.array([70, 40] if labelled else [12, 12])
    stretch = np.minimum((np.array([_WIDE, _TALL]) - 2 * margin) / extent, [150, 100])
    stretch = np.minimum(stretch, 1.8 * stretch.min())
    places = [(x, y) for x, y in ((points - points.min(0)) * stretch + margin).tolist()]
    radius, shapes = 6 if labelled else 2.5, []
    for source, target, sort in arrows:
        (x, y), (to_x, to_y) = places[source], places[target]
        short = max(1 - (radius + 1) / (math.dist((x, y), (to_x, to_y)) or 1), 0.01)
        bow = 0.08 * (1 + 1.5 * sort)
        bend = (x + to_x) / 2 + bow * (to_y - y), (y + to_y) / 2 - bow * (to_x - x)
        end = x + short * (to_x - x), y + short * (to_y - y)
        shapes.append(_arrow((x, y), (bend, bend), end, sort, 8 if labelled else 4))
    for name, remark, (x, y) in zip(names, remarks, places, strict=True):
        shapes.append(tag("circle", tag("title", f"{name}: {remark}" if remark else name), cx=x, cy=y, r=radius))
        if labelled:
            shapes.append(label(x, y - 16, name, room=_NAME, style="strong halo"))
            shapes.append(label(x, y + 16, remark, room=_NAME, style="small halo"))
    width, height = (extent * stretch + 2 * margin).tolist()
    return width, height, [tag("g", *shapes, class_=None if labelled else "dense")]


def _arrow(
    start: tuple[float, float], bends: Sequence[tuple[float, float]], end: tuple[float, float], sort: int, head: float
) -> Html:
    angle = math.atan2(end[1] - bends[-1][1], end[0] - bends[-1][0])
    barbs = [(end[0] - head * math.cos(angle + turn), end[1] - head * math.sin(angle + turn)) for turn in (-0.4, 0.4)]
    first, *curve, one, other = (f"{x:.1f} {y:.1f}" for x, y in (start, *bends, end, *barbs))
    return tag("path", d=f"M{first}C{' '.join(curve)}M{one}L{curve[-1]} {other}", class_=f"edge {colour(sort)}")
