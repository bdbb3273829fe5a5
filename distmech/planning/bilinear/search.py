"""From independent bilinear programs to plans and a bound (Petrik and Zilberstein 2009, Algorithm 5)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats
from distmech.model.errors import TooLargeError
from distmech.model.options import Options
from distmech.model.result import Status
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.boxes import branch_on_boxes
from distmech.planning.bilinear.iterated import iterate
from distmech.planning.bilinear.listing import solve_by_listing
from distmech.planning.bilinear.outer import MOST_DIMENSION, approximate_from_outside
from distmech.planning.bilinear.players import Program
from distmech.planning.bilinear.reduction import Reduced, reduce
from distmech.planning.bilinear.standing import Ledger, Standing, is_proved
from distmech.planning.bilinear.successive import CONFIGURATIONS, approximate_successively
from distmech.planning.checked_milp import delegate_stats

METHODS = ("auto", "outer", "boxes", "iterated", *CONFIGURATIONS)

_REDUCTION_SHARE = 0.1
_RESTARTS = 32
_LISTING_DIMENSION, _OUTER_DIMENSION = 9, 15
_CORNER_SECONDS = 5.0
_VERTICES = {"auto": 400_000, "outer": 3_000_000}
_PASSES = 3
"""A better answer may be smaller in size, and so leave less of the gap to parts that were searched before."""


@dataclass(frozen=True)
class Solution:
    """A plan and its variables for each region, in order, and the fields that every bilinear result has."""

    plans: list[Any]
    variables: list[Floats]
    fields: dict[str, Any]


def reduce_all(delegate: Delegate, programs: Sequence[Program], gap: float) -> list[Reduced]:
    """Where parts differ in sign, their errors may be too much for the sum, and only exact reductions are made."""
    reduced = [reduce(delegate, program, _REDUCTION_SHARE * gap) for program in programs]
    if len(reduced) > 1 and (error := sum(each.error for each in reduced)):
        least, most = sum(each.least for each in reduced), sum(each.ceiling for each in reduced)
        if error > 2 * _REDUCTION_SHARE * gap * max(least, -most):
            pairs = zip(programs, reduced, strict=True)
            return [reduce(delegate, program, 0) if each.error else each for program, each in pairs]
    return reduced


def solve_programs(
    delegate: Delegate,
    programs: Sequence[Program],
    options: Options,
    *,
    most_iterations: float = math.inf,
    enough: float | None = None,
) -> Solution:
    """Maximise the programs' sum. The search for a single program also ends at a value that is `enough`."""
    monitor, ledger = delegate.monitor, Ledger(delegate, options.gap, most_iterations)
    with monitor.unstoppable():
        monitor.phase = "reducing"
        parts = [Standing(ledger, each, enough) for each in reduce_all(delegate, programs, options.gap)]
    dimension = max(part.dimension for part in parts)
    if options.method == "outer" and dimension > MOST_DIMENSION:
        raise TooLargeError(
            f"the method 'outer' takes at most {MOST_DIMENSION} dimensions, and there are {dimension}; use 'boxes'"
        )
    monitor.phase, monitor.standing = "searching", lambda: (ledger.value, ledger.bound)
    ledger.record()
    finished, random = False, np.random.default_rng(options.seed)
    with contextlib.suppress(Stopped):
        for program, part in zip(programs, parts, strict=True):
            if options.method == "auto" and part.dimension >= _LISTING_DIMENSION and not part.closed:
                solve_by_listing(program, part)
            iterate(part, _restarts(part, options), random)
        searched, complete = dict.fromkeys(parts, math.inf), True
        for part in parts * _PASSES if options.method != "iterated" else ():
            if part.dimension and not part.closed and part.cutoff < searched[part]:
                complete &= _search(part, options.method, random)
                searched[part] = part.cutoff if complete else -math.inf
        finished = complete

    plans: list[Any] = []
    variables: list[Floats] = []
    value = 0.0
    for program, part in zip(programs, parts, strict=True):
        own_plans, own_variables, worth = _realised(program, part)
        plans += own_plans
        variables += own_variables
        value += worth
    bound = max(math.fsum(part.bound + part.reduced.program.constant + part.reduced.error for part in parts), value)
    closed = is_proved(value, bound, options.gap, parts)
    ledger.value, ledger.bound = value, bound
    ledger.record()
    fields = {
        "status": Status.OPTIMAL if closed else Status.APPROXIMATE if finished else Status.FEASIBLE,
        "value": value,
        "bound": bound,
        "stats": delegate_stats(delegate),
        "method": options.method,
        "dimension": dimension,
        "reduction_error": sum(part.reduced.error for part in parts),
        "iterations": ledger.iterations,
        "best_responses": ledger.responses,
        "history": tuple(ledger.history),
    }
    for player in (player for part in parts for player in part.reduced.program.players):
        delegate.release(player)
    return Solution(plans, variables, fields)


def _restarts(part: Standing, options: Options) -> int:
    if part.closed or options.restarts is not None:
        return 0 if part.closed else options.restarts or 0
    if options.method in CONFIGURATIONS:
        return CONFIGURATIONS[options.method].presolve
    return 0 if _from_outside(part, options.method) else _RESTARTS


def _from_outside(part: Standing, method: str) -> bool:
    """The polytope begins as a box, with a best response at each corner."""
    if method != "auto" or part.dimension > _OUTER_DIMENSION:
        return method == "outer"
    return part.dimension <= 8 or bool(part.reduced.program.players[0].cost * 2**part.dimension <= _CORNER_SECONDS)


def _search(part: Standing, method: str, random: np.random.Generator) -> bool:
    """Whether the search ran to its end. Boxes take over from a polytope that grows too large."""
    if method in CONFIGURATIONS:
        return approximate_successively(part, CONFIGURATIONS[method])
    if _from_outside(part, method) and approximate_from_outside(part, random, _VERTICES[method]) and part.closed:
        return True
    return branch_on_boxes(part)


def _realised(program: Program, part: Standing) -> tuple[list[Any], list[Floats], float]:
    """Plans at least as good as the part's best answer, and what they earn in the original program."""
    first, second = program.players
    plans, variables = first.plan(np.append(1, part.factors) @ part.reduced.program.players[0].terms)
    point = first.terms @ np.concatenate([np.zeros(0), *variables])
    objective = np.append(1, point[1:]) @ second.terms
    replies, more = second.plan(objective)
    value = program.constant + point[0] + objective @ np.concatenate([np.zeros(0), *more])
    return plans + replies, variables + more, float(value)
