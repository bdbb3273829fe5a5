"""Seeded generators for benchmark problems. Importing them loads no numerical library."""

from distmech.domains.assembly import assembly
from distmech.domains.assignment import assignment
from distmech.domains.delivery import delivery
from distmech.domains.networks import acyclic, chain, tree

__all__ = ["acyclic", "assembly", "assignment", "chain", "delivery", "tree"]
