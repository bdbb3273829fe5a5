"""How the auction's time and memory grow: with payments, with agents and with states."""

from __future__ import annotations

import itertools
import math
from typing import Any

from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance, run_distmech


def _measure(settings: Settings, size: dict[str, Any], seeds: int, payments: bool) -> tuple[list[float], float]:
    """The seconds for each seed, infinite without a proof, and the peak megabytes."""
    settings.announce(", ".join(f"{key} {value}" for key, value in size.items()) + (", payments" if payments else ""))
    instances = [Instance("delivery", size | {"seed": seed}) for seed in range(seeds)]
    runs = [isolated(run_distmech, instance, settings.time_limit or 600, payments) for instance in instances]
    return [run.seconds if run.proved else math.inf for run, _ in runs], max(memory for _, memory in runs)


def payments(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    rows: list[Row] = []
    findings, seeds = [], settings.seeds or (1 if settings.quick else 5)
    for agents, most in {5: 5}.items() if settings.quick else {25: 5, 1000: 20}.items():
        ratios = []
        for maps in "each", "one":
            size = {"agents": agents, "one_map": maps == "one"}
            alone, charged = (_measure(settings, size, seeds, payments)[0] for payments in (False, True))
            slower = [total / allocation for total, allocation in zip(charged, alone, strict=True)]
            ratios += slower
            rows.append(
                {
                    "auction": f"{agents:,} agents, {'one map' if maps == 'one' else 'a map each'}",
                    "allocation": geometric_mean(alone),
                    "with payments": geometric_mean(charged),
                    "ratio": geometric_mean(slower),
                    "worst seed": max(slower),
                }
            )
        findings.append(Finding(f"times as long with payments, {agents:,} agents", geometric_mean(ratios), most=most))
    return [BenchTable("Seconds, geometric mean", rows, "auction", ("allocation", "with payments"))], findings


def growth(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    seeds = settings.seeds or (1 if settings.quick else 3)
    by_agents: list[Row] = []
    times, peaks = [], []
    for agents in (3, 30) if settings.quick else (10, 100, 1000, 10_000):
        each, one = (
            _measure(settings, {"agents": agents, "one_map": shared}, seeds, False) for shared in (False, True)
        )
        times.append((geometric_mean(each[0]), geometric_mean(one[0])))
        peaks.append(max(each[1], one[1]))
        by_agents.append({"agents": agents, "a map each": times[-1][0], "one map": times[-1][1], "peak MB": peaks[-1]})
    steps = [b / a for before, after in itertools.pairwise(times) for a, b in zip(before, after, strict=True)]

    by_states: list[Row] = []
    for grid in (6,) if settings.quick else (10, 32, 100):
        seconds, peak = _measure(settings, {"agents": 5, "grid": grid, "resources": 6, "drift": 0.1}, 1, False)
        by_states.append({"states": grid * grid, "seconds": seconds[0], "peak MB": peak})
    return [
        BenchTable("Seconds by agents, allocation only", by_agents, "agents", ("a map each", "one map")),
        BenchTable("Five agents whose moves drift, by states each", by_states, "states", ("seconds",)),
    ], [
        Finding("times the time for ten times the agents, at worst", max(steps), most=15),
        Finding("peak megabytes with the most agents", peaks[-1], most=4000),
    ]
