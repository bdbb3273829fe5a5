"""Planners for agents that affect each other. No planner imports another."""
