"""The oracle of agents that bid a program: a pricing tree for each, whose leaves have a bound at any prices."""

from __future__ import annotations

import contextlib
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.agents.program.block import Block, Decoded
from distmech.auction.agents.program.building import block_of
from distmech.auction.agents.program.planner import Planner
from distmech.auction.agents.program.plans import PlanStore
from distmech.auction.agents.program.search import (
    NO_THRESHOLD,
    CheckedProgramNodes,
    HostedBlocks,
    ProgramReply,
    ProgramRequest,
    ProgramRequests,
    check_reply,
    keeps_to,
    search_blocks,
    search_by_policies,
)
from distmech.auction.agents.program.tree import PricingTree, ProofRecord
from distmech.auction.agents.tabular.averages import review_average
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.columns import NO_PLAN, ColumnPool, Columns
from distmech.auction.decisions import Decisions, Path
from distmech.auction.instance import OracleContext
from distmech.auction.linking import as_written, tidied
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, Fractional, MixingOracle, Stalled
from distmech.auction.problem import Problem
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import FINEST_PLAN_GAP, PLAN_TIE, TINY
from distmech.optimize.certificate import are_feasible
from distmech.optimize.grace import Grace
from distmech.optimize.milp import BranchDecision
from distmech.optimize.search import Stopped
from distmech.runtime.dispatcher import AgentTask

if TYPE_CHECKING:
    from distmech.auction.agents.program.repair import Repair
    from distmech.auction.compact import CompactModel
    from distmech.auction.pricing import Pricing

_MOST_NODES = 512
_MOST_ENTRIES = 400_000
"""Agents with large blocks solve fewer nodes at a time, so that a round stays short."""
_OPENING = Effort(round=6, margin=math.inf)
"""Any plan will do, and an agent solves 32 nodes at a time to find it."""
_MOST_CAREFUL_NODES = 5000
"""Without a time limit, a careful search gives up after this many, which take a minute or so."""
_SLOW_STEPS = 1e7
"""A linear program's bound is charged its rounding once for each step, which beyond this many nears the gap."""


def program_oracles(bids: Mapping[int, ProgramBid], context: OracleContext) -> list[ProgramOracle]:
    return [ProgramOracle(bids, context)]


def _is_slow(bid: ProgramBid) -> bool:
    return _SLOW_STEPS < bid.steps < math.inf


