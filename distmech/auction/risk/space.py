"""One agent's plans within a given bundle, as a program that further rows can be added to."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.agents.tabular.policies import visits_under, weights_of
from distmech.auction.model import Resource
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import NEGLIGIBLE_CHOICE, OWN_CAP_ROOM, OWN_PLAN_GAP
from distmech.optimize.highs import Simplex, solve_integer
from distmech.optimize.program import LinearProgram, PrimalDual, extended
from distmech.optimize.running import Clock

MOST_NODES = 500
"""A deterministic search is cut off here, by a count and not by the clock, so that it gives the same plan each time."""


class VisitLimit(NamedTuple):
    """A row over the pairs' visits that may come to `most`."""

    row: Floats
    most: float


@dataclass(frozen=True)
class PolicySpace:
    """The policies that take only `allowed` pairs and keep to the `caps`."""

    bid: FlowBid
    allowed: Bools
    caps: Sequence[VisitLimit]
    clock: Clock | None = None
    """It may stop any solve, which then raises Stopped."""

    @staticmethod
    def of(
        bid: FlowBid, resources: Mapping[str, Resource], held: Mapping[str, float], most: Mapping[str, float]
    ) -> PolicySpace:
        """`most` limits the expected use of each consumable. Capacities with a risk are left to the caller."""
        agent, uses = bid.agent, bid.agent._ledgers()[0][2]
        opened = np.array([all(held.get(name, 0) >= n for name, n in needs.items()) for needs in bid.needs])
        caps = [VisitLimit(use, most[name]) for name, use in uses.items()]
        for capacity, limit in agent.capacity.items():
            if capacity not in agent.risk:
                load = sum((resources[r].costs.get(capacity, 0) * use for r, use in uses.items()), 0 * bid.unit)
                caps.append(
                    VisitLimit(load, limit - sum(resources[r].costs.get(capacity, 0) * n for r, n in held.items()))
                )
        return PolicySpace(bid, opened[agent._activities.of_pair] & (bid.program.upper > 0), caps)

    def visits(self, policy: Floats) -> Floats:
        return visits_under(self.bid.agent.mdp.flow, policy)

    def policy(self, visits: Floats) -> Floats:
        flow, visits = self.bid.agent.mdp.flow, np.where(self.allowed, visits, 0).clip(0)
        stays = np.add.reduceat(visits, flow.first_pair[:-1])[flow.pair_state]
        return weights_of(self.bid.agent, np.where(visits > NEGLIGIBLE_CHOICE * stays, visits, 0))

    def holds(self, policy: Floats) -> bool:
        visits = self.visits(policy)
        return all(row @ visits <= most + OWN_CAP_ROOM * (abs(row) @ visits) for row, most in self.caps)

    def program(self, objective: Floats, caps: Sequence[VisitLimit] = ()) -> LinearProgram:
        """Its columns are the bid's."""
        own, every = self.bid.program, [*self.caps, *caps]
        rows = np.array([row * self.bid.unit for row, _ in every]).reshape(len(every), len(objective))
        size = np.where(rows.any(axis=1), abs(rows).max(axis=1, initial=0), 1)
        own = replace(own, objective=objective * self.bid.unit, upper=np.where(self.allowed, np.inf, 0))
        return extended(own, sp.csr_array(rows / size[:, None]), np.array([most for _, most in every]) / size)

    def best(self, caps: Sequence[VisitLimit] = ()) -> Floats:
        """A policy with the most expected reward under further caps, or if none is found, one that takes nothing."""
        agent, pairs = self.bid.agent, len(self.allowed)
        program = self.program(agent.mdp.flow.reward, caps)
        if not agent.deterministic:
            answer = Simplex(program, precise=True).solve(monitor=self.clock)
            return self.policy(answer.primal * self.bid.unit if isinstance(answer, PrimalDual) else np.zeros(pairs))
        return self.chosen(self.choosing(program, program.implied_upper, np.zeros(pairs)))

    def choosing(self, program: LinearProgram, most: Floats, least: Floats) -> LinearProgram:
        """The program with a binary for each pair, last, of which each state takes one (5.47). Its own columns must be
        the pairs, some number of times over, and lie between `least` and `most`."""
        flow, columns = self.bid.agent.mdp.flow, len(program.objective)
        pairs, own = len(flow.reward), sp.eye_array(columns, format="csr")
        picks = sp.csr_array((np.ones(columns), np.arange(columns) % pairs, np.arange(columns + 1)))
        rows = sp.block_array(
            [
                [own, -sp.diags_array(most) @ picks],
                [-own[least < 0], (sp.diags_array(least) @ picks).tocsr()[least < 0]],
                [None, sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))],
            ],
            format="csr",
        )
        limits = np.append(np.zeros(rows.shape[0] - len(flow.start)), np.ones(len(flow.start)))
        return extended(program, rows, limits, binaries=pairs)

    def chosen(self, program: LinearProgram) -> Floats:
        """The policy that a program from `choosing` picks, if it keeps to the caps."""
        pairs = len(self.allowed)
        answer = solve_integer(program, gap=OWN_PLAN_GAP, nodes=MOST_NODES, monitor=self.clock)
        if answer.primal is not None:
            policy = self.policy(answer.primal[:pairs] * self.bid.unit * (answer.primal[-pairs:] > 0.5))
            with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
                if self.holds(policy):
                    return policy
        return self.policy(np.zeros(pairs))
