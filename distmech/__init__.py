"""Checked VCG auctions and planning for agents with Markov decision processes.

The names in `__all__`, with those in `distmech.domains` and `distmech.bench`, are the public API. Each is imported on
first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distmech import bench, domains
    from distmech.api import decide, simulate, solve, write_report
    from distmech.auction.agents.callback.model import CallbackAgent, Proposal
    from distmech.auction.agents.factored.model import FactoredAgent
    from distmech.auction.agents.factored.policy import FactoredPolicy
    from distmech.auction.agents.listed.model import Bid, Bidder
    from distmech.auction.agents.milp.model import Constraint, ProgramAgent, Variable
    from distmech.auction.agents.private.model import PrivateAgent
    from distmech.auction.agents.tabular.model import Agent, Stream
    from distmech.auction.files.mps import export_mps
    from distmech.auction.model import AgentOutcome, Auction, AuctionResult, Overrun, Resource, Risk, StepPolicy
    from distmech.auction.rules import Rule
    from distmech.auction.verify import Verdict, verify
    from distmech.core.answers import (
        AgentExplanation,
        Explanation,
        PolicyValues,
        ResourceExplanation,
        SupplySweep,
        SweepPoint,
    )
    from distmech.core.errors import ClusterError, DistmechError, InputError, InputWarning, TooLargeError
    from distmech.core.options import PrimalDual
    from distmech.core.result import Fault, Moment, Progress, Result, Stats, Status
    from distmech.core.simulation import Estimate, PairedEstimate, PlanComparison, Simulation
    from distmech.files import load, load_result, save
    from distmech.io.fitting import FittedTransitions, fit
    from distmech.mdp.model import MDP
    from distmech.mdp.parts import Part
    from distmech.planning.bilinear.model import Bilinear, BilinearResult, BilinearSide
    from distmech.planning.decision_tree import Decision, DecisionTree
    from distmech.planning.decmdp.model import DecMDP, DecMDPOutcome, DecMDPResult, JointOutcome
    from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPOutcome, DecPOMDPResult
    from distmech.planning.edicr.model import (
        EDICR,
        EDICROutcome,
        EDICRResult,
        FiniteHorizonMDP,
        Formulation,
        Influence,
        JointChance,
    )
    from distmech.planning.game.model import Game, GameOutcome, GameResult, JointPayoff
    from distmech.planning.graphical.model import Graphical, GraphicalOutcome, GraphicalResult
    from distmech.planning.graphical.policy import GraphicalPolicy
    from distmech.planning.joint_rewards import JointReward
    from distmech.planning.population.crowding import Crowding
    from distmech.planning.population.model import AgentType, Population, PopulationOutcome, PopulationResult
    from distmech.questions import evaluate, explain, sweep
    from distmech.runtime import Cluster

__all__ = [
    "EDICR",
    "MDP",
    "Agent",
    "AgentExplanation",
    "AgentOutcome",
    "AgentType",
    "Auction",
    "AuctionResult",
    "Bid",
    "Bidder",
    "Bilinear",
    "BilinearResult",
    "BilinearSide",
    "CallbackAgent",
    "Cluster",
    "ClusterError",
    "Constraint",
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
    "Explanation",
    "FactoredAgent",
    "FactoredPolicy",
    "Fault",
    "FiniteHorizonMDP",
    "FittedTransitions",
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
    "Overrun",
    "PairedEstimate",
    "Part",
    "PlanComparison",
    "PolicyValues",
    "Population",
    "PopulationOutcome",
    "PopulationResult",
    "PrimalDual",
    "PrivateAgent",
    "ProgramAgent",
    "Progress",
    "Proposal",
    "Resource",
    "ResourceExplanation",
    "Result",
    "Risk",
    "Rule",
    "Simulation",
    "Stats",
    "Status",
    "StepPolicy",
    "Stream",
    "SupplySweep",
    "SweepPoint",
    "TooLargeError",
    "Variable",
    "Verdict",
    "bench",
    "decide",
    "domains",
    "evaluate",
    "explain",
    "export_mps",
    "fit",
    "load",
    "load_result",
    "save",
    "simulate",
    "solve",
    "sweep",
    "verify",
    "write_report",
]

_HOMES = {
    "distmech.questions": ("evaluate", "explain", "sweep"),
    "distmech.core.answers": (
        "AgentExplanation",
        "Explanation",
        "PolicyValues",
        "ResourceExplanation",
        "SupplySweep",
        "SweepPoint",
    ),
    "distmech.files": ("load", "load_result", "save"),
    "distmech.auction.files.mps": ("export_mps",),
    "distmech.auction.agents.tabular.model": ("Agent", "Stream"),
    "distmech.auction.agents.listed.model": ("Bid", "Bidder"),
    "distmech.auction.agents.callback.model": ("CallbackAgent", "Proposal"),
    "distmech.auction.agents.milp.model": ("Constraint", "ProgramAgent", "Variable"),
    "distmech.auction.agents.private.model": ("PrivateAgent",),
    "distmech.auction.model": ("AgentOutcome", "Auction", "AuctionResult", "Overrun", "Resource", "Risk", "StepPolicy"),
    "distmech.planning.bilinear.model": ("Bilinear", "BilinearResult", "BilinearSide"),
    "distmech.planning.population.crowding": ("Crowding",),
    "distmech.planning.decision_tree": ("Decision", "DecisionTree"),
    "distmech.planning.decmdp.model": ("DecMDP", "DecMDPOutcome", "DecMDPResult", "JointOutcome"),
    "distmech.planning.decpomdp.model": ("DecPOMDP", "DecPOMDPOutcome", "DecPOMDPResult"),
    "distmech.planning.edicr.model": (
        "EDICR",
        "EDICROutcome",
        "EDICRResult",
        "FiniteHorizonMDP",
        "Formulation",
        "Influence",
        "JointChance",
    ),
    "distmech.core.errors": ("ClusterError", "DistmechError", "InputError", "InputWarning", "TooLargeError"),
    "distmech.auction.agents.factored.model": ("FactoredAgent",),
    "distmech.auction.agents.factored.policy": ("FactoredPolicy",),
    "distmech.planning.game.model": ("Game", "GameOutcome", "GameResult", "JointPayoff"),
    "distmech.planning.graphical.model": ("Graphical", "GraphicalOutcome", "GraphicalResult"),
    "distmech.planning.graphical.policy": ("GraphicalPolicy",),
    "distmech.planning.joint_rewards": ("JointReward",),
    "distmech.io.fitting": ("FittedTransitions", "fit"),
    "distmech.mdp.model": ("MDP",),
    "distmech.core.options": ("PrimalDual",),
    "distmech.mdp.parts": ("Part",),
    "distmech.planning.population.model": ("AgentType", "Population", "PopulationOutcome", "PopulationResult"),
    "distmech.core.result": ("Fault", "Moment", "Progress", "Result", "Stats", "Status"),
    "distmech.auction.rules": ("Rule",),
    "distmech.core.simulation": ("PlanComparison", "Estimate", "PairedEstimate", "Simulation"),
    "distmech.runtime": ("Cluster",),
    "distmech.api": ("decide", "simulate", "solve", "write_report"),
    "distmech.auction.verify": ("Verdict", "verify"),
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
