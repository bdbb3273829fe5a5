"""A tabular agent's block, bounded and solved by policy iteration where its linear program is too delicate.

With multipliers on the rows that the auction adds, each flow is a plain MDP. Policy iteration bounds that however slow
its chains are, and needs no limit on how long a plan takes. Mixing the best policies at ever better multipliers solves
the block's relaxation (Dantzig and Wolfe 1960). The rows that order the flows of streams are left to the splits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.block import Block
from distmech.auction.agents.tabular.averages import long_run_flows
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.agents.tabular.policies import rediscounted
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import NET_ZERO, PLAN_ROUNDING
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow
from distmech.mdp.gains import best_gains
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds
from distmech.mdp.viability import restricted, usable_pairs
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual


class _Cell(NamedTuple):
    """The pairs that a plan within some bounds can take, and each flow's MDP of those alone."""

    pairs: Ints
    flows: list[Flow]


class _Best(NamedTuple):
    """A bound on what the flows earn at some multipliers, and each one's best policy."""

    bound: float
    policies: list[Ints]


class Planner:
    """Multipliers are given for all of the block's rows, but those on the bid's own are ignored."""

    def __init__(self, bid: FlowBid, block: Block, tick: Callable[[], None]) -> None:
        mdp, program, self._first = bid.agent.mdp, block.program, len(bid.program.row_upper)
        self._bid, self._block, self._tick, self._average = bid, block, tick, mdp.criterion == "average"
        self._flows = [mdp.flow, *(rediscounted(mdp, stream.discount) for stream in bid.agent.streams)]
        self._rows, self._most = program.matrix[self._first :], program.row_upper[self._first :]
        # A row that ties actions to their binary adds little to a relaxation, and a split does its work exactly.
        self._limits = np.flatnonzero([label[0] not in ("gets", "uses") for label in block.row_labels])
        self._cells: dict[bytes, _Cell | None] = {}
        self._found: dict[tuple[bytes, bytes, bool], _Best] = {}

    @property
    def unlimited(self) -> bool:
        """Whether no limit involves the plan, so that one run of policy iteration solves a cell."""
        return len(self._flows) == 1 and not self._rows[self._limits][:, : self._block.columns].count_nonzero()

    def forget(self) -> None:
        """Drop what is remembered of the cells so far."""
        self._cells.clear()
        self._found.clear()

    def plane(self, upper: Floats, dual: Floats, *, earning: bool = True) -> tuple[float, Floats]:
        """A plan within `upper` earns at most the constant plus the gains times its tail, whatever the multipliers.

        Without `earning` that is said of an objective of zero.
        """
        multipliers = dual[self._first :].clip(0)
        gain = self._reduced(multipliers, earning)[self._block.columns :]
        if (cell := self._cell(upper)) is None:
            return -math.inf, gain
        terms = np.append(multipliers * self._most, self._best(cell, multipliers, earning).bound)
        return math.fsum(terms) + PLAN_ROUNDING * float(abs(terms).sum()), gain

    def refutes(self, lower: Floats, upper: Floats, ray: Floats) -> bool:
        """Whether the ray proves that no plan lies within the bounds."""
        constant, gain = self.plane(upper, ray, earning=False)
        least, most = self._tail_bounds(lower, upper)
        terms = gain * np.where(gain > 0, most, least)
        return bool(constant + terms.sum() + PLAN_ROUNDING * abs(terms).sum() < 0)

    def solve(self, lower: Floats, upper: Floats, cost: Floats) -> PrimalDual | Infeasible | None:
        """The best mixture of policies within the bounds, after the `cost` of its tail. None if the solver fails."""
        dual = np.zeros(self._first + len(self._most))
        if (lower > upper).any() or (cell := self._cell(upper)) is None:
            return Infeasible(dual)
        multipliers, plans = dual[self._first :], dict[tuple[int, bytes], Floats]()
        answer: PrimalDual | Infeasible | None = None
        while True:
            known, policies = len(plans), self._best(cell, multipliers, not isinstance(answer, Infeasible)).policies
            for flow, policy in enumerate(policies):
                if (flow, policy.tobytes()) not in plans:
                    plans[flow, policy.tobytes()] = self._plan(cell, flow, policy)
            columns = np.array(list(plans.values())).reshape(len(plans), self._block.columns)
            if len(plans) == known and answer is not None:
                break
            master = self._master(columns, [flow for flow, _ in plans], lower, upper, cost)
            if (answer := Simplex(master, precise=True).solve()) is None:
                return None
            found = answer.ray if isinstance(answer, Infeasible) else answer.dual
            multipliers[self._limits] = found[: len(self._limits)].clip(0) * (1 + NET_ZERO)
        if isinstance(answer, Infeasible):
            return Infeasible(dual)
        weights, tail = np.split(answer.primal.clip(master.lower, master.upper), [len(plans)])
        return PrimalDual(np.append(weights @ columns, tail), dual)

    def _master(self, plans: Floats, flows: list[int], lower: Floats, upper: Floats, cost: Floats) -> LinearProgram:
        """A weight on each plan, and the tail. Its rows are the limits, then each flow's sum of weights."""
        columns, rows, ones = self._block.columns, self._rows[self._limits].toarray(), np.ones(len(plans))
        sums = (np.unique(flows)[:, None] == np.array(flows)).astype(float)
        matrix = np.block([[rows[:, :columns] @ plans.T, rows[:, columns:]], [sums, np.zeros((len(sums), len(cost)))]])
        least, most = self._tail_bounds(lower, upper)
        return LinearProgram(
            objective=np.append(plans @ self._block.program.objective[:columns], -cost),
            matrix=sp.csr_array(matrix),
            row_lower=np.append(np.full(len(rows), -np.inf), np.ones(len(sums))),
            row_upper=np.append(self._most[self._limits], np.ones(len(sums))),
            lower=np.append(0 * ones, least),
            upper=np.append(np.inf * ones, most),
            implied_upper=np.append(ones, most),
            integer=np.zeros(matrix.shape[1], bool),
        )

    def _tail_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        tail = slice(self._block.columns, None)
        return lower[tail], np.minimum(upper, self._block.program.implied_upper)[tail]

    def _cell(self, upper: Floats) -> _Cell | None:
        """None if there is no plan."""
        flow = self._flows[0]
        by_flow = upper[: len(self._flows) * len(flow.reward)].reshape(len(self._flows), -1)
        allowed = by_flow.min(axis=0) > 0
        if (key := allowed.tobytes()) not in self._cells:
            if (usable := usable_pairs(flow, allowed, must_end=self._bid.agent._must_end)) is None:
                self._cells[key] = None
            else:
                pairs = usable.nonzero()[0]
                self._cells[key] = _Cell(pairs, [restricted(each, pairs) for each in self._flows if len(pairs)])
        return self._cells[key]

    def _reduced(self, multipliers: Floats, earning: bool) -> Floats:
        """What each column earns after the multipliers, rounded up."""
        objective = self._block.program.objective * earning
        size = abs(objective) + multipliers @ abs(self._rows)
        return np.asarray(objective - multipliers @ self._rows + PLAN_ROUNDING * size)

    def _best(self, cell: _Cell, multipliers: Floats, earning: bool) -> _Best:
        if (key := (cell.pairs.tobytes(), multipliers.tobytes(), earning)) not in self._found:
            reduced = self._reduced(multipliers, earning)[: self._block.columns] / self._bid.unit
            rewards = reduced.reshape(-1, len(self._flows[0].reward))[:, cell.pairs]
            solved = [self._solved(replace(flow, reward=each)) for flow, each in zip(cell.flows, rewards, strict=False)]
            bounds = np.array([bound for bound, _ in solved])
            bound = float(bounds.sum() + PLAN_ROUNDING * abs(bounds).sum())
            self._found[key] = _Best(bound, [policy for _, policy in solved])
        return self._found[key]

    def _solved(self, flow: Flow) -> tuple[float, Ints]:
        """A bound on one MDP, and its best policy."""
        self._tick()
        if self._average:
            greedy = np.lexsort((-flow.reward, flow.pair_state))[flow.first_pair[:-1]]
            best = best_gains(flow, greedy, tick=self._tick)
            return float(best.bound[0]), best.policy
        folded = flow.folded()
        policy = policy_iteration(folded, folded.way_out(np.isfinite(folded.reward)), tick=self._tick)[0]
        policy = refined_policy(folded, policy)[0]
        return float(upper_bounds(folded, policy)[0]), policy

    def _plan(self, cell: _Cell, flow: int, policy: Ints) -> Floats:
        """The columns of one flow's policy."""
        own, visits = cell.flows[flow], self._bid.visits(np.zeros(self._block.columns))
        if self._average:
            visits[:, cell.pairs] = long_run_flows(own, np.bincount(policy, minlength=len(own.reward)).astype(float))[0]
        else:
            visits[flow, cell.pairs[policy]] = Chain(own, policy).occupancy()
        return visits.ravel() / self._bid.unit
