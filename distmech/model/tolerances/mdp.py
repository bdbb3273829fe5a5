"""Solving and evaluating MDPs."""

TINY = 1e-300
"""Stands for zero in a divisor, and for a positive number that has underflowed."""
DATA_ROUNDINGS = 6
"""The roundings that a probability or reward may have had since the user wrote it: reading, scaling to a sum of 1,
discounting and folding self-loops."""
SLOW_STEPS = 1e5
"""Gaussian elimination loses a digit for each factor of ten in a chain's expected steps. Beyond this many, a chain
is solved without subtraction."""
HOPELESS_STEPS = 1e12
"""A chain with more expected steps is refused if it is also too large to solve without subtraction."""
LEAST_PIVOT = 1e-280
"""A smaller chance of leaving a state would lose digits to underflow."""
NEGLIGIBLE_WEIGHT = 1e-22
"""Pointer doubling ends once all that remains is discounted by this. What it leaves out shows in the residual."""
CHAIN_RESIDUAL = 1e-13
"""A state's equation that is off by more than this share of its own terms was swamped by another state's value."""
KRYLOV_RESIDUAL = 2e-15
"""An iterative solve is refined until its residual is this share of the largest value, which is rounding."""
KRYLOV_STEP = 1e-8
"""The factor by which one round of that refinement shrinks the residual."""
EVALUATION_ERROR = 1e-11
"""A value or bound whose proved error is a larger share of the policy's magnitude is worked out again with care."""
IMPROVEMENT = 2e-14
"""Policy iteration switches for a gain of this share of the numbers compared. Less is rounding."""
LOOP_GAIN = 1e-10
"""An undiscounted loop that gains less than this share of its rewards and values counts as gaining nothing, as it
does when decimals such as 0.1 + 0.2 − 0.3 cancel."""
DUAL_MARGIN = 1e-33
"""A refined dual solution is made feasible with this share of its values to spare. The bound pays it at each step, so
it must be small beside the inverse of any number of steps."""
BIAS_SEEPAGE = 1e-20
"""A bias counts about the inverse of this many steps of a transient, so that it keeps the digits to be refined. Any
bias at all gives a true bound on the gain."""
