"""An upper bound on a problem's optimum, from its proof.

At any prices, no allocation earns more than the worth of the supply plus each agent's best surplus. A proof is a
tree that splits the allocations, with prices at its nodes. A leaf is bounded by the least bound on its path.

Every value is rounded up and every cost down, so that huge prices cannot cancel a value away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distmech.auction.verify.arithmetic import rounding, sum_up
from distmech.auction.verify.bidder import PlainAgent, leaves
from distmech.auction.verify.linear import SeparableBound
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import VERIFIED_HELD_ROOM

State = TypeVar("State")
_UNUSABLE = -1e200
"""The profit of an item that a node forbids. It is finite, so that leaving the item out multiplies it to zero."""


def walk(
    steps: list[dict[str, Any]], start: State, visit: Callable[[dict[str, Any], State], tuple[float, list[State]]]
) -> float:
    """Go through a tree listed depth first. `visit` gives a node's own bound, and its children's states."""
    stack, worst = [(start, np.inf)], -np.inf
    for step in steps:
        require(stack, "a proof has more branches than its splits make")
        state, inherited = stack.pop()
        own, children = visit(step, state)
        require(not np.isnan(own), "a bound is not a number")
        stack += [(child, min(own, inherited)) for child in reversed(children)]
        worst = worst if children else max(worst, min(own, inherited))
    require(not stack, "a branch of a proof is missing")
    return worst


@dataclass(frozen=True)
class _Leaves:
    """Leaves of the agents' cells, one row each."""

    agent: Ints
    bundle: Floats
    value: Floats

    def best(self, surplus: Floats, agents: int) -> Floats:
        best = np.full(agents, -np.inf)
        np.maximum.at(best, self.agent, surplus)
        return best


