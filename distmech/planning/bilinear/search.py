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
from distmech.planning.bilinear.components import Component, ComponentSearch, SearchTotals, evidence_of
from distmech.planning.bilinear.enumeration import enumeration_size
from distmech.planning.bilinear.outer import MOST_DIMENSION, approximate_from_outside
from distmech.planning.bilinear.players import BilinearProgram, NoBound, RegionPlan, variables_of
from distmech.planning.bilinear.reduction import ReducedProgram, reduce
from distmech.planning.bilinear.successive import CONFIGURATIONS, approximate_successively
from distmech.planning.checked_milp import dispatcher_stats
from distmech.runtime.dispatcher import Dispatcher

METHODS = ("auto", "outer", "boxes", "iterated", *CONFIGURATIONS)
_AS_PUBLISHED = ("iterated", "c1", "c2", "c3", "c4", "c5", "c6")
"""These are for comparison, so no enumeration ever finishes their work."""

_REDUCTION_SHARE = 0.1
"""Of the gap, for the error of dropping weak products."""
_RESTARTS = 32
"""Runs of iterated best response, which give branch-and-bound an incumbent to prune with."""
_ENUMERATION_DIMENSION = 9
"""From this many products on, a search is slow enough for enumeration to be tried first."""
_SMALL_DIMENSION, _OUTER_DIMENSION = 8, 15
"""Outer approximation is always used up to the first, and never beyond the second: its corners double with each."""
_CORNER_SECONDS = 5.0
"""The time that the best responses at the first polytope's corners may take, or boxes are used instead."""
_VERTICES = {"auto": 400_000, "outer": 3_000_000}
"""The most that a polytope may have before boxes take over, by method."""
_ENUMERATED_PER_RESPONSE = 20
"""Enumerating this much takes about one best response's time. A stalled search gives way once it has taken as long."""
_PASSES = 3
"""A better answer may be smaller in size, and so leave less of the gap to parts that were searched before."""

_STARTS_AT_ONCE = 512
"""The starts that are answered in one batch, which bounds the memory that their points take."""


@dataclass(frozen=True)
class BilinearSolution:
    """A plan for each region, in order, and the fields that every bilinear result has."""

    plans: list[RegionPlan]
    fields: dict[str, Any]


def reduce_all(
    dispatcher: Dispatcher, programs: Sequence[BilinearProgram], gap: float, clock: Clock
) -> list[ReducedProgram]:
    """Where parts differ in sign, their errors may be too much for the sum, and only exact reductions are made."""
    reduced = [reduce(dispatcher, program, _REDUCTION_SHARE * gap, clock) for program in programs]
    if len(reduced) > 1 and (error := sum(each.error for each in reduced)):
        least, most = sum(each.least for each in reduced), sum(each.upper_bound for each in reduced)
        if error > 2 * _REDUCTION_SHARE * gap * max(least, -most):
            pairs = zip(programs, reduced, strict=True)
            return [reduce(dispatcher, program, 0, clock) if each.error else each for program, each in pairs]
    return reduced


def solve_programs(
    dispatcher: Dispatcher,
    programs: Sequence[BilinearProgram],
    options: Options,
    *,
    most_iterations: float = math.inf,
    enough: float | None = None,
) -> BilinearSolution:
    """Maximise the programs' sum. The search for a single program also ends at a value that is `enough`.

    Huge penalties are capped, which only raises the bound, and the caps rise for as long as the answer pays one.
    What the arithmetic then leaves open is enumerated, if it is small enough.
    """
    solver = _BilinearSolver(
        SearchTotals(dispatcher, options.gap, most_iterations), list(map(Component, programs)), options, enough
    )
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
        solver.enumerate_the_rest()
    return solver.solution()


