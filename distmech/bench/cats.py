"""Listed bids from CATS files, against HiGHS on the set-packing program, with and without the VCG payments."""

from __future__ import annotations

import math
import time

import numpy as np
import scipy.sparse as sp

from distmech.api import solve
from distmech.auction.files.cats import read_cats
from distmech.auction.model import AuctionResult
from distmech.bench.cats_families import FAMILIES, Offer, cats_bids, cats_text
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.core.errors import DistmechError
from distmech.core.options import DEFAULT_GAP
from distmech.core.result import Status
from distmech.optimize.highs import solve_integer
from distmech.optimize.program import LinearProgram

_COLUMNS = ("family", "goods", "bids", "distmech", "HiGHS", "ratio", "distmech, VCG", "HiGHS, VCG", "ratio, VCG")
_MOST_RATIO = 3
_CAP_SECONDS = 10.0
_BRIEF = 0.3
"""An allocation that takes fewer seconds is timed three times, and the best counts."""


def cats(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    sizes = [(16, 40)] if settings.quick else [(32, 200), (48, 300), (256, 300)]
    rows: list[Row] = []
    ratios = []
    for family in ["regions", "decay"] if settings.quick else FAMILIES:
        for goods, bids in sizes:
            settings.announce(f"{family}, {goods} goods, {bids} bids")
            seeds, cap = settings.seeds or 1, settings.time_limit or _CAP_SECONDS
            ours, theirs, paid, they_paid = isolated(_contest, family, goods, bids, seeds, cap)[0]
            ratios.append((_ratio(ours, theirs, cap), _ratio(paid, they_paid, cap)))
            times = [each if each < cap else f"over {cap:g}" for each in (ours, theirs, paid, they_paid)]
            cells = family, goods, bids, *times[:2], ratios[-1][0], *times[2:], ratios[-1][1]
            rows.append(dict(zip(_COLUMNS, cells, strict=True)))
    findings = []
    for what, column in zip(("to allocate", "with payments"), zip(*ratios, strict=True), strict=True):
        known = [ratio for ratio in column if ratio is not None] or [math.inf]
        findings.append(Finding(f"our time over HiGHS's {what}, on average", geometric_mean(known), most=_MOST_RATIO))
        findings.append(Finding(f"our time over HiGHS's {what}, at worst", max(known), most=_MOST_RATIO))
    return [BenchTable("Seconds on CATS-like auctions", rows)], findings


def _ratio(ours: float, theirs: float, cap: float) -> float | None:
    """None if neither finished."""
    return None if min(ours, theirs) >= cap else ours / theirs


def _contest(family: str, goods: int, bids: int, seeds: int, cap: float) -> list[float]:
    """Mean seconds: ours and the peer's to allocate, then both with payments. At the cap, ours is infinite."""
    warm_up = cats_bids(family, 16, 20, 0)
    solve(read_cats(cats_text(warm_up, 16)))
    _highs(warm_up, 16, cap)
    runs = []
    for seed in range(seeds):
        offers = cats_bids(family, goods, bids, seed)
        plain, paid = (_ours(cats_text(offers, goods), payments, cap) for payments in (False, True))
        allocating, pricing, value = _highs(offers, goods, cap)
        if allocating < _BRIEF:
            allocating = min(allocating, *(_highs(offers, goods, cap, payments=False)[0] for _ in range(2)))
        proved = plain.status is Status.OPTIMAL
        if proved and allocating < cap and not math.isclose(value, plain.value, rel_tol=3 * DEFAULT_GAP):
            raise DistmechError(f"on {family}, HiGHS's value is {value} and ours is {plain.value}")
        ours = plain.stats.seconds if proved else math.inf, paid.stats.seconds if paid.truthful else math.inf
        runs.append((ours[0], allocating, ours[1], pricing))
    return [geometric_mean(column) for column in zip(*runs, strict=True)]


def _ours(text: str, payments: bool, cap: float) -> AuctionResult:
    results = [solve(read_cats(text), payments=payments, time_limit=cap)]
    if not payments and results[0].stats.seconds < _BRIEF:
        results += [solve(read_cats(text), payments=False, time_limit=cap) for _ in range(2)]
    return min(results, key=lambda result: result.stats.seconds)


def _highs(offers: list[Offer], goods: int, cap: float, payments: bool = True) -> tuple[float, float, float]:
    """The seconds to allocate, the seconds with one more program for each winner, and the value."""
    entries = np.array([(good, at) for at, (bundle, _) in enumerate(offers) for good in bundle])
    matrix, ones = sp.csr_array((np.ones(len(entries)), tuple(entries.T))), np.ones(len(offers))
    prices, rows = np.array([price for _, price in offers]), np.ones(matrix.shape[0])
    program = LinearProgram(
        objective=prices,
        matrix=matrix,
        row_lower=-np.inf * rows,
        row_upper=rows,
        lower=0 * ones,
        upper=ones,
        implied_upper=ones,
        integer=ones > 0,
    )
    bidder = np.array([max(bundle) if max(bundle) >= goods else -1 - at for at, (bundle, _) in enumerate(offers)])
    began = time.perf_counter()
    primal = solve_integer(program, gap=DEFAULT_GAP, seconds=cap).primal
    won, allocating = 0 * ones if primal is None else primal.round(), time.perf_counter() - began
    for winner in bidder[won > 0] if payments else ():
        if (left := cap - (time.perf_counter() - began)) > 0:
            solve_integer(program.within(0 * ones, ones * (bidder != winner)), gap=DEFAULT_GAP, seconds=left)
    return allocating, time.perf_counter() - began, float(prices @ won)
