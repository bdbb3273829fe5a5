"""An equilibrium of two payoff matrices, by pivoting or as the program (10) of Petrik and Zilberstein (2009)."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats
from distmech.model.bilinear import Bilinear, BilinearSide
from distmech.model.options import Options
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.lemke_howson import lemke_howson
from distmech.planning.bilinear.programs import plain_program
from distmech.planning.bilinear.search import solve_programs

Strategies = tuple[Floats, Floats]

REGRET = 1e-9
"""The share of a player's stake that the final check puts down to rounding."""
_EXACT = 1e-13
_MOST_FAILURES = 3
_PATIENCE = 1.15
_CELLS_WORTH_AN_LP = 400


def regrets(first: Floats, second: Floats, x: Floats, y: Floats) -> tuple[float, float]:
    """What each player would gain by its best deviation."""
    rows, columns = first @ y, x @ second
    return max(float(rows.max() - x @ rows), 0.0), max(float(columns.max() - columns @ y), 0.0)


def equilibrium(delegate: Delegate, first: Floats, second: Floats, options: Options) -> Strategies:
    """The strategies with the least regret found: none, unless a limit stops the search."""
    rows, columns = first.shape
    regret = np.maximum(*(_unit(each.max(axis, keepdims=True) - each) for axis, each in enumerate((first, second))))
    row, column = divmod(int(np.where(regret == regret.min(), first + second, -np.inf).argmax()), columns)
    best, least = (1.0 * (np.arange(rows) == row), 1.0 * (np.arange(columns) == column)), regret.min()
    if least == 0 and options.method != "bilinear":
        return best
    least, one, other = least + 2 * _EXACT, _unit(first), _unit(second)
    with contextlib.suppress(Stopped):
        for found in _candidates(delegate, first, second, options):
            for x, y in (found, _polished(one, other, *found)):
                if x.sum() > 0.5 and y.sum() > 0.5 and (own := max(regrets(one, other, x, y))) < least:
                    best, least = (x, y), own
            if least <= _EXACT:
                break
    return best


def _unit(payoffs: Floats) -> Floats:
    return np.asarray((payoffs - payoffs.min()) / (np.ptp(payoffs) or 1.0))


def _candidates(delegate: Delegate, first: Floats, second: Floats, options: Options) -> Iterator[Strategies]:
    """Paths in floats, until they fail or grow too long, and then one in fractions."""
    one, other, labels, tick = _unit(first), _unit(second), sum(first.shape), delegate.monitor.tick
    if np.ptp(one + other) < _EXACT and first.size > _CELLS_WORTH_AN_LP:
        yield _by_program(delegate, one, other, options)
    elif options.method == "bilinear":
        yield _by_program(delegate, first, second, options)
    order, failures = np.random.default_rng(options.seed).permutation(labels).tolist(), 0
    for label, most_pivots in _turns(order):
        if found := lemke_howson(one, other, label, most_pivots, tick):
            yield found
            failures += 1
        tick()
        if failures >= _MOST_FAILURES or most_pivots > 20 * labels**2:
            break
    if found := lemke_howson(first, second, label, math.inf, tick, exact=True):
        yield found


def _turns(labels: list[int]) -> Iterator[tuple[int, float]]:
    """Labels and their most pivots. Paths differ vastly in length, so each turn is a little more patient than the last.

    Between turns, as many pivots go to short tries of the labels that are furthest from their turn.
    """
    short, untried = 20 + len(labels) / 4, labels.copy()
    for turn, label in enumerate(itertools.cycle(labels)):
        yield label, short * _PATIENCE**turn
        for _ in range(min(int(_PATIENCE**turn), len(untried) - turn - 1)):
            yield untried.pop(), short


def _by_program(delegate: Delegate, first: Floats, second: Floats, options: Options) -> Strategies:
    """Each side has a strategy and the most that the other player can get against it. The optimum, 0, is no regret.

    The products' matrix is the sum of the payoffs, so a zero-sum game reduces to two linear programs.
    """
    spread = max(np.ptp(first), np.ptp(second)) or 1.0
    one, other = (first - first.min()) / spread, (second - second.min()) / spread
    coupling, constant = (one + other, 0.0) if np.ptp(one + other) > _EXACT else (0 * one, one[0, 0] + other[0, 0])
    model = Bilinear(_side(other.T), _side(one), coupling=np.pad(coupling, (0, 1)))
    settings = replace(options, method="auto", gap=0)
    x, y = solve_programs(delegate, [plain_program(model)], settings, enough=-1e-10 - constant).variables
    return x[:-1] / x[:-1].sum(), y[:-1] / y[:-1].sum()


def _side(replies: Floats) -> BilinearSide:
    last = 1.0 * (np.arange(replies.shape[1] + 1) == replies.shape[1])
    limits = np.vstack([np.column_stack([replies, -np.ones(len(replies))]), last])
    return BilinearSide(-last, equal=([1 - last], [1]), at_most=(limits, np.append(np.zeros(len(replies)), 1)))


def _polished(first: Floats, second: Floats, x: Floats, y: Floats) -> Strategies:
    """The nearest strategies on the same actions that make the other's best replies exactly equal."""

    def levelled(replies: Floats, own: Floats) -> Floats:
        worth, used = replies @ own, own > 1e-10
        tied = replies[worth >= worth.max() - 1e-8][:, used]
        system, new = np.vstack([tied[1:] - tied[0], np.ones(used.sum())]), own * used
        new[used] += np.linalg.lstsq(system, (np.arange(len(system)) == len(tied) - 1) - system @ own[used])[0]
        return np.asarray(new.clip(0) / (new.clip(0).sum() or 1))

    return levelled(second.T, x), levelled(first, y)
