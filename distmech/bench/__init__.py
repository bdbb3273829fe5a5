"""Benchmarks: each suite measures distmech and its peers in the same run, and reports the ratios."""

from distmech.bench.report import Report
from distmech.bench.suites import run

__all__ = ["Report", "run"]
