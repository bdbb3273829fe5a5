"""Unlike families of auction against SCIP, HiGHS and GCG, with the cost of payments and of average reward."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from distmech.api import solve
from distmech.auction.agents.held.price_aware.hosted import KERNELS
from distmech.auction.model import Agent
from distmech.bench.contests import Comparison, check_agreement, compare
from distmech.bench.gcg import GCG_VARIABLE, find_gcg
from distmech.bench.isolation import measured
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance, Run, require_scip, run_distmech

_Sizes = dict[str, dict[str, Any]]

FAMILIES: dict[str, _Sizes] = {
    "slots": {"small": {"agents": 5, "days": 8, "machines": 1, "stages": 2}, "full": {}},
    "patrol": {"small": {"agents": 4, "sites": 14}, "full": {}},
    "garnet": {"small": {"agents": 4, "states": 10, "resources": 8, "supply": 0.5}, "full": {}},
    "clones": {"small": {"agents": 4, "states": 10, "resources": 8, "supply": 0.5}, "full": {}},
    "knapsack": {
        "small": {"agents": 3, "items": 18, "capacities": 2},
        "full": {"agents": 6, "items": 48, "capacities": 3},
        "five limits": {"items": 40, "capacities": 5},
        "ties": {"items": 60, "capacities": 2, "values": "tied", "copies": 6},
    },
    "inventory": {"small": {"agents": 5, "suppliers": 3, "shelf": 6, "order": 3}, "full": {}},
    "upkeep": {"small": {"agents": 5, "years": 6, "crews": 0.4}, "full": {}},
    "toolkits": {"small": {"agents": 3, "sites": 4, "tools": 8, "supply": 0.7, "capacity": 0.6}, "full": {}},
}
"""Each generator's arguments. A MILP solver finishes the small size, and the full size is mostly the default."""
_QUICK: dict[str, _Sizes] = {
    "slots": {"tiny": {"agents": 3, "days": 4, "machines": 1, "stages": 2}},
    "patrol": {"tiny": {"agents": 2, "sites": 5}},
    "garnet": {"tiny": {"agents": 2, "states": 5, "resources": 4}},
    "clones": {"tiny": {"agents": 2, "states": 5, "resources": 4}},
    "knapsack": {"tiny": {"agents": 2, "items": 6, "capacities": 2}},
    "inventory": {"tiny": {"agents": 3, "suppliers": 2, "shelf": 3, "order": 2}},
    "upkeep": {"tiny": {"agents": 3, "years": 3}},
    "toolkits": {"tiny": {"agents": 2, "sites": 2, "tools": 5, "kit": 2, "capacity": 0.6}},
}
_CAP = 15.0
_LONE_STATES = 1000
_AVERAGE_AUCTION = {"agents": 8, "resources": 20}

# The targets.
_MOST_TIMES_SLOWER = 2
_MOST_SECONDS_SLOWER = 0.1
_MOST_GAP_SHARE = 1 / 50
_EARLY = 0.1
"""The share of the cap in which the value should be good, and slots and patrol nearly proved."""
_GOOD_SHORTFALL = 0.01
_NEARLY_PROVED = 0.001
_MOST_FOR_PAYMENTS = 10
_MOST_FOR_AVERAGE = 5


@dataclass(frozen=True)
class _Contest:
    """`charged` is our run with payments, which is made only where the allocation was proved."""

    family: str
    comparison: Comparison
    charged: Run | None

    @property
    def peer_finished(self) -> bool:
        return any(peer.proved for peer in self.comparison.peers.values())

    @property
    def met(self) -> bool:
        ours, theirs = self.comparison.ours, self.comparison.peer_seconds
        if not self.peer_finished:
            return self.comparison.gap_share <= _MOST_GAP_SHARE
        return ours.proved and ours.seconds <= max(_MOST_TIMES_SLOWER * theirs, theirs + _MOST_SECONDS_SLOWER)

    @property
    def good_at(self) -> float:
        ours = self.comparison.ours
        return ours.seconds_to_value(ours.value - _GOOD_SHORTFALL * abs(ours.value))


