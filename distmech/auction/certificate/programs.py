"""Writing down the proof of a constrained auction, in the format that docs/certificates.md describes."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.agents.listed.as_mdp import action_of, policy_of
from distmech.auction.agents.program.pricer import Path
from distmech.auction.agents.tabular.averages import frequencies
from distmech.auction.agents.tabular.flows import FlowBid, repeats
from distmech.auction.agents.tabular.policies import rediscounted, visits_under, weights_in
from distmech.auction.certificate.held import claims_of
from distmech.auction.model import AgentOutcome, AuctionResult
from distmech.constrained.auctioneer import ConstrainedAuctioneer
from distmech.constrained.catalogue import Problem
from distmech.constrained.decomposed import Decomposed
from distmech.constrained.market import Market
from distmech.constrained.outcomes import outcomes
from distmech.constrained.pricing import Node
from distmech.core.arrays import Floats
from distmech.core.tolerances import DEFAULT_GAP
from distmech.mdp.policy_iteration import policy_iteration
from distmech.optimize.milp import Decision
from distmech.optimize.search import Stopped

_SPARE_GAP_SHARE = 0.05
"""A problem that is proved again may use this share more of the gap, which the first search left unused."""


def constrained_certificate(auctioneer: ConstrainedAuctioneer, result: AuctionResult, scenario: str) -> dict[str, Any]:
    attempt, names = auctioneer.attempt, auctioneer.field.names
    market, charged = attempt.market, auctioneer.payments.problems if auctioneer.payments and result.truthful else {}
    market.monitor.phase, market.monitor.done, market.monitor.total = "certificate", 0, 0
    method = attempt.method if isinstance(attempt.method, Decomposed) else Decomposed(market)
    cited = {agent: set[int]() for agent in market.trees}
    own = [_plan(market, agent, outcome) for agent, outcome in enumerate(result.agents.values())]
    numbers, problems = dict[tuple[int, str], int](), []
    for problem in attempt.allocation, *charged.values():
        changes = {}
        assert problem.choice is not None
        for agent, outcome in outcomes(market, problem.choice, 0).items() if problem.absent is not None else ():
            if (plan := _plan(market, agent, outcome)) != own[agent]:
                changes[names[agent]] = numbers.setdefault((agent, json.dumps(plan)), len(numbers))
        absent = None if problem.absent is None else names[problem.absent]
        problems.append({"absent": absent, "changes": changes, "proof": _proof(market, _root(method, problem), cited)})
    place = {agent: {"problem": at} for at, agent in enumerate(charged, 1)}
    return {
        **claims_of(result, scenario, auctioneer.gap),
        "agents": {
            name: {"value": outcome.value, "payment": outcome.payment, **own[agent], **place.get(agent, {})}
            for agent, (name, outcome) in enumerate(result.agents.items())
        },
        "problems": problems,
        "plans": [json.loads(plan) for _, plan in numbers],
        "valuations": {name: _valuation(market, agent, cited[agent]) for agent, name in enumerate(names)},
    }


def _root(method: Decomposed, problem: Problem) -> Node:
    """A problem that was solved in another way is proved again, knowing its optimum."""
    if method.market.agents == 1 and problem.absent is not None:
        return Node(problem, prices=0 * problem.supply, proofs={})
    if problem not in method.roots:
        goal = replace(problem.goal, gap=problem.goal.gap + _SPARE_GAP_SHARE * min(problem.goal.gap, DEFAULT_GAP))
        problem = Problem(problem.supply, problem.absent, goal, choice=problem.choice)
        with contextlib.suppress(Stopped):
            method.solve(problem)
    return method.roots[problem]


def _plan(market: Market, agent: int, outcome: AgentOutcome) -> dict[str, Any]:
    bid = market.field.bids[agent]
    if not isinstance(bid, FlowBid):
        return {"bundle": outcome.bundle, "policy": policy_of(outcome.bid), "visits": [[1.0]]}
    mdp, weights = bid.agent.mdp, weights_in(bid.agent.mdp, outcome.policy)
    if mdp.criterion == "average":
        stays = [np.add.reduceat(frequencies(mdp.flow, weights), mdp.flow.first_pair[:-1])]
    else:
        flows = [mdp.flow, *(rediscounted(mdp, stream.discount) for stream in bid.agent.streams)]
        stays = [np.add.reduceat(visits_under(flow, weights), flow.first_pair[:-1]) for flow in flows]
    return {"bundle": outcome.bundle, "policy": outcome.policy, "visits": [each.tolist() for each in stays]}


def _proof(market: Market, root: Node, cited: Mapping[int, set[int]]) -> list[dict[str, Any]]:
    """Depth first, with "no" before "yes". Only the nodes whose bound some leaf rests on give their prices."""
    links, steps = market.field.links, list[dict[str, Any]]()
    stack: list[tuple[Node, tuple[Node, dict[str, Any]] | None]] = [(root, None)]
    while stack:
        node, source = stack.pop()
        steps.append(step := dict[str, Any]())
        source = source if node.proofs is None else (node, step)
        if node.children:
            made = node.children[0].made
            agent = next(agent for agent, path in made.items() if path != node.made.get(agent))
            step["split"] = [market.field.names[agent], _question(market, agent, made[agent][-1].quantity)]
            stack += [(child, source) for child in sorted(node.children, key=lambda each: not each.made[agent][-1].up)]
        elif source is not None and "prices" not in source[1]:
            assert source[0].prices is not None
            prices = (source[0].prices / links.unit).tolist()
            source[1]["prices"] = {name: price for name, price in zip(links.resources, prices, strict=False) if price}
            source[1].update({"rule_prices": prices[len(links.resources) :]} if links.shared else {})
            for agent, proofs in (source[0].proofs or {}).items():
                cited[agent].update(proofs.tolist())
    return steps


def _question(market: Market, agent: int, quantity: int) -> list[Any]:
    block, bid = market.blocks[agent], market.field.bids[agent]
    if quantity < block.binaries:
        return list(block.tail_labels[block.amounts + quantity])
    option = quantity - block.binaries
    if not isinstance(bid, FlowBid):
        return ["does", *action_of(option - 1 if option else None)]
    mdp = bid.agent.mdp
    return ["does", mdp.states[mdp.flow.pair_state[option]], mdp.actions[mdp.pair_action[option]]]


def _valuation(market: Market, agent: int, cited: set[int]) -> dict[str, Any]:
    block, bid, record = market.blocks[agent], market.field.bids[agent], market.trees[agent].record
    assert record is not None
    unit = np.append(bid.row_unit if isinstance(bid, FlowBid) else [1.0], block.row_unit)
    proved: dict[Path, dict[str, Any]] = {}
    for number, (path, multipliers, is_ray) in enumerate(record.proofs):
        if is_ray:
            proved.setdefault(path, {})["ray"] = (multipliers / unit).tolist()
        elif number in cited:
            proved.setdefault(path, {}).setdefault("duals", []).append((multipliers / unit).tolist())
    cells, stack = [], list[Path]([()])
    while stack:
        path = stack.pop()
        cells.append(cell := proved.get(path, {}))
        if path in record.splits:
            cell["split"] = _question(market, agent, record.splits[path])
            stack += [(*path, Decision(record.splits[path], 0, yes)) for yes in (True, False)]
    first, limits = len(bid.program.row_upper), {}
    for row, label in enumerate(block.row_labels):
        if label[0] in ("gets", "uses"):
            counted = block.program.matrix[[first + row], : block.columns].toarray()[0] > 0
            limits[str(row)] = np.pad(values := _most_counted(bid, counted), (0, first - len(values))).tolist()
    return {"rows": [list(label) for label in block.row_labels], "limits": limits, "cells": cells}


def _most_counted(bid: object, counted: Any) -> Floats:
    """Multipliers on the flows' rows that bound how often these columns are used."""
    if not isinstance(bid, FlowBid):
        return np.ones(1)
    mdp = bid.agent.mdp
    if mdp.criterion == "average":
        return np.repeat([0.0, 1.0], len(mdp.states))
    flow = mdp.flow.folded()
    possible = np.isfinite(flow.reward)
    reward = np.where(possible, counted[: len(possible)] * repeats(mdp.flow), -np.inf)
    return policy_iteration(replace(flow, reward=reward), flow.way_out(possible))[1]
