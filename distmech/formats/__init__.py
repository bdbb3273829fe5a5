"""Scenario and result files, in YAML or JSON."""

from distmech.formats.scenario import load, save

__all__ = ["load", "save"]
