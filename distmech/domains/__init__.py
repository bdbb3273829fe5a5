"""Seeded generators for benchmark problems. Importing them loads no numerical library."""

from distmech.domains.assembly import assembly
from distmech.domains.assignment import assignment
from distmech.domains.bookings import bookings
from distmech.domains.consumables import courier, risky, supplies
from distmech.domains.coordination import bilinear, game, rovers
from distmech.domains.crowds import corridor, crowd
from distmech.domains.delivery import delivery
from distmech.domains.expedition import edicr_rovers
from distmech.domains.garnet import clones, garnet
from distmech.domains.inventory import inventory
from distmech.domains.knapsack import knapsack
from distmech.domains.listening import dectiger, random_decpomdp
from distmech.domains.maintenance import maintenance
from distmech.domains.networks import acyclic, chain, tree
from distmech.domains.outreach import outreach
from distmech.domains.patrol import patrol
from distmech.domains.slots import slots
from distmech.domains.sysadmin import sysadmin
from distmech.domains.taxis import taxis
from distmech.domains.toolkits import toolkits
from distmech.domains.upkeep import upkeep

__all__ = [
    "acyclic",
    "assembly",
    "assignment",
    "bilinear",
    "bookings",
    "chain",
    "clones",
    "corridor",
    "courier",
    "crowd",
    "dectiger",
    "delivery",
    "edicr_rovers",
    "game",
    "garnet",
    "inventory",
    "knapsack",
    "maintenance",
    "outreach",
    "patrol",
    "random_decpomdp",
    "risky",
    "rovers",
    "slots",
    "supplies",
    "sysadmin",
    "taxis",
    "toolkits",
    "tree",
    "upkeep",
]
