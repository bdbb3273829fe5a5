"""Reading input, and comparing a result with its scenario in a simulation."""

PROBABILITY_TOLERANCE = 1e-6
"""Probabilities that sum to within this of 1 are scaled to sum to 1 without a word."""
PROBABILITY_NOISE = 1e-14
"""What a few floating-point operations leave in a probability, as in 1 - 0.9 - 0.1. So far below zero is zero."""
MOST_ROUNDING = 0.02
"""However few digits probabilities were typed with, their sum may miss 1 by no more than this."""
ROUNDING_BY_DIGITS = {6: 1e-6, 5: 1e-5, 4: 1e-4, 3: 1e-3, 2: 5e-3, 1: 1e-3}
"""How far a probability with so many decimals may be from what was meant. One like 0.5 is seldom rounded at all."""
DECIMAL_NOISE = 1e-12
"""A probability this near to a short decimal, or to zero after a subtraction, was typed as that decimal."""
WHOLE_NOISE = 1e-9
"""A sum or product of typed decimals that is this near to a whole number, or to a limit, is at it."""
DECPOMDP_ROUNDING = 2e-3
"""A Dec-POMDP's row that is this near to 1 passes whatever its digits, as the published benchmarks need."""

RESULT_AGREEMENT = 1e-5
"""A result belongs to a scenario if its amounts and values agree to this share of what its own policies use or earn.
It is wider than any gap, so that only another scenario fails."""
REPLAY_AGREEMENT = 1e-7
"""The same for a population, whose value comes from the very arithmetic that checks it."""
RESULT_NOISE = 1e-9
"""What rounding may leave in a figure of a result or in a run's total: as a share of it, or outright beside zero."""
AT_THE_LIMIT = 1e-6
"""An amount within this share of its limit is at the limit, as a plan may pass it by a solver's tolerance."""
RUN_TAIL = 1e-6
"""An endless run is cut when the discount, or the chance of not having ended, has fallen to this."""
ROUNDING_MARGIN = 1e-6
"""Keeps a random offset away from 0 and 1, so that noise in a whole count of agents never rounds it to the next."""
