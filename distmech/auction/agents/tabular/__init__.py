"""Agents with an MDP whose states are listed."""
