"""From independent bilinear programs to plans and a bound (Petrik and Zilberstein 2009, Algorithm 5)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distmech.core.errors import TooLargeError
from distmech.core.gate import allowed_gap, certify
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.optimize.grace import grace
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.boxes import branch_on_boxes
from distmech.planning.bilinear.iterated import iterate
from distmech.planning.bilinear.listing import listing_size
from distmech.planning.bilinear.outer import MOST_DIMENSION, approximate_from_outside
from distmech.planning.bilinear.parts import Part, evidence_of
from distmech.planning.bilinear.players import Program, variables_of
from distmech.planning.bilinear.reduction import Reduced, reduce
from distmech.planning.bilinear.regions import NoBound, Plan
from distmech.planning.bilinear.standing import Ledger, Standing
from distmech.planning.bilinear.successive import CONFIGURATIONS, approximate_successively
from distmech.planning.checked_milp import dispatcher_stats
from distmech.runtime.dispatcher import Dispatcher

METHODS = ("auto", "outer", "boxes", "iterated", *CONFIGURATIONS)
_AS_PUBLISHED = ("iterated", "c1", "c2", "c3", "c4", "c5", "c6")
"""These are for comparison, so no listing ever finishes their work."""

_REDUCTION_SHARE = 0.1
"""Of the gap, for the error of dropping weak products."""
_RESTARTS = 32
"""Runs of iterated best response, which give branch-and-bound an incumbent to prune with."""
_LISTING_DIMENSION = 9
"""From this many products on, a search is slow enough for enumeration to be tried first."""
_SMALL_DIMENSION, _OUTER_DIMENSION = 8, 15
"""Outer approximation is always used up to the first, and never beyond the second: its corners double with each."""
_CORNER_SECONDS = 5.0
"""The time that the best responses at the first polytope's corners may take, or boxes are used instead."""
_VERTICES = {"auto": 400_000, "outer": 3_000_000}
"""The most that a polytope may have before boxes take over, by method."""
_LISTED_PER_RESPONSE = 20
"""Listing this much takes about as long as one best response. A stalled search is listed once it has taken as long."""
_PASSES = 3
"""A better answer may be smaller in size, and so leave less of the gap to parts that were searched before."""


@dataclass(frozen=True)
class Solution:
    """A plan for each region, in order, and the fields that every bilinear result has."""

    plans: list[Plan]
    fields: dict[str, Any]


def reduce_all(dispatcher: Dispatcher, programs: Sequence[Program], gap: float, clock: Clock) -> list[Reduced]:
    """Where parts differ in sign, their errors may be too much for the sum, and only exact reductions are made."""
    reduced = [reduce(dispatcher, program, _REDUCTION_SHARE * gap, clock) for program in programs]
    if len(reduced) > 1 and (error := sum(each.error for each in reduced)):
        least, most = sum(each.least for each in reduced), sum(each.ceiling for each in reduced)
        if error > 2 * _REDUCTION_SHARE * gap * max(least, -most):
            pairs = zip(programs, reduced, strict=True)
            return [reduce(dispatcher, program, 0, clock) if each.error else each for program, each in pairs]
    return reduced


def solve_programs(
    dispatcher: Dispatcher,
    programs: Sequence[Program],
    options: Options,
    *,
    most_iterations: float = math.inf,
    enough: float | None = None,
) -> Solution:
    """Maximise the programs' sum. The search for a single program also ends at a value that is `enough`.

    Huge penalties are capped, which only raises the bound, and the caps rise for as long as the answer pays one.
    What the arithmetic then leaves open is listed, if it is small enough.
    """
    solver = _Search(Ledger(dispatcher, options.gap, most_iterations), list(map(Part, programs)), options, enough)
    ladders = [part.caps() if enough is None else [] for part in solver.parts]
    for rung in range(1 + max(map(len, ladders))):
        capped = [
            each.capped(own[rung]) if rung < len(own) else each for each, own in zip(programs, ladders, strict=True)
        ]
        believed = solver.run(capped)
        evidence = evidence_of(solver.parts)
        # The answer pays a capped penalty if it is worth clearly less in the true program than in the relaxation.
        paid = believed > solver.value + _REDUCTION_SHARE * allowed_gap(solver.value, evidence.magnitude, options.gap)
        if not paid or solver.is_proved or dispatcher.monitor.stop:
            break
    if options.method not in _AS_PUBLISHED and enough is None:
        solver.list_the_rest()
    return solver.solution()


