"""Agents that users write as linear or mixed-integer programs."""
