"""An agent's block of the MILP, made from the scenario alone, and what multipliers on its rows prove.

The columns are the flows, then the *tail*: the amount taken of each divisible consumable, and a binary for each
question that a proof may split on. Rows and questions are named as docs/certificates.md says.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.model.amounts import pairs_named
from distmech.model.arrays import Bools, Floats, Sparse
from distmech.model.rules import Literal
from distmech.verification.bidder import ROOM, finite, require
from distmech.verification.plans import Flows

Name = tuple[Any, ...]
Count = tuple[Sequence[Literal], int]
"""Literals, and how many of them may fail."""
_ARITHMETIC = 2e-15
_MOST_CHARGE = 1e-6


@dataclass(frozen=True)
class Box:
    """The flows' columns that may be used, the tail's range, and the answers about a deterministic policy's pairs."""

    allowed: Bools
    lower: Floats
    upper: Floats
    choices: frozenset[tuple[int, bool]] = frozenset()


class Block:
    def __init__(self, name: str, flows: Flows, own: Sequence[Count], shared: Sequence[Count]) -> None:
        self.flows, self._own, resources, mdp = flows, own, flows.resources, flows.agent.mdp
        self._users: dict[Name, Bools] = {}
        self._spenders: dict[Name, Bools] = {}
        """For a resource's least lot, the columns that cannot do without it."""
        self._steps: dict[Name, tuple[float, Name | None]] = {}
        """For an amount or a binary of a resource: how much it adds, and the binary below it."""
        needs = {at: flows.agent.needs.get(action, {}) for at, action in enumerate(mdp.actions)}
        needs = {at: amounts for at, amounts in needs.items() if self._affordable(amounts)}
        allowed = np.isin(flows.action, list(needs))
        if not flows.is_average:
            allowed &= np.tile(np.isfinite(mdp.flow.folded().reward), len(flows.steps))
        for resource, sold in resources.items():
            if sold.consumable and resource in flows.uses and not sold.lots:
                self._steps["takes", resource] = 1.0, None
            amounts = sold.lots if resource in flows.uses else {each.get(resource, 0) for each in needs.values()}
            amounts = sorted(amount for amount in amounts if 0 < amount <= sold.supply * ROOM)
            if sold.lots and resource in flows.uses and flows.uses[resource].min() >= 0:
                self._spenders["gets", resource, min(amounts, default=0)] = flows.uses[resource] > 0
                allowed &= bool(amounts) | (flows.uses[resource] == 0)
            for below, amount in zip([0.0, *amounts], amounts, strict=False):
                self._steps["gets", resource, amount] = amount - below, ("gets", resource, below) if below else None
                if not sold.consumable:
                    users = [at for at, each in needs.items() if each.get(resource, 0) >= amount]
                    self._users["gets", resource, amount] = np.isin(flows.action, users)
        literals = [each for some, _ in (*own, *shared) for each in some if each.agent == name]
        for literal in (literal for literal in literals if not literal.times):
            self._users[_failure(literal)] = flows.action == mdp.actions.index(literal.action)
        self._tail = {each: at for at, each in enumerate(dict.fromkeys([*self._steps, *map(_failure, literals)]))}

        self.draws, place = np.zeros((len(self._tail), len(resources) + len(shared))), list(resources)
        for each, (step, _) in self._steps.items():
            self.draws[self._tail[each], place.index(each[1])] = step
        for link, (some, _) in enumerate(shared, len(resources)):
            self.draws[[self._tail[_failure(each)] for each in some if each.agent == name], link] = 1
        most = [resources[each[1]].supply * ROOM if each[0] == "takes" else 1 for each in self._tail]
        self.whole = Box(allowed, np.zeros(len(most)), np.array(most, float))

    def narrowed(self, box: Box, question: Sequence[Any], yes: bool) -> Box:
        """The plans in the box that give this answer."""
        flows, asked = self.flows, tuple(question)
        if asked[0] == "does":
            require(flows.deterministic, f"agent {flows.name} may randomise, so it need not choose")
            state, pair = flows.agent.mdp.flow.pair_state, int(pairs_named(flows.agent.mdp, [asked[1:]])[0])
            this = np.arange(flows.pairs) == pair
            barred = np.tile((state == state[pair]) & ~this if yes else this, len(flows.steps))
            return replace(box, allowed=box.allowed & ~barred, choices=box.choices | {(pair, yes)})
        require(asked[0] != "takes", "an amount is not a yes or a no")
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[self._tail[asked]] = max(lower[self._tail[asked]], yes)
        upper[self._tail[asked]] *= yes
        for each in self._steps if asked[0] == "gets" else ():
            if each[:2] == asked[:2] and (each[2] < asked[2]) == yes:
                (lower if yes else upper)[self._tail[each]] = yes
        barred = self._users.get(asked, self._spenders.get(asked, np.zeros(1, bool)))
        allowed = box.allowed if yes else box.allowed & ~barred
        return Box(allowed, lower, upper, box.choices)

    def rows(self, names: Sequence[Sequence[Any]], limits: Mapping[str, Any]) -> Rows:
        """`limits` has, by a row's place among the names, multipliers that bound how often its actions are taken."""
        flows, order = self.flows, np.argsort(self.flows.discounts, kind="stable")
        ladder = np.eye(len(flows.steps))[order[:-1]] - np.eye(len(flows.steps))[order[1:]]
        own = sp.vstack([flows.balance, sp.kron(ladder, sp.eye_array(flows.pairs))], "csr")
        own.resize((own.shape[0], len(flows.reward) + len(self._tail)))
        base = Rows(flows, own, np.pad(flows.start, (0, own.shape[0] - len(flows.start))))
        added, most = np.zeros((len(names), own.shape[1])), np.zeros(len(names))
        for at, (dense, name) in enumerate(zip(added, names, strict=True)):
            plan, tail, most[at] = self._row(tuple(name))
            if tuple(name) in self._users:
                tail = {tuple(name): -base.plane(self.whole, limits[str(at)], plan)[0]}
            dense[: len(flows.reward)] = plan
            dense[[len(flows.reward) + self._tail[each] for each in tail]] = list(tail.values())
        return Rows(flows, sp.vstack([own, sp.csr_array(added)], "csr"), np.append(base.most, most))

    def _row(self, name: Name) -> tuple[Floats, dict[Name, float], float]:
        """The row's entries for the flows and for the tail, and the most that it may come to."""
        flows, nothing = self.flows, 0 * self.flows.reward
        counted = np.arange(len(nothing)) < flows.pairs
        match name:
            case ("use", resource):
                return flows.uses[resource], {n: -step for n, (step, _) in self._steps.items() if n[1] == resource}, 0
            case ("supply", resource):
                return nothing, {("takes", resource): 1}, flows.resources[resource].supply
            case ("above", resource, amount):
                below = self._steps["gets", resource, amount][1]
                require(below is not None, "the least amount is above no other")
                return nothing, {("gets", resource, amount): 1, below or (): -1}, 0
            case ("lacks", action, times):
                return (
                    nothing - counted * (flows.action == flows.agent.mdp.actions.index(action)),
                    {name: -times},
                    -times,
                )
            case ("rule", number):
                return nothing, dict.fromkeys(map(_failure, self._own[number][0]), 1), self._own[number][1]
            case ("capacity", capacity):
                held = {
                    n: flows.cost(n[1], capacity) * step for n, (step, _) in self._steps.items() if n in self._users
                }
                return flows.load(capacity), held, flows.agent.capacity[capacity]
        return nothing + (self._users[name] & counted), {}, 0

    def _affordable(self, needs: Mapping[str, float]) -> bool:
        flows = self.flows
        if any(amount > flows.resources[name].supply * ROOM for name, amount in needs.items()):
            return False
        return any(use.min() < 0 for use in flows.uses.values()) or all(
            sum(flows.cost(name, capacity) * amount for name, amount in needs.items()) <= limit * (1 + 1e-9)
            for capacity, limit in flows.agent.capacity.items()
        )


