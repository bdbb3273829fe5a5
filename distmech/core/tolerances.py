"""Every tolerance, with its reason.

A tolerance is a share of something that the answer itself earns or uses. None grows with a reward that is never earned.
"""

from typing import SupportsFloat

# What a result may claim.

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

# Reading input, and comparing a result with its scenario in a simulation.

PROBABILITY_TOLERANCE = 1e-6
"""Probabilities that sum to within this of 1 are scaled to sum to 1 without a word."""
PROBABILITY_NOISE = 1e-14
"""What a few floating-point operations leave in a probability, as in 1 - 0.9 - 0.1. So far below zero is zero."""
MOST_RESCALING = 0.1 + 1e-9
"""How far from 1 a sum of probabilities may be under `rescale`. Three thirds printed as 0.3 are this far off; more
is a missing or a repeated row."""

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

# Solving and evaluating MDPs.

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
VANISHING_LEAK = 2.0**-16
"""One less the discount that stands in for the average reward: the least power of two whose chains are not slow. It
only guides the search for a bias."""

# Linear and integer programs.

LP_DATA_ROUNDINGS = 8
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

# Auctions of held resources.

SUPPLY_ROOM = 1 + 1e-12
"""Supplies and capacities are compared with this much room, so that 0.1 + 0.2 fits in 0.3."""
JUST_BELOW = 1 - 1e-11
"""A limit that refuses an amount is this share of it, which `SUPPLY_ROOM` does not undo."""
SEARCH_ROUNDING = 1e-13
"""Two allocations are worth the same if they differ by this share of the incumbent's values, added up by size."""
PRICING_ERROR = 1e-10
"""A bundle's MDP is solved and bounded again with care if rounding could move its value by more than this share of
its plan's magnitude. The shares of all agents together then stay inside the least gap."""
VALUE_DIGITS = 42
"""Price-aware pricing rounds a column's value up to this many binary digits, which adds less than `PRICING_ERROR` /
100."""
ENTERING_GAIN = 1e-11
"""A column enters the master if its reduced cost is more than this share of its value. No bound rests on it."""
ZERO_WEIGHT = 1e-9
"""A smaller weight in a relaxed solution is the simplex method's noise. It only guides rounding and branching."""
WHOLE_WEIGHT = 1e-6
"""A weight this near 0 or 1 gives no reason to look for a clique row."""
ENUMERATION_ROOM = 1e-12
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

# Program bidders and the auctioneer of constrained auctions.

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
FINEST_PLAN_GAP = 1e-10
"""No payment makes the first search close a gap finer than this share of the allocation's magnitude. It is above what
the bounds of linear programs are usually charged, so that ties still close."""
CHARGE_ROOM = 2e-7
"""The search leaves this much of the gap, or a fifth if that is less, for the error of evaluating its policies."""
PRICE_NUDGE = 1e-7
"""Shadow prices are taken at this much more supply, where they say what more would add and not what less would lose."""
LEAST_ROW_UNIT = 1e-8
"""A row is measured against its limit, but never against less than this share of its largest entry."""
FREQUENCY_MATCH = 2e-7
"""A policy follows a plan under the average reward if it earns the same to this share of their magnitudes."""
CROSSINGS = (1e-8, 1e-12, 1e-30)
"""The shares of its time, tried in turn, that a policy spends crossing between groups of states that never meet."""
RARE_CHOICE = 1e-6
"""A policy that takes some action with a smaller chance may need longer to show its average than any simulation."""

# Dispatching the supply of each step.

