"""Writing down an auction's proof, in the format that docs/certificates.md describes and `verify` reads."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from distmech.auction.agents.held.bids import kit_numbers
from distmech.auction.agents.held.nodes import Cells, exactly
from distmech.auction.agents.held.oracle import CellBook
from distmech.auction.agents.held.outcomes import planned
from distmech.auction.agents.held.tabular import TabularBids, stack_bids
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.branch_and_price import Decomposed
from distmech.auction.certificate.proof_tree import proof_tree
from distmech.auction.column_generation import Node
from distmech.auction.market import Market
from distmech.auction.model import Agent, AgentOutcome, AuctionResult
from distmech.auction.problem import Problem
from distmech.auction.verify import CERTIFICATE_FORMAT
from distmech.auction.verify.dynamics import Dynamics
from distmech.auction.verify.linear import steepest_moves
from distmech.core.arrays import offsets
from distmech.core.options import DEFAULT_GAP
from distmech.core.result import Status
from distmech.core.tolerances import LEAST_CERTIFIED_GAP, PAYMENT_ERROR, VISIT_LIMIT_ROOM
from distmech.mdp.chain import Chain
from distmech.optimize.search import Stopped

_SOLVED_TOGETHER = 200_000


def certificate(auctioneer: Auctioneer, result: AuctionResult, scenario: str) -> dict[str, Any]:
    agents: dict[str, Any] = dict(auctioneer.agents)
    names, goods, catalogue = list(agents), auctioneer.goods, auctioneer.method.catalogue
    charged = {} if auctioneer.payments is None or not result.truthful else auctioneer.payments.problems
    allocation = auctioneer.allocation
    problems = list(dict.fromkeys([allocation, *charged.values()]))
    market, roots = _proofs(auctioneer, problems, result)
    stake = sum(abs(outcome.value) for outcome in result.agents.values())

    # A plan is listed once for each agent and bundle, however many allocations use it.
    wanted: dict[tuple[int, int], int] = {}

    def plan_of(agent: int, offer: int) -> int:
        return wanted.setdefault((agent, offer), len(wanted))

    held = catalogue.offers.bundle[allocation.choice]
    listed, extra = [], {each: goods.named(held[agent]) for agent, each in charged.items() if each.absent is None}
    for problem in problems:
        changed = [] if problem is allocation else np.flatnonzero(problem.choice != allocation.choice).tolist()
        listed.append(
            {
                "absent": None if problem.absent is None else names[problem.absent],
                "extra": extra.get(problem, {}),
                "changes": {names[a]: plan_of(a, int(problem.choice[a])) for a in changed if a != problem.absent},
                "proof": proof_tree(roots[problem], names, goods, stake),
            }
        )
    number = {problem: at for at, problem in enumerate(problems)}
    outcomes = {}
    for at, (name, outcome) in enumerate(result.agents.items()):
        outcomes[name] = {"value": outcome.value, "payment": outcome.payment, **_plan(agents[name], outcome)}
        if at in charged:
            outcomes[name]["problem"] = number[charged[at]]
    return {
        **claims_of(result, scenario, auctioneer.gap),
        "step": market.step,
        "agents": outcomes,
        "problems": listed,
        "plans": _other_plans(auctioneer, list(wanted)),
        "valuations": _valuations(market, names, list(agents.values())),
    }


def claims_of(result: AuctionResult, scenario: str, gap: float) -> dict[str, Any]:
    """The keys with which every certificate starts."""
    return {
        "format": CERTIFICATE_FORMAT,
        "kind": "certificate",
        "scenario": scenario,
        "optimal": result.status is Status.OPTIMAL,
        "truthful": result.truthful,
        "gap": DEFAULT_GAP if result.truthful else max(gap, LEAST_CERTIFIED_GAP),
        "payment_error": PAYMENT_ERROR,
    }


def _proofs(
    auctioneer: Auctioneer, problems: list[Problem], result: AuctionResult
) -> tuple[Market, dict[Problem, Node]]:
    """The decomposed method's proofs. A problem that was solved in another way is proved again, knowing its optimum."""
    method, catalogue, monitor = auctioneer.method, auctioneer.method.catalogue, auctioneer.monitor
    monitor.phase, monitor.done, monitor.total = "certificate", 0, 0
    gap = min(auctioneer.gap, DEFAULT_GAP) if result.truthful else auctioneer.gap
    with monitor.unstoppable():
        if not isinstance(method, Decomposed):
            agents: Any = auctioneer.agents
            method = Decomposed(agents, auctioneer.goods, auctioneer.dispatcher)
        market, every, again = method.market, np.arange(catalogue.agents), {}
        for problem in problems:
            goal = replace(problem.goal, step=market.step, gap=0.95 * gap)
            if result.status is Status.OPTIMAL and not (problem in method.roots and problem.proved() <= goal.cutoff):
                choice = market.offers_for(every, catalogue.offers.bundle[problem.choice])
                again[problem] = Problem(problem.supply, problem.absent, goal, choice)
    method.may_use_compact = False
    with contextlib.suppress(Stopped):
        method.solve(list(again.values()))
    return market, {problem: method.roots.get(again.get(problem, problem), Node(problem)) for problem in problems}


