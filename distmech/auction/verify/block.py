"""An agent's block of the MILP, made from the scenario alone, and what multipliers on its rows prove.

The columns are the flows, then the *tail*: the amount taken of each divisible consumable, and a binary for each
question that a proof may split on. Rows and questions are named as docs/reference/certificates.md says.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.rules import Literal
from distmech.auction.verify.arithmetic import rounding, sum_up
from distmech.auction.verify.plans import FlowAgent
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Bools, Floats, Sparse
from distmech.core.tolerances import VERIFIED_HELD_ROOM, VERIFIED_USE_SLACK
from distmech.mdp.amounts import pairs_named

Name = tuple[Any, ...]
Count = tuple[Sequence[Literal], int]
"""Literals, and how many of them may fail."""


@dataclass(frozen=True)
class ProofBox:
    """The flows' columns that may be used, the tail's range, and the answers about a deterministic policy's pairs."""

    allowed: Bools
    lower: Floats
    upper: Floats
    choices: frozenset[tuple[int, bool]] = frozenset()


class ProofBlock:
    def __init__(self, name: str, flows: FlowAgent, own: Sequence[Count], shared: Sequence[Count]) -> None:
        self.flows, self._own = flows, own
        resources, mdp = flows.resources, flows.agent.mdp
        self._users: dict[Name, Bools] = {}
        self._spenders: dict[Name, Bools] = {}
        """For a resource's least lot, the columns that cannot do without it."""
        self._steps: dict[Name, tuple[float, Name | None]] = {}
        """For an amount or a binary of a resource: how much it adds, and the binary below it."""
        needs = {at: flows.agent._need_sets.get(each, {}) for at, each in enumerate(flows.agent._activities.names)}
        needs = {at: amounts for at, amounts in needs.items() if self._affordable(amounts)}
        allowed = np.isin(flows.activity, list(needs))
        literals = [each for some, _ in (*own, *shared) for each in some if each.agent == name]
        if not flows.is_average:
            allowed &= np.tile(~_futile(flows, literals), flows.count)
        for resource in resources:
            allowed &= self._add_steps(resource, needs)
        for literal in (literal for literal in literals if not literal.times):
            self._users[_failure(literal)] = flows.action == mdp.actions.index(literal.action)
        self._tail = {each: at for at, each in enumerate(dict.fromkeys([*self._steps, *map(_failure, literals)]))}

        self.draws, place = np.zeros((len(self._tail), len(resources) + len(shared))), list(resources)
        for each, (step, _) in self._steps.items():
            self.draws[self._tail[each], place.index(each[1])] = step
        for link, (some, _) in enumerate(shared, len(resources)):
            self.draws[[self._tail[_failure(each)] for each in some if each.agent == name], link] = 1
        most = [resources[each[1]].supply * VERIFIED_HELD_ROOM if each[0] == "takes" else 1 for each in self._tail]
        self.whole = ProofBox(flows.without_dead_ends(allowed), np.zeros(len(most)), np.array(most, float))

    def _add_steps(self, resource: str, needs: Mapping[int, Mapping[str, float]]) -> Bools:
        """Add the resource's amount or binaries to the tail, given each action's needs. Gives the columns left open."""
        flows, sold = self.flows, self.flows.resources[resource]
        use, allowed = flows.uses.get(resource), np.ones(len(flows.action), bool)
        if sold.consumable and use is not None and not sold.lots:
            self._steps["takes", resource] = 1.0, None
        amounts = sold.lots if use is not None else {each.get(resource, 0) for each in needs.values()}
        amounts = sorted(amount for amount in amounts if 0 < amount <= sold.supply * VERIFIED_HELD_ROOM)
        if use is not None and use.min() >= 0:
            if sold.lots:
                self._spenders["gets", resource, min(amounts, default=0)] = use > 0
            if not (amounts if sold.lots else sold.supply):
                allowed &= use == 0
        for below, amount in zip([0.0, *amounts], amounts, strict=False):
            self._steps["gets", resource, amount] = amount - below, ("gets", resource, below) if below else None
            if not sold.consumable:
                users = [at for at, each in needs.items() if each.get(resource, 0) >= amount]
                self._users["gets", resource, amount] = np.isin(flows.activity, users)
        return allowed

    def narrowed(self, box: ProofBox, question: Sequence[Any], yes: bool) -> ProofBox:
        """The plans in the box that give this answer."""
        flows, asked = self.flows, tuple(question)
        if asked[0] == "does":
            require(flows.deterministic, f"agent {flows.name} may randomise, so it need not choose")
            state, pair = flows.agent.mdp.flow.pair_state, int(pairs_named(flows.agent.mdp, [asked[1:]])[0])
            this = np.arange(flows.pairs) == pair
            barred = np.tile((state == state[pair]) & ~this if yes else this, flows.count)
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
        return ProofBox(allowed, lower, upper, box.choices)

    def rows(self, names: Sequence[Sequence[Any]], limits: Mapping[str, Any]) -> SideConstraints:
        """`limits` has, by a row's place among the names, multipliers that bound how often its actions are taken."""
        flows, order = self.flows, np.argsort(self.flows.discounts, kind="stable")
        columns = len(flows.action)
        ladder = np.eye(flows.count)[order[:-1]] - np.eye(flows.count)[order[1:]]
        own = sp.csr_array(sp.kron(ladder, sp.eye_array(flows.pairs)))
        own.resize((own.shape[0], columns + len(self._tail)))
        base = SideConstraints(flows, own, np.zeros(own.shape[0]))
        added, most = np.zeros((len(names), own.shape[1])), np.zeros(len(names))
        for at, (dense, name) in enumerate(zip(added, names, strict=True)):
            plan, tail, most[at] = self._row(tuple(name))
            if tuple(name) in self._users:
                often = max(base.plane(self.whole, limits[str(at)], counted=plan)[0], 0)
                if often == np.inf:
                    continue  # The actions may be taken without limit, so the row says nothing.
                tail = {tuple(name): -often}
            dense[:columns] = plan
            dense[[columns + self._tail[each] for each in tail]] = list(tail.values())
        return SideConstraints(flows, sp.vstack([own, sp.csr_array(added)], "csr"), np.append(base.most, most))

    def _row(self, name: Name) -> tuple[Floats, dict[Name, float], float]:
        """The row's entries for the flows and for the tail, and the most that it may come to."""
        flows, nothing = self.flows, np.zeros(len(self.flows.action))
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
                taking = counted * (flows.action == flows.agent.mdp.actions.index(action))
                return nothing - taking, {name: -times}, -times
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
        if any(amount > flows.resources[name].supply * VERIFIED_HELD_ROOM for name, amount in needs.items()):
            return False
        return any(use.min() < 0 for use in flows.uses.values()) or all(
            sum(flows.cost(name, capacity) * amount for name, amount in needs.items())
            <= limit * (1 + VERIFIED_USE_SLACK)
            for capacity, limit in flows.agent.capacity.items()
        )


