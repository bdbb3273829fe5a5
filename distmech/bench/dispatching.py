"""The dispatcher against index rules, the bound and the exact optimum, all on the same random numbers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import distmech
from distmech.auction.model import Agent, Auction, AuctionResult
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.decide import rule_of
from distmech.auction.periods.dispatching import first_plan
from distmech.auction.periods.exact import solve_jointly
from distmech.auction.periods.fallbacks import within_supply
from distmech.auction.periods.runs import StepRule
from distmech.auction.periods.valuation import RuleValuation
from distmech.bench.dispatch_peers import fixed_price_rules, greedy_rule, whittle_rule
from distmech.bench.report import BenchTable, Finding, Row, Settings
from distmech.core.arrays import Floats

_Case = tuple[str, dict[str, Any], int]
"""A generator, its arguments, and the number of runs."""
_DISPATCHED = {"sharing": "dispatched"}
_SMALL: dict[str, _Case] = {
    "maintenance, 9 assets": ("maintenance", {"agents": 9, "years": 10}, 2000),
    "outreach, 11 patients": ("outreach", {"agents": 11, "weeks": 12, "calls": 0.2}, 1000),
    "bookings, 16 projects": ("bookings", {"agents": 16}, 3000),
}
"""Each is a little too large for `solve` to take exactly."""
_LARGER: dict[str, _Case] = {
    "maintenance, 40 assets": ("maintenance", {"agents": 40}, 600),
    "outreach, 40 patients": ("outreach", {"agents": 40}, 200),
    "bookings, 60 projects": ("bookings", {"agents": 60, "machines": 6}, 500),
}
_THOUSAND: dict[str, _Case] = {
    "maintenance, 1,000 assets": ("maintenance", {"agents": 1000}, 32),
    "outreach, 1,000 patients": ("outreach", {"agents": 1000}, 16),
    "outreach, 1,000, on average": ("outreach", {"agents": 1000, "average": True}, 8),
    "bookings, 1,000 projects": ("bookings", {"agents": 1000, "machines": 100}, 32),
}
_QUICK: dict[str, _Case] = {"outreach, 3 patients": ("outreach", {"agents": 3, "calls": 0.4, "discount": 0.5}, 20)}
_PEERS = ("fixed prices", "greedy", "Whittle")
_EXACT_WORK = 10**11
_BATCH_AGENTS = 20_000
_SEED = 2718
"""Not the one that the dispatcher was chosen on."""


def dispatching(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    groups = (_QUICK, {}, _QUICK) if settings.quick else (_SMALL, _LARGER, _THOUSAND)
    small, larger, thousand = (
        [_row(settings, name, case, exactly=at == 0) for name, case in group.items()] for at, group in enumerate(groups)
    )
    tables = [
        BenchTable("Dispatched: percent short of the exact optimum", small, "instance", ("distmech", *_PEERS[:2]), "%"),
        BenchTable(
            "Dispatched: percent short of the bound", larger + thousand, "instance", ("distmech", *_PEERS[:2]), "%"
        ),
    ]
    rows = small + larger + thousand
    return tables, [
        Finding("dispatched, percent short of the optimum, at worst", _most(small, "distmech"), most=1),
        Finding("dispatched, percent short of the bound at 1,000, at worst", _most(thousand, "distmech"), most=1),
        Finding("dispatched, percent ahead of the best peer, at worst", -_most(rows, "ahead by", -1), least=0),
        Finding("one decision at 1,000, as a share of the solve", _most(thousand, "decision / solve"), most=0.2),
    ]


def _most(rows: Sequence[Row], column: str, sign: int = 1) -> float:
    return max(sign * float(row[column] or 0) for row in rows)


def _row(settings: Settings, name: str, case: _Case, *, exactly: bool) -> Row:
    settings.announce(name)
    domain, arguments, runs = case
    auction: Auction = getattr(distmech.domains, domain)(**arguments, **_DISPATCHED)
    result = distmech.solve(auction)
    coupled, ours = rule_of(auction, result)
    coupled = within_supply(coupled)
    plan = first_plan(coupled, result.prices)[0]
    # The better the values, the less luck is left in the runs.
    values = getattr(ours, "plan", plan)
    valuation = RuleValuation(coupled, values if values.is_fitted else plan, getattr(ours, "last_step", 0))
    peers = {
        "fixed prices": fixed_price_rules(coupled, plan),
        "greedy": [greedy_rule(coupled, first_plan(coupled, {})[0])],
        "Whittle": [] if auction.horizon else [whittle_rule(coupled)],
    }
    earned = {"distmech": _totals(coupled, valuation, ours, runs)}
    for peer, rules in peers.items():
        if rules:
            earned[peer] = max((_totals(coupled, valuation, rule, runs) for rule in rules), key=np.mean)
    if exactly:
        # The optimal policy on the same runs shares their luck, which its exact value would not.
        optimum = solve_jointly(coupled, lambda: None, _EXACT_WORK)
        target, size = _totals(coupled, valuation, optimum.policy, runs), abs(optimum.bound)
    else:
        assert result.bound is not None
        target, size = np.full(runs, -result.bound if result.minimize else result.bound), abs(result.bound)
    short = {rule: 100 * (target - totals) / size for rule, totals in earned.items()}
    lead = min((short[peer] for peer in _PEERS if peer in short), key=np.mean) - short["distmech"]
    row: Row = {"instance": name, "distmech": float(short["distmech"].mean()), "error": _error(short["distmech"])}
    row |= {peer: float(short[peer].mean()) if peer in short else None for peer in _PEERS}
    row |= {"ahead by": float(lead.mean()), "its error": _error(lead), "solve, seconds": result.stats.seconds}
    return row | {"decision / solve": _decision_seconds(auction, result) / result.stats.seconds}


def _totals(coupled: CoupledMDP, valuation: RuleValuation, rule: StepRule, runs: int) -> Floats:
    size = _BATCH_AGENTS // len(coupled.columns)
    samples = (
        valuation.sample(rule, min(size, runs - first), np.random.default_rng([_SEED, first]), lambda: None)
        for first in range(0, runs, size)
    )
    return np.concatenate([sample.totals for sample in samples])


def _error(sample: Floats) -> float:
    return float(sample.std(ddof=1) / math.sqrt(len(sample)))


def _decision_seconds(auction: Auction, result: AuctionResult) -> float:
    """For the public `decide`, which makes the dispatcher again each time."""
    states = {name: next(iter(agent.mdp.start)) for name, agent in auction.agents.items() if isinstance(agent, Agent)}
    began = time.perf_counter()
    distmech.decide(auction, result, states, (auction.horizon or 0) // 2)
    return time.perf_counter() - began
