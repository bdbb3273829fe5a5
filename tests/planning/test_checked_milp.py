"""The checked branch-and-bound on programs of any origin, against trying every point."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from distmech.core.options import Options
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.optimize.search import Incumbent
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher, solve_checked
from distmech.runtime import InProcessPool

QUIET = SimpleNamespace(interrupted=lambda: False, report=lambda progress: None)


def knapsack(seed):
    random, ones = np.random.default_rng(seed), np.ones(6)
    return LinearProgram(
        objective=random.uniform(1, 9, 6),
        matrix=sparse.csr_array(random.uniform(1, 9, (2, 6))),
        row_lower=np.full(2, -np.inf),
        row_upper=np.full(2, 23.0),
        lower=0 * ones,
        upper=2 * ones,
        implied_upper=2 * ones,
        integer=ones > 0,
    )


def best_point(program):
    points = np.array(list(itertools.product(range(3), repeat=6)))
    return (points @ program.objective)[(program.matrix @ points.T <= 23).all(axis=0)].max()


def search(pool, control, program, options):
    best = Incumbent(0.0, options.gap)

    def floored(primal):
        point = np.floor(primal + 1e-9)
        best.offer(float(program.objective @ point), point)

    dispatcher = new_dispatcher(pool, control, options.time_limit)
    finished = solve_checked(dispatcher, program, floored, best, gap=options.gap)
    found = SimpleNamespace(best=best, bound=best.bound, closed=best.bound <= best.cutoff, finished=finished)
    return found, dispatcher_stats(dispatcher)


@pytest.mark.parametrize("seed", range(4))
def test_it_proves_the_best_point(seed):
    found, stats = search(InProcessPool(), QUIET, knapsack(seed), Options(method=""))
    assert (found.best.value, found.bound) == pytest.approx((best_point(knapsack(seed)),) * 2)
    assert found.closed
    assert stats.lps_verified == stats.nodes > 1


def test_with_no_time_it_keeps_the_start_and_claims_nothing():
    found, _ = search(InProcessPool(), QUIET, knapsack(0), Options(method="", time_limit=0))
    assert (found.best.value, found.bound, found.closed, found.finished) == (0, np.inf, False, False)


def test_wrong_and_lost_replies_do_not_change_the_answer():
    class Faulty(InProcessPool):
        turns = itertools.count()

        def collect(self, timeout):
            (done,), turn = super().collect(timeout), next(self.turns) % 3
            low = [replace(each, claim=PrimalDual(np.zeros(6), np.zeros(2))) for each in done.value]
            return [[replace(done, value=low), replace(done, value=None, failure="lost"), done][turn]]

    found, stats = search(Faulty(), QUIET, knapsack(1), Options(method=""))
    assert (found.best.value, found.closed) == (pytest.approx(best_point(knapsack(1))), True)
    assert min(stats.replies_rejected, stats.replies_lost) > 0


def test_penalties_that_are_never_paid_do_not_widen_the_pruning():
    plain = knapsack(2)
    program = replace(plain, objective=np.where(np.arange(6) < 2, plain.objective, -1e12))
    found, _ = search(InProcessPool(), QUIET, program, Options(method=""))
    assert found.best.value == pytest.approx(best_point(program))
