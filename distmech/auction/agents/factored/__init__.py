"""Agents whose state is a list of features."""
