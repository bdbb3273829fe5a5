"""Writing down the proof of a plain auction for `verify`, in the format of docs/reference/certificates.md."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from distmech.auction.agents.held.bids import need_set_numbers
from distmech.auction.agents.held.nodes import PricingNodes, exactly
from distmech.auction.agents.held.oracle import held_oracles_of, models_of
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.agents.held.tree_oracle import TreeOracle
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.certificate.claims import claims_of, proved_roots
from distmech.auction.certificate.proof_tree import proof_tree
from distmech.auction.model import Agent, AgentOutcome, AuctionResult
from distmech.auction.pricing import Pricing
from distmech.auction.verify.dynamics import Dynamics
from distmech.auction.verify.linear import steepest_moves
from distmech.core.arrays import offsets
from distmech.core.tolerances import VISIT_LIMIT_ROOM
from distmech.mdp.chain import Chain

_SOLVED_TOGETHER = 200_000


def held_certificate(auctioneer: Auctioneer, result: AuctionResult, scenario: str) -> dict[str, Any]:
    assert auctioneer.search is not None
    pricing, allocation = auctioneer.search.pricing, auctioneer.search.allocation
    agents, names, linking = models_of(pricing), list(pricing.names), pricing.linking
    charged = {} if auctioneer.payments is None or not result.truthful else auctioneer.payments.problems
    problems = list(dict.fromkeys([allocation, *charged.values()]))
    roots = proved_roots(auctioneer.search, problems, result, auctioneer.gap)
    magnitude = sum(abs(outcome.value) for outcome in result.agents.values())

    # A plan is listed once for each agent and bundle, however many allocations use it.
    wanted: dict[int, int] = {}

    def plan_of(row: int) -> int:
        return wanted.setdefault(row, len(wanted))

    held = pricing.pool.columns.bundle[allocation.choice]
    listed, extra = [], {each: linking.named(held[agent]) for agent, each in charged.items() if each.absent is None}
    for problem in problems:
        changed = [] if problem is allocation else np.flatnonzero(problem.choice != allocation.choice).tolist()
        listed.append(
            {
                "absent": None if problem.absent is None else names[problem.absent],
                "extra": extra.get(problem, {}),
                "changes": {names[a]: plan_of(int(problem.choice[a])) for a in changed if a != problem.absent},
                "proof": proof_tree(roots[problem], names, linking, magnitude),
            }
        )
    number = {problem: at for at, problem in enumerate(problems)}
    rows = np.array(list(wanted), np.intp)
    others = zip(pricing.pool.columns.agent[rows].tolist(), pricing.outcomes(rows), strict=True)
    outcomes = {}
    for at, ((name, outcome), own) in enumerate(
        zip(result.agents.items(), pricing.outcomes(allocation.choice), strict=True)
    ):
        outcomes[name] = {"value": outcome.value, "payment": outcome.payment, **_plan(agents[at], own)}
        if at in charged:
            outcomes[name]["problem"] = number[charged[at]]
    return {
        **claims_of(result, scenario, auctioneer.gap),
        "step": pricing.step,
        "agents": outcomes,
        "problems": listed,
        "plans": [_plan(agents[agent], outcome) for agent, outcome in others],
        "valuations": _valuations(pricing, names, agents),
    }


def _plan(agent: Agent, outcome: AgentOutcome) -> dict[str, Any]:
    mdp, actions = agent.mdp, [next(iter(choice)) for choice in outcome.policy.values()]
    number, flow = {action: at for at, action in enumerate(mdp.actions)}, mdp.flow
    wanted = np.arange(len(actions)) * len(number) + [number[action] for action in actions]
    pairs = np.searchsorted(flow.pair_state * len(number) + mdp.pair_action, wanted)
    return {"bundle": outcome.bundle, "policy": actions, "values": Chain(flow, pairs).values().tolist()}


def _valuations(pricing: Pricing, names: list[str], agents: list[Agent]) -> dict[str, Any]:
    """The duals are worked out again from the stored policies, so that no agent's rounding is in them."""
    found: dict[int, dict[str, Any]] = {}
    for oracle in held_oracles_of(pricing):
        bids, members = oracle.bids, oracle.members.tolist()
        assert isinstance(bids, TabularBids)
        if not isinstance(oracle, TreeOracle):
            every = np.arange(bids.agents)
            duals = _duals(
                bids, exactly(bids, every, np.zeros((bids.agents, bids.resources))), bids.free_policies(every)
            )
            found |= {m: {"values": dual, "visits": _visits(agents[m])} for m, dual in zip(members, duals, strict=True)}
            continue
        solved = oracle.history()
        counts, need_sets = solved.need_sets()
        first, place = offsets(counts), {-1: -1}
        duals = _duals(bids, solved.nodes, oracle.policies.get(solved.plan, bids.states(solved.nodes.agent)))
        examples = [need_set_numbers(agents[member], agents[member]._activities.names)[1] for member in members]
        found |= {member: {"cells": []} for member in members}
        for row, (agent, parent, rank) in enumerate(
            zip(*(a.tolist() for a in (solved.nodes.agent, solved.parent, solved.rank)), strict=True)
        ):
            if parent >= 0 or rank == 0:
                cells = found[members[agent]]["cells"]
                place[row] = len(cells)
                split = [examples[agent][need_set - 1] for need_set in need_sets[first[row] : first[row + 1]].tolist()]
                cells.append(
                    {"parent": None if parent < 0 else [place[parent], rank], "split": split, "values": duals[row]}
                )
    return {name: found[at] for at, name in enumerate(names)}


def _duals(bids: TabularBids, cells: PricingNodes, warm: Any) -> list[list[float]]:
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