def families(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    require_scip()
    gcg, cap = find_gcg(), settings.time_limit or _CAP
    if not settings.quick:
        # No timed run is to pay for compiling, which happens once on a machine. Each does pay for loading the code.
        settings.announce("compiling")
        KERNELS.wait(lambda: None)
    contests, seeds = {}, settings.seeds or 1
    for family, sizes in (_QUICK if settings.quick else FAMILIES).items():
        for size, arguments in sizes.items():
            for seed in range(seeds):
                label = f"{family}, {size}" + (f" {seed}" if seeds > 1 else "")
                settings.announce(label)
                contests[label] = _contest(Instance(family, arguments | {"seed": seed}), cap, gcg, not settings.quick)
    averages, average_findings = _average_reward(settings, cap)
    without = "" if gcg else f" (GCG did not run: {GCG_VARIABLE} is not set)"
    tables = [
        BenchTable(
            f"Seconds, at most {cap:g}{without}",
            _rows(contests, _seconds),
            "instance",
            ("distmech", "SCIP", "HiGHS", *(["GCG"] if gcg else [])),
        ),
        BenchTable("Values, and gaps in percent", _rows(contests, _standings)),
        BenchTable("distmech's seconds to a good value, to a small gap, and with payments", _rows(contests, _progress)),
        averages,
    ]
    return tables, [*_against_peers(contests), *_on_our_own(contests, cap), *average_findings]


def _contest(instance: Instance, cap: float, gcg: str | None, fresh: bool) -> _Contest:
    comparison = compare(instance, cap, gcg=gcg, fresh=fresh)
    if not comparison.ours.proved:
        return _Contest(instance.domain, comparison, None)
    # Payments that are stopped have missed their target, and not merely run into the cap.
    limit = max(cap, _MOST_FOR_PAYMENTS * comparison.ours.seconds)
    charged = measured(run_distmech, instance, limit, True, fresh=fresh)
    check_agreement(instance, {"distmech": comparison.ours, "distmech with payments": charged})
    return _Contest(instance.domain, comparison, charged)


def _rows(contests: Mapping[str, _Contest], cells: Callable[[_Contest], Row]) -> list[Row]:
    return [{"instance": label, **cells(contest)} for label, contest in contests.items()]


def _runs(comparison: Comparison) -> dict[str, Run | None]:
    return {"distmech": comparison.ours, "SCIP": comparison.scip, "HiGHS": comparison.highs, "GCG": comparison.gcg}


def _seconds(contest: _Contest) -> Row:
    runs = _runs(contest.comparison)
    return {
        **{name: None if run is None else run.seconds for name, run in runs.items()},
        "ratio": contest.comparison.ratio,
        "proved by": ", ".join(name for name, run in runs.items() if run and run.proved),
        "target": "met" if contest.met else "missed",
    }


def _standings(contest: _Contest) -> Row:
    row: Row = {}
    for name, run in _runs(contest.comparison).items():
        row[name] = None if run is None else run.value
        row[f"{name} gap"] = None if run is None else 100 * run.gap
    return row


def _progress(contest: _Contest) -> Row:
    ours, charged = contest.comparison.ours, contest.charged
    return {
        "within 1% at": contest.good_at,
        "% of its time": 100 * contest.good_at / ours.seconds,
        "gap 0.1% at": ours.seconds_to_gap(_NEARLY_PROVED),
        "with payments": None if charged is None else charged.seconds,
        "times as long": None if charged is None else _times_as_long(charged, ours),
    }


def _times_as_long(run: Run, other: Run) -> float:
    """Without both proofs there is no ratio, which misses any target."""
    return run.seconds / other.seconds if run.proved and other.proved else math.inf


def _against_peers(contests: Mapping[str, _Contest]) -> list[Finding]:
    ratios = {label: contest.comparison.ratio for label, contest in contests.items()}
    by_family: dict[str, list[float]] = {}
    for label, contest in contests.items():
        by_family.setdefault(contest.family, []).append(ratios[label])
    worst = min(ratios, key=ratios.__getitem__)
    mean = geometric_mean(map(geometric_mean, by_family.values()))
    finished = [contest.met for contest in contests.values() if contest.peer_finished]
    shares = {label: contest.comparison.gap_share for label, contest in contests.items() if not contest.peer_finished}
    findings = [
        Finding("times faster than the best peer, geometric mean across families", mean),
        Finding(f"the worst row's ratio ({worst})", ratios[worst]),
        Finding("rows that a peer finishes and we win, or lose by at most 2x or 0.1 s", sum(finished), len(finished)),
        *_worst("our gap as a share of the best peer's, where none finishes", shares, _MOST_GAP_SHARE),
    ]
    if gcg_runs := [contest.comparison.gcg for contest in contests.values() if contest.comparison.gcg]:
        findings.append(
            Finding("GCG's runs that crashed or hung, read from its log", sum(run.failed for run in gcg_runs))
        )
    return findings


def _on_our_own(contests: Mapping[str, _Contest], cap: float) -> list[Finding]:
    ours = {label: contest.comparison.ours for label, contest in contests.items()}
    proofs = {
        label: ours[label].seconds_to_gap(_NEARLY_PROVED)
        for label, contest in contests.items()
        if contest.family in ("slots", "patrol")
    }
    good = {label: contest.good_at for label, contest in contests.items()}
    payments = {label: _times_as_long(each.charged, ours[label]) for label, each in contests.items() if each.charged}
    return [
        Finding("rows that we prove optimal", sum(run.proved for run in ours.values())),
        *_worst("seconds to prove slots and patrol to 0.1%", proofs, _EARLY * cap),
        *_worst("seconds to within 1% of our final value", good, _EARLY * cap),
        *_worst("times as long with payments", payments, _MOST_FOR_PAYMENTS),
    ]


def _worst(name: str, figures: Mapping[str, float], most: float) -> list[Finding]:
    """The largest figure, with its row. Without rows there is no finding."""
    if not figures:
        return []
    label = max(figures, key=figures.__getitem__)
    return [Finding(f"{name}, at worst ({label})", figures[label], most=most)]


def _average_reward(settings: Settings, cap: float) -> tuple[BenchTable, list[Finding]]:
    states = 20 if settings.quick else _LONE_STATES
    auction = _QUICK["garnet"]["tiny"] if settings.quick else _AVERAGE_AUCTION
    models = {
        f"one MDP of {states:,} states": (_run_lone, {"agents": 1, "states": states}),
        f"an auction of {auction['agents']} agents": (run_distmech, auction),
    }
    rows: list[Row] = []
    findings = []
    for label, (run, size) in models.items():
        settings.announce(f"average reward, {label}")
        instances = [Instance("garnet", {**size, "average": average}) for average in (False, True)]
        discounted, averaged = (measured(run, instance, cap, fresh=not settings.quick) for instance in instances)
        ratio = _times_as_long(averaged, discounted)
        rows.append({"model": label, "discounted": discounted.seconds, "average": averaged.seconds, "ratio": ratio})
        findings.append(Finding(f"times as long with average reward, {label}", ratio, most=_MOST_FOR_AVERAGE))
    return BenchTable("Seconds for a garnet under each criterion", rows), findings


def _run_lone(instance: Instance, seconds: float) -> Run:
    """The first agent's MDP, with every action open to it."""
    agent = next(iter(instance.build().agents.values()))
    assert isinstance(agent, Agent)
    result = solve(agent.mdp, time_limit=seconds)
    return Run(result.stats.seconds, result.value, math.inf if result.bound is None else result.bound)
