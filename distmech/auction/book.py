"""What the auctioneer knows of a group's valuations: cells that cover every bundle, each with a checked bound."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from distmech.auction import agent as agents_side
from distmech.auction.delegation import Delegate, Task
from distmech.auction.groups import Group
from distmech.auction.messages import Effort, Enquiry, Findings
from distmech.auction.offers import Offers, PolicyStore
from distmech.auction.terms import Terms, leaders, raise_to
from distmech.bidders.cells import Cells, Split, exactly, split, whole
from distmech.bidders.plans import Choices, check_plans
from distmech.bidders.tabular import TabularBids
from distmech.model.arrays import Floats, Ints, offsets
from distmech.optimize.certificate import Condition, require, require_array

_MOST_WORK_OF_A_REPLY = 200_000
"""Agents with large MDPs solve fewer cells at a time, so that a round stays short."""


@dataclass(frozen=True)
class Verified:
    """What findings prove. `solved` are the enquiry's own cells among them, and `parts` leaves out solved children."""

    solved: Ints
    parts: Split
    bound: Floats
    policies: Choices
    first_state: Ints


def check_findings(bids: TabularBids, enquiry: Enquiry, findings: Findings, *, strict: bool = True) -> Verified:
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

    worth = check_plans(bids, cells.agent, cells.allowed(bids), findings.plans, strict=strict)

    # The auctioneer makes the children itself. Each solved cell must be one that was open at that point.
    parts = split(bids, cells, worth.use, enquiry.terms.prices.max(axis=0))
    known = Cells.join([enquiry.cells, parts.children])
    require(origin.min() >= 0 and origin.max() < len(known), Condition.COVERAGE)
    solved, claimed = np.bincount(origin, minlength=len(known)), known[origin]
    made_by = np.concatenate([np.full(asked, -1), parts.parent])
    require(solved.max() == 1 and (made_by[origin] < np.arange(count)).all(), Condition.COVERAGE)
    same = (claimed.agent == cells.agent).all() and (claimed.held == cells.held).all()
    require(same and (claimed.banned == cells.banned).all(), Condition.COVERAGE)
    require(solved[np.searchsorted(enquiry.cells.agent, enquiry.agents)].all(), Condition.COVERAGE)

    still_open = solved[asked:] == 0
    parts = Split(parts.children[still_open], parts.parent[still_open], parts.exact, parts.source)
    first_state = offsets(bids.states(cells.agent))
    return Verified(solved[:asked].nonzero()[0], parts, worth.bound, findings.plans.policy, first_state)


class CellBook:
    """The open cells of a group. Cells with an exact value have left it, as offers."""

    step = work = 0.0

    def __init__(self, group: Group, delegate: Delegate, policies: PolicyStore) -> None:
        self.group, self._delegate, self._policies = group, delegate, policies
        bids, every = group.bids, np.arange(group.bids.agents)
        self._cells = Cells.join([whole(bids), exactly(bids, every, np.zeros((bids.agents, bids.resources)))])
        self._most_cells = _MOST_WORK_OF_A_REPLY // int(bids.size(every).max())
        self._bound = np.full(len(self._cells), np.inf)
        self._plan = np.tile(policies.add(bids.free_policies(every)) + bids.flow.first_state[:-1], 2)

    def open(self) -> Offers:
        """Solve each agent's MDP with every kit and with none. The offers include each agent's empty bundle."""
        bids = self.group.bids
        terms, floor = Terms(np.zeros((1, bids.resources))), np.zeros((bids.agents, 1))
        return self._enquire(terms, floor, Effort(width=2, waves=1), listing=False)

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
            self._delegate.monitor.lps_verified += len(verified.bound)
            return verified

        tasks, sent = [], []
        for part in self._delegate.portions(sizes, agents_side.explore):
            some, asked = agents[part], rows[first[part.start] : first[part.stop]]
            warm = self._policies.get(self._plan[asked], bids.states(cells.agent[asked]))
            enquiry = Enquiry(
                cells[asked], warm, self._bound[asked], some, terms.of(some), floor[some], listing, effort
            )
            tasks.append(Task(agents_side.explore, bids, enquiry, partial(check, enquiry), float(sizes[part].sum())))
            sent.append(asked)
        return self._enter(sent, self._delegate.run(tasks))

    def _enter(self, sent: list[Ints], replies: list[Verified]) -> Offers:
        kept = np.ones(len(self._cells), bool)
        for asked, reply in zip(sent, replies, strict=True):
            kept[asked[reply.solved]] = False
        cells, bound, plan, offers = [self._cells[kept]], [self._bound[kept]], [self._plan[kept]], []
        for reply in replies:
            parts, stored_at = reply.parts, self._policies.add(reply.policies) + reply.first_state
            self.work += len(reply.bound)
            cells.append(parts.children)
            bound.append(reply.bound[parts.parent])
            plan.append(stored_at[parts.parent])
            owner = self.group.members[parts.exact.agent]
            offers.append(Offers(owner, parts.exact.held, reply.bound[parts.source], stored_at[parts.source]))
        self._cells, self._bound, self._plan = Cells.join(cells), np.concatenate(bound), np.concatenate(plan)
        # Sorted by agent, the offers' order does not depend on how the work was divided.
        found = Offers.join(offers)
        return found[found.agent.argsort(kind="stable")]
