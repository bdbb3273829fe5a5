"""Populations: linear rewards against Clarabel, ever more agents, and steps against the paper's big-M program."""

from __future__ import annotations

import gc
import math
import statistics
import time
from typing import Any

from distmech.api import solve
from distmech.bench.big_m import big_m_program
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Run
from distmech.core.errors import DistmechError
from distmech.core.options import DEFAULT_GAP
from distmech.domains.crowds import crowd
from distmech.optimize.highs import solve_integer
from distmech.optimize.running import Abandoned, Deadline
from distmech.planning.population.interior_point import ScaledProgram, by_clarabel
from distmech.planning.population.network import Network
from distmech.planning.population.squares import quadratic

_STEPS_GAP = 0.01
_Shape = tuple[int, int, int]
Measured = tuple[list[BenchTable], list[Finding]]


def population(settings: Settings) -> Measured:
    parts = [part(settings) for part in (_linear, _sizes, _steps)]
    findings = [each for _, found in parts for each in found]
    if settings.quick:
        findings = [Finding(each.name, each.measured) for each in findings]  # The targets are for the full sizes.
    return [table for tables, _ in parts for table in tables], findings


def _instances(settings: Settings, shape: _Shape, **more: Any) -> list[dict[str, Any]]:
    settings.announce(", ".join([_name(shape), *(f"{key} {value}" for key, value in more.items())]))
    sizes = dict(zip(("states", "actions", "horizon"), shape, strict=True))
    return [sizes | more | {"seed": seed} for seed in range(settings.seeds or 1)]


def _name(shape: _Shape) -> str:
    return " x ".join(map(str, shape))


def _run_ours(instance: dict[str, Any], keywords: dict[str, Any]) -> Run:
    model = crowd(**instance)
    gc.collect()
    result = solve(model, **keywords)
    return Run(result.stats.seconds, result.value, math.inf if result.bound is None else result.bound)


def _run_clarabel(instance: dict[str, Any], seconds: float) -> Run:
    """The same scaled program, to the same gap by Clarabel's own measure. Its answer is then played, off the clock."""
    network = Network(crowd(**instance)._tables)
    objective = quadratic(network)
    program, began = ScaledProgram.of(network, objective), time.perf_counter()
    try:
        point = by_clarabel(program, DEFAULT_GAP, Deadline(seconds).tick)
    except Abandoned:
        return Run(time.perf_counter() - began, -math.inf, math.inf)
    return Run(time.perf_counter() - began, objective.value(network.follow(point.flow)), math.inf)


def _run_big_m(instance: dict[str, Any], seconds: float) -> Run:
    program, began = big_m_program(crowd(**instance)), time.perf_counter()
    answer = solve_integer(program, gap=_STEPS_GAP, seconds=seconds)
    value = -math.inf if answer.primal is None else float(program.objective @ answer.primal)
    return Run(time.perf_counter() - began, value, answer.bound)


def _agree(ours: Run, peer: Run) -> None:
    if max(ours.value, peer.value) > min(ours.bound, peer.bound) + 1e-5 * abs(ours.value):
        raise DistmechError(f"the solvers contradict each other: {ours} against {peer}")