class _Search:
    """The searches of one solve. Each leaves its answers and bounds in the parts."""

    def __init__(self, ledger: Ledger, parts: list[Part], options: Options, enough: float | None) -> None:
        self.parts, self._ledger, self._options, self._enough = parts, ledger, options, enough
        self._monitor, self._random = ledger.dispatcher.monitor, np.random.default_rng(options.seed)
        self._standings: list[Standing] = []
        self._obstacle: str | None = None
        self._monitor.standing = ledger.value_and_bound

    @property
    def value(self) -> float:
        return math.fsum(part.incumbent.value for part in self.parts)

    @property
    def is_proved(self) -> bool:
        return certify(evidence_of(self.parts), self._options.gap)["status"] is Status.OPTIMAL

    def run(self, programs: Sequence[Program]) -> float:
        """Search these relaxations of the parts. Returns what the best answer is worth in them.

        That is infinite if they have no bound, as when a capped penalty lets a loop gain.
        """
        ledger = self._ledger
        self._standings, self._obstacle = [], None
        relaxed = any(program is not part.program for program, part in zip(programs, self.parts, strict=True))
        ledger.begin(self.value, math.fsum(part.incumbent.bound for part in self.parts), relaxed=relaxed)
        bounded = True
        try:
            self._reduce(programs)
            if relaxed:
                self._collect(programs)
            self._monitor.phase = "searching"
            ledger.record()
            self._search_all()
        except NoBound:
            self._obstacle = "the numbers are too ill-conditioned to bound a best response"
            bounded = False
        except Stopped:
            pass
        self._collect(programs)
        for player in (player for each in self._standings for player in each.reduced.program.players):
            ledger.dispatcher.release(player)
        return ledger.value if bounded else math.inf

    def list_the_rest(self) -> None:
        """List the parts with the widest gaps first, until the sum is proved."""
        with contextlib.suppress(Stopped):
            for part in sorted(self.parts, key=lambda part: part.incumbent.value - part.error - part.incumbent.bound):
                if self._monitor.stop or self.is_proved:
                    return
                part.list_all(self._monitor)

    def solution(self) -> Solution:
        ledger = self._ledger
        evidence = replace(evidence_of(self.parts), stop=self._monitor.stop, obstacle=self._obstacle)
        claim = certify(evidence, self._options.gap)
        ledger.begin(claim["value"], math.inf if claim["bound"] is None else claim["bound"], relaxed=False)
        ledger.record()
        fields = {
            **claim,
            "stats": dispatcher_stats(ledger.dispatcher),
            "method": self._options.method,
            "dimension": max([each.dimension for each in self._standings] or [p.program.dimension for p in self.parts]),
            "reduction_error": math.fsum(each.reduced.error for each in self._standings),
            "iterations": ledger.iterations,
            "best_responses": ledger.responses,
            "history": tuple(ledger.history),
        }
        return Solution([plan for part in self.parts for own in part.plans for plan in own], fields)

    def _reduce(self, programs: Sequence[Program]) -> None:
        """Without the factors' ranges there is no bound at all, so this goes on for a moment after a stop."""
        self._monitor.phase = "reducing"
        with grace(self._monitor) as clock:
            reduced = reduce_all(self._ledger.dispatcher, programs, self._options.gap, clock)
        self._standings = [Standing(self._ledger, each, self._enough) for each in reduced]
        dimension = max(each.dimension for each in self._standings)
        if self._options.method == "outer" and dimension > MOST_DIMENSION:
            raise TooLargeError(
                f"the method 'outer' takes at most {MOST_DIMENSION} dimensions, and there are {dimension}; use 'boxes'"
            )

    def _search_all(self) -> None:
        method = self._options.method
        for part, standing in zip(self.parts, self._standings, strict=True):
            if method not in _AS_PUBLISHED:
                standing.on_stall = partial(self._list_if_cheaper, part, standing)
            if method == "auto" and standing.dimension >= _LISTING_DIMENSION and not standing.closed:
                self._list(part, standing)
            iterate(standing, _restarts(standing, self._options), self._random)
        if method == "iterated":
            self._obstacle = "iterated best response ends at a local optimum"
            return
        searched = dict.fromkeys(self._standings, math.inf)
        for standing in self._standings * _PASSES:
            if standing.dimension and not standing.closed and standing.cutoff < searched[standing]:
                self._obstacle = _close_gap(standing, method, self._random) or self._obstacle
                searched[standing] = -math.inf if self._obstacle else standing.cutoff

    def _list_if_cheaper(self, part: Part, standing: Standing) -> None:
        if listing_size(part.program) <= _LISTED_PER_RESPONSE * self._ledger.responses:
            self._list(part, standing)

    def _list(self, part: Part, standing: Standing) -> None:
        if part.list_all(self._monitor):
            first, second = map(variables_of, part.plans)
            standing.settle(first, second, part.incumbent.bound)

    def _collect(self, programs: Sequence[Program]) -> None:
        """Turn each search's best answer into plans. Where none began, the first player plans for itself."""
        with grace(self._monitor) as clock:
            for part, standing in zip(self.parts, self._standings, strict=False):
                part.incumbent.prove(standing.proved)
                part.respond(np.append(1, standing.factors) @ standing.reduced.program.players[0].terms, clock)
            for part, program in zip(self.parts, programs, strict=True):
                if part.incumbent.value == -math.inf:
                    part.respond(program.players[0].terms[0], clock)
        self._ledger.earned = self.value


def _restarts(standing: Standing, options: Options) -> int:
    if standing.closed:
        return 0
    if options.restarts is not None:
        return options.restarts
    if options.method in CONFIGURATIONS:
        return CONFIGURATIONS[options.method].presolve
    return 0 if _from_outside(standing, options.method) else _RESTARTS


def _from_outside(standing: Standing, method: str) -> bool:
    """The polytope begins as a box, with a best response at each corner."""
    if method != "auto" or standing.dimension > _OUTER_DIMENSION:
        return method == "outer"
    return standing.dimension <= _SMALL_DIMENSION or bool(
        standing.reduced.program.players[0].cost * 2**standing.dimension <= _CORNER_SECONDS
    )


def _close_gap(standing: Standing, method: str, random: np.random.Generator) -> str | None:
    """What kept the search from its end, if anything. Boxes take over from a polytope that grows too large."""
    if method in CONFIGURATIONS:
        return approximate_successively(standing, CONFIGURATIONS[method])
    if (
        _from_outside(standing, method)
        and approximate_from_outside(standing, random, _VERTICES[method])
        and standing.closed
    ):
        return None
    return branch_on_boxes(standing)
