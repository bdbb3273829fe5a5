"""Auctions of held resources."""

SUPPLY_ROOM = 1 + 1e-12
"""Supplies and capacities are compared with this much room, so that 0.1 + 0.2 fits in 0.3."""
JUST_BELOW = 1 - 1e-11
"""A limit that refuses an amount is this share of it, which `SUPPLY_ROOM` does not undo."""
SEARCH_ROUNDING = 1e-13
"""Two allocations are worth the same if they differ by this share of the incumbent's values, added up by size."""
PRICING_ERROR = 1e-10
"""A bundle's MDP is solved and bounded again with care if rounding could move its value by more than this share of
its plan's magnitude. The shares of all agents together then stay inside the least gap."""
ENTERING_GAIN = 1e-11
"""A column enters the master if its reduced cost is more than this share of its value. No bound rests on it."""
ZERO_WEIGHT = 1e-9
"""A smaller weight in a relaxed solution is the simplex method's noise. It only guides rounding and branching."""
WHOLE_WEIGHT = 1e-6
"""A weight this near 0 or 1 gives no reason to look for a clique row."""
LISTING_ROOM = 1e-12
"""A list of bundles is made wider by this share of the bound, so that rounding does not force a second list."""
ADDITIVE_ROUNDING = 1e-11
"""An agent's values count as additive only if adding them up is accurate to this share."""
KNAPSACK_TIE = 1e-14
"""A knapsack's branch is dropped unless it promises this share more. The bound is charged for it."""
HORIZON_ROOM = 1e-9
"""A limit on steps or on use is raised by this share of the values that it was worked out from."""
LEAST_BIG_M = 1e-4
"""A smaller limit on a resource's use would vanish in the solver's tolerances."""
RARE_MOVE = 1e-4
"""A state behind a move with less than this chance gets a smaller unit for its occupancy."""
MASK_ROUNDINGS = 40
"""The roundings that a number of a masked program may have had: in the model, in two mixes, and in the check."""
