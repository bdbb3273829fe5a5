"""Teams, games and bilinear programs."""

from distmech.model.tolerances.claims import UNIT_ROUNDOFF

TERM_ROUNDINGS = 10
"""The roundings that one term of a sum may have had, beside the additions: the reading of its reward and chances,
their scaling, and its products."""
SEARCH_ROUNDING = 1e-13
"""What a search's own geometry may lose, as a share of the ranges that it works in. It is added to the bound, so a
range that is huge beside the answer leaves the gap open, and never closes it."""
EXACT_REDUCTION = 1e-12
"""A reduction whose error is within this share of those ranges counts as exact. The error is added to the bound."""
HULL_NUDGE = 1e-14, 1e-11
"""Each cut moves outwards by a random part of a share of its size in this range, which keeps it off every vertex."""
NEGLIGIBLE_SIDE = 1e-9
"""A box is not split on a side that is this share of its first length, nor a simplex at a weight this small. The
bound of what is left unsplit stays in the result."""
CONSTANT_DIRECTION = 1e-12
"""A mix of unit factors with a smaller squared length, once the equations are projected out, is taken for constant.
This only proposes new factors, whose ranges are then measured."""
PROJECTION_RIDGE = 1e-11
"""Keeps that projection regular where equations repeat each other, as a share of its diagonal."""
REPLY_AGREEMENT = 1e-6
"""How far a worker's ceiling may lie from what its point earns, as a share of the terms. No bound rests on it."""
LISTED_BITS = 46
"""Listed points that agree to this many bits count as one. The listing's bound is raised for the rest."""
VISITS_ERROR = 1e-12
"""Visits whose proved error is a larger share of themselves are worked out again without subtraction."""
SAME_VISITS = 1e-10
"""A randomised policy stands for a mixture of plans if each pair's visits agree to this share of themselves."""
PIVOT_TIE = 1e-11
"""Ratios this close tie on a path in floats, whose payoffs lie between 1 and 2. The path's end is only a proposal."""
SUPPORT_TIE = 1e-9
"""In a proposal, an action is played if its chance is above this, and a reply is best if it is this near the best."""
ZERO_SUM = 1e-13
"""Payoffs between 0 and 1 whose sum varies by less are tried as a zero-sum game. The answer is checked as any other."""
PROGRAM_REGRET = 1e-10
"""The search of a game's bilinear program ends at this regret, with payoffs between 0 and 1. It only proposes."""


def rounding_share(terms: float) -> float:
    """The most that a sum of so many terms is off, as a share of their sizes added up."""
    return (terms + TERM_ROUNDINGS) * UNIT_ROUNDOFF
