"""Populations."""

ON_EDGE = 1e-11
"""A count within this share of a step's edge is on it. The best plan fills a step exactly, which rounding blurs."""
POPULATION_ROUNDINGS = 16
"""Roundings that are charged to each reward or step beside the terms of its sums: decimals, scaling and discounting."""
COUNT_MARGIN = 1e-10
"""A computed limit on a count is raised by this share, so that rounding cannot make it cut off a plan."""
LEAST_COUNT_RANGE = 1e-6
"""The narrowest range of a count in the program of pieces, in mean agents to a state. A wider range is a relaxation."""
FLAT_CURVATURE = 1e-13
"""A curvature below this share of its variables' own is rounding. It is dropped, and charged to the bound."""
EQUAL_SLOPES = 1e-15
"""Slopes that differ by less than this share are equal but for rounding, which every bound is charged for."""
CLOSEST_KNOTS = 1e-10
"""The knots of an approximated square are at least this share of their range apart, or they would be as one."""
WHOLE_PIECE = 1e-9
"""A dive takes a piece as chosen if it lacks at most this much of the weight."""
NEARLY_WHOLE_PIECE = 1e-4
"""The same for a node's solution, which is then solved again on the chosen pieces."""
PIECE_ROUNDING = 1e-13
"""Weights and points of pieces, which are about 1, are off by this much. It only guides the search."""
INTERIOR_FINEST = 1e-14
"""The duality gap, in the scaled program, beyond which an interior-point method makes no progress."""
INTERIOR_SHARE_OF_GAP = 0.01
"""Clarabel's tolerance as a share of the gap, since a bound from its flow is looser than its own."""
INTERIOR_LEAST_STAKE = 1e-9
"""What a variable is taken to earn at least, in the scaled program, when a relative gap is guessed."""
CHOLESKY_SHIFTS = (1e-15, 1e-12, 1e-9, 1e-6)
"""Shares by which a Newton block's diagonal is raised, in turn, until rounding leaves it definite."""
CLIMB_GAP = 1e-5
"""The gap to which a restart's rounds are solved. Only the best is polished to the user's gap."""
