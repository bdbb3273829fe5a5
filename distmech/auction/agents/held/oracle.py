"""What the auctioneer knows of a group's valuations: cells that cover every bundle, each with a checked bound."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from distmech.auction.agents.held import pricer as agents_side
from distmech.auction.agents.held.bids import Bids
from distmech.auction.agents.held.groups import Group
from distmech.auction.agents.held.nodes import Cells, Split, exactly, split, splitting_order, whole
from distmech.auction.columns import Offers, PolicyStore
from distmech.auction.messages import Effort, Enquiry, Findings
from distmech.auction.terms import Terms, leaders, raise_to
from distmech.core.arrays import Bools, Floats, Ints, offsets
from distmech.optimize.certificate import Condition, require, require_array
from distmech.runtime.dispatcher import Dispatcher, Task

_MOST_WORK_OF_A_REPLY = 200_000
"""Agents with large MDPs solve fewer cells at a time, so that a round stays short."""


@dataclass(frozen=True)
class Solved:
    """Solved cells. `parent` and `rank` place each in its agent's tree, by the parent's number among all that the
    book has solved. A root has the parent -1, and the rank 0 for all bundles or 1 for the empty one."""

    cells: Cells
    parent: Ints
    rank: Ints
    order: Floats
    bound: Floats
    plan: Ints

    def kits(self) -> tuple[Ints, Ints]:
        """How many kits each cell was split along, and those kits in their order, end to end."""
        counts = (self.order > 0).sum(axis=1)
        return counts, (-self.order).argsort(axis=1, kind="stable")[np.arange(self.order.shape[1]) < counts[:, None]]


@dataclass(frozen=True)
class Verified:
    """What findings prove. `parts` holds every child, and `still_open` marks those that were not solved in turn."""

    findings: Findings
    order: Floats
    bound: Floats
    parts: Split
    still_open: Bools


def check_findings(bids: Bids, enquiry: Enquiry, findings: Findings, *, strict: bool = True) -> Verified:
    """Accept findings only if every pair is optimal and no bundle drops out of sight. Raises Rejected otherwise."""
    require(type(findings) is Findings and type(findings.cells) is Cells, Condition.SHAPE)
    cells, origin, asked = findings.cells, findings.origin, len(enquiry.cells)
    count = origin.size if type(origin) is np.ndarray else 0
    require(0 < count <= len(enquiry.agents) * enquiry.effort.width * enquiry.effort.waves, Condition.SHAPE)
    require_array(origin, np.intp, (count,))
    require_array(cells.agent, np.intp, (count,))
    require_array(cells.held, np.float64, (count, bids.resources))
    require_array(cells.banned, np.bool_, (count, bids.kits))
    require(cells.agent.min() >= 0 and cells.agent.max() < bids.agents, Condition.SHAPE)

    worth = bids.check(cells.agent, cells.allowed(bids), findings.plans, strict=strict)

    # The auctioneer makes the children itself. Each solved cell must be one that was open at that point.
    order = splitting_order(bids, cells, worth.use, enquiry.terms.prices.max(axis=0))
    parts = split(bids, cells, order)
    known = Cells.join([enquiry.cells, parts.children])
    require(origin.min() >= 0 and origin.max() < len(known), Condition.COVERAGE)
    solved, claimed = np.bincount(origin, minlength=len(known)), known[origin]
    made_by = np.concatenate([np.full(asked, -1), parts.parent])
    require(solved.max() == 1 and (made_by[origin] < np.arange(count)).all(), Condition.COVERAGE)
    same = (claimed.agent == cells.agent).all() and (claimed.held == cells.held).all()
    require(same and (claimed.banned == cells.banned).all(), Condition.COVERAGE)
    require(solved[np.searchsorted(enquiry.cells.agent, enquiry.agents)].all(), Condition.COVERAGE)

    return Verified(findings, order, worth.bound, parts, solved[asked:] == 0)


class CellBook:
    """The open cells of a group. Cells with an exact value have left it, as offers."""

    step = 0.0

    def __init__(self, group: Group, dispatcher: Dispatcher, policies: PolicyStore) -> None:
        self.group, self._dispatcher, self._policies = group, dispatcher, policies
        self._most_cells = _MOST_WORK_OF_A_REPLY // int(group.bids.size(np.arange(group.bids.agents)).max())
        self._start_again()

    def _start_again(self) -> None:
        bids, every = self.group.bids, np.arange(self.group.bids.agents)
        self._solved: list[Solved] = []
        self.work = 0
        self._cells = Cells.join([whole(bids), exactly(bids, every, np.zeros((bids.agents, bids.resources)))])
        self._bound, self._parent = np.full(len(self._cells), np.inf), np.full(len(self._cells), -1)
        self._rank = np.arange(2).repeat(bids.agents)
        self._plan = np.tile(self._policies.add(bids.free_policies(every)) + bids.first_state[:-1], 2)

    def open(self) -> Offers:
        """Solve each agent's MDP with every kit and with none. The offers include each agent's empty bundle."""
        bids = self.group.bids
        terms, floor = Terms(np.zeros((1, bids.resources))), np.zeros((bids.agents, 1))
        offers = self._enquire(terms, floor, Effort(width=2, waves=1), listing=False)
        self.most = np.full(bids.agents, -np.inf)
        np.maximum.at(self.most, self._cells.agent, self._bound)
        np.maximum.at(self.most, np.searchsorted(self.group.members, offers.agent), offers.value)
        return offers

    def explore(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> tuple[Offers, Floats]:
        offers, cells = self._enquire(terms, floor, effort, listing=listing), self._cells
        ceiling = np.full(floor.shape, -np.inf)
        return offers, raise_to(ceiling, cells.agent, terms.surplus(cells.agent, cells.held, self._bound))

    def _enquire(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> Offers:
        """One round: have the cells searched that might hold a surplus above `floor`."""
        bids, cells = self.group.bids, self._cells
        promise = (terms.surplus(cells.agent, cells.held, self._bound) - floor[cells.agent]).max(axis=1)
        rows = (promise > 0).nonzero()[0]
        if not len(rows):
            return Offers.none(bids.resources)
        effort = Effort(min(effort.width, max(self._most_cells // effort.waves, 2)), effort.waves)
        rows = rows[leaders(cells.agent[rows], promise[rows], effort.width * effort.waves)]
        agents, count = np.unique(cells.agent[rows], return_counts=True)
        first, sizes = offsets(count), bids.size(agents) * np.minimum(count + 1, effort.width)

        def check(enquiry: Enquiry, findings: Findings, strict: bool) -> Verified:
            verified = check_findings(bids, enquiry, findings, strict=strict)
            self._dispatcher.monitor.credit(self.group.members[findings.cells.agent])
            return verified

        tasks, sent = [], []
        for part in self._dispatcher.portions(sizes, agents_side.explore, self.group.members[agents]):
            some, asked = agents[part], rows[first[part.start] : first[part.stop]]
            warm = self._policies.get(self._plan[asked], bids.states(cells.agent[asked]))
            enquiry = Enquiry(
                cells[asked], warm, self._bound[asked], some, terms.of(some), floor[some], listing, effort
            )
            tasks.append(
                Task(
                    agents_side.explore,
                    bids,
                    enquiry,
                    partial(check, enquiry),
                    float(sizes[part].sum()),
                    int(self.group.members[some[0]]),
                )
            )
            sent.append(asked)
        return self._accept(sent, self._dispatcher.run(tasks))

    def history(self) -> Solved:
        """Every solved cell, in the order of solving."""
        cells = Cells.join([batch.cells for batch in self._solved])
        columns = zip(
            *((each.parent, each.rank, each.order, each.bound, each.plan) for each in self._solved), strict=True
        )
        self._solved = [Solved(cells, *map(np.concatenate, columns))]
        return self._solved[0]

    def restore(self, agent: Ints, parent: Ints, rank: Ints, order: Floats, bound: Floats, plan: Ints) -> Offers:
        """Start again from cells solved before, as `Solved` describes them, a level of the trees at a time."""
        self._start_again()
        bids, found = self.group.bids, [Offers.none(self.group.bids.resources)]
        number = np.append(np.full(len(agent), -2), -1)
        while True:
            open_cells = zip(self._cells.agent.tolist(), self._parent.tolist(), self._rank.tolist(), strict=True)
            row_of = {place: row for row, place in enumerate(open_cells)}
            ready = np.flatnonzero((number[:-1] == -2) & (number[parent] > -2))
            places = zip(agent[ready].tolist(), number[parent[ready]].tolist(), rank[ready].tolist(), strict=True)
            rows = np.array([row_of[place] for place in places], np.intp)
            if not len(rows):
                return Offers.join(found)
            number[ready] = self.work + np.arange(len(ready))
            solved = Solved(self._cells[rows], self._parent[rows], rank[ready], order[ready], bound[ready], plan[ready])
            found.append(self._enter(rows, [(solved, split(bids, solved.cells, solved.order))]))

    def _accept(self, sent: list[Ints], replies: list[Verified]) -> Offers:
        done, batches, count = [], [], self.work
        for asked, reply in zip(sent, replies, strict=True):
            findings, parts = reply.findings, reply.parts
            parent = np.concatenate([self._parent[asked], count + parts.parent])[findings.origin]
            rank = np.concatenate([self._rank[asked], parts.rank])[findings.origin]
            plan = (
                self._policies.add(findings.plans.policy) + offsets(self.group.bids.states(findings.cells.agent))[:-1]
            )
            batches.append(
                (Solved(findings.cells, parent, rank, reply.order, reply.bound, plan), parts.keeping(reply.still_open))
            )
            done.append(asked[findings.origin[findings.origin < len(asked)]])
            count += len(plan)
        return self._enter(np.concatenate(done), batches)

    def _enter(self, done: Ints, batches: list[tuple[Solved, Split]]) -> Offers:
        """Replace the open cells `done` by the open children of what was solved."""
        kept = np.ones(len(self._cells), bool)
        kept[done] = False
        cells, offers = [self._cells[kept]], []
        columns = [(self._bound[kept], self._plan[kept], self._parent[kept], self._rank[kept])]
        for solved, parts in batches:
            cells.append(parts.children)
            columns.append(
                (solved.bound[parts.parent], solved.plan[parts.parent], self.work + parts.parent, parts.rank)
            )
            owner = self.group.members[parts.exact.agent]
            offers.append(Offers(owner, parts.exact.held, solved.bound[parts.source], solved.plan[parts.source]))
            self._solved.append(solved)
            self.work += len(solved.bound)
        self._cells = Cells.join(cells)
        self._bound, self._plan, self._parent, self._rank = map(np.concatenate, zip(*columns, strict=True))
        # Sorted by agent, the offers' order does not depend on how the work was divided.
        found = Offers.join(offers)
        return found[found.agent.argsort(kind="stable")]
