"""Seeded generators for benchmark problems. Importing them loads no numerical library."""

from distmech.domains.assembly import assembly
from distmech.domains.assignment import assignment
from distmech.domains.consumables import courier, risky, supplies
from distmech.domains.coordination import bilinear, game, rovers
from distmech.domains.crowds import corridor, crowd
from distmech.domains.delivery import delivery
from distmech.domains.expedition import edicr_rovers
from distmech.domains.listening import dectiger, random_decpomdp
from distmech.domains.networks import acyclic, chain, tree
from distmech.domains.sysadmin import sysadmin
from distmech.domains.taxis import taxis

__all__ = [
    "acyclic",
    "assembly",
    "assignment",
    "bilinear",
    "chain",
    "corridor",
    "courier",
    "crowd",
    "dectiger",
    "delivery",
    "edicr_rovers",
    "game",
    "random_decpomdp",
    "risky",
    "rovers",
    "supplies",
    "sysadmin",
    "taxis",
    "tree",
]
