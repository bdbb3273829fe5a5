"""Linear and integer programs."""

DATA_ROUNDINGS = 8
"""Roundings that a bound allows for in each number of a program, beside its own: they were computed from the model."""
LP_ACCURACY = 1e-9
"""What the simplex method's answers aim for: the duality gap as a share of what the solution earns, every reward
counted by its size, and each row's violation as a share of that row's own terms."""
LP_ZERO_ACCURACY = 1e-10
"""The duality gap that is aimed for beside that, as a share of the smallest reward or of 1, whichever is less. It
serves a solution that earns nothing."""
LP_DUALITY = 5e-8
"""The widest such gap in an agent's reply. It is well inside the default gap, or no node would close."""
LP_FEASIBILITY = 1e-6
"""The largest residual in an agent's reply, ten times HiGHS's own. No bound rests on it."""
PLAN_FEASIBILITY = 1e-8
"""The same, where the solution itself becomes a plan."""
RAY_MARGIN = 1e-11
"""A proof of infeasibility must hold with every limit eased by this share. 0.1 + 0.2 does not exceed 0.3."""
RESIDUAL_ROUNDING = 1e-13
"""A residual below this share of the numbers that make it up is the arithmetic's own."""
FLOW_RESIDUAL = 1e-9
"""The largest residual of an occupancy from policy iteration, in an agent's reply."""
MDP_DUALITY = 1e-9
"""How far the bound from an MDP's dual solution may be from its policy's value, in an agent's reply."""
HIGHS_PRECISE = 1e-10
"""The tightest feasibility tolerance that HiGHS accepts."""
HIGHS_SMALLEST_ENTRY = 1e-12
"""HiGHS drops matrix entries up to a threshold, and this is the lowest that it accepts."""
HIGHS_NOISE = 1e-14
"""HiGHS takes smaller numbers in its solves for zero."""
HIGHS_ABSOLUTE_GAP = 1e-9
"""Where HiGHS ends an integer program that is worth about zero, in the units of the scaled objective."""
HIGHS_FEASIBILITY = 1e-7
"""HiGHS's usual tolerance. It is fine enough as a share of a program's smallest entry, though not as it stands."""
RARE_ENTRY = 1e-3
"""A few events as rare as this, one after another, vanish below `HIGHS_NOISE`, so HiGHS's residuals miss them."""
LP_ESTIMATED_ERROR = 1e-8
"""An answer needs no closer look if a rough estimate of its error, which is some hundred times too high, is below
this share of what it earns."""
LP_CANCELLED = 1e-12
"""A corrected number that is within this share of the correction from its limit has reached the limit."""
INTEGRAL = 1e-5
"""A quantity this near a whole number is no first choice for a split. No bound rests on it."""
BRANCH_ROUNDING = 1e-10
"""A bound that falls by less than this share has only been rounded, which must not pass for a good branch."""
STEP_ROOM = 1e-4
"""Where all values are multiples of one step, the share of a step that rounding may have moved a value or a bound."""
