"""Saving an auction's checked work, and carrying on from it.

Each problem's entry has its bound, its value, and its best allocation as the `columns` that differ from its start, in
their oracles' own descriptions. The arrays hold every solved pricing node of the agents that only hold resources.
"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.agents.held.tree_oracle import TreeOracle
from distmech.auction.baselines import Compact
from distmech.auction.checkpoint.archive import NODE_ARRAYS, Archive
from distmech.auction.instance import Shares
from distmech.auction.problem import Problem
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.arrays import Floats, Ints, offsets, owners, spans
from distmech.optimize.milp import BranchDecision, Open
from distmech.optimize.subtree import Frontier


def key_of(absent: int | None, supply: Floats, shares: Shares) -> str:
    return json.dumps([absent, supply.tolist(), *([repr(shares)] if shares else [])])


class Checkpoint(Archive):
    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        super().__init__(path, identity)
        self._search: WinnerDetermination | None = None
        self._live: list[Problem] = []

    @property
    def has_programs(self) -> bool:
        """Whether its allocation is given as solutions of the agents' programs, as format 1 gave a mixed auction's."""
        return self.version == 1 and "plans" in self.arrays

    def solve(self, search: WinnerDetermination, problems: list[Problem]) -> None:
        """Have the search's method solve what is not yet known of these problems."""
        if search is not self._search:
            self._attach(search)
        for problem in problems:
            if entry := self.entries.get(key_of(problem.absent, problem.supply, search.context.shares)):
                self._recall(search, problem, entry)
        finished = [problem for problem in problems if problem.solved and problem.has_allocation]
        search.monitor.done += sum(problem.settles for problem in finished)
        self._live = [problem for problem in problems if problem not in finished]
        search.monitor.on_report = lambda: self.save_if_due(lambda: self._gather(search))
        try:
            search.method.solve(self._live)
        finally:
            search.monitor.on_report = lambda: None
            if self._live:
                self.save(lambda: self._gather(search))

    def _attach(self, search: WinnerDetermination) -> None:
        self._search = search
        if self.version == 1:
            from distmech.auction.checkpoint.migration import migrate

            migrate(self, search)
        for oracle in _tree_oracles(search):
            self._restore_nodes(search, oracle)

    # Problems

    def _recall(self, search: WinnerDetermination, problem: Problem, entry: dict[str, Any]) -> None:
        """The saved columns are valued and fitted again."""
        pricing = search.pricing
        rows = None if entry["columns"] is None else pricing.recall(entry["columns"])
        if rows is not None:
            choice = _start_of(search, problem)
            choice[pricing.pool.columns.agent[rows]] = rows
            problem.propose(pricing.pool.columns, choice)
        elif problem.absent is not None and problem.has_allocation and not search.context.recording:
            # A payment needs only the value. A certificate would need the plans.
            problem.recalled = entry["value"]
            problem.incumbent.value = max(problem.incumbent.value, problem.recalled)
        problem.known = min(problem.known, entry["bound"])
        if "open" in entry and isinstance(search.method, Compact):
            nodes = [Open(bound, tuple(BranchDecision(*made) for made in path)) for bound, path in entry["open"]]
            problem.frontier = Frontier(nodes, entry["closed"])

    def _gather(self, search: WinnerDetermination) -> None:
        for problem in self._live:
            if problem.has_allocation and math.isfinite(problem.bound):
                self.entries[key_of(problem.absent, problem.supply, search.context.shares)] = _entry(search, problem)
        if oracles := _tree_oracles(search):
            self.arrays = _node_arrays(oracles)

    # Pricing nodes

    def _restore_nodes(self, search: WinnerDetermination, oracle: TreeOracle) -> None:
        saved = self.arrays
        rows = np.flatnonzero(np.isin(saved["agent"], oracle.members))
        if not len(rows):
            return
        parent = np.where(saved["parent"][rows] < 0, -1, np.searchsorted(rows, saved["parent"][rows]))
        counts, lengths = saved["kit_counts"][rows], saved["policy_lengths"][rows]
        need_sets = saved["kits"][spans(offsets(saved["kit_counts"])[rows], counts)]
        order = np.zeros((len(rows), oracle.bids.need_sets))
        order[owners(offsets(counts)), need_sets] = len(need_sets) - np.arange(len(need_sets))
        policies = saved["policies"][spans(offsets(saved["policy_lengths"])[rows], lengths)]
        plan, agent = oracle.policies.add(policies) + offsets(lengths)[:-1], oracle.places(saved["agent"][rows])
        search.pricing.pool.add(oracle.restore(agent, parent, saved["rank"][rows], order, saved["bound"][rows], plan))


def _tree_oracles(search: WinnerDetermination) -> list[TreeOracle]:
    return [oracle for oracle in search.pricing.oracles if isinstance(oracle, TreeOracle)]


def _start_of(search: WinnerDetermination, problem: Problem) -> Ints:
    """What a problem's saved columns are changes to."""
    pool = search.pricing.pool
    choice = (pool.fallback if problem is search.allocation else search.allocation.choice).copy()
    if problem.absent is not None:
        choice[problem.absent] = pool.empty[problem.absent]
    return choice


def _entry(search: WinnerDetermination, problem: Problem) -> dict[str, Any]:
    pricing, is_main = search.pricing, problem is search.allocation
    # A mixable agent's plan without resources may be another in the next run.
    changed = problem.choice[(problem.choice != _start_of(search, problem)) | (pricing.mixable & is_main)]
    columns = None if problem.recalled >= problem.value else pricing.describe(changed)
    entry: dict[str, Any] = {"columns": columns, "value": problem.value, "bound": problem.bound}
    if isinstance(search.method, Compact) and problem.search is not None and not problem.solved:
        waiting = [node for node in problem.search.waiting if isinstance(node, Open)]
        entry |= {"open": [[node.bound, node.decisions] for node in waiting], "closed": problem.search.closed}
    return entry


def _node_arrays(oracles: list[TreeOracle]) -> dict[str, Any]:
    parts, count = [], 0
    for oracle in oracles:
        solved = oracle.history()
        agent, lengths = solved.nodes.agent, oracle.bids.states(solved.nodes.agent)
        parent, policies = (
            np.where(solved.parent < 0, -1, solved.parent + count),
            oracle.policies.get(solved.plan, lengths),
        )
        parts.append((oracle.members[agent], parent, solved.rank, solved.bound, *solved.need_sets(), lengths, policies))
        count += len(agent)
    return dict(zip(NODE_ARRAYS, map(np.concatenate, zip(*parts, strict=True)), strict=True))
