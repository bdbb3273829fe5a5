"""One timed run of distmech, HiGHS or SCIP on a generated auction.

The peers get the MILP that our own `central` method uses: only the actions that apply in each state, self-loops
folded, and the tightest big-M for each agent and resource. Their time leaves out building it; ours includes all.
"""

from __future__ import annotations

import gc
import importlib.util
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech import domains
from distmech.api import solve
from distmech.auction.agents.held.allocation_program import allocation_program
from distmech.auction.agents.held.block import HeldBlock, block_of
from distmech.auction.agents.listed.as_mdp import is_plain
from distmech.auction.files.named_program import named_program
from distmech.auction.linking import LinkingConstraints, Requirements
from distmech.auction.model import Agent, Auction
from distmech.core.arrays import Floats
from distmech.core.errors import InputError
from distmech.core.options import DEFAULT_GAP
from distmech.core.result import Moment, relative_gap
from distmech.optimize.highs import solve_integer
from distmech.optimize.program import LinearProgram


@dataclass(frozen=True)
class Instance:
    """A generator in `distmech.domains`, and its arguments."""

    domain: str
    settings: dict[str, Any]

    def build(self) -> Auction:
        auction: Auction = getattr(domains, self.domain)(**self.settings)
        gc.collect()  # Or the solver would pay for the generator's garbage.
        return auction


@dataclass(frozen=True)
class Run:
    """`history` holds the best value and the bound as they changed. A solver that `failed` crashed or hung."""

    seconds: float
    value: float
    bound: float
    history: tuple[Moment, ...] = ()
    failed: bool = False

    @property
    def gap(self) -> float:
        known = math.isfinite(self.value) and math.isfinite(self.bound)
        return (relative_gap(self.value, self.bound) or 0.0) if known else math.inf

    @property
    def proved(self) -> bool:
        return self.gap <= 1.01 * DEFAULT_GAP

    def seconds_to_value(self, least: float) -> float:
        reached = (each.seconds for each in self.history if each.value is not None and each.value >= least)
        return min(reached, default=math.inf)

    def seconds_to_gap(self, most: float) -> float:
        gaps = ((each.seconds, relative_gap(each.value, each.bound)) for each in self.history)
        return min((seconds for seconds, gap in gaps if gap is not None and gap <= most), default=math.inf)


def require_scip() -> None:
    if importlib.util.find_spec("pyscipopt") is None:
        raise InputError("this suite needs SCIP; in the checkout, run: pip install '.[bench]'")


def run_distmech(instance: Instance, seconds: float, payments: bool = False) -> Run:
    result = solve(instance.build(), payments=payments, time_limit=seconds)
    bound = result.bound if result.bound is not None and (result.truthful or not payments) else math.inf
    last = Moment(seconds=result.stats.seconds, value=result.value, bound=result.bound)
    return Run(result.stats.seconds, result.value, bound, (*result.history, last))


def run_highs(instance: Instance, seconds: float) -> Run:
    return highs_on(_program(instance), seconds)


def run_scip(instance: Instance, seconds: float) -> Run:
    return scip_on(_program(instance), seconds)


def highs_on(program: LinearProgram, seconds: float, gap: float = DEFAULT_GAP) -> Run:
    began = time.perf_counter()
    answer = solve_integer(program, gap=gap, seconds=seconds)
    value = -math.inf if answer.primal is None else float(program.objective @ answer.primal)
    return Run(time.perf_counter() - began, value, answer.bound)


def scip_on(program: LinearProgram, seconds: float, gap: float = DEFAULT_GAP) -> Run:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    columns = zip(program.objective, program.lower, program.upper, program.integer, strict=True)
    variables = [
        model.addVar(vtype="B" if whole else "C", lb=low, ub=high if np.isfinite(high) else None, obj=earns)
        for earns, low, high, whole in columns
    ]
    matrix = program.matrix
    for row, (low, high) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        total = pyscipopt.quicksum(float(matrix.data[at]) * variables[matrix.indices[at]] for at in entries)
        if entries:
            model.addCons(total == high if low == high else total <= high)
    return maximised(model, seconds, gap)


def maximised(model: Any, seconds: float, gap: float) -> Run:
    """Time SCIP on a model that is ready."""
    model.setMaximize()
    model.setParams({"limits/time": seconds, "limits/gap": gap})
    began = time.perf_counter()
    model.optimize()
    elapsed, bound = time.perf_counter() - began, model.getDualbound()
    value = model.getPrimalbound() if model.getNSols() else -math.inf
    return Run(elapsed, value, math.inf if model.isInfinity(bound) else bound)


def _program(instance: Instance) -> LinearProgram:
    auction = instance.build()
    if not is_plain(auction.resources, auction.agents.values(), auction.rules):
        return named_program(auction).program
    return allocation_program(*held_blocks(auction))


def held_blocks(auction: Auction) -> tuple[list[HeldBlock], Floats]:
    """For an auction of plain MDPs: each agent's part of the MILP, and the supply that joins them."""
    agents = [agent for agent in auction.agents.values() if isinstance(agent, Agent)]
    linking = LinkingConstraints.of(auction.resources, [Requirements(agent.needs.values()) for agent in agents])
    return [block_of(agent, linking) for agent in agents], linking.supply
