"""Factored agents: approximate linear programs as bids, and the policies that come of them (Dolgov 2006, ch. 7)."""
