"""A sweep of 20 supplies against one solve of the same auction, on the thesis's delivery problems."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from distmech.api import solve
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.core.errors import DistmechError
from distmech.core.result import Status
from distmech.core.tolerances import DEFAULT_GAP
from distmech.domains import delivery
from distmech.questions import sweep

_POINTS, _MOST_SOLVES = 20, 5
_REPEATS = 3
"""Each time is the least of so many runs, as a solve takes only hundredths of a second."""


def supply_sweep(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    seeds = settings.seeds or (1 if settings.quick else 10)
    rows = [_row(settings, seed, one_map=seed >= seeds / 2) for seed in range(seeds)]
    ratios = [float(row["in solves"] or 0) for row in rows]
    table = BenchTable("Processor seconds, without payments", rows, "seed", ("one solve", "sweep", "points apart"))
    return [table], [
        Finding(f"solves' time for {_POINTS} points, geometric mean", geometric_mean(ratios), most=_MOST_SOLVES),
        Finding(f"solves' time for {_POINTS} points, at worst", max(ratios)),
    ]


def _row(settings: Settings, seed: int, *, one_map: bool) -> Row:
    """The resource that most agents win is swept, from no supply up, so that most of the points differ."""
    settings.announce(f"seed {seed}")
    auction = delivery(agents=4, grid=4, resources=6) if settings.quick else delivery(seed=seed, one_map=one_map)
    won = Counter(name for outcome in solve(auction).agents.values() for name in outcome.bundle)
    ((resource, _),) = won.most_common(1)
    variants = [
        replace(auction, resources={**auction.resources, resource: replace(auction.resources[resource], supply=supply)})
        for supply in range(_POINTS)
    ]
    began = time.process_time()
    results = [solve(variant, payments=False) for variant in variants]
    apart = time.process_time() - began
    for point, result in zip(sweep(auction, resource, range(_POINTS)).points, results, strict=True):
        agrees = point.value is not None and math.isclose(point.value, result.value, rel_tol=2 * DEFAULT_GAP)
        if not (agrees and point.status is Status.OPTIMAL):
            raise DistmechError(f"seed {seed}: the sweep has {point}, and a solve finds {result.value}")
    one = _seconds(lambda: solve(auction, payments=False))
    swept = _seconds(lambda: sweep(auction, resource, range(_POINTS)))
    return {
        "seed": str(seed),
        "maps": "one" if one_map else "each",
        "one solve": one,
        "sweep": swept,
        "points apart": apart,
        "in solves": swept / one,
    }


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(_REPEATS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)
