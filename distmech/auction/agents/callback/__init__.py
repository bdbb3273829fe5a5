"""Agents that answer prices with a function of the user's own."""
