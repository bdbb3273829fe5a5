"""What the certificates of all auctions share: their claims, and the search trees that prove their bounds."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

from distmech.auction.branch_and_price import BranchAndPrice
from distmech.auction.model import AuctionResult
from distmech.auction.node import Node
from distmech.auction.problem import Problem
from distmech.auction.verify import CERTIFICATE_FORMAT
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.result import Status
from distmech.core.tolerances import DEFAULT_GAP, LEAST_CERTIFIED_GAP, PAYMENT_ERROR
from distmech.optimize.search import Stopped

_GAP_SHARE = 0.95
"""A problem that is proved again may use this share of the gap, which is more than the first search did."""


def claims_of(result: AuctionResult, scenario: str, gap: float) -> dict[str, Any]:
    """The keys with which every certificate starts."""
    return {
        "format": CERTIFICATE_FORMAT,
        "kind": "certificate",
        "scenario": scenario,
        "optimal": result.status is Status.OPTIMAL,
        "truthful": result.truthful,
        "gap": DEFAULT_GAP if result.truthful else max(gap, LEAST_CERTIFIED_GAP),
        "payment_error": PAYMENT_ERROR,
    }


def proved_roots(
    search: WinnerDetermination, problems: list[Problem], result: AuctionResult, gap: float
) -> dict[Problem, Node]:
    """The root of each problem's branch-and-price. One that was solved in another way is proved again, knowing its
    optimum."""
    method, monitor = search.method, search.monitor
    assert isinstance(method, BranchAndPrice)
    monitor.phase, monitor.done, monitor.total = "certificate", 0, 0
    gap, again = min(gap, DEFAULT_GAP) if result.truthful else gap, {}
    for problem in problems:
        incumbent = replace(problem.incumbent, gap=max(problem.incumbent.gap, _GAP_SHARE * gap))
        if search.pricing.agents == 1 and problem.absent is not None:
            method.roots[problem] = Node(problem, prices=0 * problem.supply)
        elif result.status is Status.OPTIMAL and not (problem in method.roots and problem.proved() <= incumbent.cutoff):
            again[problem] = Problem(
                problem.supply, problem.absent, incumbent, problem.choice, room=problem.room, accuracy=problem.accuracy
            )
    method.may_use_compact = False
    with contextlib.suppress(Stopped):
        BranchAndPrice.solve(method, list(again.values()))
    return {problem: method.roots.get(again.get(problem, problem), Node(problem)) for problem in problems}