class _BilinearSolver:
    """The searches of one solve. Each leaves its answers and bounds in the parts."""

    def __init__(self, totals: SearchTotals, parts: list[Component], options: Options, enough: float | None) -> None:
        self.parts, self._totals, self._options, self._enough = parts, totals, options, enough
        self._monitor, self._random = totals.dispatcher.monitor, np.random.default_rng(options.seed)
        self._searches: list[ComponentSearch] = []
        self._obstacle: str | None = None
        self._monitor.standing = totals.value_and_bound

    @property
    def value(self) -> float:
        return math.fsum(part.incumbent.value for part in self.parts)

    @property
    def is_proved(self) -> bool:
        return certify(evidence_of(self.parts), self._options.gap)["status"] is Status.OPTIMAL

    def run(self, programs: Sequence[BilinearProgram]) -> float:
        """Search these relaxations of the parts. Returns what the best answer is worth in them.

        That is infinite if they have no bound, as when a capped penalty lets a loop gain.
        """
        totals = self._totals
        self._searches, self._obstacle = [], None
        relaxed = any(program is not part.program for program, part in zip(programs, self.parts, strict=True))
        totals.begin(self.value, math.fsum(part.incumbent.bound for part in self.parts), relaxed=relaxed)
        bounded = True
        try:
            self._reduce(programs)
            if relaxed:
                self._collect(programs)
            self._monitor.phase = "searching"
            totals.record()
            self._search_all()
        except NoBound:
            self._obstacle = "the numbers are too ill-conditioned to bound a best response"
            bounded = False
        except Stopped:
            pass
        self._collect(programs)
        for player in (player for each in self._searches for player in each.reduced.program.players):
            totals.dispatcher.release(player)
        return totals.value if bounded else math.inf

    def enumerate_the_rest(self) -> None:
        """Enumerate the components with the widest gaps first, until the sum is proved."""
        with contextlib.suppress(Stopped):
            for part in sorted(self.parts, key=lambda part: part.incumbent.value - part.error - part.incumbent.bound):
                if self._monitor.stop or self.is_proved:
                    return
                part.enumerate_all(self._monitor)

    def solution(self) -> BilinearSolution:
        totals = self._totals
        evidence = replace(evidence_of(self.parts), stop=self._monitor.stop, obstacle=self._obstacle)
        claim = certify(evidence, self._options.gap)
        totals.begin(claim["value"], math.inf if claim["bound"] is None else claim["bound"], relaxed=False)
        totals.record()
        fields = {
            **claim,
            "stats": dispatcher_stats(totals.dispatcher),
            "method": self._options.method,
            "dimension": max([each.dimension for each in self._searches] or [p.program.dimension for p in self.parts]),
            "reduction_error": math.fsum(each.reduced.error for each in self._searches),
            "iterations": totals.iterations,
            "best_responses": totals.responses,
            "history": tuple(totals.history),
        }
        return BilinearSolution([plan for part in self.parts for own in part.plans for plan in own], fields)

    def _reduce(self, programs: Sequence[BilinearProgram]) -> None:
        """Without the factors' ranges there is no bound at all, so this goes on for a moment after a stop."""
        self._monitor.phase = "reducing"
        with grace(self._monitor) as clock:
            reduced = reduce_all(self._totals.dispatcher, programs, self._options.gap, clock)
        self._searches = [ComponentSearch(self._totals, each, self._enough) for each in reduced]
        dimension = max(each.dimension for each in self._searches)
        if self._options.method == "outer" and dimension > MOST_DIMENSION:
            raise TooLargeError(
                f"the method 'outer' takes at most {MOST_DIMENSION} dimensions, and there are {dimension}; use 'boxes'"
            )

    def _search_all(self) -> None:
        method = self._options.method
        for part, search in zip(self.parts, self._searches, strict=True):
            if method not in _AS_PUBLISHED:
                search.on_stall = partial(self._enumerate_if_cheaper, part, search)
            if method == "auto" and search.dimension >= _ENUMERATION_DIMENSION and not search.closed:
                self._enumerate(part, search)
            iterate(search, _restarts(search, self._options), self._random)
        if method == "iterated":
            self._obstacle = "iterated best response ends at a local optimum"
            return
        searched = dict.fromkeys(self._searches, math.inf)
        for search in self._searches * _PASSES:
            if search.dimension and not search.closed and search.cutoff < searched[search]:
                self._obstacle = _close_gap(search, method, self._random) or self._obstacle
                searched[search] = -math.inf if self._obstacle else search.cutoff

    def _enumerate_if_cheaper(self, part: Component, search: ComponentSearch) -> None:
        if enumeration_size(part.program) <= _ENUMERATED_PER_RESPONSE * self._totals.responses:
            self._enumerate(part, search)

    def _enumerate(self, part: Component, search: ComponentSearch) -> None:
        if part.enumerate_all(self._monitor):
            first, second = map(variables_of, part.plans)
            search.settle(first, second, part.incumbent.bound)

    def _collect(self, programs: Sequence[BilinearProgram]) -> None:
        """Turn each search's best answer into plans. Where none began, the first player plans for itself."""
        with grace(self._monitor) as clock:
            for part, search in zip(self.parts, self._searches, strict=False):
                part.incumbent.prove(search.proved)
                part.respond(np.append(1, search.factors) @ search.reduced.program.players[0].terms, clock)
            for part, program in zip(self.parts, programs, strict=True):
                if part.incumbent.value == -math.inf:
                    part.respond(program.players[0].terms[0], clock)
        self._totals.earned = self.value


def _restarts(search: ComponentSearch, options: Options) -> int:
    if search.closed:
        return 0
    if options.restarts is not None:
        return options.restarts
    if options.method in CONFIGURATIONS:
        return CONFIGURATIONS[options.method].presolve
    return 0 if _from_outside(search, options.method) else _RESTARTS


def _from_outside(search: ComponentSearch, method: str) -> bool:
    """The polytope begins as a box, with a best response at each corner."""
    if method != "auto" or search.dimension > _OUTER_DIMENSION:
        return method == "outer"
    return search.dimension <= _SMALL_DIMENSION or bool(
        search.reduced.program.players[0].cost * 2**search.dimension <= _CORNER_SECONDS
    )


def _close_gap(search: ComponentSearch, method: str, random: np.random.Generator) -> str | None:
    """What kept the search from its end, if anything. Boxes take over from a polytope that grows too large."""
    if method in CONFIGURATIONS:
        return approximate_successively(search, CONFIGURATIONS[method])
    if _from_outside(search, method) and approximate_from_outside(search, random, _VERTICES[method]) and search.closed:
        return None
    return branch_on_boxes(search)


def iterate(search: ComponentSearch, starts: int, random: np.random.Generator) -> None:
    """Iterated best response (Algorithm 1), from many random starts at once, of which the first is the incumbent."""
    low, high = search.reduced.low[1], search.reduced.high[1]
    for done in range(0, starts, _STARTS_AT_ONCE):
        factors = low + (high - low) * random.random((min(starts - done, _STARTS_AT_ONCE), len(low)))
        if not done:
            factors[0] = search.factors
        reached = np.full(len(factors), -np.inf)
        while len(factors):
            points = search.respond(0, factors).points
            replies = search.answer(points).points
            worth = points[:, 0] + replies[:, 0] + (points[:, 1:] * replies[:, 1:]).sum(axis=1)
            rising = worth > reached + search.slack
            factors, reached = replies[rising, 1:], worth[rising]
            search.totals.dispatcher.monitor.tick()
