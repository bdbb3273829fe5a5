"""Planning over histories, in EDI-CR models and Dec-POMDPs, and the checked search that they share with populations."""

SEARCH_SHARE_OF_GAP = 0.9
"""A search prunes by this share of the allowed gap. The rest is for the rounding that is charged to its bound."""
