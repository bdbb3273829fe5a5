"""Seeded generators for benchmark problems. Importing them loads no numerical library."""

from distmech.domains.assignment import assignment
from distmech.domains.delivery import delivery

__all__ = ["assignment", "delivery"]
