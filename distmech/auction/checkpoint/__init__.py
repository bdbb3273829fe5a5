"""Saving checked work, and carrying on from it."""
