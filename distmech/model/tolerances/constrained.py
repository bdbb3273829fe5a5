"""Program bidders and the auctioneer of constrained auctions."""

PLAN_ZERO = 1e-10
"""A column of a solver's plan, or a weight in its mixture, below this is taken for rounding. Should it matter after
all, the policy's evaluation shows it, and the auction is searched again with nothing dropped."""
PLAN_ROOM = 1e-9
"""A plan may pass a limit by this share of the terms in it, which is ten times a precise solver's tolerance."""
POLICY_ROOM = 1e-8
"""The same for the policy of a plan, evaluated again. It is the promise that limits hold to one part in 10⁸."""
PLAN_ROUNDING = 1e-14
"""What a bound is charged for the arithmetic in a sum over a plan or its prices, as a share of the terms' sizes."""
PLAN_TIE = 1e-13
"""Two plans' values, or a use and its limit, that differ by less than this share of their terms are equal."""
NET_ZERO = 1e-12
"""A use that is put back to within this share is no use. It is also how far a multiplier is raised to break the tie
against a policy that uses far too much, whose rounding would otherwise be charged."""
PRICING_TIE = 1e-11
"""An offer or a policy must beat the known ones by this share of its value to be worth another round."""
SEARCH_ROUNDING = 1e-10
"""No payment makes the first search close a gap finer than this share of the allocation's magnitude. It is above what
the bounds of linear programs are usually charged, so that ties still close."""
CHARGE_ROOM = 1e-7
"""The search leaves this much of the gap, or a tenth if that is less, for the error of evaluating its policies."""
PRICE_NUDGE = 1e-7
"""Shadow prices are taken at this much more supply, where they say what more would add and not what less would lose."""
LEAST_BIG_M = 1e-4
"""A smaller limit on how often a resource is needed would vanish in the solver's tolerances."""
LEAST_ROW_UNIT = 1e-8
"""A row is measured against its limit, but never against less than this share of its largest entry."""
FREQUENCY_MATCH = 2e-7
"""A policy follows a plan under the average reward if it earns the same to this share of their magnitudes."""
CROSSINGS = (1e-8, 1e-12, 1e-30)
"""The shares of its time, tried in turn, that a policy spends crossing between groups of states that never meet."""
RARE_CHOICE = 1e-6
"""A policy that takes some action with a smaller chance may need longer to show its average than any simulation."""
