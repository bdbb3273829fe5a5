"""The same auctions on more and more workers, and a projection beyond this machine."""

from __future__ import annotations

import heapq
from typing import Any

from distmech.auction.agents.held.price_aware.hosted import KERNELS
from distmech.auction.model import Auction, AuctionResult
from distmech.auction.solve import before, run_auction
from distmech.bench.contests import HARD
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings
from distmech.bench.solvers import Instance
from distmech.core.errors import DistmechError
from distmech.core.options import Options
from distmech.runtime import Control, Pool, Traffic, run
from distmech.runtime.in_process import InProcessPool

_WORKLOADS = {
    "50 agents of 1,024 states": Instance("delivery", {"agents": 50, "grid": 32, "drift": 0.1, "supply": 0.3}),
    "wide, with drift": Instance("delivery", HARD["wide"] | {"drift": 0.1}),
    "machine slots": Instance("slots", {}),
}
_REPEATS = 2
"""The instances are fixed, so `seeds` sets this instead."""
_PROJECTED = (1, 2, 4, 8, 16, 32, 64)
_SECONDS_PER_JOB = 0.001
"""What sending a job and taking its reply costs the auctioneer on Ray."""


def scale_out(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    workloads = {"small": Instance("delivery", {"agents": 6, "drift": 0.1})} if settings.quick else _WORKLOADS
    tables, findings = [], []
    if not settings.quick:
        KERNELS.wait(lambda: None)
    for name, instance in workloads.items():
        options = Options(method="decomposed", time_limit=settings.time_limit)
        auction, counts = instance.build(), settings.workers or (1, 2)
        runs: dict[int, list[tuple[AuctionResult, Traffic]]] = {workers: [] for workers in counts}
        # The counts take turns, and each keeps its fastest run, as a shared machine's speed drifts.
        for workers in counts * (1 if settings.quick else settings.seeds or _REPEATS):
            settings.announce(f"{name}, {workers} workers")
            where: dict[str, Any] = {"workers": workers, "address": settings.address, "preload": [__name__]}
            runs[workers].append(run(_traced, auction, options, **where))
        fastest = {workers: min(each, key=lambda one: one[0].stats.seconds) for workers, each in runs.items()}
        settings.announce(f"{name}, in this process")
        in_process = run(_traced, auction, options)[0].stats.seconds
        values, rows = {result.value for result, _ in fastest.values() if result.truthful}, list[Row]()
        for workers, (result, traffic) in fastest.items():
            seconds = result.stats.seconds
            rounds, own = len(traffic.rounds), seconds - traffic.waiting_seconds
            speed_up, share = fastest[counts[0]][0].stats.seconds / seconds, 100 * own / (own + traffic.worker_seconds)
            rows.append(
                {
                    "workers": workers,
                    "seconds": seconds,
                    "speed-up": speed_up,
                    "efficiency": speed_up * counts[0] / workers,
                    "against in process": in_process / seconds,
                    "auctioneer %": share,
                    "messages": traffic.messages,
                    "bytes": traffic.bytes,
                    "rounds": rounds,
                    "bytes sent a round": (traffic.bytes - traffic.bytes_returned) // rounds,
                    "bytes returned a round": traffic.bytes_returned // rounds,
                }
            )
            if (counts[0], workers) == (1, 2):
                findings.append(Finding(f"{name}: two workers against one", speed_up, least=1.7))
                findings.append(Finding(f"{name}: two workers against none", in_process / seconds, least=1.5))
                findings.append(Finding(f"{name}: the auctioneer's percentage of the work", share, most=2))
        if len(values) > 1:
            raise DistmechError(f"the outcome of {name} depends on the number of workers: {sorted(values)}")
        settings.announce(f"{name}, recording")
        tables.append(BenchTable(f"{name}: measured", rows, "workers", ("speed-up",), "times as fast"))
        projection = isolated(_projection, instance, options)[0]
        tables.append(
            BenchTable(f"{name}: projection, not measured", projection, "workers", ("speed-up",), "times as fast")
        )
    return tables, findings


def _traced(pool: Pool, control: Control, auction: Auction, options: Options) -> tuple[AuctionResult, Traffic]:
    return run_auction(pool, control, before(auction, options), options), pool.traffic


def _projection(instance: Instance, options: Options) -> list[Row]:
    """Time the jobs as they are cut for the most workers, and replay each round with the auctioneer working alone."""
    recorder = InProcessPool()
    recorder.size = _PROJECTED[-1]
    result, traffic = run(lambda _, control: _traced(recorder, control, instance.build(), options))
    alone = result.stats.seconds - traffic.worker_seconds
    times = [alone + sum(replay(jobs, workers) for jobs in traffic.rounds) for workers in _PROJECTED]
    return [
        {
            "workers": workers,
            "seconds": seconds,
            "speed-up": times[0] / seconds,
            "efficiency": times[0] / seconds / workers,
        }
        for workers, seconds in zip(_PROJECTED, times, strict=True)
    ]


def replay(jobs: list[float], workers: int) -> float:
    """How long a round takes when its jobs are sent one by one, each to the first worker that is free."""
    free, sent = [0.0] * workers, 0.0
    for seconds in jobs:
        sent = max(sent, free[0]) + _SECONDS_PER_JOB
        heapq.heapreplace(free, sent + seconds)
    return max(free)
