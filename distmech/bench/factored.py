"""Factored agents: the MILP against HiGHS and SCIP, growth against the flat model, and the quality of each ALP."""

from __future__ import annotations

import itertools
import math
import statistics
from dataclasses import replace
from typing import Any

from distmech.api import solve
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.tabulated import flat_agent
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.files.named_program import named_program
from distmech.auction.model import Auction, AuctionResult, Resource
from distmech.bench import solvers
from distmech.bench.factored_flat import flat_optimum
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Run
from distmech.core.errors import DistmechError
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.domains.sysadmin import sysadmin
from distmech.runtime import Control, Pool
from distmech.runtime.runner import run

_GAP = 0.01
_FLAT_GAP, _FUEL = 1e-3, 10
"""The flat optimum is proved to this gap. The fuel is a quarter of what two agents could burn."""
_CAP, _SHORT_CAP, _PEER_FACTOR = 25.0, 8.0, 8
"""Unless a limit is given, a peer stops after this many times our seconds, but not before the short cap."""
_VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "greedy": {"alp": "primal", "policy": "greedy"},
    "marginal": {"policy": "marginal"},
    "all pairs": {"alp": "primal", "policy": "greedy", "basis": "all_pairs"},
    "composite": {"alp": "composite", "policy": "greedy", "basis": "all_pairs"},
    "composite, refitted": {"alp": "composite", "basis": "all_pairs"},
}

Measured = tuple[list[BenchTable], list[Finding]]


def factored(settings: Settings) -> Measured:
    solvers.require_scip()
    parts = [part(settings) for part in (_against_peers, _against_flat, _allocations, _quality)]
    return [table for tables, _ in parts for table in tables], [each for _, findings in parts for each in findings]


def _factored_agents(auction: Auction) -> dict[str, FactoredAgent]:
    return {name: agent for name, agent in auction.agents.items() if isinstance(agent, FactoredAgent)}


def _auction(pool: Pool, control: Control, auction: Auction, seconds: float) -> tuple[Run, AuctionResult]:
    options = Options(method="decomposed", payments=False, gap=_GAP, time_limit=seconds)
    auctioneer = Auctioneer(pool, control, auction.resources, _factored_agents(auction), (), options)
    result, search = auctioneer.run(), auctioneer.search
    assert search is not None
    return Run(search.searched_for, search.value, search.allocation.bound), result


def _run_ours(instance: dict[str, Any], seconds: float) -> tuple[Run, float, float, float]:
    """The search of the MILP, then the seconds with the policies chosen and evaluated, their value and the bound."""
    search, result = run(_auction, sysadmin(**instance), seconds)
    return search, result.stats.seconds, result.value, result.bound or math.inf


def _run_peer(peer: str, instance: dict[str, Any], seconds: float) -> Run:
    solver = solvers.highs_on if peer == "HiGHS" else solvers.scip_on
    return solver(named_program(sysadmin(**instance)).program, seconds, _GAP)


def _closed(search: Run) -> bool:
    return search.gap <= _GAP * (1 + 1e-6)


def _contest(settings: Settings, instance: dict[str, Any], cap: float) -> tuple[Row, float, float]:
    """The row, how many times faster we are at least, and our megabytes."""
    settings.announce(", ".join(f"{key} {value}" for key, value in instance.items()))
    (ours, whole, value, bound), peak = isolated(_run_ours, instance, settings.time_limit or cap)
    allowed = settings.time_limit or max(min(_PEER_FACTOR * ours.seconds, cap), min(_SHORT_CAP, cap))
    peers = {peer: isolated(_run_peer, peer, instance, allowed)[0] for peer in ("HiGHS", "SCIP")}
    row: Row = {"supply": math.ceil(instance["agents"] * instance["resource_level"]), "seed": instance["seed"]}
    for name, each in {"distmech": ours, **peers}.items():
        if max(other.value for other in (ours, *peers.values())) > each.bound * (1 + 1e-6):
            raise DistmechError(f"the bound of {name}, {each.bound}, is below another solver's value")
        row |= {name: each.seconds if _closed(each) else f"over {each.seconds:.0f}", f"{name} gap %": 100 * each.gap}
    ratio = min(each.seconds for each in peers.values()) / ours.seconds if _closed(ours) else 0.0
    return row | {"with policies": whole, "peak MB": peak, "value / bound": value / bound}, ratio, peak


def _against_peers(settings: Settings) -> Measured:
    size = {"agents": 2, "machines": 6} if settings.quick else {"agents": 5, "machines": 50}
    seeds = range(settings.seeds or (1 if settings.quick else 3))
    runs = [_contest(settings, size | {"resource_level": 0.5, "seed": seed}, _CAP) for seed in seeds]
    scarce = [] if settings.quick else [_contest(settings, size | {"resource_level": 0.4, "seed": 0}, _SHORT_CAP)]
    title = "{agents} agents of {machines} machines: seconds to a 1% gap in the MILP".format(**size)
    return [BenchTable(title, [row for row, _, _ in runs + scarce])], [
        Finding("times faster than the faster peer, at least", geometric_mean(each[1] for each in runs), least=5),
        Finding("peak megabytes", max(peak for _, _, peak in runs), most=4000),
    ]


