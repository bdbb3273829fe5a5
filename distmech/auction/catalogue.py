"""The offers that a method has collected. An allocation is a choice of one for each agent."""

from __future__ import annotations

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.auction.groups import AnyAgent, Group, appraise, form_groups
from distmech.auction.offers import Offers, PolicyStore
from distmech.auction.terms import leaders
from distmech.bidders.goods import Goods
from distmech.model.arrays import Floats, Ints, offsets


class Catalogue:
    step = 0.0
    """If known, what any two allocations' values differ by a multiple of."""

    def __init__(self, groups: list[Group], delegate: Delegate, policies: PolicyStore, opening: Offers) -> None:
        self.groups, self.delegate, self.policies, self.offers = groups, delegate, policies, opening
        self.monitor = delegate.monitor
        nothing = np.flatnonzero(~opening.bundle.any(axis=1))
        self.empty: Ints = nothing[leaders(opening.agent[nothing], opening.value[nothing], 1)]
        """Each agent's offer for no resources."""
        self.base: Floats = opening.value[self.empty]
        self.agents = len(self.empty)
        self._known: dict[tuple[int, bytes], int] = {}

    @staticmethod
    def of(agents: list[AnyAgent], goods: Goods, delegate: Delegate) -> Catalogue:
        """A catalogue of the empty bundles."""
        groups, policies = form_groups(dict(enumerate(agents)), goods), PolicyStore()
        nothing = np.zeros((len(agents), len(goods.names)))
        return Catalogue(
            groups, delegate, policies, _appraised(groups, delegate, policies, np.arange(len(agents)), nothing)
        )

    def offers_for(self, agent: Ints, bundle: Floats) -> Ints:
        """The offer that each agent would make with its bundle, which is for the part of it that it would use."""
        keys = list(zip(agent.tolist(), map(np.ndarray.tobytes, bundle), strict=True))
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            rows = np.array(list(new.values()))
            found = _appraised(self.groups, self.delegate, self.policies, agent[rows], bundle[rows])
            self._known.update(zip(new, range(len(self.offers), len(self.offers) + len(new)), strict=True))
            self.offers = Offers.join([self.offers, found])
        return np.array([self._known[key] for key in keys], np.intp)


def _appraised(groups: list[Group], delegate: Delegate, policies: PolicyStore, agent: Ints, bundle: Floats) -> Offers:
    offers = Offers(agent, bundle.copy(), np.zeros(len(agent)), np.zeros(len(agent), np.intp))
    for group in groups:
        rows = np.isin(agent, group.members).nonzero()[0]
        if len(rows):
            member = np.searchsorted(group.members, agent[rows])
            found = appraise(delegate, group, member, bundle[rows])
            offers.bundle[rows], offers.value[rows] = found.used, found.value
            offers.plan[rows] = policies.add(found.policies) + offsets(group.bids.states(member))[:-1]
    return offers
