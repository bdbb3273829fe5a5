"""Graphical models: a large tree, growth with the agents, the flat model as a peer, and more workers."""

from __future__ import annotations

import itertools
import math
import statistics
from typing import Any

import distmech
from distmech.bench.flat_model import FlatRun, matrix_bytes, solve_flat
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.core.errors import DistmechError
from distmech.core.result import Status
from distmech.io.json_text import write_json
from distmech.planning.graphical.model import Graphical, GraphicalResult

_MOST_MEGABYTES = 2000
_PLANNER = "distmech.planning.graphical.solve"

Measured = tuple[list[BenchTable], list[Finding]]


def graphical(settings: Settings) -> Measured:
    parts = [part(settings) for part in (_depth, _breadth, _against_flat, _workers)]
    return [table for tables, _ in parts for table in tables], [each for _, findings in parts for each in findings]


def _seconds(result: GraphicalResult) -> float:
    return result.stats.seconds if result.status is Status.OPTIMAL else math.inf


def _run_tree(size: dict[str, Any], time_limit: float | None) -> tuple[int, float, float]:
    """The agents, the seconds and the result's megabytes of JSON."""
    model = distmech.domains.tree(**size)
    result = distmech.solve(model, time_limit=time_limit)
    return len(model.agents), _seconds(result), sum(map(len, write_json(result.to_dict()))) / 1e6


def _tree_row(settings: Settings, size: dict[str, Any]) -> tuple[int, float, float, float]:
    """The agents, the mean seconds over the seeds, and the most megabytes of JSON and of memory."""
    settings.announce("tree of " + ", ".join(f"{key} {value}" for key, value in size.items()))
    runs = [isolated(_run_tree, size | {"seed": seed}, settings.time_limit) for seed in range(settings.seeds or 1)]
    seconds = geometric_mean(run[1] for run, _ in runs)
    return runs[0][0][0], seconds, max(run[2] for run, _ in runs), max(peak for _, peak in runs)


def _depth(settings: Settings) -> Measured:
    rows: list[Row] = []
    for depth in (3,) if settings.quick else (6, 8, 10):
        agents, seconds, written, peak = _tree_row(settings, {"depth": depth})
        rows.append(
            {"agents": agents, "leaf's states": 3**depth, "seconds": seconds, "peak MB": peak, "JSON MB": written}
        )
    finding = Finding(
        f"peak megabytes for {agents:,} agents", peak if seconds < math.inf else math.inf, most=_MOST_MEGABYTES
    )
    return [BenchTable("Binary trees with 3 states an agent", rows, "agents", ("seconds",))], [finding]


def _breadth(settings: Settings) -> Measured:
    depth, branchings = (3, (2, 4)) if settings.quick else (6, (2, 3, 4, 5))
    runs = [_tree_row(settings, {"depth": depth, "branching": branching})[:2] for branching in branchings]
    rows: list[Row] = [
        {"agents": count, "seconds": seconds, "ms an agent": 1e3 * seconds / count} for count, seconds in runs
    ]
    (fewest, least), (most, longest) = runs[0], runs[-1]
    exponent = math.log(longest / least) / math.log(most / fewest) if longest < math.inf else math.inf
    return [BenchTable(f"Trees of depth {depth}, ever wider", rows, "agents", ("seconds",))], [
        Finding("power of the agents with which time grows, at fixed depth", exponent, most=1.1)
    ]


def _first_agents(count: int, objective: str, seed: int) -> Graphical:
    """A binary tree whose last level is filled from the left."""
    whole = distmech.domains.tree(depth=count.bit_length(), seed=seed)
    return Graphical(dict(itertools.islice(whole.agents.items(), count)), discount=whole.discount, objective=objective)


def _run_both(count: int, objective: str, seed: int) -> tuple[float, FlatRun]:
    model = _first_agents(count, objective, seed)
    results = [distmech.solve(model) for _ in range(5)]
    flat = solve_flat(model)
    if not math.isclose(flat.value, results[0].value, rel_tol=1e-4):
        raise DistmechError(f"the flat model is worth {flat.value}, and distmech says {results[0].value}")
    return statistics.median(map(_seconds, results)), flat


def _against_flat(settings: Settings) -> Measured:
    tables, findings = [], []
    room = 1e5 if settings.quick else 1e6 * _MOST_MEGABYTES
    for objective, title in ("own", "Selfish agents"), ("social", "The social optimum"):
        largest = next(n for n in itertools.count(1) if matrix_bytes(_first_agents(n + 1, objective, 0)) > room)
        rows: list[Row] = []
        for count in [largest] if settings.quick else sorted({3, 5, 7, largest - 1, largest}):
            settings.announce(f"flat model of {count} agents, objective {objective}")
            runs = [isolated(_run_both, count, objective, seed) for seed in range(settings.seeds or 1)]
            ours, flat = geometric_mean(run[0] for run, _ in runs), geometric_mean(run[1].iterating for run, _ in runs)
            rows.append(
                {
                    "agents": count,
                    "distmech": ours,
                    "flat": flat,
                    "times faster": flat / ours,
                    "flat's set-up": geometric_mean(run[1].building for run, _ in runs),
                    "flat's MB": max(peak for _, peak in runs),
                }
            )
        tables.append(BenchTable(f"{title}: seconds against the flat model", rows, "agents", ("distmech", "flat")))
        name = f"times faster than the largest flat model, {largest} agents, objective {objective}"
        findings.append(Finding(name, flat / ours, least=100 if objective == "own" else None))
    return tables, findings


def _workers(settings: Settings) -> Measured:
    model = distmech.domains.tree(depth=4) if settings.quick else distmech.domains.tree(depth=9, states=4)
    rows: list[Row] = []
    seconds = {}
    for workers in settings.workers or (1, 2):
        settings.announce(f"{len(model.agents)} agents, workers {workers}")
        with distmech.Cluster(workers, settings.address, preload=[_PLANNER]) as cluster:
            result = distmech.solve(model, cluster=cluster, time_limit=settings.time_limit)
        seconds[workers] = _seconds(result)
        rows.append(
            {
                "workers": workers,
                "seconds": seconds[workers],
                "speed-up": seconds[min(seconds)] / seconds[workers],
                "workers' seconds": result.stats.worker_seconds,
                "MB sent": result.stats.bytes / 1e6,
            }
        )
    findings = []
    if {1, 2} <= seconds.keys():
        findings.append(Finding("seconds with one worker", seconds[1], least=20))
        findings.append(Finding("times faster with two workers", seconds[1] / seconds[2], least=1.6))
    return [BenchTable(f"A binary tree of {len(model.agents)} agents on Ray", rows, "workers", ("seconds",))], findings
