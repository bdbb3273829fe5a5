"""The agents' side. An answer depends on the bid and the question alone, so anyone can give it, or give it again."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.held.bids import Bids, Plans
from distmech.auction.agents.held.nodes import Cells, split, splitting_order
from distmech.auction.messages import Enquiry, Findings, Question
from distmech.auction.terms import leaders, raise_to
from distmech.core.arrays import offsets, spans


def answer(bids: Bids, question: Question) -> Plans:
    """Solve the cells as they are."""
    return bids.solve(question.cells.agent, question.cells.allowed(bids), question.warm)[0]


def explore(bids: Bids, enquiry: Enquiry) -> Findings:
    """Best-first search of each agent's cells, with all the agents' programs of one wave solved together."""
    cells, floor, policies = enquiry.cells, enquiry.floor.copy(), enquiry.warm
    slot = np.searchsorted(enquiry.agents, cells.agent)
    ceiling = enquiry.terms.surplus(slot, cells.held, enquiry.bound)
    warm_at = offsets(bids.states(cells.agent))[:-1]
    waiting = np.arange(len(cells))
    origins, solved = [], []
    for wave in range(enquiry.effort.waves, 0, -1):
        promise = (ceiling[waiting] - floor[slot[waiting]]).max(axis=1)
        waiting, promise = waiting[promise > 0], promise[promise > 0]
        if not len(waiting):
            break
        first = leaders(slot[waiting], promise, enquiry.effort.width)
        origin = waiting[first]
        batch = cells[origin]
        states = bids.states(batch.agent)
        plans, worth = bids.solve(batch.agent, batch.allowed(bids), policies[spans(warm_at[origin], states)])
        origins.append(origin)
        solved.append(plans)
        if wave == 1:
            break

        parts, owner = (
            split(bids, batch, splitting_order(bids, batch, worth.use, enquiry.terms.prices.max(axis=0))),
            slot[origin],
        )
        if not enquiry.listing:
            found = enquiry.terms.surplus(owner[parts.source], parts.exact.held, worth.bound[parts.source])
            raise_to(floor, owner[parts.source], found)
        below = enquiry.terms.surplus(owner[parts.parent], parts.children.held, worth.bound[parts.parent])
        waiting = np.concatenate([np.delete(waiting, first), len(cells) + np.arange(len(below))])
        cells = Cells.join([cells, parts.children])
        slot, ceiling = np.concatenate([slot, owner[parts.parent]]), np.concatenate([ceiling, below])
        warm_at = np.concatenate([warm_at, len(policies) + offsets(states)[parts.parent]])
        policies = np.concatenate([policies, plans.policy])
    origin = np.concatenate(origins)
    return Findings(origin, cells[origin], Plans.join(solved))