KNAPSACK_ROOM = 1 + 5e-13
"""A dispatcher fills a limit with this much room, so that 0.1 + 0.2 fits in 0.3. It is half of `SUPPLY_ROOM`, so that
the same amounts still fit when they are added in another order."""
KNAPSACK_GAIN = 1e-9
"""A change of actions that gains less than this share of the scores that it moves has only been rounded."""
KNAPSACK_PIVOT = 1e-7
"""A smaller pivot, as a share of the direction's size, would make the basis of a step's relaxation nearly singular."""
KNAPSACK_SHORTFALL = 0.01
"""That relaxation is solved once no amount is wrong by more than this many agents. It is rounded to whole ones."""
JOINT_GAP = 1e-9
"""Policy iteration on joint states ends once its bounds are this near, as a share of the value."""
JOINT_RESIDUAL = 1e-13
"""The residual that its iterative solves aim for, as a share of the rewards. The bounds measure what is left."""
JOINT_LEAK = 1e-10
"""One less the discount that stands in for the average reward there, so that every policy's equations can be solved."""
STATIONARY_SPAN = 1e-9
"""Value iteration at constant prices has settled once its changes differ by this share of the values' own range."""
DISPATCH_TAIL = 1e-3
"""An endless run of a dispatcher is cut when the discount has fallen to this. The rest is taken to go as the later half
of the run did, and only the small part that the plan's values do not explain is estimated so."""
SMOOTHED_EXCESS = 0.05
"""Smoothed prices are good enough once expected use is within this many standard deviations of supply, taking a run's
use for a Poisson count. No bound rests on it."""

# Factored agents.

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
RANKING_GAIN = 1e-5
"""Among policies that are found exactly, a gain below this share of their worth is not searched for."""
RANKING_RESIDUAL = 1e-9
"""What that search's iterative evaluations aim for, as a share of the rewards or of the start."""
RANKING_MARGIN = 1e-7
"""Its mixtures leave this share of each limit unused, so that they fit when they are evaluated anew."""

# Risks, utilities and targets.

RISK_DOUBT = 1e-4
"""The chance that a simulation confirms less risk than there is."""
OVERRUN_ROOM = 1 + 1e-9
"""A total within this multiple of a capacity or target meets it, and so does a chance within it of a risk. Sums of
decimals that are meant to be equal differ by rounding."""
SAFE_SHARE = 1 - 1e-6
"""The share that Markov's inequality makes safe is cut by this, so that a solver's tolerance cannot pass the risk."""
SHARE_BISECTION_WIDTH = 1e-3
"""The search for the largest share that keeps to a risk ends within this share of it. Simulation tells no more."""
SAMPLED_TAIL = 1e-6
"""A sampled run ends once the discount has fallen to this. The rest counts at its expected value."""
UNDECIDED_TAIL = 1e-24
"""A run that may still overrun goes on until the discount has fallen to this, so that a huge use which is merely
possible does not count against it. Then it counts as an overrun."""
NEGLIGIBLE_CHOICE = 1e-13
"""An action with a smaller share of its own state's visits is what rounding left of zero."""
OWN_CAP_ROOM = 1e-9
"""A plan may pass a limit on its expected use by this share of its own use."""
OWN_PLAN_GAP = 1e-4
"""The gap of a deterministic plan's MILP, which proves nothing and only proposes a policy."""
CLIMB_SMOOTHING = 1e-6
"""Slopes are taken with this share of a policy that goes everywhere, since an unvisited state has none."""
CLIMB_GAIN = 1e-7
"""A step of the local search must gain this share of what the policy earns."""
ESTIMATE_MARGIN = 1e-4
"""The moment method aims this far inside a risk, so that its next policy is likely to be confirmed."""
SAME_POLICY = 1e-6
"""The moment method ends when no probability moves by more."""

# Checking a certificate. Rounding has no tolerance there: it is bounded, and charged to every bound and value.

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

# Graphical models.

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

# Teams, games and bilinear programs.