def _linear(settings: Settings) -> Measured:
    cases: list[tuple[_Shape, dict[str, Any]]] = [((4, 3, 500), {}), ((20, 20, 24), {}), ((60, 60, 24), {})]
    cases += [((40, 40, 24), {"successors": 40}), ((100, 100, 24), {"varying": True}), ((100, 100, 24), {})]
    rows: list[Row] = []
    for shape, more in [((10, 10, 6), {})] if settings.quick else cases:
        instances, limit = _instances(settings, shape, **more), settings.time_limit or math.inf
        ours = [isolated(_run_ours, each, {"time_limit": settings.time_limit}) for each in instances]
        peers = [isolated(_run_clarabel, each, limit) for each in instances]
        for (run, _), (peer, _) in zip(ours, peers, strict=True):
            _agree(run, peer)
        seconds = geometric_mean(run.seconds if run.proved else math.inf for run, _ in ours)
        theirs, peak = geometric_mean(run.seconds for run, _ in peers), max(peak for _, peak in ours)
        variant = ", dense moves" * ("successors" in more) + ", varying" * ("varying" in more)
        rows.append(
            {
                "states x actions x steps": _name(shape) + variant,
                "distmech": seconds,
                "Clarabel": theirs,
                "times faster": theirs / seconds,
                "peak MB": peak,
                "Clarabel's MB": max(peak for _, peak in peers),
            }
        )
    return [BenchTable("Linear rewards: seconds to a gap of 1e-6", rows)], [
        Finding(f"times faster than Clarabel at {_name(shape)}", theirs / seconds, least=3),
        Finding(f"peak megabytes at {_name(shape)}", peak, most=2000),
    ]


def _sizes(settings: Settings) -> Measured:
    """The sizes take turns and each keeps its best time, so that a busy moment does not count against one of them."""
    shape, sizes = ((10, 10, 6), (100, 10**6)) if settings.quick else ((100, 100, 24), (100, 10**4, 10**6))
    seconds = dict.fromkeys(sizes, math.inf)
    for size in sizes * (1 if settings.quick else 4):
        runs = [isolated(_run_ours, each, {})[0] for each in _instances(settings, shape, size=size)]
        seconds[size] = min(seconds[size], geometric_mean(run.seconds if run.proved else math.inf for run in runs))
    rows: list[Row] = [{"agents": size, "seconds": each} for size, each in seconds.items()]
    finding = Finding("time for a million agents over that for 100", seconds[10**6] / seconds[100], most=1.25)
    return [BenchTable(f"Linear rewards at {_name(shape)}, by population", rows, "agents", ("seconds",))], [finding]


def _steps(settings: Settings) -> Measured:
    cases = [((3, 3, 2), 2.0)] if settings.quick else [((3, 3, 2), 10.0), ((10, 10, 5), 15.0), ((30, 10, 10), 60.0)]
    rows: list[Row] = []
    for shape, usual in cases:
        instances, limit = _instances(settings, shape, form="steps", pieces=6), settings.time_limit or usual
        keywords = {"method": "central", "gap": _STEPS_GAP, "time_limit": limit}
        pairs = [(isolated(_run_ours, each, keywords)[0], isolated(_run_big_m, each, limit)[0]) for each in instances]
        for pair in pairs:
            _agree(*pair)
        seconds = geometric_mean(ours.seconds for ours, _ in pairs)
        theirs = geometric_mean(min(peer.seconds, limit) for _, peer in pairs)
        gap = statistics.mean(ours.gap for ours, _ in pairs)
        # The peer is lent our plan, so that its gap shows its bound and not its luck in finding one.
        lent = statistics.mean(min(Run(0, max(ours.value, peer.value), peer.bound).gap, 1) for ours, peer in pairs)
        capped = any(peer.gap > _STEPS_GAP for _, peer in pairs)
        rows.append(
            {
                "states x actions x steps": _name(shape),
                "distmech": seconds,
                "gap %": 100 * gap,
                "big-M": f"over {theirs:.0f}" if capped else theirs,
                "big-M's gap %": 100 * statistics.mean(peer.gap for _, peer in pairs),
                "with our plan %": 100 * lent,
            }
        )
    if gap <= _STEPS_GAP:
        name = f"times faster than big-M to a 1% gap at {_name(shape)}" + ", at least" * capped
        findings = [Finding(name, theirs / seconds, least=5)]
    else:
        findings = [Finding(f"big-M's gap over ours at the time limit, at {_name(shape)}", lent / gap, least=5)]
    return [BenchTable("Rewards and moves with 6 steps: seconds to a gap of 1% on HiGHS", rows)], findings
