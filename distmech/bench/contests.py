"""The default auction method against HiGHS and SCIP: allocation only, checking on, one core each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from distmech.bench.gcg import run_gcg
from distmech.bench.isolation import measured
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance, Run, require_scip, run_distmech, run_highs, run_scip
from distmech.core.errors import DistmechError
from distmech.core.options import DEFAULT_GAP

_SCARCE = {"grid": 10, "resources": 20, "per_action": 3, "supply": 0.2, "capacity": 0.3}
HARD: dict[str, dict[str, Any]] = {
    "scarce": _SCARCE,
    "scarce, one map": _SCARCE | {"one_map": True},
    "wide": {"agents": 20, "grid": 7, "resources": 50, "per_action": 5, "supply": 0.2, "capacity": 0.3},
}
_SWEEPS: dict[str, dict[str, dict[str, Any]]] = {
    "supply and capacity (Figure 3.2)": {
        f"{supply}, {capacity}": {"agents": 10, "supply": supply, "capacity": capacity}
        for supply in (0.2, 0.5, 0.9)
        for capacity in (0.2, 0.5, 0.9)
    },
    "resources, 5 agents (Figure 3.3)": {str(count): {"agents": 5, "resources": count} for count in (4, 8, 12)},
    "agents (Figure 3.4)": {str(count): {"agents": count} for count in (5, 15, 25, 50)},
    "resources, 10 agents on 7×7 (Figure 3.5)": {
        str(count): {"agents": 10, "grid": 7, "resources": count} for count in (10, 25, 50, 100)
    },
    "resources, 5 agents on 10×10 (Figure 3.5)": {
        str(count): {"agents": 5, "grid": 10, "resources": count} for count in (10, 50, 100)
    },
    "resources per action, of 20 (Figure 3.6)": {
        str(count): {"agents": 10, "resources": 20, "per_action": count} for count in (1, 4, 8, 12, 16)
    },
    "resources, a tenth per action (Figure 3.7)": {
        str(count): {"agents": 10, "resources": count, "per_action": count // 10} for count in (30, 60, 100)
    },
}
_SMALL = {"agents": 4, "grid": 4, "resources": 6}
AGREEMENT = 1e-4
"""The peers' integrality tolerances let their objectives stray about this far."""
_GOOD = 0.99


@dataclass(frozen=True)
class Comparison:
    ours: Run
    scip: Run
    highs: Run
    gcg: Run | None = None

    @property
    def peers(self) -> dict[str, Run]:
        return {"SCIP": self.scip, "HiGHS": self.highs} | ({"GCG": self.gcg} if self.gcg else {})

    @property
    def gap_share(self) -> float:
        """Our gap over the best peer's."""
        if self.ours.proved or math.isinf(self.ours.gap):
            return 0 if self.ours.proved else math.inf
        return self.ours.gap / max(min(peer.gap for peer in self.peers.values()), DEFAULT_GAP)

    @property
    def peer_seconds(self) -> float:
        """The fastest proof, or if no peer has one, the time that all had."""
        peers = self.peers.values()
        return min([peer.seconds for peer in peers if peer.proved] or [peer.seconds for peer in peers])

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.ours.seconds

    @property
    def unfinished(self) -> str:
        runs = {"distmech": self.ours} | self.peers
        return ", ".join(name for name, run in runs.items() if not run.proved)


def compare(
    instance: Instance, cap: float, agreement: float = AGREEMENT, *, gcg: str | None = None, fresh: bool = True
) -> Comparison:
    """A peer is stopped once an earlier one is known to be faster. `gcg` is the Python that runs GCG, if any."""
    ours = measured(run_distmech, instance, cap, fresh=fresh)
    scip = measured(run_scip, instance, cap, fresh=fresh)
    highs = measured(run_highs, instance, _time_to_beat(cap, scip), fresh=fresh)
    comparison = Comparison(ours, scip, highs, run_gcg(gcg, instance, _time_to_beat(cap, scip, highs)) if gcg else None)
    check_agreement(instance, {"distmech": ours} | comparison.peers, agreement)
    return comparison


def _time_to_beat(cap: float, *earlier: Run) -> float:
    return min([cap, *(1.2 * run.seconds + 0.05 for run in earlier if run.proved)])


