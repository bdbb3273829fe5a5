"""An equilibrium of two payoff matrices, by pivoting or as the program (10) of Petrik and Zilberstein (2009).

Floating point only proposes strategies. One is taken if its regret is rounding beside what it earns, and exact pivoting
has the last word.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats
from distmech.core.gate import Evidence
from distmech.core.options import Options
from distmech.core.tolerances import PROGRAM_REGRET, SUPPORT_TIE, TINY, ZERO_SUM, rounding_share
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.components import caps
from distmech.planning.bilinear.linear_region import LinearRegion
from distmech.planning.bilinear.polyhedron import Polyhedron
from distmech.planning.bilinear.search import solve_programs
from distmech.planning.bilinear.solve import coupled
from distmech.planning.game.lemke_howson import lemke_howson, unit_range
from distmech.runtime.dispatcher import Dispatcher

Strategies = tuple[Floats, Floats]
Payoffs = tuple[Floats, Floats]

_MOST_FAILURES = 3
"""After this many paths in floats have ended at strategies with regret, exact pivoting is the better hope."""
_PATIENCE = 1.15
"""The factor by which each turn may take more pivots than the last."""
_CELLS_WORTH_AN_LP = 400
"""A smaller zero-sum game is solved by pivoting before HiGHS could be set up."""
_POLISHES = 3
"""One is enough unless a chance has to shrink by many digits, as one that draws a huge penalty does."""
_ROUNDINGS_ALLOWED = 8
"""A regret counts as none if it is this many times the rounding of one evaluation, which the check charges thrice."""
_LONGEST_PATH = 20
"""Times the square of the labels. A path in floats that is longer has probably been led in a circle by rounding."""
_FIRST_PIVOTS = 20
"""A first try gets this many pivots, and one more for every four labels."""


def evidence_of(payoffs: Floats, own: Floats, other: Floats) -> Evidence:
    """For the player who picks the row. Each row is charged its own rounding, so one that is not played adds none."""
    played = other.nonzero()[0]
    share, columns = rounding_share(2 * len(played) + np.count_nonzero(own)), payoffs[:, played]
    worth, sizes = columns @ other[played], abs(columns) @ other[played]
    magnitude = float(own @ sizes)
    bound = float((worth + share * sizes).max())
    return Evidence(value=float(own @ worth), error=share * magnitude, magnitude=magnitude, bound=bound)


def equilibrium(dispatcher: Dispatcher, first: Floats, second: Floats, options: Options) -> Strategies:
    """The strategies with the least regret found: none, unless a limit stops the search."""
    best, least = _best_pure(first, second)
    if least == 0 and options.method != "bilinear":
        return best
    # A large game that is stopped has no proposal yet, and an even mix has far less regret there than a pure profile.
    even = _normalised(np.ones(len(first))), _normalised(np.ones(first.shape[1]))
    if (regret := _regret_of(first, second, *even)) < least:
        best, least = even, regret
    with contextlib.suppress(Stopped):
        for x, y in _proposals(dispatcher, first, second, options):
            regret = _regret_of(first, second, x, y)
            if regret <= _ROUNDINGS_ALLOWED * rounding_share(2 * (np.count_nonzero(x) + np.count_nonzero(y))):
                return x, y
            if regret < least:
                best, least = (x, y), regret
    return best


def _regret_of(first: Floats, second: Floats, x: Floats, y: Floats) -> float:
    return max(_regret_share(first, x, y), _regret_share(second.T, y, x))


def _regret_share(payoffs: Floats, own: Floats, other: Floats) -> float:
    """From 0 to 1: the regret, beside itself and what the strategy earns."""
    evidence = evidence_of(payoffs, own, other)
    assert evidence.value is not None
    regret = max(evidence.bound - evidence.value, 0)
    return regret / (regret + evidence.magnitude + TINY)


def _best_pure(first: Floats, second: Floats) -> tuple[Strategies, float]:
    """The pair of actions with the least such share, the one with the greatest total among equals, and its share."""
    shares = np.zeros(first.shape)
    for axis, payoffs in enumerate((first, second)):
        regret = payoffs.max(axis, keepdims=True) - payoffs
        np.maximum(shares, regret / (regret + abs(payoffs) + TINY), out=shares)
    (rows, columns), least = first.shape, float(shares.min())
    row, column = divmod(int(np.where(shares == least, first + second, -np.inf).argmax()), columns)
    return (1.0 * (np.arange(rows) == row), 1.0 * (np.arange(columns) == column)), least


def _proposals(dispatcher: Dispatcher, first: Floats, second: Floats, options: Options) -> Iterator[Strategies]:
    """Those from floats, in the game with its outliers cut down and as it is, and then one from exact pivoting."""
    monitor = dispatcher.monitor
    labels = np.random.default_rng(options.seed).permutation(sum(first.shape)).tolist()
    versions = [
        (first.clip(-one, one), second.clip(-other, other))
        for one, other in itertools.zip_longest(caps(first), caps(second), fillvalue=math.inf)
    ]
    versions = [(unit_range(one), unit_range(other)) for one, other in (*versions, (first, second))]
    for version, found in itertools.chain(
        _by_programs(dispatcher, versions, options), _by_paths(versions, labels, monitor)
    ):
        if min(found[0].sum(), found[1].sum()) > 0.5:
            yield from _polished((first, second), version, found, monitor)
    # Once the chances are rounded to floats, a tie with an action of huge payoffs could break in its favour by more
    # than the player earns. Raising each payoff by a share of its size breaks such ties the other way.
    share = 2 * rounding_share(2 * len(labels))
    one, other = (payoffs + share * abs(payoffs) for payoffs in (first, second))
    if exact := lemke_howson(one, other, labels[0], math.inf, monitor.tick, exact=True):
        yield exact


def _by_programs(
    dispatcher: Dispatcher, versions: list[Payoffs], options: Options
) -> Iterator[tuple[Payoffs, Strategies]]:
    for one, other in versions:
        if one.size > _CELLS_WORTH_AN_LP and np.ptp(one + other) < ZERO_SUM:
            if found := _by_linear_program(one, dispatcher.monitor):
                yield (one, other), found
        elif options.method == "bilinear":
            yield (one, other), _by_bilinear_program(dispatcher, one, other, options)
        dispatcher.monitor.tick()


def _by_paths(versions: list[Payoffs], labels: list[int], clock: Clock) -> Iterator[tuple[Payoffs, Strategies]]:
    """Paths in floats, until a few have ended in every version without being taken, or they grow too long."""
    ended = [0] * len(versions)
    for label, most_pivots in _turns(labels):
        for at, version in enumerate(versions):
            if ended[at] < _MOST_FAILURES and (found := lemke_howson(*version, label, most_pivots, clock.tick)):
                yield version, found
                ended[at] += 1
            clock.tick()
        if min(ended) >= _MOST_FAILURES or most_pivots > _LONGEST_PATH * len(labels) ** 2:
            return


def _turns(labels: list[int]) -> Iterator[tuple[int, float]]:
    """Labels and their most pivots. Paths differ vastly in length, so each turn is a little more patient than the last.

    Between turns, as many pivots go to short tries of the labels that are furthest from their turn.
    """
    short = _FIRST_PIVOTS + len(labels) / 4
    untried = labels.copy()
    for turn, label in enumerate(itertools.cycle(labels)):
        yield label, short * _PATIENCE**turn
        for _ in range(min(int(_PATIENCE**turn), len(untried) - turn - 1)):
            yield untried.pop(), short


def _by_linear_program(payoffs: Floats, clock: Clock) -> Strategies | None:
    """In a zero-sum game the second player's strategy solves a linear program, and the first's solves its dual."""
    rows, ones = len(payoffs), np.ones(payoffs.shape[1])
    program = LinearProgram(
        objective=ones,
        matrix=sp.csr_array(1 + payoffs),
        row_lower=np.full(rows, -np.inf),
        row_upper=np.ones(rows),
        lower=0 * ones,
        upper=np.inf * ones,
        implied_upper=ones,
        integer=ones < 0,
    )
    if not isinstance(answer := Simplex(program, precise=True, refined=False).solve(monitor=clock), PrimalDual):
        return None
    return _normalised(answer.dual), _normalised(answer.primal)


def _by_bilinear_program(dispatcher: Dispatcher, one: Floats, other: Floats, options: Options) -> Strategies:
    """Each side has a strategy and the most that the other player can get against it. The optimum, 0, is no regret.

    The payoffs lie between 0 and 1. The products' matrix is their sum, so a zero-sum game has no products.
    """
    coupling, constant = one + other, 0.0
    if np.ptp(coupling) <= ZERO_SUM:
        coupling, constant = np.zeros(one.shape), coupling[0, 0]
    regions = [_side(other.T), _side(one)]
    rewards = [np.append(np.zeros(count), -1) for count in one.shape]
    program = coupled(regions, rewards, np.pad(coupling, (0, 1)))
    settings = replace(options, method="auto", gap=0)
    x, y = solve_programs(dispatcher, [program], settings, enough=-PROGRAM_REGRET - constant).plans
    return _normalised(x.answer[:-1]), _normalised(y.answer[:-1])


def _side(replies: Floats) -> LinearRegion:
    count, actions = replies.shape
    last = 1.0 * (np.arange(actions + 1) == actions)
    matrix = np.vstack([1 - last, last, np.column_stack([replies, -np.ones(count)])])
    lower, upper = np.append(1, np.full(count + 1, -np.inf)), np.append([1, 1], np.zeros(count))
    return LinearRegion(Polyhedron(matrix, lower, upper, np.ones(actions + 1)), some_answer=last + (1 - last) / actions)


def _normalised(weights: Floats) -> Floats:
    weights = weights.clip(0)
    return np.asarray(weights / (weights.sum() or 1))


def _polished(payoffs: Payoffs, version: Payoffs, found: Strategies, clock: Clock) -> Iterator[Strategies]:
    """Strategies on the same actions, under which the replies that tied in the `version` tie in the real payoffs."""
    x, y = (_normalised(np.where(each > SUPPORT_TIE, each, 0.0)) for each in found)
    rows, columns = (worth >= worth.max() - SUPPORT_TIE for worth in (version[0] @ found[1], found[0] @ version[1]))
    for _ in range(_POLISHES):
        x, y = _levelled(payoffs[1].T, columns, x), _levelled(payoffs[0], rows, y)
        if min(x.sum(), y.sum()) < 0.5:
            break
        yield x, y
        clock.tick()
    yield found


def _levelled(replies: Floats, tied: Bools, own: Floats) -> Floats:
    """One step of refinement, in which each chance and each equation counts by its own size."""
    used = own > 0
    terms = replies[tied][:, used] * own[used]
    least = int(abs(terms).sum(axis=1).argmin())
    system = np.vstack([np.delete(terms, least, axis=0) - terms[least], own[used]])
    residual = (np.arange(len(system)) == len(system) - 1) - system.sum(axis=1)
    sizes = np.maximum(abs(system).max(axis=1), TINY)
    new = own.copy()
    new[used] += own[used] * scipy.linalg.lstsq(system / sizes[:, None], residual / sizes, lapack_driver="gelsy")[0]
    return _normalised(new)
