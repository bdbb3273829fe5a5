"""What a result may claim."""

UNIT_ROUNDOFF = 2.0**-53
"""The most that one floating-point operation is off, as a share of its result."""
DEFAULT_GAP = 1e-6
"""The relative gap that counts as optimal unless the user sets another, and the widest that `truthful` allows."""
LEAST_GAP = 1e-9
"""A smaller gap counts as this one, which leaves room for the rounding that is charged to every bound."""
CANCELLATION = 1e-11
"""Where an answer's gains and losses cancel, the gap may also be this share of their sizes added up."""
ZERO_GAP_SHARE = 1e-9
"""An answer worth zero has no relative gap. Its bound may be this share of the model's smallest reward."""
ZERO_GAP = 1e-6
"""The most that `ZERO_GAP_SHARE` ever allows, so that it cannot grow with a reward that is never earned."""
PAYMENT_GAP = 1e-6
"""The error that a search aims for in a payment, as a share of that agent's own worth."""
PAYMENT_ERROR = 1e-4
"""The largest proved error of a truthful payment, as a share of that agent's own worth. It is wider than the aim
because the rounding of all rivals' totals is charged to it."""