class Rows:
    """The flows' equations, then rows that come to `most` at most."""

    def __init__(self, flows: Flows, matrix: Sparse, most: Floats) -> None:
        self._flows, self._transposed, self.most = flows, matrix.T.tocsr(), most
        self._sizes = abs(self._transposed)

    def plane(self, box: Box, multipliers: Any, objective: Floats) -> tuple[float, Floats]:
        """The objective of a plan in the box is at most the constant plus the gains times its tail (weak duality)."""
        flows, dual = self._flows, finite(multipliers, self.most.shape)
        dual[len(flows.start) :] = dual[len(flows.start) :].clip(0)
        earned = np.pad(objective, (0, len(box.lower)))
        reduced = earned - self._transposed @ dual + _ARITHMETIC * (abs(earned) + self._sizes @ abs(dual))
        excess = np.where(box.allowed, reduced[: len(objective)], 0).reshape(len(flows.steps), -1).max(axis=1).clip(0)
        constant = dual @ self.most + _ARITHMETIC * abs(dual) @ abs(self.most) + excess @ flows.steps
        # Where a plan may take more steps than are charged for, only a residual the size of rounding can be allowed.
        margin = abs(constant + most_gained(reduced[len(objective) :], box.lower, box.upper))
        if (excess * flows.steps)[flows.assumed].sum() > (_MOST_CHARGE * abs(objective).max() or margin / 1000):
            constant = np.inf
        return float(constant), reduced[len(objective) :]


def most_gained(gain: Floats, lower: Floats, upper: Floats) -> Any:
    """For each row, the most that a tail between these bounds makes of its gains."""
    return (gain * np.where(gain > 0, upper, lower)).sum(axis=-1)


def _failure(literal: Literal) -> Name:
    return ("lacks", literal.action, literal.times) if literal.times else ("uses", literal.action)
