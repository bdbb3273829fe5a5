"""What lies and failures change, which should be nothing, and what masking and verifying cost."""

from __future__ import annotations

import os
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distmech.api import solve
from distmech.auction.model import Auction, AuctionResult
from distmech.auction.verify import verify
from distmech.bench.contests import HARD
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.bench.solvers import Instance
from distmech.core.errors import DistmechError
from distmech.core.options import DEFAULT_GAP, Behaviour, PrimalDual
from distmech.domains import delivery
from distmech.runtime import Cluster
from distmech.runtime.fault_injection import KINDS

_HUNG_SECONDS = 120


@dataclass(frozen=True)
class Nudge:
    """A lie of about `size` times each number. The checks' tolerances lie between 1e-13 and 1e-6."""

    size: float
    seed: int

    def __call__(self, pair: PrimalDual) -> PrimalDual:
        random = np.random.default_rng(self.seed)
        way = random.choice([-1.0, 1.0]) if self.seed % 2 else random.normal(size=len(pair.dual))
        primal = pair.primal * (1 + self.size * random.normal(size=len(pair.primal)) * (self.seed % 3 == 0))
        return PrimalDual(primal, pair.dual * (1 + self.size * way))


def _kill_own_worker(pair: PrimalDual) -> None:
    os._exit(1)


def _trial(seed: int) -> tuple[Auction, str, str, dict[str, Behaviour]]:
    random, method = np.random.default_rng(seed), "compact" if seed % 5 == 4 else "decomposed"
    most = 4 if method == "compact" else 9
    auction = delivery(
        agents=int(random.integers(2, most)),
        grid=int(random.integers(3, 5)),
        resources=int(random.integers(3, most + 1)),
        supply=0.4,
        one_map=bool(random.random() < 0.5),
        drift=float(random.choice([0, 0.1])),
        seed=seed,
    )
    style = ("some lie", "all lie", "near the tolerance")[seed % 3]

    def lie() -> Behaviour:
        if style == "near the tolerance" or random.random() < 0.2:
            return Nudge(10 ** random.uniform(-13, -6), int(random.integers(10**6)))
        return str(random.choice(list(KINDS)))

    liars = [name for at, name in enumerate(auction.agents) if style != "some lie" or at == 0 or random.random() < 0.3]
    return auction, method, style, {name: lie() for name in liars}


def _change(honest: AuctionResult, result: AuctionResult) -> float:
    """The largest change in the welfare or in what an agent keeps, as a share of the welfare."""
    kept = [
        [each.value - (each.payment or 0) for each in one.agents.values()] + [one.value] for one in (honest, result)
    ]
    return float(abs(np.subtract(kept[0], kept[1])).max() / max(abs(honest.value), 1))


def faults(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    counts, worst = dict[str, Counter[str]](), dict[str, float]()

    def attempt(style: str, auction: Auction, method: str, misbehave: dict[str, Behaviour], **options: Any) -> None:
        honest = solve(auction, method=method)
        result = solve(auction, method=method, misbehave=misbehave, time_limit=_HUNG_SECONDS, **options)
        change = _change(honest, result)
        worst[style] = max(worst.get(style, 0), change)
        counts.setdefault(style, Counter()).update(
            {
                "auctions": 1,
                "rejected": result.stats.replies_rejected,
                "late or lost": result.stats.replies_lost,
                "changed": int(change > DEFAULT_GAP),
                "unproved": int(not result.truthful),
            }
        )

    for seed in range(settings.seeds or (30 if settings.quick else 1000)):
        settings.announce(f"lies, seed {seed}")
        auction, method, style, misbehave = _trial(seed)
        attempt(style, auction, method, misbehave, reply_timeout=0.02)
    with Cluster(workers=(settings.workers or (2,))[-1], address=settings.address) as cluster:
        for seed in range(1 if settings.quick else 30):
            settings.announce(f"kills, seed {seed}")
            auction, method, _, _ = _trial(seed)
            victim = list(auction.agents)[seed % len(auction.agents)]
            fate: Behaviour = "hang" if seed % 6 == 5 else _kill_own_worker
            attempt("workers killed on Ray", auction, method, {victim: fate}, cluster=cluster, reply_timeout=1)
    rows: list[Row] = [{"faults": style, **count, "largest change": worst[style]} for style, count in counts.items()]
    return [BenchTable("Auctions with faults, against the same without", rows)], [
        Finding("auctions changed beyond the gap", sum(count["changed"] for count in counts.values()), most=0),
        Finding("auctions that hung or ended unproved", sum(count["unproved"] for count in counts.values()), most=0),
    ]


def _solved_and_verified(instance: Instance) -> Row:
    auction = instance.build()
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder) / "certificate.json", time.perf_counter()
        seconds = solve(auction, certificate=path).stats.seconds
        written = time.perf_counter()
        if not (verdict := verify(auction, path)).truthful:
            raise DistmechError(f"the certificate of {instance} was not accepted: {verdict.reason}")
        verifying = time.perf_counter() - written
        return {
            "solving": seconds,
            "writing": written - began - seconds,
            "verifying": verifying,
            "share": verifying / seconds,
            "MB": path.stat().st_size / 1e6,
        }


def _seconds(instance: Instance, mask: bool) -> float:
    """From the model to the result, so with the agents' own masking and their recovery of policies."""
    auction = instance.build()
    solve(delivery(agents=1, grid=2, resources=2), mask=mask)
    began = time.perf_counter()
    solve(auction, mask=mask)
    return time.perf_counter() - began


def trust(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    small = {"small": {"agents": 4}}
    long_runs: dict[str, dict[str, Any]] = {
        "24 agents of 1,024 states": {"agents": 24, "grid": 32, "drift": 0.1, "supply": 0.3},
        "wide, with drift": HARD["wide"] | {"drift": 0.1},
    }
    proofs: list[Row] = []
    for name, size in (small if settings.quick else long_runs).items():
        settings.announce(f"certificate, {name}")
        proofs.append({"auction": name, **isolated(_solved_and_verified, Instance("delivery", size))[0]})

    sizes: dict[str, dict[str, Any]] = {
        "thesis": {},
        "thesis, one map": {"one_map": True},
        "scarce": HARD["scarce"],
        "200 agents": {"agents": 200},
    }
    masks: list[Row] = []
    for name, size in (small if settings.quick else sizes).items():
        settings.announce(f"masking, {name}")
        instances = [
            Instance("delivery", size | {"seed": seed})
            for seed in range(settings.seeds or (1 if settings.quick else 3))
        ]
        plain, masked = (
            geometric_mean(isolated(_seconds, each, mask)[0] for each in instances) for mask in (False, True)
        )
        masks.append({"auction": name, "plain": plain, "masked": masked, "ratio": masked / plain})
    return [
        BenchTable("Certificates: seconds, with payments", proofs),
        BenchTable("Masking: seconds, with payments", masks, "auction", ("plain", "masked")),
    ], [Finding("verifying as a share of solving, at worst", max(float(row["share"] or 0) for row in proofs), most=0.2)]
