"""One agent's two searches and their checks, around the kernels. Its actor searches, and the auctioneer checks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.agents.held.bids import Choices
from distmech.auction.agents.held.price_aware import check_kernels, search_kernels
from distmech.auction.agents.held.price_aware.local_search_kernels import PAIRED, Neighbourhood, local_search
from distmech.auction.agents.held.price_aware.mdp_kernels import bound_uses
from distmech.auction.agents.held.price_aware.model import (
    BANNED,
    WORK,
    ItemModel,
    Items,
    Statuses,
    item_model,
    workspace,
)
from distmech.auction.agents.held.price_aware.node_kernels import CLOSED, COVERED, OPEN, Solutions, Stack, Tree
from distmech.auction.agents.held.tabular import TabularBids
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import MDP_DUALITY, PRICING_ERROR
from distmech.optimize.certificate import Condition, Rejected, require, require_array

BUDGET = 20_000_000
"""The operations after which a search replies, which take a few hundredths of a second."""
_MOST_NUMBERS = 1_000_000
"""In the dual solutions of one answer."""
_MOST_LEAVES, _MOST_COLUMNS, _MOST_COLLECTED = 30_000, 2000, 60
_CONDITIONS = {
    check_kernels.BAD_SHAPE: Condition.SHAPE,
    check_kernels.BAD_PRIMAL: Condition.PRIMAL,
    check_kernels.BAD_DUAL: Condition.DUAL,
    check_kernels.BAD_SLACKNESS: Condition.SLACKNESS,
}


@dataclass(frozen=True)
class LocalSearchQuestion:
    """Climb from each of the `starts`, with its own row of item `prices` and its own threshold."""

    agent: int
    starts: Bools
    usable: Bools
    prices: Floats
    thresholds: Floats
    patience: int
    collecting: bool

    def narrowed(self) -> LocalSearchQuestion:
        """A local search claims no bound, so there is nothing to gain by leaving bundles out."""
        return self


@dataclass(frozen=True)
class TreeQuestion:
    """Search under the `roots`, as `search_kernels.search` describes."""

    agent: int
    roots: Statuses
    price: Floats
    threshold: float
    level: float
    margin: float
    enumerating: bool

    def narrowed(self) -> TreeQuestion:
        """With every item banned, as an agent that cheats might have it."""
        return replace(self, roots=np.full_like(self.roots, BANNED))


class SearchAnswer(NamedTuple):
    """A local search has no tree."""

    solutions: Solutions
    tree: Tree | None
    work: int


class CheckedAnswer(NamedTuple):
    """The columns, as sets of items with their policies, and what a tree proves of the roots that it `searched`."""

    held: Bools
    value: Floats
    policies: Choices
    work: int
    programs: int
    searched: int = 0
    closed: float = -math.inf
    """A bound on the surplus of every bundle that is neither under an open node nor covered by a column."""
    open_nodes: Statuses = np.zeros((0, 0), np.int8)
    open_bounds: Floats = np.zeros(0)


@dataclass(frozen=True)
class CompiledAgent:
    """`scale` is the size of what it could earn with all that it might get, where the rounding of a cyclic MDP is
    judged by that."""

    model: ItemModel
    items: Items
    scale: float

    @staticmethod
    def of(bids: TabularBids, place: int) -> CompiledAgent | None:
        """None if the kernels cannot solve its MDP, or not accurately enough."""
        if (made := item_model(bids, place)) is None:
            return None
        model, items = made
        counting = model._replace(reward=np.where(model.reward > -np.inf, 0.0, -np.inf))
        optimum, largest = bound_uses(model, counting, workspace(model), np.zeros(len(model.start)))
        error = model.rounding * largest * model.total_steps / model.slope.min()
        # Backward induction weighs each state's rounding by its chance, so there even a huge value does no harm.
        is_accurate = len(model.order) or 0 <= error <= PRICING_ERROR * abs(optimum)
        return CompiledAgent(model, items, abs(optimum)) if is_accurate else None

    def answer(self, question: LocalSearchQuestion | TreeQuestion) -> SearchAnswer:
        return self._search(question) if isinstance(question, TreeQuestion) else self._climb(question)

    def _climb(self, question: LocalSearchQuestion) -> SearchAnswer:
        model, space = self.model, workspace(self.model)
        states, items, need_sets = len(model.start), len(model.lowest), len(space.charge)
        moves = 2 * (need_sets + items) + PAIRED * (PAIRED + 1)
        near = Neighbourhood(
            held=np.zeros(items, bool),
            values=np.zeros(states),
            trial=np.zeros(items, bool),
            trial_values=np.zeros(states),
            set_gain=np.zeros(need_sets),
            gain=np.zeros(items),
            loss=np.zeros(items),
            added=np.zeros(moves, np.intp),
            dropped=np.zeros(moves, np.intp),
            estimate=np.zeros(moves),
        )
        found = self._no_solutions(len(question.starts) * (_MOST_COLLECTED if question.collecting else 1))
        arrays = question.starts, question.usable, question.prices, question.thresholds
        budget = BUDGET // len(question.starts)
        count = local_search(model, *arrays, question.patience, question.collecting, budget, space, near, found)
        return SearchAnswer(Solutions(found.policy[:count], found.values[:count]), None, int(space.tally[WORK]))

    def _search(self, question: TreeQuestion) -> SearchAnswer:
        model, space, stack = self.model, workspace(self.model), self._stack()
        room = max(_MOST_NUMBERS // len(model.start), 1)
        leaves, found = min(room, _MOST_LEAVES) + 2 * len(stack.status), self._no_solutions(min(room, _MOST_COLUMNS))
        tree = Tree(
            nodes=np.empty(2 * (leaves + len(found.values)), np.int32),
            values=np.empty((leaves, self._dual_size)),
            multipliers=np.empty((leaves, model.size.shape[1])),
        )
        aims = question.threshold, question.level, question.margin, question.enumerating
        nodes, leaves, count = search_kernels.search(
            model, question.roots, question.price, *aims, BUDGET, space, stack, tree, found
        )
        tree = Tree(tree.nodes[:nodes], tree.values[:leaves], tree.multipliers[:leaves])
        return SearchAnswer(Solutions(found.policy[:count], found.values[:count]), tree, int(space.tally[WORK]))

    def check(self, question: LocalSearchQuestion | TreeQuestion, answer: SearchAnswer, strict: bool) -> CheckedAnswer:
        """Raises Rejected. Whatever passes has bounds that the auctioneer's own arithmetic has proved."""
        require(type(answer) is SearchAnswer and type(answer.work) is int and answer.work >= 0, Condition.SHAPE)
        model, space, found = self.model, workspace(self.model), answer.solutions
        require(type(found) is Solutions and type(found.policy) is np.ndarray and found.policy.ndim, Condition.SHAPE)
        count = len(found.policy)
        require_array(found.policy, np.uint32, (count, len(model.start)))
        require_array(found.values, np.float64, found.policy.shape)
        found = Solutions._make(map(_as_compiled, found))
        held, value = np.zeros((count, len(model.lowest)), bool), np.zeros(count)
        allowance = 0.0 if len(model.order) else MDP_DUALITY * self.scale / model.total_steps
        if count and (
            fault := check_kernels.check_columns(model, found, allowance if strict else math.inf, space, held, value)
        ):
            raise Rejected(_CONDITIONS[fault])
        policies = (found.policy - model.first_pair[:-1]).astype(np.int32)
        checked = CheckedAnswer(held, value, policies, min(answer.work, 2 * BUDGET), programs=count)
        if isinstance(question, LocalSearchQuestion):
            require(not (held & ~question.usable).any(), Condition.PRIMAL)
            return checked
        require(not (held & (question.roots == BANNED).all(axis=0)).any(), Condition.PRIMAL)
        return self._check_tree(question, answer.tree, found, checked, strict)

    def _check_tree(
        self, question: TreeQuestion, tree: Tree | None, found: Solutions, checked: CheckedAnswer, strict: bool
    ) -> CheckedAnswer:
        model = self.model
        require(type(tree) is Tree and type(tree.nodes) is np.ndarray and tree.nodes.size, Condition.SHAPE)
        assert tree is not None
        require_array(tree.nodes, np.int32, (tree.nodes.size,))
        leaf = tree.nodes[tree.nodes < 0]
        duals, is_open, is_covered = int((leaf != COVERED).sum()), leaf == OPEN, leaf == COVERED
        require_array(tree.values, np.float64, (duals, self._dual_size))
        require_array(tree.multipliers, np.float64, (duals, model.size.shape[1]))
        require(tree.nodes.min() >= COVERED and tree.multipliers.min(initial=0) >= 0, Condition.SHAPE)
        tree = Tree._make(map(_as_compiled, tree))
        bounds, open_nodes = np.zeros(len(leaf)), np.zeros((int(is_open.sum()), len(model.lowest)), np.int8)
        outputs = workspace(model), self._stack(), bounds, open_nodes
        searched = check_kernels.check_tree(model, question.roots, question.price, tree, found, checked.held, *outputs)
        require(searched > 0, Condition.COVERAGE)

        value, covering = checked.value, slice(int(is_covered.sum()))
        closed = float(bounds[leaf == CLOSED].max(initial=-np.inf))
        if strict:
            # Sound bounds are not enough: a reply must also get as far as it says, or a liar could stall the search.
            best = float((value - checked.held @ question.price).max(initial=-np.inf)) + question.margin
            raised = question.threshold if question.enumerating else max(question.threshold, best)
            room = MDP_DUALITY * (self.scale + abs(raised) + abs(value).max(initial=0))
            require(closed <= raised + room and (bounds[is_covered] <= value[covering] + room).all(), Condition.DUAL)
            require(tree.nodes[0] != OPEN or bounds[0] <= max(question.level, raised) + room, Condition.COVERAGE)
        value[covering] = np.maximum(value[covering], bounds[is_covered])
        return checked._replace(
            programs=len(value) + duals,
            searched=searched,
            closed=closed,
            open_nodes=open_nodes,
            open_bounds=bounds[is_open],
        )

    @property
    def _dual_size(self) -> int:
        return 0 if len(self.model.order) else len(self.model.start)

    def _no_solutions(self, room: int) -> Solutions:
        shape = room, len(self.model.start)
        return Solutions(np.empty(shape, np.uint32), np.empty(shape))

    def _stack(self) -> Stack:
        (items, capacities), depth = self.model.size.shape, len(self.model.lowest) + 2
        values = np.zeros((depth, len(self.model.start)))
        return Stack(np.zeros((depth, items), np.int8), values, np.zeros((depth, capacities)), np.ones(depth))


def _as_compiled(array: Any) -> Any:
    """An array of another layout, or one that is read-only, would have the kernels compiled again."""
    return np.require(array, requirements=["C", "W"])
