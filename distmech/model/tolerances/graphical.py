"""Graphical models."""

from distmech.model.tolerances.claims import UNIT_ROUNDOFF

SWEEP_ROUNDING = 8 * UNIT_ROUNDOFF
"""The usual error of one action's value in a sweep, as a share of its size. It only says when to stop."""
SWEEP_UNDERFLOW = 1e-154
"""A residual below this counts as none, as its square would underflow in the Krylov solver."""
TIE_SHARE_OF_GAP = 0.01
"""The share of the gap that may be lost by taking the first action that is nearly the best."""
GRAPHICAL_VALUE_ERROR = 1e-9
"""A value whose proved error is a larger share of it is worked out again, state by state and in wider arithmetic."""
ROUGH_CORRECTION = 1e-3
"""The factor by which a step of policy iteration shrinks the residual. More is wasted if the policy changes."""
FINE_CORRECTION = 1e-8
"""The same for a round of refinement, whose residuals cost more."""
REFINED_SHARE = 1e-13
"""Refinement leaves this share of the start's value unresolved, so that states of no weight need no accuracy."""
REFINED_ZERO = 1e-80
"""Refinement takes a value below this share of the least reward for zero: it takes more than six events of 1e-12."""
ALIGNED_RANGE = 1e-6
"""How far from a straight line, as a share of their range, aligned rewards that were typed with few digits may lie."""
ALIGNED_ENTRY = 1e-4
"""The same as a share of each reward's own size, so that one huge reward cannot make all others look aligned."""
SAME_ENTRY = 1e-13
"""Entries of a table of rewards or probabilities that differ by less than this share of their size are equal."""
