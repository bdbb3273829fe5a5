"""Saving a plain auction's checked work, and carrying on from it.

Each problem's entry has its best allocation and bound. The arrays hold every solved cell, by agent, in the order of
solving.
"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.agents.held.oracle import CellBook
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.checkpoint.archive import Archive
from distmech.auction.columns import Offers
from distmech.auction.compact import Compact
from distmech.auction.market import Market
from distmech.auction.problem import Problem
from distmech.core.arrays import offsets, owners, spans
from distmech.optimize.milp import Decision, Open
from distmech.optimize.subtree import Frontier

_ARRAYS = ("agent", "parent", "rank", "bound", "kit_counts", "kits", "policy_lengths", "policies")


class Checkpoint(Archive):
    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        super().__init__(path, identity, _ARRAYS)
        self._live: list[Problem] = []

    def attach(self, auctioneer: Auctioneer) -> None:
        self._auctioneer, catalogue = auctioneer, auctioneer.method.catalogue
        if isinstance(catalogue, Market):
            restored = [self._restore(book, catalogue) for book in catalogue.books if isinstance(book, CellBook)]
            catalogue.offers = Offers.join([catalogue.offers, *restored])
        auctioneer.monitor.on_report = self._on_report

    def solve(self, problems: list[Problem]) -> None:
        """The method's `solve`, from what is known of these problems."""
        for problem in problems:
            if entry := self.entries.get(_key(problem)):
                self._recall(problem, entry)
        self._auctioneer.monitor.done += sum(problem.settles for problem in problems if problem.solved)
        self._live = [problem for problem in problems if not problem.solved]
        try:
            self._auctioneer.method.solve(self._live)
        finally:
            if self._live:
                self.save(self._gather)
            self._live = []

    def _restore(self, book: CellBook, market: Market) -> Offers:
        saved, members = self.arrays, book.group.members
        rows = np.flatnonzero(np.isin(saved["agent"], members))
        if not len(rows):
            return Offers.none(book.group.bids.resources)
        parent = np.where(saved["parent"][rows] < 0, -1, np.searchsorted(rows, saved["parent"][rows]))
        counts, lengths = saved["kit_counts"][rows], saved["policy_lengths"][rows]
        kits, row = saved["kits"][spans(offsets(saved["kit_counts"])[rows], counts)], owners(offsets(counts))
        order = np.zeros((len(rows), book.group.bids.kits))
        order[row, kits] = len(kits) - np.arange(len(kits))
        policies = saved["policies"][spans(offsets(saved["policy_lengths"])[rows], lengths)]
        plan = market.policies.add(policies) + offsets(lengths)[:-1]
        agent = np.searchsorted(members, saved["agent"][rows])
        return book.restore(agent, parent, saved["rank"][rows], order, saved["bound"][rows], plan)

    def _recall(self, problem: Problem, entry: dict[str, Any]) -> None:
        """The saved bundles, which are changes to the problem's start, are appraised and fitted again."""
        catalogue, choice = self._auctioneer.method.catalogue, problem.choice.copy()
        if entry["bundles"]:
            agents = np.array([agent for agent, _ in entry["bundles"]])
            with catalogue.monitor.unstoppable():
                choice[agents] = catalogue.offers_for(
                    agents, self._auctioneer.goods.table([held for _, held in entry["bundles"]])
                )
        problem.propose(catalogue.offers, choice)
        left_out = self._left_out(problem)
        problem.known = _rounded_up(entry["bound"], -left_out)
        if "open" in entry:
            nodes = [
                Open(_rounded_up(bound, -left_out), tuple(Decision(*made) for made in path))
                for bound, path in entry["open"]
            ]
            problem.frontier = Frontier(nodes, _rounded_up(entry["closed"], -left_out))

    def _on_report(self) -> None:
        if self._live:
            self.save_if_due(self._gather)

    def _gather(self) -> None:
        started = [problem for problem in self._live if math.isfinite(problem.bound)]
        self.entries |= {_key(problem): self._entry(problem) for problem in started}
        self.arrays = self._cells()

    def _entry(self, problem: Problem) -> dict[str, Any]:
        auctioneer = self._auctioneer
        catalogue, main = auctioneer.method.catalogue, problem is auctioneer.allocation
        changed = np.flatnonzero(problem.choice != (catalogue.empty if main else auctioneer.allocation.choice)).tolist()
        bundles = [[agent, auctioneer.goods.named(catalogue.offers.bundle[problem.choice[agent]])] for agent in changed]
        left_out = self._left_out(problem)
        entry: dict[str, Any] = {"bundles": bundles, "bound": _rounded_up(problem.bound, left_out)}
        if isinstance(auctioneer.method, Compact) and problem.search is not None and not problem.solved:
            waiting = [node for node in problem.search.waiting if isinstance(node, Open)]
            entry["open"] = [[_rounded_up(node.bound, left_out), node.decisions] for node in waiting]
            entry["closed"] = _rounded_up(problem.search.closed, left_out)
        return entry

    def _left_out(self, problem: Problem) -> float:
        """A stored bound counts the absent agent's value without resources, and a problem's own does not."""
        return 0.0 if problem.absent is None else float(self._auctioneer.method.catalogue.base[problem.absent])

    def _cells(self) -> dict[str, Any]:
        market, none = self._auctioneer.method.catalogue, np.zeros(0, np.intp)
        parts: list[tuple[Any, ...]] = [(none, none, none, np.zeros(0), none, none, none, none.astype(np.int32))]
        count = 0
        for book in market.books if isinstance(market, Market) else ():
            if isinstance(book, CellBook):
                solved = book.history()
                agent, lengths = solved.cells.agent, book.group.bids.states(solved.cells.agent)
                parent, policies = (
                    np.where(solved.parent < 0, -1, solved.parent + count),
                    market.policies.get(solved.plan, lengths),
                )
                parts.append(
                    (book.group.members[agent], parent, solved.rank, solved.bound, *solved.kits(), lengths, policies)
                )
                count += len(agent)
        return dict(zip(_ARRAYS, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def _rounded_up(bound: float, shift: float) -> float:
    return math.nextafter(bound + shift, math.inf) if shift and math.isfinite(bound) else bound


def _key(problem: Problem) -> str:
    return json.dumps([problem.absent, problem.supply.tolist()])
