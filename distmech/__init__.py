"""Checked VCG auctions and planning for agents with Markov decision processes.

The names in `__all__`, with those in `distmech.domains` and `distmech.bench`, are the public API. Each is imported on
first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distmech import bench, domains
    from distmech.formats import load, save
    from distmech.model.auction import Agent, AgentOutcome, Auction, AuctionResult, PrivateAgent, Resource
    from distmech.model.errors import ClusterError, DistmechError, InputError, TooLargeError
    from distmech.model.graphical import Graphical, GraphicalOutcome, GraphicalResult
    from distmech.model.graphical_policy import GraphicalPolicy
    from distmech.model.mdp import MDP
    from distmech.model.options import PrimalDual
    from distmech.model.parts import Part
    from distmech.model.result import Progress, Result, Stats, Status
    from distmech.runtime import Cluster
    from distmech.solving import solve
    from distmech.verification import Verdict, verify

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
    "PrimalDual",
    "PrivateAgent",
    "Progress",
    "Resource",
    "Result",
    "Stats",
    "Status",
    "TooLargeError",
    "Verdict",
    "bench",
    "domains",
    "load",
    "save",
    "solve",
    "verify",
]

_HOMES = {
    "distmech.formats": ("load", "save"),
    "distmech.model.auction": ("Agent", "AgentOutcome", "Auction", "AuctionResult", "PrivateAgent", "Resource"),
    "distmech.model.errors": ("ClusterError", "DistmechError", "InputError", "TooLargeError"),
    "distmech.model.graphical": ("Graphical", "GraphicalOutcome", "GraphicalResult"),
    "distmech.model.graphical_policy": ("GraphicalPolicy",),
    "distmech.model.mdp": ("MDP",),
    "distmech.model.parts": ("Part",),
    "distmech.model.result": ("Progress", "Result", "Stats", "Status"),
    "distmech.runtime": ("Cluster",),
    "distmech.solving": ("solve",),
    "distmech.model.options": ("PrimalDual",),
    "distmech.verification": ("Verdict", "verify"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("bench", "domains"):
            return importlib.import_module(f"distmech.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home), name)
        raise AttributeError(f"module 'distmech' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
