"""The auctioneer's side of price-aware pricing: which questions a round asks, and what the checked answers prove."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from distmech.auction.agents.held.oracle import HeldOracle
from distmech.auction.agents.held.price_aware.agent import (
    CheckedAnswer,
    CompiledAgent,
    LocalSearchQuestion,
    TreeQuestion,
)
from distmech.auction.agents.held.price_aware.hosted import SearchReply, SearchRequest, answer_questions
from distmech.auction.agents.held.price_aware.model import BANNED, HELD, UNDECIDED, Statuses
from distmech.auction.agents.held.store import GrowingArray
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.columns import Columns
from distmech.auction.decisions import PriceLists
from distmech.auction.oracle import Effort, Thoroughness
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import PRICING_ERROR, UNIT_ROUNDOFF, VALUE_DIGITS
from distmech.optimize.certificate import Condition, require
from distmech.runtime.dispatcher import AgentTask

_OPERATIONS_PER_NODE = 250_000
"""The compiled work that takes as long as one price-free node, which is the unit of an oracle's `work`."""
_COLUMN_WORK = 0.2
"""What a question or a column counts in that unit."""
_QUICK, _THOROUGH = (2, 6), (5, 40)
"""For a local search: how many known bundles it starts from, and how many moves in a row may fail."""
_KICKS, _KICK_CHANCES = 8, (0.15, 0.5)
"""A thorough one also starts from so many copies of the best bundle, with each item changed at these chances."""
_FIRST_REPLIES = 4
"""A pass goes on for this many replies after a better column is found, and twice as many each time that it is cut."""
_DEPTH_FIRST_REPLIES, _LEVEL_SHARE = 12, 0.8
"""After so many replies a pass becomes best first: it searches down to this share of its bound's excess at a time."""
_MOST_ROOTS, _MOST_OPEN = 2000, 1_000_000
"""Nodes in one question, and nodes that a pass may keep open before it goes back to searching depth first."""
_CLIMB_SIZE, _TREE_SIZE = 200, 20_000
"""The dispatcher's measure of one start of a local search, and of one search of a tree."""
_SLOWDOWN, _FIRST_SLOWDOWN = 30.0, 3000.0
"""A search may take this much longer than the last, and the first may have to wait while its node compiles."""


@dataclass(eq=False)
class _Pass:
    """One agent's exact pricing at one price list. Surpluses leave out what the agent pays for what is reserved.

    It has the open `nodes` with their `bounds`. All others were `closed` at the `threshold` or below, so it can be
    carried on at that threshold or a higher one, and must begin again for a lower one.
    """

    agent: int
    price: Floats
    nodes: Statuses
    bounds: Floats
    threshold: float
    closed: float = -math.inf
    replies: int = 0

    @property
    def is_open(self) -> bool:
        return bool((self.bounds > self.threshold).any())

    @property
    def bound(self) -> float:
        return max(self.closed, float(self.bounds.max(initial=-np.inf)))


@dataclass
class _Known:
    """An agent's columns so far, as sets of items."""

    held: GrowingArray = field(default_factory=GrowingArray)
    value: GrowingArray = field(default_factory=GrowingArray)
    values: dict[bytes, float] = field(default_factory=dict)
    count: int = 0

    def add(self, held: Bools, value: Floats) -> list[int]:
        """Gives the rows that are new."""
        new = []
        for row, (key, worth) in enumerate(zip(map(np.ndarray.tobytes, held), value.tolist(), strict=True)):
            if worth > self.values.get(key, -math.inf):
                self.values[key] = worth
                new.append(row)
        if new:
            self.value.add(value[new])
            self.count = self.held.add(held[new]) + len(new)
        return new

    def best(self, prices: Floats, usable: Bools, count: int) -> Bools:
        """For each row of item prices, the `count` bundles with the most surplus.

        A bundle that branching forbids is a good start too, once it has lost what is forbidden.
        """
        held = self.held.rows[: self.count]
        surplus = self.value.rows[: self.count] - np.einsum("bi,pi->pb", held, prices)
        order = (-surplus).argsort(axis=1, kind="stable")[:, :count]
        if not usable.all():
            order[:, -1] = np.where((held & ~usable).any(axis=1), -np.inf, surplus).argmax(axis=1)
        return np.asarray(held[order])