def check_agreement(instance: Instance, runs: dict[str, Run], agreement: float = AGREEMENT) -> None:
    """No run's value may be above any run's bound."""
    finder, prover = max(runs, key=lambda name: runs[name].value), min(runs, key=lambda name: runs[name].bound)
    best, least = runs[finder].value, runs[prover].bound
    if best - least > agreement * max(abs(best), 1):
        raise DistmechError(
            f"the solvers disagree on {instance}: {finder} found {best}, and {prover} proved at most {least}"
        )


def thesis(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    require_scip()
    seeds, rows, ratios = settings.seeds or (2 if settings.quick else 10), list[Row](), []
    for seed in range(seeds):
        one_map = seed >= seeds / 2
        settings.announce(f"seed {seed}")
        size = _SMALL if settings.quick else {}
        comparison = compare(
            Instance("delivery", size | {"seed": seed, "one_map": one_map}), settings.time_limit or 120
        )
        ratios.append(comparison.ratio)
        rows.append(
            {
                "seed": str(seed),
                "maps": "one" if one_map else "each",
                "distmech": comparison.ours.seconds,
                "SCIP": comparison.scip.seconds,
                "HiGHS": comparison.highs.seconds,
                "ratio": comparison.ratio,
                "stopped": comparison.unfinished,
            }
        )
    table = BenchTable("Seconds to a proved optimum", rows, "seed", ("distmech", "SCIP", "HiGHS"))
    return [table], [Finding("times faster than the faster peer, geometric mean", geometric_mean(ratios), least=100)]


def hard(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    require_scip()
    cap, rows, contests, early = settings.time_limit or 60, list[Row](), [], []
    for family, size in HARD.items():
        for seed in range(settings.seeds or (1 if settings.quick else 5)):
            settings.announce(f"{family}, seed {seed}")
            comparison = compare(Instance("delivery", size | (_SMALL if settings.quick else {}) | {"seed": seed}), cap)
            ours = comparison.ours
            contests.append(comparison)
            early.append(ours.seconds_to_value(_GOOD * ours.bound))
            rows.append(
                {
                    "instance": f"{family} {seed}",
                    "distmech": ours.seconds,
                    "within 1% at": early[-1],
                    "gap %": 100 * ours.gap,
                    "best peer": comparison.peer_seconds,
                    "SCIP gap %": 100 * comparison.scip.gap,
                    "HiGHS gap %": 100 * comparison.highs.gap,
                }
            )
    shares = [comparison.gap_share for comparison in contests]
    return [BenchTable(f"Seconds, and gaps after at most {cap:g} s", rows, "instance", ("distmech", "best peer"))], [
        Finding(
            "instances proved optimal", sum(comparison.ours.proved for comparison in contests), least=len(contests)
        ),
        Finding("our gap as a share of the better peer's, at worst", max(shares), most=0.01),
        Finding("seconds to an allocation within 1% of the bound, at worst", max(early), most=cap / 10),
    ]


def sweeps(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    require_scip()
    families = {title: ("delivery", sizes) for title, sizes in _SWEEPS.items()}
    families["assignment, agents × items"] = ("assignment", {"10 × 60": {"agents": 10, "items": 60}})
    if settings.quick:
        families = {
            "delivery": ("delivery", {"small": _SMALL}),
            "assignment": ("assignment", {"small": {"agents": 3, "items": 9}}),
        }
    tables, ratios, seeds = [], [], settings.seeds or (1 if settings.quick else 3)
    for title, (domain, sizes) in families.items():
        rows: list[Row] = []
        for label, size in sizes.items():
            settings.announce(f"{title}: {label}")
            runs = [compare(Instance(domain, size | {"seed": seed}), settings.time_limit or 5) for seed in range(seeds)]
            ratios.append(geometric_mean(run.ratio for run in runs))
            rows.append(
                {
                    "size": label,
                    "distmech": geometric_mean(run.ours.seconds for run in runs),
                    "best peer": geometric_mean(run.peer_seconds for run in runs),
                    "ratio": ratios[-1],
                    "worst seed": min(run.ratio for run in runs),
                    "we stopped": sum(not run.ours.proved for run in runs),
                    "peers stopped": sum(not (run.scip.proved or run.highs.proved) for run in runs),
                }
            )
        tables.append(BenchTable(title, rows, "size", ("distmech", "best peer")))
    return tables, [
        Finding("rows won", sum(ratio > 1 for ratio in ratios), least=len(ratios)),
        Finding("the worst row's ratio", min(ratios), least=1 / 3),
    ]
