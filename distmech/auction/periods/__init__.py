"""Auctions with a horizon, or with limits in each step: weakly coupled MDPs (Adelman and Mersereau 2008)."""
