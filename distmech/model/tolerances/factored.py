"""Factored agents."""

FACTORED_USE_ROOM = 1e-8
"""A policy may use this share more than it was given, since its limit comes from a linear program."""
FACTORED_POLICY_TIE = 1e-10
"""Of the policies that earn within this share of the best, the first is taken, so that rounding does not choose."""
EXACT_SHARE_MATCH = 1e-6
"""A policy that is evaluated exactly is throttled until it uses this nearly all of its limit."""
SIMULATED_SHARE_MATCH = 0.02
"""The same for one that is simulated, where a closer match would only follow the luck of the runs."""
SIMULATED_TAIL = 1e-4
"""A run of a factored agent ends once the discount has fallen to this. The rest is estimated, and counts as error."""
LISTED_TOTAL_ERROR = 1e-10
"""An iterative evaluation is kept if it proves each total to this share of what the policy itself earns or uses."""
LISTED_RESIDUAL = 1e-14
"""What that evaluation aims for, as a share of the start."""
CANCELLED_MEAN = 1e-14
"""An entry of a composite ALP that is this share of its own terms is what rounding left of zero."""
BROKEN_FLOW = 1e-11
"""A composite ALP counts as feasible when no flow row is off by more than this share of the discounted time."""
WIDENING_GAIN = 1e-6
"""A state joins a composite ALP if its column gains this share of its own terms."""
REFITTING_RIDGE = 1e-7
"""Holds the weights of basis functions that a sample does not tell apart where they were."""
