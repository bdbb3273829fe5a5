"""Risks, utilities and targets."""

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
