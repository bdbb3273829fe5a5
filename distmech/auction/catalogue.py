"""The offers that a method has collected. An allocation is a choice of one for each agent."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.held.groups import Group, appraise
from distmech.auction.columns import Offers, PolicyStore
from distmech.auction.terms import leaders
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.tolerances import UNIT_ROUNDOFF
from distmech.runtime.dispatcher import Dispatcher


class Catalogue:
    step = 0.0
    """If known, what any two allocations' values differ by a multiple of."""

    def __init__(self, groups: list[Group], dispatcher: Dispatcher, policies: PolicyStore, opening: Offers) -> None:
        self.groups, self.dispatcher, self.policies, self.offers = groups, dispatcher, policies, opening
        self.monitor = dispatcher.monitor
        nothing = np.flatnonzero(~opening.bundle.any(axis=1))
        self.empty: Ints = nothing[leaders(opening.agent[nothing], opening.value[nothing], 1)]
        """Each agent's offer for no resources."""
        self.base: Floats = opening.value[self.empty]
        self.agents = len(self.empty)
        self.best_opening: Ints = leaders(opening.agent, opening.value, 1)
        """Each agent's best opening offer."""
        self.most: Floats = np.full(self.agents, np.inf) if groups else opening.value[self.best_opening]
        """For each agent, an upper bound on the value of any bundle."""
        self.obstacle: str | None = None
        """Why the method's bounds prove nothing, if that is so."""
        self._known: dict[tuple[int, bytes], int] = {}

    @property
    def least_reward(self) -> float:
        """The size of the smallest reward that is not zero, or zero."""
        rewards = np.concatenate([group.bids.least_reward for group in self.groups] or [self.offers.value])
        return float(rewards[rewards > 0].min()) if rewards.any() else 0.0

    def stakes(self, choice: Ints) -> Floats:
        """A guess at each agent's worth in an allocation, to aim the search by. Infinite if it has nothing at stake."""
        values, gains = abs(self.offers.value[choice]), self.offers.value[self.best_opening] - self.base
        is_winner = self.offers.bundle[choice].any(axis=1)
        stakes = np.where(is_winner & (values > 0), values, np.maximum(values, gains))
        return np.where(stakes > 0, stakes, np.inf)

    def charged(self, bound: float) -> float:
        """A search's bound on the sum of some offers' values, as a bound on what their plans truly earn."""
        return np.inf if self.obstacle else bound + 2 * UNIT_ROUNDOFF * abs(bound)

    def offers_for(self, agent: Ints, bundle: Floats) -> Ints:
        """The offer that each agent would make with its bundle, which is for the part of it that it would use."""
        keys = list(zip(agent.tolist(), map(np.ndarray.tobytes, bundle), strict=True))
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            rows = np.array(list(new.values()))
            found = _appraised(self.groups, self.dispatcher, self.policies, agent[rows], bundle[rows])
            self._known.update(zip(new, range(len(self.offers), len(self.offers) + len(new)), strict=True))
            self.offers = Offers.join([self.offers, found])
        return np.array([self._known[key] for key in keys], np.intp)


def _appraised(
    groups: list[Group], dispatcher: Dispatcher, policies: PolicyStore, agent: Ints, bundle: Floats
) -> Offers:
    offers = Offers(agent, bundle.copy(), np.zeros(len(agent)), np.zeros(len(agent), np.intp))
    for group in groups:
        rows = np.isin(agent, group.members).nonzero()[0]
        if len(rows):
            member = np.searchsorted(group.members, agent[rows])
            found = appraise(dispatcher, group, member, bundle[rows])
            offers.bundle[rows], offers.value[rows] = found.used, found.value
            offers.plan[rows] = policies.add(found.plans.policy) + offsets(group.bids.states(member))[:-1]
    return offers
