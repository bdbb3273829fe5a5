"""What the decomposed method has proved about every bundle. The allocation and the payment problems share it."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from distmech.auction.agents.held.additive import additive_value
from distmech.auction.agents.held.groups import AnyAgent, Group, form_groups
from distmech.auction.agents.held.knapsack_oracle import KnapsackBook
from distmech.auction.agents.held.oracle import CellBook
from distmech.auction.agents.held.tabular import TabularBids, stack_bids
from distmech.auction.catalogue import Catalogue
from distmech.auction.columns import Offers, PolicyStore
from distmech.auction.goods import Goods
from distmech.auction.messages import Effort
from distmech.auction.model import Agent
from distmech.auction.terms import Terms, raise_to
from distmech.core.arrays import Floats
from distmech.mdp.horizon import UNLIMITED_STEPS
from distmech.runtime.dispatcher import Dispatcher

_PRICE_RANGE = 0.004


class Book(Protocol):
    """A group's valuations. Arrays go by an agent's place in the group, but offers name its place in the auction."""

    @property
    def group(self) -> Group: ...

    @property
    def step(self) -> float:
        """A whole number that all of an agent's values differ by multiples of, or zero."""

    @property
    def work(self) -> float:
        """The effort so far, in solved cells or their like."""

    @property
    def most(self) -> Floats:
        """Once the book is open: for each agent, an upper bound on the value of any bundle."""

    def open(self) -> Offers:
        """The first offers, among them each agent's empty bundle."""

    def explore(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> tuple[Offers, Floats]:
        """Look for bundles with a surplus above `floor`: all of them if `listing`, else the best.

        Returns the new offers, and the most surplus that a bundle could still leave which no offer stands for.
        """


class Market(Catalogue):
    """A catalogue whose offers come from books, which also bound the bundles that are not in it."""

    def __init__(self, agents: list[AnyAgent], goods: Goods, dispatcher: Dispatcher) -> None:
        policies, self.contested = PolicyStore(), goods.contested
        plain = {number: agent for number, agent in enumerate(agents) if isinstance(agent, Agent)}
        additive = {number: value for number, agent in plain.items() if (value := additive_value(agent))}
        general = form_groups({n: agent for n, agent in enumerate(agents) if n not in additive}, goods)
        self.books: list[Book] = [CellBook(group, dispatcher, policies) for group in general]
        self.prices: Floats | None = None
        """A first guess. Additive agents have so many bundles of nearly equal surplus that prices swing without one."""
        if additive:
            group = Group(np.array(list(additive)), stack_bids([plain[number] for number in additive], goods))
            members = [(plain[number], value) for number, value in additive.items()]
            self.books.append(book := KnapsackBook(group, members, goods, dispatcher.monitor, policies))
            self.prices = book.relaxed_prices(goods.supply)
        self.radius = 0.0 if self.prices is None else _PRICE_RANGE * float(self.prices.mean())
        opening = Offers.join([each.open() for each in self.books])
        super().__init__([each.group for each in self.books], dispatcher, policies, opening)
        steps = [int(each.step) for each in self.books]
        self.step = float(math.gcd(*steps)) if all(steps) else 0.0
        for each in self.books:
            self.most[each.group.members] = each.most
            if not (isinstance(each.group.bids, TabularBids) or each.group.bids.horizon_proved.all()):
                self.obstacle = f"{UNLIMITED_STEPS}, which masking needs"
        self._additive = list(additive.values())

    def charged(self, bound: float) -> float:
        """An additive agent's offers hold its values as they were added up, not bounds on them."""
        if not self._additive:
            return super().charged(bound)
        share = max(each.rounding for each in self._additive)
        gains = abs(bound) + sum(abs(each.base) for each in self._additive) + self._most_lost
        return super().charged(bound) + share * gains + sum(each.base_error for each in self._additive)

    @property
    def _most_lost(self) -> float:
        """How far the other agents' losses can hide the additive agents' gains in a total."""
        others = [book.group.members for book in self.books if isinstance(book, CellBook)]
        return float(sum(np.maximum(-self.base[members], 0).sum() for members in others))

    @property
    def work(self) -> float:
        """A measure of the effort so far that, unlike the clock, is the same in every run."""
        return sum(book.work for book in self.books)

    def surplus(self, terms: Terms, start: int = 0) -> Floats:
        """Offer × price list, for the offers from `start` on."""
        offers = self.offers
        return terms.surplus(offers.agent[start:], offers.bundle[start:], offers.value[start:])

    def best(self, terms: Terms) -> Floats:
        """Agent × price list: the most surplus that an offer leaves."""
        return raise_to(np.full((self.agents, len(terms.prices)), -np.inf), self.offers.agent, self.surplus(terms))

    def explore(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> Floats:
        """One round with every book. Returns the most surplus that a bundle not yet offered could leave."""
        ceiling = np.empty(floor.shape)
        for book in self.books:
            members = book.group.members
            found, ceiling[members] = book.explore(terms.of(members), floor[members], effort, listing=listing)
            if len(found):
                self.offers = Offers.join([self.offers, found])
        return ceiling
