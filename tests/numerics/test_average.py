"""Auctions under the average reward with rare events, against exact fractions."""

from random import Random

from tests.numerics.constrained_trials import draw_auction, graded, invariant


def trial_average(seed):
    random = Random(seed)
    return graded(draw_auction(random, "average"), method=random.choice(["decomposed", "decomposed", "compact"]))


def trial_average_invariance(seed):
    random = Random(seed)
    return invariant(draw_auction(random, "average"), random)
