"""Constrained auctions with huge penalties, millions and rare events, against exact fractions."""

from random import Random

from tests.numerics.constrained_trials import WAYS, draw_auction, graded, invariant


def trial_constrained(seed):
    random = Random(seed)
    return graded(draw_auction(random), **random.choice(WAYS))


def trial_constrained_masked(seed):
    return graded(draw_auction(Random(seed)), mask=True)


def trial_constrained_invariance(seed):
    random = Random(seed)
    return invariant(draw_auction(random), random)
