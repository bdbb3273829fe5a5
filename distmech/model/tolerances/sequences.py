"""Planning over histories, in EDI-CR models and Dec-POMDPs, and the checked search that they share with populations."""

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
WHOLE_WEIGHT = 1e-9
"""A relaxation's solution whose weights are this near to 0 or 1 shows that no lower bound on it can be proved."""
UNCOVERED_CHANCE = 1e-9
"""Policies that are given to us must have decisions for all but this share of the runs."""
