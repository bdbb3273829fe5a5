"""Checking a certificate. Rounding has no tolerance there: it is bounded, and charged to every bound and value."""

SPARE_ROUNDINGS = 16
"""Besides one for each of its terms, a sum is charged for this many roundings: those of reading and scaling a term."""
DECIMAL_EVALUATION_ERROR = 1e-80
"""The relative error of visits that were found in 100 digits without subtraction. The work limit allows too few
operations to lose 20 digits."""
LEAST_CHECKED_FLOAT = 1e-100
"""Products of smaller numbers could underflow, which no relative limit on rounding covers."""
VERIFIED_VALUE_ERROR = 1e-10
"""Floats are enough for a policy if they prove its value and its uses to this share of their own sizes."""
VERIFIER_ERROR_SHARE = 0.01
"""The share of the error that a claim allows which the verifier's own arithmetic may take, over all agents."""
IDLE_WORTH = 1.0
"""An agent whose plan earns nothing is worth at least its smallest reward. That counts for no more than this, so that
it cannot grow with a reward that is never earned."""
STATED_VALUE_MATCH = 2e-8
"""An agent's stated value may differ from what its policy earns by this share of that policy's magnitude."""
STATED_VECTOR_MATCH = 1e-6
"""State values or visits that are further than this share from fitting their equations are wrong, not rounded. Smaller
residuals are repaired or charged, so no proof rests on this number."""
VERIFIED_HELD_ROOM = 1 + 1e-12
"""Held amounts may add up to this multiple of a supply or capacity, so that three times 0.1 fits in 0.3."""
VERIFIED_USE_SLACK = 1e-7
"""An expected amount may pass its limit by this share of the limit and of the policy's own use, since a policy's
probabilities come from a linear program."""
LEAST_CERTIFIED_GAP = 1e-7
"""A certificate claims no smaller gap, as the search's bounds are worked out again for it."""
SHORTLIST_MARGIN_ROOM = 5e-9
"""A shortlist's margin is narrowed by this share of the stake, since the agents' replies were checked only that far."""
SHORTLIST_STEP_ROOM = 1e-10
"""The same where gains are multiples of a step, so that only rounding separates the verifier's from the search's."""
SHORTLIST_CAP_ROOM = 10
"""Either is at most this many times the error that the search aimed for in a payment, a tenth of what is allowed."""
VISIT_LIMIT_ROOM = 1e-13
"""An additive agent's limits on visits are raised by this share of the largest, to hold strictly despite rounding."""