class Valuations:
    def __init__(self, bidders: dict[str, PlainAgent], proofs: dict[str, Any]) -> None:
        self._number = {name: at for at, name in enumerate(bidders)}
        self._any = next(iter(bidders.values()))
        self.linear = {
            at: SeparableBound(bidders[n], proofs[n]) for n, at in self._number.items() if "cells" not in proofs[n]
        }
        found = {at: leaves(bidders[n], proofs[n]["cells"]) for n, at in self._number.items() if at not in self.linear}
        items = max((len(linear.gain) for linear in self.linear.values()), default=0)
        self._rounding: float = rounding(len(self._any.supply) + items)
        self._leaves = self._joined([(at, bundles, self._up(values)) for at, (bundles, values) in found.items()])

    def own_upper_bound(self, name: str, empty_handed: bool = False) -> float:
        """A bound on what the agent earns with any bundle, or with none."""
        agent, options = self._number[name], self._leaves
        if linear := self.linear.get(agent):
            return linear.base if empty_handed else sum_up([linear.base, *linear.gain])
        own = np.flatnonzero(options.agent == agent)
        if empty_handed:
            own = own[~options.bundle[own].any(axis=1)]
        return float(options.value[own].max(initial=-np.inf))

    def _up(self, values: Any) -> Any:
        return values * (1 + self._rounding * np.sign(values))

    def bound(self, proof: list[dict[str, Any]], supply: Floats, absent: str | None) -> float:
        present = np.array([name != absent for name in self._number])

        def visit(step: dict[str, Any], made: tuple[Any, ...]) -> tuple[float, list[tuple[Any, ...]]]:
            # By agent and resource: it holds at least what is `reserved`, and less than `below`.
            reserved = np.zeros((len(present), len(supply)))
            below = np.full(reserved.shape, np.inf)
            for agent, amounts, yes in made:
                reserved[agent] = np.maximum(reserved[agent], amounts * yes)
                below[agent] = np.minimum(below[agent], np.where((amounts > 0) & (not yes), amounts, np.inf))
            spare = supply * VERIFIED_HELD_ROOM - reserved.sum(axis=0)
            own = -np.inf if spare.min(initial=0) < 0 else np.inf
            if "prices" in step and own > 0:
                most = np.minimum(np.nextafter(below, 0), reserved + spare)
                own = self._priced(step, supply, present, most, reserved)
            if "reserve" not in step:
                return own, []
            agent, resource, amount = step["reserve"]
            split = self._number[agent], self._any.row({resource: amount})
            require(split[1].any(), "a proof reserves nothing")
            return own, [(*made, (*split, False)), (*made, (*split, True))]

        return walk(proof, (), visit)

    def _priced(self, step: dict[str, Any], supply: Floats, present: Bools, most: Floats, reserved: Floats) -> float:
        """A node's bound. An agent pays for what is reserved for it, and may hold no more than `most`."""
        prices, options = self._any.row(step["prices"]), self._leaves
        costs = prices * (1 - self._rounding)
        surplus = options.value - np.maximum(options.bundle, reserved[options.agent]) @ costs
        surplus[~(options.bundle <= most[options.agent]).all(axis=1)] = -np.inf
        best, profits, bases = options.best(surplus, len(present)), {}, {}
        for agent, linear in self.linear.items():
            profit = self._up(linear.gain) - np.maximum(linear.needs - reserved[agent], 0) @ costs
            profits[agent] = profit = np.where((linear.needs <= most[agent]).all(axis=1), profit, _UNUSABLE)
            bases[agent] = self._up(linear.base) - reserved[agent] @ costs
            best[agent] = bases[agent] + linear.best(profit)
        top = sum_up([self._up(prices @ supply), *best[present].tolist()])
        if "shortlist" not in step:
            return top
        # An allocation with a bundle that gives up more than the margin earns less than top - margin.
        margin = float(finite(step["margin"]))
        floor = best - self._up(margin)
        near = (surplus >= floor[options.agent]) & present[options.agent]
        listed: list[tuple[Any, Floats, Floats]] = [(options.agent[near], options.bundle[near], options.value[near])]
        for agent, linear in self.linear.items():
            if present[agent]:
                sets = linear.sets_above(profits[agent], floor[agent] - bases[agent])
                listed.append((agent, sets @ linear.needs, self._up(linear.base) + self._up(sets @ linear.gain)))
        within = self._shortlisted(step["shortlist"], self._joined(listed), supply, present)
        return min(top, max(sum_up([top, -margin]), within))

    def _shortlisted(self, steps: list[dict[str, Any]], options: _Leaves, supply: Floats, present: Bools) -> float:
        """A state is the options left, and each split above: None, or the options counted and the count's range."""

        def lagrangian(prices: Floats, weight: float, tolls: list[Any], left: Bools, path: tuple[Any, ...]) -> float:
            costs = options.bundle @ prices * (1 - self._rounding)
            surplus, total = (options.value if weight else 0) - costs, [self._up(prices @ supply)]
            for depth, toll in tolls:
                counted = path[depth][0]
                ranges = [split[1:] for split in path if split and (split[0] is counted or (split[0] == counted).all())]
                surplus = self._up(surplus - float(finite(toll)) * counted)
                least, most = max(low for low, _ in ranges), min(high for _, high in ranges)
                total.append(self._up(max(toll * least, toll * most)))
            return sum_up([*total, *options.best(np.where(left, surplus, -np.inf), len(present))[present].tolist()])

        def visit(step: dict[str, Any], state: tuple[Bools, tuple[Any, ...]]) -> tuple[float, list[Any]]:
            left, path = state
            own = np.inf
            if "prices" in step:
                own = lagrangian(self._any.row(step["prices"]), 1, step.get("tolls", []), left, path)
            if "ray" in step and lagrangian(self._any.row(step["ray"]), 0, step.get("tolls", []), left, path) < 0:
                own = -np.inf
            if "holds" in step:
                agent, resource, amount = step["holds"]
                its = options.agent == self._number[agent]
                holds = (options.bundle >= self._any.row({resource: amount})).all(axis=1)
                return own, [(left & ~(its & holds), (*path, None)), (left & ~(its & ~holds), (*path, None))]
            if "count" in step:
                takers, bundle, most = step["count"]
                require(type(most) is int, "a count is not a whole number")
                among = np.isin(options.agent, [self._number[name] for name in takers])
                counted = among & (options.bundle == self._any.row(bundle)).all(axis=1)
                return own, [(left, (*path, (counted, 0, most))), (left, (*path, (counted, most + 1, len(takers))))]
            if left.sum() <= present.sum() and np.bincount(options.agent[left]).max(initial=0) <= 1:
                fits = (
                    left.sum() == present.sum()
                    and (options.bundle[left].sum(axis=0) <= supply * VERIFIED_HELD_ROOM).all()
                )
                own = min(own, sum_up(options.value[left].tolist()) if fits else -np.inf)
            return own, []

        return walk(steps, (np.ones(len(options.agent), bool), ()), visit)

    def _joined(self, parts: list[tuple[Any, Floats, Floats]]) -> _Leaves:
        parts = [(0, np.zeros((0, len(self._any.supply))), np.zeros(0)), *parts]
        agents = [np.broadcast_to(agent, value.shape) for agent, _, value in parts]
        return _Leaves(
            np.concatenate(agents), np.concatenate([p[1] for p in parts]), np.concatenate([p[2] for p in parts])
        )