class PriceAwareSearch:
    """It serves those of an oracle's members that are `able`. Agents go by their places in the oracle."""

    def __init__(self, oracle: HeldOracle, columns: Columns) -> None:
        assert isinstance(oracle.bids, TabularBids)
        self._oracle, self._agents, self._known = oracle, dict[int, CompiledAgent](), dict[int, _Known]()
        for place, member in enumerate(oracle.members.tolist()):
            oracle.monitor.tick()
            if (agent := CompiledAgent.of(oracle.bids, place)) is not None:
                own = columns[columns.agent == member]
                self._agents[place], self._known[place] = agent, _Known()
                self._known[place].add(agent.items.of(own.bundle), own.value)
        self.able = np.isin(np.arange(len(oracle.members)), list(self._agents))
        self.work, self._random = 0.0, np.random.default_rng(0)
        self._passes: dict[tuple[int, bytes, bytes, bool], _Pass] = {}
        self._replies_allowed, self._slowdown = _FIRST_REPLIES, _FIRST_SLOWDOWN

    def price(self, prices: PriceLists, threshold: Floats, effort: Effort) -> tuple[Columns, Floats]:
        """As `PricingOracle.price`. The bound is infinite where there was no exact search."""
        upper_bound = np.full(threshold.shape, np.inf)
        if effort.thoroughness is Thoroughness.EXACT:
            return self._search(prices, threshold, effort, upper_bound), upper_bound
        return self._climb(prices, threshold, effort), upper_bound

    def _terms(self, prices: PriceLists, threshold: Floats) -> Iterator[tuple[int, list[int], Floats, Bools, Floats]]:
        """Each agent that is asked: its problems, their item prices, its usable items, and what it pays anyway."""
        supply, limits = self._oracle.linking.supply, prices.limits
        for place in np.flatnonzero((threshold < np.inf).any(axis=1)).tolist():
            problems, items = np.flatnonzero(threshold[place] < np.inf), self._agents[place].items
            most, reserved = (supply, 0 * supply) if limits is None else (limits.most[place], limits.reserved[place])
            own, usable = prices.prices[problems], items.within(np.minimum(most, supply))
            yield place, problems.tolist(), items.prices(own, reserved), usable, (own * reserved).sum(axis=1)

    def _climb(self, prices: PriceLists, threshold: Floats, effort: Effort) -> Columns:
        is_thorough, collecting = effort.thoroughness is Thoroughness.THOROUGH, effort.enumerating is not None
        starts, patience = _THOROUGH if is_thorough else _QUICK
        questions: list[LocalSearchQuestion | TreeQuestion] = []
        for place, problems, item_prices, usable, paid in self._terms(prices, threshold):
            best = self._known[place].best(item_prices, usable, starts)
            if is_thorough and not collecting:
                best = np.concatenate([best, self._kicked(place, best[:, 0])], axis=1)
            count = best.shape[1]
            own_prices, thresholds = item_prices.repeat(count, 0), (threshold[place, problems] + paid).repeat(count)
            rows = best.reshape(len(thresholds), len(usable))
            questions.append(LocalSearchQuestion(place, rows, usable, own_prices, thresholds, patience, collecting))
        return Columns.join([self._none(), *map(self._new_columns, questions, self._ask(questions))])

    def _kicked(self, place: int, best: Bools) -> Bools:
        """For each of these bundles, some starts that are too far from it for a climb to lead straight back."""
        chance = np.linspace(*_KICK_CHANCES, _KICKS)[:, None]
        return np.asarray(best[:, None] ^ (self._random.random((len(best), _KICKS, best.shape[1])) < chance))

    def _search(self, prices: PriceLists, threshold: Floats, effort: Effort, upper_bound: Floats) -> Columns:
        """Carry on each pass, or begin it, and fill in the `upper_bound`."""
        enumerating, asked = effort.enumerating is not None, []
        fresh: dict[tuple[int, bytes, bytes, bool], _Pass] = {}
        for place, problems, item_prices, usable, paid in self._terms(prices, threshold):
            for problem, price, constant in zip(problems, item_prices, paid.tolist(), strict=True):
                wanted = float(threshold[place, problem]) + constant
                # An enumeration is complete only if its bounds, with their rounding, end below the threshold.
                wanted -= enumerating * PRICING_ERROR * (abs(wanted) + float(price.sum()))
                root = self._root(place, price, usable, enumerating)
                # Problems that give the agent the same prices share one pass, at the lowest of their thresholds.
                key = place, price.tobytes(), root.tobytes(), enumerating
                fresh.setdefault(key, _Pass(place, price, root[None], np.array([np.inf]), wanted))
                fresh[key].threshold = min(fresh[key].threshold, wanted)
                asked.append((place, problem, key, constant))
        for key, new in fresh.items():
            if (earlier := self._passes.get(key)) is not None and earlier.threshold <= new.threshold:
                fresh[key], earlier.threshold = earlier, new.threshold
        self._passes = fresh

        found, replies_left = [self._none()], 1 if enumerating else self._replies_allowed
        passes = list(fresh.values())
        while (passes := [each for each in passes if each.is_open]) and replies_left:
            found += self._advance(passes, effort)
            replies_left -= 1
        if passes and not enumerating and any(map(len, found)):
            self._replies_allowed *= 2
        rounded_down = 1 - (prices.prices.shape[1] + 2) * UNIT_ROUNDOFF
        for place, problem, key, constant in asked:
            upper_bound[place, problem] = fresh[key].bound - constant * rounded_down
        return Columns.join(found)

    def _root(self, place: int, price: Floats, usable: Bools, enumerating: bool) -> Statuses:
        """An item that costs nothing is held from the start, unless others could want it and an allocation is
        sought."""
        agent = self._agents[place]
        is_free = (price == 0) & ~agent.model.size.any(axis=1)
        if enumerating:
            is_free &= ~self._oracle.contested[agent.items.resource]
        return np.where(usable, np.where(is_free, HELD, UNDECIDED), BANNED).astype(np.int8)

    def _advance(self, passes: list[_Pass], effort: Effort) -> list[Columns]:
        """One reply for each pass."""
        enumerating, rows = effort.enumerating is not None, []
        questions: list[LocalSearchQuestion | TreeQuestion] = []
        for each in passes:
            level = each.threshold
            if each.replies >= _DEPTH_FIRST_REPLIES and len(each.bounds) < _MOST_OPEN and not enumerating:
                level += _LEVEL_SHARE * (each.bound - each.threshold)
            above = np.flatnonzero(each.bounds > min(level, np.nextafter(each.bounds.max(), -np.inf)))
            rows.append(above[(-each.bounds[above]).argsort(kind="stable")[:_MOST_ROOTS]])
            margin = max(effort.margin, PRICING_ERROR * abs(each.threshold))
            roots = each.nodes[rows[-1]]
            questions.append(TreeQuestion(each.agent, roots, each.price, each.threshold, level, margin, enumerating))
        answers = self._ask(questions)
        for each, asked, answer in zip(passes, rows, answers, strict=True):
            searched = asked[: answer.searched]
            each.nodes = np.concatenate([np.delete(each.nodes, searched, 0), answer.open_nodes])
            each.bounds = np.append(np.delete(each.bounds, searched), answer.open_bounds)
            each.closed, each.replies = max(each.closed, answer.closed), each.replies + 1
            if len(answer.value) and not enumerating:
                best = float((answer.value - answer.held @ each.price).max())
                each.threshold = max(each.threshold, best + effort.margin)
        return list(map(self._new_columns, questions, answers))

    def _ask(self, questions: list[LocalSearchQuestion | TreeQuestion]) -> list[CheckedAnswer]:
        if not questions:
            return []
        oracle = self._oracle
        agents = oracle.members[[each.agent for each in questions]]
        sizes = np.array(
            [_TREE_SIZE if isinstance(each, TreeQuestion) else _CLIMB_SIZE * len(each.starts) for each in questions]
        )
        batches, tasks = oracle.dispatcher.batches(agents, sizes, answer_questions), []
        for batch in batches:
            request = SearchRequest([questions[at] for at in batch.tolist()])
            task = AgentTask(
                solve=answer_questions,
                group=oracle,
                agents=agents[batch],
                request=partial(_as_it_is, request),
                check=partial(self._check, request),
                size=float(sizes[batch].sum()),
                slowdown=self._slowdown,
                checked_apart=isinstance(questions[0], TreeQuestion),
            )
            tasks.append(task)
        replies = [answer for reply in oracle.dispatcher.run(tasks) for answer in reply]
        answers = [replies[at] for at in np.concatenate(batches).argsort().tolist()]
        for agent, answer in zip(agents.tolist(), answers, strict=True):
            oracle.monitor.credit_one(agent, answer.programs)
        self._slowdown = _SLOWDOWN
        self.work += sum(
            answer.work / _OPERATIONS_PER_NODE + _COLUMN_WORK * (1 + len(answer.value)) for answer in answers
        )
        return answers

    def _check(self, request: SearchRequest, reply: SearchReply, strict: bool) -> list[CheckedAnswer]:
        require(type(reply) is SearchReply and len(reply.answers) == len(request.questions), Condition.SHAPE)
        pairs = zip(request.questions, reply.answers, strict=True)
        return [self._agents[question.agent].check(question, answer, strict) for question, answer in pairs]

    def _new_columns(self, question: LocalSearchQuestion | TreeQuestion, answer: CheckedAnswer) -> Columns:
        if not len(answer.value):
            return self._none()
        # Rounded up, a bundle's value is nearly always the same number however it was found, and so makes one column.
        fraction, exponent = np.frexp(answer.value)
        value = np.ldexp(np.ceil(np.ldexp(fraction, VALUE_DIGITS)), exponent - VALUE_DIGITS)
        oracle, new = self._oracle, self._known[question.agent].add(answer.held, value)
        bundles = self._agents[question.agent].items.bundles(answer.held[new], oracle.bids.resources)
        plans = oracle.policies.add(answer.policies[new].ravel()) + answer.policies.shape[1] * np.arange(len(new))
        return Columns(np.full(len(new), oracle.members[question.agent]), bundles, value[new], plans)

    def _none(self) -> Columns:
        return Columns.none(self._oracle.bids.resources)


def _as_it_is(request: SearchRequest, generation: object) -> SearchRequest:
    return request