TERM_ROUNDINGS = 10
"""The roundings that one term of a sum may have had, beside the additions: the reading of its reward and chances,
their scaling, and its products."""
GEOMETRY_ROUNDING = 1e-13
"""What a search's own geometry may lose, as a share of the ranges that it works in. It is added to the bound, so a
range that is huge beside the answer leaves the gap open, and never closes it."""
EXACT_REDUCTION = 1e-12
"""A reduction whose error is within this share of those ranges counts as exact. The error is added to the bound."""
HULL_NUDGE = 1e-14, 1e-11
"""Each cut moves outwards by a random part of a share of its size in this range, which keeps it off every vertex."""
NEGLIGIBLE_SIDE = 1e-9
"""A box is not split on a side that is this share of its first length, nor a simplex at a weight this small. The
bound of what is left unsplit stays in the result."""
CONSTANT_DIRECTION = 1e-12
"""A mix of unit factors with a smaller squared length, once the equations are projected out, is taken for constant.
This only proposes new factors, whose ranges are then measured."""
PROJECTION_RIDGE = 1e-11
"""Keeps that projection regular where equations repeat each other, as a share of its diagonal."""
REPLY_AGREEMENT = 1e-6
"""How far a worker's upper bound may lie from what its point earns, as a share of the terms. No bound rests on it."""
ENUMERATED_BITS = 46
"""Enumerated points that agree to this many bits count as one. The bound is raised for the rest."""
VISITS_ERROR = 1e-12
"""Visits whose proved error is a larger share of themselves are worked out again without subtraction."""
SAME_VISITS = 1e-10
"""A randomised policy stands for a mixture of plans if each pair's visits agree to this share of themselves."""
PIVOT_TIE = 1e-11
"""Ratios this close tie on a path in floats, whose payoffs lie between 1 and 2. The path's end is only a proposal."""
SUPPORT_TIE = 1e-9
"""In a proposal, an action is played if its chance is above this, and a reply is best if it is this near the best."""
ZERO_SUM = 1e-13
"""Payoffs between 0 and 1 whose sum varies by less are tried as a zero-sum game. The answer is checked as any other."""
PROGRAM_REGRET = 1e-10
"""The search of a game's bilinear program ends at this regret, with payoffs between 0 and 1. It only proposes."""

# Planning over histories, in EDI-CR models and Dec-POMDPs, and the checked search that they share with populations.

SEARCH_SHARE_OF_GAP = 0.9
"""A search prunes by this share of the allowed gap. The rest is for the rounding that is charged to its bound."""
SAME_BELIEF = 2.0**-46
"""Two beliefs count as one if every probability agrees to this share of itself, however small it is. That is some
tens of roundings, and every bound is charged for it."""
HISTORY_TIE = 1e-13
"""A gain below this share of the value is rounding, and no reason to change course. No bound depends on it."""
FEATURE_GRAIN = 2.0**-44
"""Features of an EDI-CR objective that agree to this share of their largest entry are one. Bounds pay for it."""
FEATURE_NOISE = 1e-14
"""What a subtraction leaves below this share of its operands is rounding. It is within the charge for the grain."""
BLURRED_OBJECTIVE = 1e-8
"""An objective whose error is above this share of the value would use up too much of the default gap."""
WHOLE_SEQUENCE_WEIGHT = 1e-9
"""A relaxation's solution whose weights are this near to 0 or 1 shows that no lower bound on it can be proved."""
UNCOVERED_CHANCE = 1e-9
"""Policies that are given to us must have decisions for all but this share of the runs."""

# Populations.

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
INTERIOR_LEAST_SCALE = 1e-9
"""What a variable is taken to earn at least, in the scaled program, when a relative gap is guessed."""
CHOLESKY_SHIFTS = (1e-15, 1e-12, 1e-9, 1e-6)
"""Shares by which a Newton block's diagonal is raised, in turn, until rounding leaves it definite."""
CLIMB_GAP = 1e-5
"""The gap to which a restart's rounds are solved. Only the best is polished to the user's gap."""


def rounding_share(terms: SupportsFloat) -> float:
    """The most that a sum of so many terms is off, as a share of their sizes added up."""
    return (float(terms) + TERM_ROUNDINGS) * UNIT_ROUNDOFF
