"""Consumables, lots and deterministic policies against HiGHS and SCIP: allocation only, checking on, one core each."""

from __future__ import annotations

import math
import time
from typing import Any

from distmech.auction.files.named_program import named_program
from distmech.bench.contests import AGREEMENT, compare
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance, require_scip, run_distmech
from distmech.core.errors import DistmechError
from distmech.optimize.highs import solve_linear

_LOTS: dict[str, dict[str, Any]] = {
    "10 resources, 3 lots": {"lots": 3},
    "4 resources, 3 lots": {"lots": 3, "resources": 4},
}
_COURIERS: dict[str, dict[str, Any]] = {
    "8×8, limit 0.5": {},
    "8×8, limit 0.13": {"level": 0.13},
    "5×5, two discounts": {"grid": 5, "rush": 0.7},
}
_KNAPSACK_AGREEMENT = 2e-3
"""A peer may pass a limit by its tolerance of about 1e-6, which can admit a better deterministic policy."""


def consumable(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    require_scip()
    growth, findings = _growth(settings)
    lots, couriers = _LOTS, _COURIERS
    if settings.quick:
        lots, couriers = (
            {"small": {"agents": 3, "grid": 3, "resources": 3, "lots": 2}},
            {"small": {"grid": 4, "level": 0.9}},
        )
    with_lots, ratios = _against_milps(settings, "Lots, 25 agents", "supplies", lots, 20, AGREEMENT)
    findings.append(Finding("with lots, times faster than the faster peer, at least", geometric_mean(ratios), least=10))
    alone, ratios = _against_milps(settings, "One deterministic agent", "courier", couriers, 5, _KNAPSACK_AGREEMENT)
    findings.append(
        Finding("one deterministic agent, our time over the faster peer's, at worst", 1 / min(ratios), most=3)
    )
    return [growth, with_lots, alone], findings


def _growth(settings: Settings) -> tuple[BenchTable, list[Finding]]:
    rows, times, counts = list[Row](), [], (4, 8) if settings.quick else (25, 100, 300, 1000)
    for agents in counts:
        settings.announce(f"{agents} agents")
        instance = Instance("supplies", {"agents": agents})
        ours = isolated(run_distmech, instance, settings.time_limit or 60)[0]
        interior, simplex, value = isolated(_highs, instance, settings.time_limit or 60)[0]
        if value is not None and ours.proved and not math.isclose(value, ours.value, rel_tol=3e-6):
            raise DistmechError(f"the solvers disagree on {instance}: HiGHS has {value}, and we have {ours.value}")
        ratio = min(interior, simplex) / ours.seconds if ours.proved else 0.0
        times.append(ours.seconds)
        rows.append(
            {
                "agents": agents,
                "distmech": ours.seconds,
                "HiGHS, interior": interior,
                "HiGHS, simplex": simplex,
                "ratio": ratio,
            }
        )
    first = (len(counts) - 1) // 2
    exponent = math.log(times[-1] / times[first]) / math.log(counts[-1] / counts[first])
    return BenchTable("Divisible consumables, seconds", rows, "agents", ("distmech", "HiGHS, interior")), [
        Finding(f"exponent of the time, from {counts[first]} to {counts[-1]:,} agents", exponent, most=1.2),
        Finding(f"times faster than HiGHS with {counts[-1]:,} agents", ratio, least=3),
    ]


def _highs(instance: Instance, cap: float) -> tuple[float, float, float | None]:
    """Seconds by the interior-point method, and by the simplex method, which is stopped once it is the slower."""
    program, seconds, values = named_program(instance.build()).program, list[float](), []
    for method in "ipm", "simplex":
        began = time.perf_counter()
        values.append(solve_linear(program, method, min([cap, *(1.2 * each + 0.05 for each in seconds)])))
        seconds.append(time.perf_counter() - began)
    return seconds[0], seconds[1], values[0]


def _against_milps(
    settings: Settings, title: str, domain: str, families: dict[str, dict[str, Any]], cap: float, agreement: float
) -> tuple[BenchTable, list[float]]:
    rows, ratios = list[Row](), []
    for family, size in families.items():
        for seed in range(settings.seeds or (1 if settings.quick else 3)):
            settings.announce(f"{family}, seed {seed}")
            comparison = compare(Instance(domain, size | {"seed": seed}), settings.time_limit or cap, agreement)
            ratios.append(comparison.ratio)
            rows.append(
                {
                    "instance": f"{family}, seed {seed}",
                    "distmech": comparison.ours.seconds,
                    "SCIP": comparison.scip.seconds,
                    "HiGHS": comparison.highs.seconds,
                    "ratio": comparison.ratio,
                    "stopped": comparison.unfinished,
                }
            )
    return BenchTable(f"{title}, seconds", rows, "instance", ("distmech", "SCIP", "HiGHS")), ratios
