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
    from distmech.formats.mps import export_mps
    from distmech.formats.results import load_result
    from distmech.model.agents import Agent, Bid, Bidder, PrivateAgent, Stream
    from distmech.model.auction import AgentOutcome, Auction, AuctionResult, Moment, Resource, Risk
    from distmech.model.bilinear import Bilinear, BilinearResult, BilinearSide
    from distmech.model.crowding import Crowding
    from distmech.model.decision_tree import Decision, DecisionTree
    from distmech.model.decmdp import DecMDP, DecMDPOutcome, DecMDPResult, JointOutcome
    from distmech.model.decpomdp import DecPOMDP, DecPOMDPOutcome, DecPOMDPResult
    from distmech.model.edicr import (
        EDICR,
        EDICROutcome,
        EDICRResult,
        FiniteHorizonMDP,
        Formulation,
        Influence,
        JointChance,
    )
    from distmech.model.errors import ClusterError, DistmechError, InputError, TooLargeError
    from distmech.model.factored import FactoredAgent
    from distmech.model.factored_policy import FactoredPolicy
    from distmech.model.game import Game, GameOutcome, GameResult, JointPayoff
    from distmech.model.graphical import Graphical, GraphicalOutcome, GraphicalResult
    from distmech.model.graphical_policy import GraphicalPolicy
    from distmech.model.joint_rewards import JointReward
    from distmech.model.mdp import MDP
    from distmech.model.notices import InputWarning
    from distmech.model.options import PrimalDual
    from distmech.model.parts import Part
    from distmech.model.population import AgentType, Population, PopulationOutcome, PopulationResult
    from distmech.model.result import Progress, Result, Stats, Status
    from distmech.model.rules import Rule
    from distmech.model.simulation import Estimate, Simulation
    from distmech.report.page import write_report
    from distmech.runtime import Cluster
    from distmech.simulation.running import simulate
    from distmech.solving import solve
    from distmech.verification import Verdict, verify

__all__ = [
    "EDICR",
    "MDP",
    "Agent",
    "AgentOutcome",
    "AgentType",
    "Auction",
    "AuctionResult",
    "Bid",
    "Bidder",
    "Bilinear",
    "BilinearResult",
    "BilinearSide",
    "Cluster",
    "ClusterError",
    "Crowding",
    "DecMDP",
    "DecMDPOutcome",
    "DecMDPResult",
    "DecPOMDP",
    "DecPOMDPOutcome",
    "DecPOMDPResult",
    "Decision",
    "DecisionTree",
    "DistmechError",
    "EDICROutcome",
    "EDICRResult",
    "Estimate",
    "FactoredAgent",
    "FactoredPolicy",
    "FiniteHorizonMDP",
    "Formulation",
    "Game",
    "GameOutcome",
    "GameResult",
    "Graphical",
    "GraphicalOutcome",
    "GraphicalPolicy",
    "GraphicalResult",
    "Influence",
    "InputError",
    "InputWarning",
    "JointChance",
    "JointOutcome",
    "JointPayoff",
    "JointReward",
    "Moment",
    "Part",
    "Population",
    "PopulationOutcome",
    "PopulationResult",
    "PrimalDual",
    "PrivateAgent",
    "Progress",
    "Resource",
    "Result",
    "Risk",
    "Rule",
    "Simulation",
    "Stats",
    "Status",
    "Stream",
    "TooLargeError",
    "Verdict",
    "bench",
    "domains",
    "export_mps",
    "load",
    "load_result",
    "save",
    "simulate",
    "solve",
    "verify",
    "write_report",
]

_HOMES = {
    "distmech.formats": ("load", "save"),
    "distmech.formats.mps": ("export_mps",),
    "distmech.formats.results": ("load_result",),
    "distmech.model.agents": ("Agent", "Bid", "Bidder", "PrivateAgent", "Stream"),
    "distmech.model.auction": ("AgentOutcome", "Auction", "AuctionResult", "Moment", "Resource", "Risk"),
    "distmech.model.bilinear": ("Bilinear", "BilinearResult", "BilinearSide"),
    "distmech.model.crowding": ("Crowding",),
    "distmech.model.decision_tree": ("Decision", "DecisionTree"),
    "distmech.model.decmdp": ("DecMDP", "DecMDPOutcome", "DecMDPResult", "JointOutcome"),
    "distmech.model.decpomdp": ("DecPOMDP", "DecPOMDPOutcome", "DecPOMDPResult"),
    "distmech.model.edicr": (
        "EDICR",
        "EDICROutcome",
        "EDICRResult",
        "FiniteHorizonMDP",
        "Formulation",
        "Influence",
        "JointChance",
    ),
    "distmech.model.errors": ("ClusterError", "DistmechError", "InputError", "TooLargeError"),
    "distmech.model.factored": ("FactoredAgent",),
    "distmech.model.factored_policy": ("FactoredPolicy",),
    "distmech.model.game": ("Game", "GameOutcome", "GameResult", "JointPayoff"),
    "distmech.model.graphical": ("Graphical", "GraphicalOutcome", "GraphicalResult"),
    "distmech.model.graphical_policy": ("GraphicalPolicy",),
    "distmech.model.joint_rewards": ("JointReward",),
    "distmech.model.mdp": ("MDP",),
    "distmech.model.notices": ("InputWarning",),
    "distmech.model.options": ("PrimalDual",),
    "distmech.model.parts": ("Part",),
    "distmech.model.population": ("AgentType", "Population", "PopulationOutcome", "PopulationResult"),
    "distmech.model.result": ("Progress", "Result", "Stats", "Status"),
    "distmech.model.rules": ("Rule",),
    "distmech.model.simulation": ("Estimate", "Simulation"),
    "distmech.report.page": ("write_report",),
    "distmech.runtime": ("Cluster",),
    "distmech.simulation.running": ("simulate",),
    "distmech.solving": ("solve",),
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