class ProgramOracle(MixingOracle):
    """A column's `plan` is its number in the agent's `PlanStore`."""

    host = HostedBlocks

    def __init__(self, bids: Mapping[int, ProgramBid], context: OracleContext) -> None:
        self.bids, self.context, self.members = bids, context, np.array(list(bids))
        self.monitor, self._names = context.dispatcher.monitor, context.dispatcher.roster.names
        linking, careful = context.linking, context.careful
        self.blocks = {a: block_of(self._names[a], bid, linking, context.shares.get(a)) for a, bid in bids.items()}
        self.trees = {a: PricingTree(b, ProofRecord() if context.recording else None) for a, b in self.blocks.items()}
        self._plans = {agent: PlanStore(agent, block) for agent, block in self.blocks.items()}
        self._tails: dict[tuple[int, int], Floats] = {}
        """By agent and plan, the least tail that an evaluated column's policy needs."""

        self.demand = sum((block.most_taken(linking.supply) for block in self.blocks.values()), 0 * linking.supply)
        self.least_rewards = np.array([bid.least_reward for bid in bids.values()])
        self.most = np.full(len(bids), np.inf)
        self.finest_gap = PLAN_TIE if careful else FINEST_PLAN_GAP
        self.approximate_agents = [agent for agent, bid in bids.items() if bid.may_overrun]
        self.duals_are_proofs = all(bid.implied_upper_proved for bid in bids.values())
        """Whether a dual solution of the agents' programs is a proof by itself."""
        flows = {agent: bid for agent, bid in bids.items() if isinstance(bid, FlowBid)}
        hidden = any(not bid.implied_upper_proved and agent not in flows for agent, bid in bids.items())
        self.exact = all(bid.exact for bid in bids.values())
        self.bounding = not hidden and all(bid.bounding for bid in bids.values())
        if not self.exact:
            self.obstacle = "some agents are planned for approximately"
        elif hidden:
            self.obstacle = "nothing limits how long a masked agent's plan may take to end or to settle"

        self._planners = {
            agent: Planner(bid, self.blocks[agent], self.monitor.tick)
            for agent, bid in flows.items()
            if careful or _is_slow(bid) or not bid.implied_upper_proved
        }
        # Where a planner must prove the bounds anyway, the linear program may only add time.
        watched = context.recording or bool(context.dispatcher.roster.behaviours)
        self._planned = {
            agent
            for agent, planner in self._planners.items()
            if careful or (not watched and (planner.unlimited or _is_slow(bids[agent])))
        }

    def models(self, agents: Ints) -> list[Block]:
        return [self.blocks[agent] for agent in agents.tolist()]

    def release(self) -> None:
        self.context.dispatcher.release(self)

    def lowest_value(self, pool: ColumnPool) -> float:
        return math.fsum(bid.lowest_value for bid in self.bids.values())

    # Pricing

    def open(self) -> Columns:
        """Once stopped, it takes any plan without resources that is at hand for the best."""
        with contextlib.suppress(Stopped, Stalled):
            self._find_free_plans(list(self.blocks))
        with self.monitor.unstoppable():
            lacking = [agent for agent, plans in self._plans.items() if not len(plans) and not self._add_spare(agent)]
            if self.monitor.stop:
                self._find_free_plans([agent for agent in lacking if not isinstance(self.bids[agent], FlowBid)])
        return self._new_columns()

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        upper_bound = np.empty(threshold.shape)
        for problem, own in enumerate(prices):
            wanted = dict(zip(self.trees, threshold[:, problem].tolist(), strict=True))
            upper_bound[:, problem] = self._search(self.trees, own, wanted, decisions.own, effort)
            if not (decisions.own or own.any() or effort.enumerating is not None):
                self.most = np.minimum(self.most, upper_bound[:, problem])
        return self._new_columns(), upper_bound

    def relaxed_columns(self, agent: int, prices: Floats, path: Path, kept: Bools) -> tuple[Columns, Floats]:
        """One for each leaf of the agent's tree."""
        tree, matrix = self.trees[agent], self.blocks[agent].linking_matrix
        surplus, value = tree.upper_bounds(matrix @ prices, path), tree.upper_bounds(matrix @ (prices * ~kept), path)
        bundle, every = tree.tails(path)[0] @ (matrix * kept), np.zeros(len(value), np.intp)
        return Columns(every + agent, bundle, value, every + NO_PLAN), surplus

    def takes_any(self, agent: int, links: Bools) -> bool:
        return bool(self.blocks[agent].linking_matrix[:, links].any())

    def proofs(self) -> Mapping[int, Ints]:
        return {agent: tree.proofs for agent, tree in self.trees.items()} if self.context.recording else {}

    def _new_columns(self) -> Columns:
        return Columns.join(
            [Columns.none(len(self.demand)), *(each.take_new() for each in self._plans.values() if each.has_new)]
        )

    def _find_free_plans(self, agents: list[int]) -> None:
        trees, before = {agent: PricingTree(self.blocks[agent].bare()) for agent in agents}, -1.0
        while self.work > before:
            before, wanted = self.work, {agent: np.inf if len(self._plans[agent]) else -np.inf for agent in agents}
            self._search(trees, 0 * self.demand, wanted, {}, _OPENING)

    def _add_spare(self, agent: int) -> bool:
        block, plan = self.blocks[agent].bare(), self.bids[agent].spare_plan()
        if plan is None or plan[block.program.upper[: block.columns] == 0].any():
            return False
        return bool(len(self._plans[agent].add(block.read_plan(plan))))

    def _search(
        self,
        trees: Mapping[int, PricingTree],
        prices: Floats,
        threshold: Mapping[int, float],
        decisions: Mapping[int, Path],
        effort: Effort,
    ) -> list[float]:
        """One round at one list of prices. Gives each tree's bound, or in enumerating that of its unfinished leaves."""
        requests, asked, bounds = [], [], []
        for at, (agent, tree) in enumerate(trees.items()):
            own, least = decisions.get(agent, ()), max(threshold[agent], NO_THRESHOLD)
            cost, decide, stamp = self._question(agent, prices, own, effort)
            upper_bounds, unsettled = self._leaves(tree, cost, own, decide, stamp)
            bounds.append(_highest(upper_bounds, unsettled, effort))
            limit = min(
                int(4 * 2.0 ** min(effort.round // 2, 10)), _MOST_NODES, _MOST_ENTRIES // len(tree.block.program.lower)
            )
            rows, nodes = tree.best(upper_bounds, unsettled & (upper_bounds > least), max(limit, 1))
            if nodes:
                margin = effort.margin if effort.enumerating is None else -math.inf
                seconds, free_only = self.monitor.seconds_left, trees is not self.trees
                requests.append(
                    ProgramRequest(
                        agent,
                        nodes,
                        upper_bounds[rows],
                        cost,
                        own,
                        least,
                        margin,
                        max(limit, 1),
                        seconds,
                        free_only,
                        decide,
                    )
                )
                asked.append((at, rows, stamp))
        replies = self._delegated(trees, [each for each in requests if each.agent not in self._planned])
        for request, (at, rows, stamp) in zip(requests, asked, strict=True):
            tree = trees[request.agent]
            found = replies.get(request.agent) or self._planned_for(tree.block, request)
            tree.enter(rows, found, stamp)
            self._plans[request.agent].add(found.decoded)
            self.work += len(found.paths)
            bounds[at] = _highest(*self._leaves(tree, request.cost, request.decisions, request.decide, stamp), effort)
        return bounds

    def _question(self, agent: int, prices: Floats, path: Path, effort: Effort) -> tuple[Floats, Ints, int]:
        """The cost of the agent's tail, the binaries that every leaf must decide, and a stamp that stands for both."""
        block = self.blocks[agent]
        cost = block.linking_matrix @ prices
        decide, telling = np.zeros(0, np.intp), cost
        if effort.enumerating is not None:
            held = block.linking_matrix[:, effort.enumerating].any(axis=1)
            # What a decided binary costs does not change which plan is best.
            decide, telling = np.flatnonzero((held * cost)[block.amounts :]), np.where(held, -1.0, cost)
        return cost, decide, 1 + zlib.crc32(telling.tobytes() + repr(path).encode())

    def _leaves(self, tree: PricingTree, cost: Floats, path: Path, decide: Ints, stamp: int) -> tuple[Floats, Bools]:
        """Each leaf's bound, and whether solving it could tell more."""
        unsettled = tree.unsettled(stamp)
        if len(decide):
            lower, upper = (side[:, tree.block.amounts + decide] for side in tree.tails(path))
            unsettled |= (upper > lower).any(axis=1)
        return tree.upper_bounds(cost, path), unsettled

    def _planned_for(self, block: Block, request: ProgramRequest) -> CheckedProgramNodes:
        if self.context.careful and self.work > _MOST_CAREFUL_NODES and self.monitor.seconds_left == math.inf:
            raise Stalled
        found = search_by_policies(block, request, self._planners[request.agent])
        self.monitor.credit(np.full(len(found.paths), request.agent))
        return found

    def _delegated(
        self, trees: Mapping[int, PricingTree], requests: list[ProgramRequest]
    ) -> dict[int, CheckedProgramNodes]:
        if not requests:
            return {}
        dispatcher, agents = self.context.dispatcher, np.array([each.agent for each in requests])
        sizes = np.array([len(trees[each.agent].block.program.lower) * each.limit for each in requests])
        batches = dispatcher.batches(agents, sizes, search_blocks)
        tasks = [self._task(trees, [requests[at] for at in batch], float(sizes[batch].sum())) for batch in batches]
        replies = [found for reply in dispatcher.run(tasks) for found in reply]
        return dict(zip(agents[np.concatenate(batches)].tolist(), replies, strict=True))

    def _task(
        self, trees: Mapping[int, PricingTree], requests: list[ProgramRequest], size: float
    ) -> AgentTask[list[CheckedProgramNodes]]:
        agents = np.array([each.agent for each in requests])

        def as_sent(generation: Ints) -> ProgramRequests:
            sent = ProgramRequests([replace(each, nodes=()) for each in requests], [], [])
            for request, now in zip(requests, generation.tolist(), strict=True):
                tree = trees[request.agent]
                is_known = tree.generation == now
                if not is_known:
                    tree.generation, tree.handles = now, {}
                sent.nodes.append([tree.handles.get(path, path) for path in request.nodes])
                sent.bases.append(None if is_known and tree.handles else tree.basis)
            return sent

        def check(reply: ProgramReply, strict: bool) -> list[CheckedProgramNodes]:
            self.monitor.tick()
            blocks = {agent: trees[agent].block for agent in agents.tolist()}
            checked = check_reply(blocks, requests, reply, self._planners, strict)
            self.monitor.credit(agents.repeat(reply.counts))
            return checked

        return AgentTask(search_blocks, self, agents, as_sent, check, size)

    # Mixtures and branching

    def mixed(self, columns: Columns, weights: Floats) -> Columns:
        return self._plans[int(columns.agent[0])].add_mixture(columns, weights)

    def families(self, agent: int) -> Ints:
        """A binary's family is its linking constraint."""
        block = self.blocks[agent]
        families = np.zeros(block.quantities, np.intp)
        if block.binaries and block.linking_matrix.size:
            families[: block.binaries] = 1 + block.linking_matrix[block.amounts :].argmax(axis=1)
        return families

    def fractional(self, columns: Columns, weights: Floats) -> Fractional | None:
        agent = int(columns.agent[0])
        patterns = self._plans[agent].patterns[columns.plan]
        yes, no = weights @ (patterns > 0), weights @ (patterns < 0)
        quantities = np.flatnonzero(yes * no)
        return (
            Fractional(agent, quantities, (yes / np.maximum(yes + no, TINY))[quantities]) if len(quantities) else None
        )

    def allows(self, columns: Columns, path: Path) -> Bools:
        if not len(columns):
            return np.zeros(0, bool)
        return keeps_to(self._plans[int(columns.agent[0])].patterns[columns.plan], path)

    def agreeing(self, column: Columns) -> Path:
        pattern = self._plans[int(column.agent[0])].patterns[column.plan[0]]
        return tuple(BranchDecision(at, 0, bool(pattern[at] > 0)) for at in np.flatnonzero(pattern).tolist())

    def is_continuous(self, agent: int) -> bool:
        return bool(self.blocks[agent].amounts) and self.blocks[agent].options is None

    # Heuristics and the compact model

    def propose(self, pool: ColumnPool, problem: Problem, by_agent: Mapping[int, Decoded]) -> None:
        """Propose one valid solution for each agent that takes part, in an auction that has no other oracle."""
        choice = pool.empty.copy()
        for agent, decoded in by_agent.items():
            plans = self._plans[agent]
            column = plans.columns(plans.add(decoded))
            pool.add(plans.take_new())
            choice[agent] = pool.find_or_add(column)[0]
        problem.propose(pool.columns, choice)

    def improve(self, pool: ColumnPool, problem: Problem) -> None:
        if len(self.members) == pool.agents:
            self._repair.improve(pool, problem)

    @cached_property
    def _repair(self) -> Repair:
        from distmech.auction.agents.program.repair import Repair

        return Repair(self)

    def compact_model(self, pricing: Pricing) -> CompactModel | None:
        from distmech.auction.agents.program.compact import ProgramModel

        return ProgramModel(self, pricing) if len(pricing.oracles) == 1 else None

    # From columns to policies

    def evaluate(self, columns: Columns) -> Evaluated:
        figures, bundles = np.zeros((3, len(columns))), np.zeros(columns.bundle.shape)
        for at, (agent, plan) in enumerate(zip(columns.agent.tolist(), columns.plan.tolist(), strict=True)):
            block, plans = self.blocks[agent], self._plans[agent]
            realised, granted = (
                self.bids[agent].realised(plans.solution(plan)),
                plans.patterns[plan, : block.binaries] > 0,
            )
            tail = None if realised is None else block.tail_for(realised.plan, granted)
            if realised is None or tail is None:
                figures[0, at] = -np.inf
                continue
            figures[:, at] = realised.value, realised.magnitude, realised.error
            self._tails[agent, plan], bundles[at] = tail, tail @ block.linking_matrix
        return Evaluated(Columns(columns.agent, bundles, figures[0], columns.plan), figures[1], figures[2])

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        """An agent gets what its policy needs, and no more that was set aside."""
        linking, agents, bundles = self.context.linking, columns.agent.tolist(), columns.bundle.copy()
        # A policy that only approximates its plan may use more than the plan, so such agents share what is unsold.
        for name in linking.divisible:
            takers = [at for at, a in enumerate(agents) if self.bids[a].may_overrun and name in self.bids[a].uses]
            bundles[takers, linking.index[name]] += unsold[linking.index[name]] / max(len(takers), 1)
        grace, found = Grace(self.monitor.tick), []
        for agent, plan, amounts in zip(agents, columns.plan.tolist(), map(linking.named, bundles), strict=True):
            labels = zip(self.blocks[agent].tail_labels, self._tails[agent, plan].tolist(), strict=True)
            bundle = {str(each[1]): as_written(float(each[2])) for each, taken in labels if taken and each[0] == "gets"}
            bundle |= {name: tidied(amounts[name]) for name in linking.divisible if name in amounts}
            in_order = {name: bundle[name] for name in sorted(bundle, key=linking.index.__getitem__)}
            found.append(
                self.bids[agent].outcome(self._plans[agent].solution(plan), in_order, self.context.seed, grace)
            )
        return found

    def review(
        self, planned: Columns, evaluated: Evaluated, outcomes: list[AgentOutcome]
    ) -> tuple[str | None, list[str]]:
        """Under the average reward, a policy that looks only at its state may be unable to follow a plan."""
        rows = [at for at, agent in enumerate(planned.agent.tolist()) if not self.bids[agent].counts_all]
        names, own = [self._names[planned.agent[at]] for at in rows], [outcomes[at] for at in rows]
        return review_average(names, planned.value[rows], evaluated.columns.value[rows], evaluated.magnitude[rows], own)

    # Checkpoints

    def describe(self, columns: Columns) -> list[Any]:
        """A masked agent's plans are in coordinates that no later run shares, so they will not be recalled."""
        described = []
        for agent, plan in zip(columns.agent.tolist(), columns.plan.tolist(), strict=True):
            solution = self._plans[agent].solution(plan)
            described.append(["solution", solution.nonzero()[0].tolist(), solution[solution != 0].tolist()])
        return described

    def recall(self, agents: Ints, descriptions: Sequence[Any]) -> Columns | None:
        found = []
        for agent, description in zip(agents.tolist(), descriptions, strict=True):
            block, plans = self.blocks[agent], self._plans[agent]
            if not (isinstance(description, list) and description[0] == "solution"):
                return None
            solution = np.bincount(np.array(description[1], np.intp), description[2], block.columns).astype(float)
            if len(solution) > block.columns:
                return None
            decoded, program = block.read_plan(solution), block.program
            whole = np.concatenate([decoded.plan, decoded.tail], axis=1)
            if not (decoded.valid[0] and are_feasible(program, program.lower, program.upper, whole)[0]):
                return None
            found.append(plans.columns(plans.add(decoded)))
        return Columns.join(found)


def _highest(upper_bounds: Floats, unsettled: Bools, effort: Effort) -> float:
    return float((upper_bounds if effort.enumerating is None else upper_bounds[unsettled]).max(initial=-np.inf))
