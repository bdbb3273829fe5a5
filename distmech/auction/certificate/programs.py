"""Writing down the proof of an auction whose agents bid programs, in the format of docs/reference/certificates.md."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.agents.listed.as_mdp import action_of, policy_of
from distmech.auction.agents.program.oracle import ProgramOracle
from distmech.auction.agents.tabular.averages import frequencies
from distmech.auction.agents.tabular.flows import FlowBid, repeats
from distmech.auction.agents.tabular.policies import rediscounted, visits_under, weights_in
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.certificate.claims import claims_of, proved_roots
from distmech.auction.decisions import Path
from distmech.auction.model import AgentOutcome, AuctionResult
from distmech.auction.node import Node
from distmech.core.arrays import Floats
from distmech.mdp.policy_iteration import policy_iteration
from distmech.optimize.milp import BranchDecision


def program_certificate(auctioneer: Auctioneer, result: AuctionResult, scenario: str) -> dict[str, Any]:
    assert auctioneer.search is not None
    pricing, allocation = auctioneer.search.pricing, auctioneer.search.allocation
    (oracle,), names = pricing.oracles, pricing.names
    assert isinstance(oracle, ProgramOracle)
    charged = auctioneer.payments.problems if auctioneer.payments and result.truthful else {}
    roots = proved_roots(auctioneer.search, [allocation, *charged.values()], result, auctioneer.gap)
    cited = {agent: set[int]() for agent in oracle.trees}
    own = [_plan(oracle, agent, outcome) for agent, outcome in enumerate(result.agents.values())]
    numbers, problems = dict[tuple[int, str], int](), []
    for problem, root in roots.items():
        changes, changed = {}, problem.counted(problem.choice)[problem.counted(problem.choice != allocation.choice)]
        for agent, outcome in zip(pricing.pool.columns.agent[changed].tolist(), pricing.outcomes(changed), strict=True):
            if (plan := _plan(oracle, agent, outcome)) != own[agent]:
                changes[names[agent]] = numbers.setdefault((agent, json.dumps(plan)), len(numbers))
        absent = None if problem.absent is None else names[problem.absent]
        problems.append({"absent": absent, "changes": changes, "proof": _proof(oracle, root, cited)})
    place = {agent: {"problem": at} for at, agent in enumerate(charged, 1)}
    return {
        **claims_of(result, scenario, auctioneer.gap),
        "agents": {
            name: {"value": outcome.value, "payment": outcome.payment, **own[agent], **place.get(agent, {})}
            for agent, (name, outcome) in enumerate(result.agents.items())
        },
        "problems": problems,
        "plans": [json.loads(plan) for _, plan in numbers],
        "valuations": {name: _valuation(oracle, agent, cited[agent]) for agent, name in enumerate(names)},
    }


def _plan(oracle: ProgramOracle, agent: int, outcome: AgentOutcome) -> dict[str, Any]:
    bid = oracle.bids[agent]
    if not isinstance(bid, FlowBid):
        return {"bundle": outcome.bundle, "policy": policy_of(outcome.bid), "visits": [[1.0]]}
    mdp, weights = bid.agent.mdp, weights_in(bid.agent.mdp, outcome.policy)
    if mdp.criterion == "average":
        stays = [np.add.reduceat(frequencies(mdp.flow, weights), mdp.flow.first_pair[:-1])]
    else:
        flows = [mdp.flow, *(rediscounted(mdp, stream.discount) for stream in bid.agent.streams)]
        stays = [np.add.reduceat(visits_under(flow, weights), flow.first_pair[:-1]) for flow in flows]
    return {"bundle": outcome.bundle, "policy": outcome.policy, "visits": [each.tolist() for each in stays]}


def _proof(oracle: ProgramOracle, root: Node, cited: Mapping[int, set[int]]) -> list[dict[str, Any]]:
    """Depth first, with "no" before "yes". Only the nodes whose bound some leaf rests on give their prices."""
    linking, steps = oracle.context.linking, list[dict[str, Any]]()
    stack: list[tuple[Node, tuple[Node, dict[str, Any]] | None]] = [(root, None)]
    while stack:
        node, source = stack.pop()
        steps.append(step := dict[str, Any]())
        source = source if node.proof is None and (source or node.prices is None) else (node, step)
        if node.children:
            made = node.children[0].decisions.own
            agent = next(agent for agent, path in made.items() if path != node.decisions.own.get(agent))
            step["split"] = [
                oracle.context.dispatcher.roster.names[agent],
                _question(oracle, agent, made[agent][-1].quantity),
            ]
            stack += [
                (child, source)
                for child in sorted(node.children, key=lambda each: not each.decisions.own[agent][-1].up)
            ]
        elif source is not None and "prices" not in source[1]:
            assert source[0].prices is not None
            prices = (source[0].prices / linking.unit).tolist()
            source[1]["prices"] = {name: price for name, price in zip(linking.resources, prices, strict=False) if price}
            source[1].update({"rule_prices": prices[len(linking.resources) :]} if linking.shared else {})
            for agent, proofs in source[0].proof.proofs.items() if source[0].proof else ():
                cited[agent].update(proofs.tolist())
    return steps


def _question(oracle: ProgramOracle, agent: int, quantity: int) -> list[Any]:
    block, bid = oracle.blocks[agent], oracle.bids[agent]
    if quantity < block.binaries:
        return list(block.tail_labels[block.amounts + quantity])
    option = quantity - block.binaries
    if not isinstance(bid, FlowBid):
        return ["does", *action_of(option - 1 if option else None)]
    mdp = bid.agent.mdp
    return ["does", mdp.states[mdp.flow.pair_state[option]], mdp.actions[mdp.pair_action[option]]]


def _valuation(oracle: ProgramOracle, agent: int, cited: set[int]) -> dict[str, Any]:
    block, bid, record = oracle.blocks[agent], oracle.bids[agent], oracle.trees[agent].record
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
            cell["split"] = _question(oracle, agent, record.splits[path])
            stack += [(*path, BranchDecision(record.splits[path], 0, yes)) for yes in (True, False)]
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