def _plan(agent: Agent, outcome: AgentOutcome) -> dict[str, Any]:
    mdp, actions = agent.mdp, [next(iter(choice)) for choice in outcome.policy.values()]
    number, flow = {action: at for at, action in enumerate(mdp.actions)}, mdp.flow
    wanted = np.arange(len(actions)) * len(number) + [number[action] for action in actions]
    pairs = np.searchsorted(flow.pair_state * len(number) + mdp.pair_action, wanted)
    return {"bundle": outcome.bundle, "policy": actions, "values": Chain(flow, pairs).values().tolist()}


def _other_plans(auctioneer: Auctioneer, wanted: list[tuple[int, int]]) -> list[dict[str, Any]]:
    if not wanted:
        return []
    listed: list[Any] = list(auctioneer.agents.values())
    agents, every = [listed[agent] for agent, _ in wanted], np.arange(len(wanted))
    bids, offers = stack_bids(agents, auctioneer.goods), auctioneer.method.catalogue.offers[np.array(wanted)[:, 1]]
    warm = auctioneer.method.catalogue.policies.get(offers.plan, bids.states(every))
    policies = bids.solve(every, exactly(bids, every, offers.bundle).allowed(bids), warm)[0].policy
    return list(map(_plan, agents, planned(bids, agents, auctioneer.goods, policies)))


def _valuations(market: Market, names: list[str], agents: list[Agent]) -> dict[str, Any]:
    """The duals are worked out again from the stored policies, so that no agent's rounding is in them."""
    found: dict[int, dict[str, Any]] = {}
    for book in market.books:
        bids, members = book.group.bids, book.group.members.tolist()
        assert isinstance(bids, TabularBids)
        if not isinstance(book, CellBook):
            every = np.arange(bids.agents)
            duals = _duals(
                bids, exactly(bids, every, np.zeros((bids.agents, bids.resources))), bids.free_policies(every)
            )
            found |= {m: {"values": dual, "visits": _visits(agents[m])} for m, dual in zip(members, duals, strict=True)}
            continue
        solved = book.history()
        counts, kits = solved.kits()
        first, place = offsets(counts), {-1: -1}
        duals = _duals(bids, solved.cells, market.policies.get(solved.plan, bids.states(solved.cells.agent)))
        examples = [kit_numbers(agents[member], agents[member].mdp.actions)[1] for member in members]
        found |= {member: {"cells": []} for member in members}
        for row, (agent, parent, rank) in enumerate(
            zip(*(a.tolist() for a in (solved.cells.agent, solved.parent, solved.rank)), strict=True)
        ):
            if parent >= 0 or rank == 0:
                cells = found[members[agent]]["cells"]
                place[row] = len(cells)
                split = [examples[agent][kit - 1] for kit in kits[first[row] : first[row + 1]].tolist()]
                cells.append(
                    {"parent": None if parent < 0 else [place[parent], rank], "split": split, "values": duals[row]}
                )
    return {name: found[at] for at, name in enumerate(names)}


def _duals(bids: TabularBids, cells: Cells, warm: Any) -> list[list[float]]:
    first, duals = offsets(bids.states(cells.agent)), []
    step = max(_SOLVED_TOGETHER // int(bids.size(cells.agent).max()), 1)
    for start in range(0, len(cells), step):
        some, stop = cells[start : start + step], min(start + step, len(cells))
        values = bids.solve(some.agent, some.allowed(bids), warm[first[start] : first[stop]])[0].values
        duals += [part.tolist() for part in np.split(values, first[start + 1 : stop] - first[start])]
    return duals


def _visits(agent: Agent) -> list[float]:
    """Strictly more than any policy's visits to each state, by a hair."""
    flow = agent.mdp.flow
    system = sp.csc_array(sp.eye_array(len(flow.start)) - steepest_moves(Dynamics(agent.mdp)).T)
    most = np.atleast_1d(spsolve(system, flow.start)).max()
    visits: list[float] = np.atleast_1d(spsolve(system, flow.start + VISIT_LIMIT_ROOM * most)).tolist()
    return visits
