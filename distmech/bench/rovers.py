"""Mars rovers: against SCIP on the paper's instances, with more shared sites, and in the paper's configurations."""

from __future__ import annotations

import math
import statistics
from functools import partial
from typing import Any

from distmech.api import solve
from distmech.bench.isolation import measured
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.rover_peer import run_scip
from distmech.bench.solvers import Run, require_scip
from distmech.core.options import Options
from distmech.domains import coordination
from distmech.planning.bilinear.successive import CONFIGURATIONS
from distmech.planning.decmdp.model import DecMDPResult
from distmech.planning.decmdp.solve import run_decmdp
from distmech.runtime import run

_GAP = 1e-4
_CAP = 3.0
_AT_ONCE = 50
_ITERATIONS = (1, 2, 5, 10, 20, 50, 100, 200)

Measured = tuple[list[BenchTable], list[Finding]]


def rovers(settings: Settings) -> Measured:
    require_scip()
    parts = [part(settings) for part in (_against_scip, _implied_upper, _configurations)]
    return [table for tables, _ in parts for table in tables], [each for _, findings in parts for each in findings]


def _race(instances: list[dict[str, Any]], cap: float) -> list[tuple[Run, Run]]:
    """Our run and SCIP's on each instance, once both have loaded their code."""
    small, runs = coordination.rovers(sites=3, shared=2, duration=6), []
    solve(small)
    run_scip(small, _GAP, cap)
    for instance in instances:
        model = coordination.rovers(**instance)
        result = solve(model, gap=_GAP, time_limit=cap)
        own = Run(result.stats.seconds, result.value, math.inf if result.bound is None else result.bound)
        runs.append((own, run_scip(model, _GAP, cap)))
    return runs


def _solved(one: Run) -> bool:
    return one.gap <= 1.01 * _GAP


def _contradict(own: Run, peer: Run) -> bool:
    """Whether one's value is above the other's bound, by more than SCIP's tolerances explain."""
    return max(own.value - peer.bound, peer.value - own.bound) > _GAP / 2 * abs(own.value)


def _against_scip(settings: Settings) -> Measured:
    seeds, cap = settings.seeds or (2 if settings.quick else 200), settings.time_limit or _CAP
    rows: list[Row] = []
    every = []
    for shared in 4, 5:
        runs = []
        for first in range(0, seeds, _AT_ONCE):
            settings.announce(f"{shared} shared sites, from instance {first + 1} of {seeds}")
            instances = [{"shared": shared, "seed": seed} for seed in range(first, min(first + _AT_ONCE, seeds))]
            runs += measured(_race, instances, cap, fresh=not settings.quick)
        every += runs
        rows.append(
            {
                "shared sites": shared,
                "instances": seeds,
                "solved": sum(_solved(own) for own, _ in runs),
                "ms": 1e3 * geometric_mean(own.seconds for own, _ in runs),
                "slowest ms": 1e3 * max(own.seconds for own, _ in runs),
                "SCIP solved": sum(_solved(peer) for _, peer in runs),
                "SCIP ms": 1e3 * geometric_mean(peer.seconds for _, peer in runs),
                "times faster": _speedup(runs),
            }
        )
    return [BenchTable(f"Six sites, to a gap of 1e-4: geometric means, cut off at {cap:g} s", rows)], [
        Finding("instances solved to 1e-4", sum(_solved(own) for own, _ in every), least=len(every)),
        Finding("times faster than SCIP", _speedup(every), least=5),
        Finding("answers that contradict SCIP's", sum(_contradict(*pair) for pair in every), most=0),
    ]


def _speedup(runs: list[tuple[Run, Run]]) -> float:
    return geometric_mean(peer.seconds / own.seconds for own, peer in runs)


def _implied_upper(settings: Settings) -> Measured:
    cap, tables, findings = settings.time_limit or (0.3 if settings.quick else _CAP), [], []
    families = {"add": (0.5, (6, 8, 10, 12, 14, 16, 20)), "take away": (-0.5, (6, 8, 10, 12))}
    for verb, (bonus, sizes) in families.items():
        settings.announce(f"more shared sites, whose joint rewards {verb}")
        sizes = sizes[:1] if settings.quick else sizes
        instances = [{"sites": size, "shared": size, "duration": 5 * size // 2, "bonus": bonus} for size in sizes]
        runs = dict(zip(sizes, measured(_race, instances, cap, fresh=not settings.quick), strict=True))
        rows: list[Row] = [
            {
                "shared sites": size,
                "distmech": own.seconds,
                "gap": own.gap,
                "SCIP": peer.seconds,
                "SCIP's gap": peer.gap,
            }
            for size, (own, peer) in runs.items()
        ]
        title = f"Every site shared, joint rewards that {verb}: seconds, cut off at {cap:g}"
        tables.append(BenchTable(title, rows, "shared sites", ("distmech", "SCIP")))
        for at, solver in enumerate(("distmech", "SCIP")):
            most = max((size for size, pair in runs.items() if _solved(pair[at])), default=0)
            findings.append(Finding(f"most shared sites that {solver} solved, where joint rewards {verb}", most))
    return tables, findings


def _configured(method: str, seeds: int, iterations: int) -> list[DecMDPResult]:
    main, options = partial(run_decmdp, most_iterations=iterations), Options(method=method, gap=_GAP)
    return [run(main, coordination.rovers(seed=seed), options) for seed in (0, *range(seeds))][1:]


def _configurations(settings: Settings) -> Measured:
    seeds, marks = (1, _ITERATIONS[:3]) if settings.quick else (min(settings.seeds or 8, 8), _ITERATIONS)
    results = {}
    for method in (*sorted(CONFIGURATIONS), "auto"):
        settings.announce(f"configuration {method}")
        results[method] = measured(_configured, method, seeds, marks[-1], fresh=not settings.quick)
    shares: list[Row] = [{"iteration": mark} for mark in marks]
    errors: list[Row] = [{"iteration": mark} for mark in marks]
    for method, runs in results.items():
        for mark, share, error in zip(marks, shares, errors, strict=True):
            then = [[each for each in result.history if each.number <= mark][-1] for result in runs]
            share[method] = 100 * statistics.fmean(each.value / each.bound for each in then)
            error[method] = statistics.fmean(each.bound - each.value for each in then)
    times: list[Row] = [
        {
            "method": method,
            "solved": sum((each.gap or 0) <= _GAP for each in runs),
            "iterations": statistics.fmean(each.iterations for each in runs),
            "ms an iteration": 1e3 * statistics.fmean(each.stats.seconds / max(each.iterations, 1) for each in runs),
            "ms in all": 1e3 * statistics.fmean(each.stats.seconds for each in runs),
        }
        for method, runs in results.items()
    ]
    about = f"5 shared sites, mean of {seeds}"
    return [
        BenchTable(f"Percentage of the optimum that is guaranteed ({about})", shares),
        BenchTable("Error bound", errors, "iteration", ("c1", "c2", "c3", "c4", "c6"), "bound - value"),
        BenchTable(f"Time for up to {marks[-1]} iterations", times, "method", ("ms an iteration", "ms in all"), "ms"),
    ], []
