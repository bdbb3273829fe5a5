"""Limits in each step: `expected` against HiGHS on the whole LP, its growth, and then the dispatcher's quality."""

from __future__ import annotations

import gc
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

import distmech
from distmech.auction.agents.fleet.whole import WholeProgram
from distmech.auction.model import Agent, Auction
from distmech.auction.periods.copies import copy_names
from distmech.auction.periods.stages import Stages, starts, supplies
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance
from distmech.core.errors import DistmechError
from distmech.optimize.highs import solve_linear
from distmech.optimize.program import LinearProgram

_AGREEMENT = 3e-6
_PEER_CAP = 150.0
_EXPECTED = {"sharing": "expected"}
_AGAINST_HIGHS: dict[str, tuple[str, dict[str, Any]]] = {
    "maintenance, 10 assets": ("maintenance", {"agents": 10}),
    "maintenance, 100 assets": ("maintenance", {"agents": 100}),
    "maintenance, 1,000 assets": ("maintenance", {"agents": 1000}),
    "maintenance, 10 assets, 100 years": ("maintenance", {"agents": 10, "years": 100}),
    "outreach, 1,000 patients": ("outreach", {"agents": 1000, "weeks": 20}),
    "bookings, 300 projects": ("bookings", {"agents": 300, "machines": 50}),
}
_HEADLINE = "maintenance, 1,000 assets"
_SHARED_MODELS = 5


def periods(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    from distmech.bench.dispatching import dispatching

    parts = _against_highs(settings), _growth(settings), _shared_models(settings), dispatching(settings)
    return [table for tables, _ in parts for table in tables], [each for _, findings in parts for each in findings]


def _against_highs(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    small = {"maintenance, 4 assets": ("maintenance", {"agents": 4, "years": 4})}
    rows, ratios = list[Row](), {}
    for name, (domain, size) in (small if settings.quick else _AGAINST_HIGHS).items():
        settings.announce(name)
        instance = Instance(domain, size | _EXPECTED)
        seconds, ours, _ = _measured(settings, _run_distmech, instance)
        interior, simplex, value = _measured(settings, _run_highs, instance, settings.time_limit or _PEER_CAP)[:3]
        if value is not None and not math.isclose(value, ours, rel_tol=_AGREEMENT):
            raise DistmechError(f"the solvers disagree on {instance}: HiGHS has {value}, and we have {ours}")
        ratios[name] = min(interior, simplex) / seconds
        rows.append(
            {"instance": name, "distmech": seconds, "HiGHS, interior": interior, "HiGHS, simplex": simplex}
            | {"ratio": ratios[name]}
        )
    findings = [Finding("expected, times faster than HiGHS, on average", geometric_mean(ratios.values()))]
    if _HEADLINE in ratios:
        findings.append(Finding("expected, times faster than HiGHS at 1,000 assets", ratios[_HEADLINE], least=20))
    return [BenchTable("Limits on expected use, seconds", rows, "instance", ("distmech", "HiGHS, interior"))], findings


def _growth(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    rows, times, memory = list[Row](), list[float](), 0.0
    for agents in (2, 20) if settings.quick else (1000, 10_000, 100_000):
        settings.announce(f"{agents:,} assets")
        size = {"agents": agents, "years": 3 if settings.quick else 20}
        seconds, _, memory = _measured(settings, _run_distmech, Instance("maintenance", size | _EXPECTED))
        rows.append({"assets": agents, "distmech": seconds, "megabytes": memory})
        times.append(seconds)
    growth = float(np.max(np.divide(times[1:], times[:-1])))
    findings = [Finding("time for ten times the assets, at worst", growth, most=15)]
    if memory is not None:
        findings.append(Finding("megabytes for the most assets", memory, most=4000))
    return [BenchTable("Assets with models of their own, seconds", rows, "assets", ("distmech",))], findings


def _shared_models(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    """The few are 25 assets. A million are counts of those, or a million names."""
    few, many = 5 * _SHARED_MODELS, 50 if settings.quick else 1_000_000
    cases = {
        f"{few} assets": (1, False),
        f"{many:,} by count": (many // few, False),
        f"{many:,} by name": (many // few, True),
    }
    rows, times = list[Row](), []
    for name, (count, by_name) in cases.items():
        settings.announce(name)
        size = {"agents": few, "count": count, "models": _SHARED_MODELS, "years": 3 if settings.quick else 20}
        times.append(_measured(settings, _run_distmech, Instance("maintenance", size | _EXPECTED), by_name)[0])
        rows.append({"assets": name, "distmech": times[-1]})
    return [BenchTable(f"Assets that share {_SHARED_MODELS} models, seconds", rows)], [
        Finding("time of the many by count, over that of the few", times[1] / times[0], most=2),
        Finding("time of the many by name, over that of the few", times[2] / times[0], most=2),
    ]


def _measured(settings: Settings, function: Any, *arguments: object) -> tuple[Any, ...]:
    """The function's figures, and then its megabytes if it ran in a process of its own."""
    figures, memory = (function(*arguments), None) if settings.quick else isolated(function, *arguments)
    return *figures, memory


def _run_distmech(instance: Instance, by_name: bool = False) -> tuple[float, float]:
    """The seconds, with every reply checked, and the optimum as a reward."""
    distmech.solve(distmech.domains.maintenance(agents=30, years=2, sharing="expected"), payments=False)
    auction = _listed(instance.build()) if by_name else instance.build()
    gc.collect()
    began = time.perf_counter()
    result = distmech.solve(auction, payments=False)
    seconds = time.perf_counter() - began
    if result.reason is not None:
        raise DistmechError(f"{instance} was not solved: {result.reason}")
    return seconds, -result.value if auction.minimize else result.value


def _listed(auction: Auction) -> Auction:
    """With a name for each copy of a counted agent, as a table with a row for each would give."""
    agents: dict[str, Agent] = {}
    for name, agent in auction.agents.items():
        assert isinstance(agent, Agent)
        agents |= dict.fromkeys(copy_names(name, agent.count), replace(agent, count=1))
    return replace(auction, agents=agents)


def _run_highs(instance: Instance, cap: float) -> tuple[float, float, float | None]:
    """Seconds by the interior-point method, and by the simplex method, which is stopped once it is the slower."""
    program, seconds, values = whole_program(instance.build()), list[float](), []
    for method in "ipm", "simplex":
        began = time.perf_counter()
        values.append(solve_linear(program, method, min([cap, *(1.1 * each + 0.05 for each in seconds)])))
        seconds.append(time.perf_counter() - began)
    return seconds[0], seconds[1], values[0]


def whole_program(auction: Auction) -> LinearProgram:
    """The occupancy LP of agents with per-step resources only. It has no column that no plan can reach."""
    assert auction.horizon is not None
    agents = [agent for agent in auction.agents.values() if isinstance(agent, Agent)]
    stages, supply = (
        Stages.of(agents, auction.resources, auction.horizon),
        supplies(auction.resources, auction.horizon).ravel(),
    )
    return WholeProgram(stages, starts(agents), supply, np.ones(len(supply))).program
