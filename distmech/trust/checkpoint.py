"""Saving an auction's checked work, and carrying on from it.

A checkpoint is a NumPy .npz archive without pickles. `header` is JSON: the format, what it belongs to, and each
problem's best allocation and bound. The arrays hold every solved cell, by agent, in the order of solving.
"""

from __future__ import annotations

import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.auctioneer import Auctioneer
from distmech.auction.book import CellBook
from distmech.auction.compact import Compact
from distmech.auction.market import Market
from distmech.auction.offers import Offers
from distmech.auction.problem import Problem
from distmech.formats.files import check_writable, write_bytes
from distmech.model.arrays import offsets, owners, spans
from distmech.model.errors import InputError, located
from distmech.optimize.milp import Decision, Open
from distmech.optimize.subtree import Frontier

CHECKPOINT_FORMAT = 1
_LEAST_SECONDS = 0.5
_SHARE_OF_TIME = 0.05
_ARRAYS = ("agent", "parent", "rank", "bound", "kit_counts", "kits", "policy_lengths", "policies")
_WAY_OUT = "delete it to start again, or choose another file"


class Checkpoint:
    """`identity` says which scenario, method and masking the work belongs to."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self._path, self._identity = path, identity
        self._arrays: dict[str, Any] = {}
        self._entries: dict[str, dict[str, Any]] = {}
        self._live: list[Problem] = []
        self._due = 0.0
        self.trouble: str | None = None
        """Why the last save failed. The auction goes on without it."""
        with located(str(path)):
            check_writable(path)
            if path.exists():
                self._read()

    def attach(self, auctioneer: Auctioneer) -> None:
        self._auctioneer, catalogue = auctioneer, auctioneer.method.catalogue
        if self._arrays and isinstance(catalogue, Market):
            restored = [self._restore(book, catalogue) for book in catalogue.books if isinstance(book, CellBook)]
            catalogue.offers = Offers.join([catalogue.offers, *restored])
        auctioneer.monitor.on_report = self._save_if_due

    def solve(self, problems: list[Problem]) -> None:
        """The method's `solve`, from what is known of these problems."""
        for problem in problems:
            if entry := self._entries.get(_key(problem)):
                self._recall(problem, entry)
        self._auctioneer.monitor.done += sum(problem.settles for problem in problems if problem.solved)
        self._live = [problem for problem in problems if not problem.solved]
        try:
            self._auctioneer.method.solve(self._live)
        finally:
            if self._live:
                self._save()
            self._live = []

    def _read(self) -> None:
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                version, identity = header["format"], header["identity"]
                if version == CHECKPOINT_FORMAT:
                    self._arrays, self._entries = {name: archive[name] for name in _ARRAYS}, header["problems"]
        except Exception:
            raise InputError(f"is torn, or is not a checkpoint; {_WAY_OUT}") from None
        if version != CHECKPOINT_FORMAT:
            raise InputError(f"has format {version}, and this version reads format {CHECKPOINT_FORMAT}; {_WAY_OUT}")
        for key, other in {
            "scenario": "another scenario",
            "method": "another method",
            "masked": "other masking",
        }.items():
            if identity.get(key) != self._identity[key]:
                raise InputError(f"is the checkpoint of a run with {other}; {_WAY_OUT}")

    def _restore(self, book: CellBook, market: Market) -> Offers:
        saved, members = self._arrays, book.group.members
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
        problem.known = entry["bound"]
        if "open" in entry:
            nodes = [Open(bound, tuple(Decision(*made) for made in path)) for bound, path in entry["open"]]
            problem.frontier = Frontier(nodes, entry["closed"])

    def _save_if_due(self) -> None:
        if self._live and self._auctioneer.monitor.seconds >= self._due:
            self._save()

    def _save(self) -> None:
        monitor, began = self._auctioneer.monitor, self._auctioneer.monitor.seconds
        started = [problem for problem in self._live if math.isfinite(problem.bound)]
        self._entries |= {_key(problem): self._entry(problem) for problem in started}
        header = {
            "format": CHECKPOINT_FORMAT,
            "kind": "checkpoint",
            "identity": self._identity,
            "problems": self._entries,
        }
        archive = io.BytesIO()
        np.savez(archive, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **self._cells())
        try:
            write_bytes(self._path, archive.getvalue())
            self.trouble = None
        except InputError as error:
            self.trouble = f"The checkpoint {self._path} {error.cause}."
        self._due = monitor.seconds + max(_LEAST_SECONDS, (monitor.seconds - began) / _SHARE_OF_TIME)

    def _entry(self, problem: Problem) -> dict[str, Any]:
        auctioneer = self._auctioneer
        catalogue, main = auctioneer.method.catalogue, problem is auctioneer.allocation
        changed = np.flatnonzero(problem.choice != (catalogue.empty if main else auctioneer.allocation.choice)).tolist()
        bundles = [[agent, auctioneer.goods.named(catalogue.offers.bundle[problem.choice[agent]])] for agent in changed]
        entry: dict[str, Any] = {"bundles": bundles, "bound": problem.bound}
        if isinstance(auctioneer.method, Compact) and problem.search is not None and not problem.solved:
            entry["open"] = [[node.bound, node.decisions] for node in problem.search.waiting if isinstance(node, Open)]
            entry["closed"] = problem.search.closed
        return entry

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


def _key(problem: Problem) -> str:
    return json.dumps([problem.absent, problem.supply.tolist()])