class SideConstraints:
    """The rows besides the flows' own equations. Each comes to `most` at most."""

    def __init__(self, flows: FlowAgent, matrix: Sparse, most: Floats) -> None:
        self._flows, self._transposed, self.most = flows, matrix.T.tocsr(), most
        self._rounding = sp.diags_array(rounding(np.diff(self._transposed.indptr))) @ abs(self._transposed)

    def plane(
        self, box: ProofBox, multipliers: Any, *, with_rewards: bool = False, counted: Floats | float = 0.0
    ) -> tuple[float, Floats]:
        """What a plan in the box earns is at most the constant plus the gains times its tail (weak duality).

        It earns the agent's rewards, or what is `counted` for each column, or nothing. The rows are priced by their
        multipliers, which leaves an MDP for each flow. The states' multipliers, which come first, are its values.
        """
        flows, columns = self._flows, len(self._flows.action)
        states = flows.count * flows.states
        values, prices = np.split(finite(multipliers, (states + len(self.most),)), [states])
        prices = prices.clip(0)
        reduced = self._rounding @ prices - self._transposed @ prices
        earned = flows.upper_bound(with_rewards, counted + reduced[:columns], values, box.allowed)
        sides = (prices * (self.most + rounding(0) * abs(self.most)))[self.most != 0]
        return sum_up([earned, *sides.tolist()]), reduced[columns:]


def most_gained(gain: Floats, lower: Floats, upper: Floats) -> Any:
    """For each row, at least the most that a tail between these bounds makes of its gains."""
    terms = gain * np.where(gain > 0, upper, lower)
    return terms.sum(axis=-1) + rounding(gain.shape[-1]) * abs(terms).sum(axis=-1)


def _futile(flows: FlowAgent, literals: Sequence[Literal]) -> Bools:
    """Without a discount, the pairs that only stay put, unless that puts something back or meets a rule."""
    stuck = flows.dynamics[0].outflow == 0
    if flows.deterministic:
        return np.asarray(stuck)
    actions = flows.agent.mdp.actions
    useful = np.isin(flows.action, [actions.index(each.action) for each in literals if each.times])
    for use in flows.uses.values():
        useful |= use < 0
    return np.asarray(stuck & ~useful)


def _failure(literal: Literal) -> Name:
    return ("lacks", literal.action, literal.times) if literal.times else ("uses", literal.action)
