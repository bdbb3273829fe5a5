"""Agents that list their bids."""