def _flattened(auction: Auction) -> Auction:
    agents = {name: flat_agent(Process(each)) for name, each in _factored_agents(auction).items()}
    return Auction(auction.resources, agents)


def _run_flat(instance: dict[str, Any], seconds: float) -> tuple[float, float | None]:
    """The seconds, and the value if the gap was reached."""
    result = solve(_flattened(sysadmin(**instance)), gap=_GAP, payments=False, time_limit=seconds)
    return result.stats.seconds, result.value if result.status is Status.OPTIMAL else None


def _against_flat(settings: Settings) -> Measured:
    rows: list[Row] = []
    most_flat, ratio = 5 if settings.quick else 9, 0.0
    for machines in (5,) if settings.quick else (4, 6, 8, 9, 20, 50, 100):
        settings.announce(f"2 agents of {machines} machines")
        instance = {"agents": 2, "machines": machines, "resource_level": 1.0}
        (search, whole, value, bound), _ = isolated(_run_ours, instance, settings.time_limit or _SHORT_CAP)
        row: Row = {"machines": machines, "MILP": search.seconds, "gap %": 100 * search.gap, "with policies": whole}
        row |= {"value / bound": value / bound}
        row |= dict.fromkeys(("flat", "times faster", "flat's MB", "value / flat's"))
        if machines <= most_flat:
            (seconds, best), peak = isolated(_run_flat, instance, settings.time_limit or _CAP)
            ratio = seconds / whole
            row |= {"flat": seconds, "times faster": ratio, "flat's MB": peak, "value / flat's": best and value / best}
        rows.append(row)
    table = BenchTable("Two agents: seconds as machines are added", rows, "machines", ("MILP", "with policies", "flat"))
    return [table], [Finding(f"times faster than the flat model, {most_flat} machines, at least", ratio)]


def with_fuel(auction: Auction, supply: float) -> Auction:
    """Each action that needs a resource also burns one unit."""
    agents = {
        name: replace(agent, consumes={action: {"fuel": 1} for action in agent.needs})
        for name, agent in _factored_agents(auction).items()
    }
    return Auction({**auction.resources, "fuel": Resource(supply, consumable=True)}, agents)


def _allocation_share(machines: int, fuel: float | None, seed: int) -> tuple[float, float, float]:
    """Our value as a percentage of the flat model's bound, our seconds and the flat model's."""
    auction = sysadmin(machines=machines, needs=1, seed=seed)
    auction = auction if fuel is None else with_fuel(auction, fuel)
    ours = solve(auction, payments=False)
    flat = solve(_flattened(auction), payments=False, gap=_FLAT_GAP, time_limit=_CAP)
    return 100 * ours.value / (flat.bound or math.inf), ours.stats.seconds, flat.stats.seconds


def _allocations(settings: Settings) -> Measured:
    rows, least = list[Row](), math.inf
    for machines, fuel in itertools.product((4,) if settings.quick else (6, 8), (None, _FUEL)):
        settings.announce(f"2 agents that compete for {machines} tools" + " and fuel" * bool(fuel))
        seeds = range(settings.seeds or (1 if settings.quick else 3))
        shares, ours, flat = zip(*(isolated(_allocation_share, machines, fuel, s)[0] for s in seeds), strict=True)
        times = {"distmech": statistics.fmean(ours), "flat": statistics.fmean(flat)}
        rows.append({"machines": machines, "fuel": fuel, "least % of the optimum": min(shares)} | times)
        least = min(least, *shares)
    return [BenchTable("Two agents with one of each resource: the value, and the seconds", rows)], [
        Finding("the least percentage of the optimum in small auctions", least, least=99)
    ]


def _shares(topology: str, machines: int, seeds: int) -> list[dict[str, float]]:
    """For each seed, what each variant's policy earns, and the default's bound, as percentages of the optimum."""
    found = []
    for seed in range(seeds):
        (agent,) = _factored_agents(
            sysadmin(agents=1, machines=machines, topology=topology, needs=0, seed=seed)
        ).values()
        free, unit = replace(agent, needs={}, capacity={}), flat_optimum(agent) / 100
        results = {name: solve(Auction({}, {"admin": replace(free, **keys)})) for name, keys in _VARIANTS.items()}
        bound = results["default"].bound or math.inf
        found.append({name: result.value / unit for name, result in results.items()} | {"bound": bound / unit})
    return found


def _quality(settings: Settings) -> Measured:
    tables, defaults = [], list[float]()
    for topology in ("ring",) if settings.quick else ("ring", "two-way-ring"):
        rows: list[Row] = []
        for machines in (4,) if settings.quick else range(4, 11):
            settings.announce(f"policies for a {topology} of {machines} machines")
            found = isolated(_shares, topology, machines, settings.seeds or (1 if settings.quick else 2))[0]
            defaults += [each["default"] for each in found]
            rows.append(
                {"machines": machines} | {key: statistics.fmean(each[key] for each in found) for key in found[0]}
            )
        tables.append(
            BenchTable(f"Policies' values on a {topology}", rows, "machines", tuple(_VARIANTS), "% of the optimum")
        )
    return tables, [Finding("the default policy's least percentage of the optimum", min(defaults), least=97)]
