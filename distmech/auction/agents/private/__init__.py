"""Agents that keep their models in their own files."""
