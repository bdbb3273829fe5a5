"""The table of the kinds of scenario.

A kind has a module of its own name in each of `model`, `formats`, `simulation`, `report` and `cli`. They are imported
only when a model of that kind is met.
"""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import NamedTuple


class Kind(NamedTuple):
    """The names of the model's class and the result's, and of the module that solves it.

    The solver has `METHODS`, with the default first, and the function `run_KIND(pool, control, model, options)`. It may
    also have `before(model, options)` and `after(model, options, result)`, which run in the caller's process.
    """

    model: str
    result: str
    solver: str


KINDS = {
    "auction": Kind("Auction", "AuctionResult", "distmech.auction.solve"),
    "graphical": Kind("Graphical", "GraphicalResult", "distmech.planning.graphical.solve"),
    "bilinear": Kind("Bilinear", "BilinearResult", "distmech.planning.bilinear.solve"),
    "decmdp": Kind("DecMDP", "DecMDPResult", "distmech.planning.decmdp.solve"),
    "game": Kind("Game", "GameResult", "distmech.planning.game.solve"),
    "decpomdp": Kind("DecPOMDP", "DecPOMDPResult", "distmech.planning.decpomdp.solve"),
    "edicr": Kind("EDICR", "EDICRResult", "distmech.planning.edicr.solve"),
    "population": Kind("Population", "PopulationResult", "distmech.planning.population.solve"),
}


def module_for(kind: str, package: str) -> ModuleType:
    """What a package has for one of the `KINDS`."""
    home = "auction" if kind == "auction" else f"planning.{kind}"
    part = {"formats": "files", "simulation": "simulate", "cli": "terminal"}.get(package, package)
    return importlib.import_module(f"distmech.{home}.{part}" + ".scenario" * ((kind, part) == ("auction", "files")))


def is_model(item: object) -> bool:
    """Whether this is a scenario of any kind."""
    kind = getattr(item, "kind", None)
    if not isinstance(kind, str) or kind not in KINDS:
        return False
    return isinstance(item, getattr(module_for(kind, "model"), KINDS[kind].model))
