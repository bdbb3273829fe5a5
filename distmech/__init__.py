"""Checked VCG auctions and planning for agents with Markov decision processes.

The names in `__all__`, and the generators in `distmech.domains`, are the public API. Each is imported on first use,
so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distmech import domains
    from distmech.formats import load, save
    from distmech.model.auction import Agent, AgentOutcome, Auction, AuctionResult, Resource
    from distmech.model.errors import ClusterError, DistmechError, InputError, TooLargeError
    from distmech.model.graphical import Graphical, GraphicalOutcome, GraphicalResult
    from distmech.model.graphical_policy import GraphicalPolicy
    from distmech.model.mdp import MDP
    from distmech.model.parts import Part
    from distmech.model.result import Progress, Result, Stats, Status
    from distmech.runtime import Cluster
    from distmech.solving import solve

__all__ = [
    "MDP",
    "Agent",
    "AgentOutcome",
    "Auction",
    "AuctionResult",
    "Cluster",
    "ClusterError",
    "DistmechError",
    "Graphical",
    "GraphicalOutcome",
    "GraphicalPolicy",
    "GraphicalResult",
    "InputError",
    "Part",
    "Progress",
    "Resource",
    "Result",
    "Stats",
    "Status",
    "TooLargeError",
    "domains",
    "load",
    "save",
    "solve",
]

_HOMES = {
    "distmech.formats": ("load", "save"),
    "distmech.model.auction": ("Agent", "AgentOutcome", "Auction", "AuctionResult", "Resource"),
    "distmech.model.errors": ("ClusterError", "DistmechError", "InputError", "TooLargeError"),
    "distmech.model.graphical": ("Graphical", "GraphicalOutcome", "GraphicalResult"),
    "distmech.model.graphical_policy": ("GraphicalPolicy",),
    "distmech.model.mdp": ("MDP",),
    "distmech.model.parts": ("Part",),
    "distmech.model.result": ("Progress", "Result", "Stats", "Status"),
    "distmech.runtime": ("Cluster",),
    "distmech.solving": ("solve",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "domains":
            return importlib.import_module("distmech.domains")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home), name)
        raise AttributeError(f"module 'distmech' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
