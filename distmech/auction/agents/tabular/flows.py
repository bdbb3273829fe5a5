"""A tabular agent's bid as a linear program (Dolgov 2006, 4.10, 4.19 and 5.14).

It has a flow for each discount. Under the average reward it has two (Hordijk and Kallenberg 1979): the long-run
frequencies, and the flow that leads to them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.block import most_use
from distmech.auction.agents.held.equations import rarity
from distmech.auction.agents.program.bid import Label, OptionGroups, ProgramBid, Realised, least_size
from distmech.auction.agents.tabular.averages import average_policy
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import (
    PolicyValue,
    can_be_followed,
    earnings_of,
    evaluated,
    rediscounted,
    weights_of,
)
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Bools, Floats, Ints, Sparse, owners
from distmech.core.tolerances import PLAN_ROOM, SUPPLY_ROOM
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.horizon import horizon, most_earned
from distmech.mdp.viability import usable_pairs
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock

_USUAL_STAYS = 1000.0
"""The reach that is assumed where no limit as small as this is proved. Bounds then come from policy iteration."""
_MOST_STAYS = 1e100
"""A larger limit on a plan's stays is as good as none, and would overflow in products."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowBid(ProgramBid):
    """The columns are the pairs, once for each flow. The rows are the states, once for each flow, and then for each
    two flows of neighbouring discounts the pairs: no policy visits one more often under the lower discount."""

    agent: Agent
    unit: Floats
    """The visits that one unit of each column stands for."""
    row_unit: Floats
    """What each row was divided by."""
    sure_implied_upper: Floats
    """The program's reach if that is proved, and otherwise one that is, but may be too large to be of use."""

    @property
    def least_reward(self) -> float:
        return least_size(self.program.objective / self.unit)

    @property
    def lowest_value(self) -> float:
        return float(np.minimum(self.program.objective, 0) @ self.sure_implied_upper)

    def most(self, counted: Sparse) -> Floats:
        mdp = self.agent.mdp
        if mdp.criterion == "average" or not counted.shape[0]:
            return super().most(counted)
        pairs, flow = len(mdp.pair_action), mdp.flow.folded()
        per_visit = counted[:, :pairs] @ sp.diags_array(repeats(mdp.flow) / self.unit[:pairs])
        return most_use(replace(flow, reward=np.where(np.isfinite(flow.reward), 0.0, -np.inf)), per_visit.tocsr())

    def labels(self) -> tuple[list[Label], list[Label]]:
        mdp, (rows, columns) = self.agent.mdp, self.program.matrix.shape
        pairs = [(mdp.states[s], mdp.actions[a]) for s, a in zip(mdp.flow.pair_state, mdp.pair_action, strict=True)]
        flows: list[Label] = [(), *((flow,) for flow in range(2, columns // len(pairs) + 1))]
        balances: list[Label] = [("flow", state, *flow) for flow in flows for state in mdp.states]
        ordering: list[Label] = [("order", at) for at in range(rows - len(balances))]
        return [(*pair, *flow) for flow in flows for pair in pairs], balances + ordering

    def spare_plan(self) -> Floats | None:
        realised = self.realised(np.zeros(len(self.unit)))
        return realised and realised.plan

    def realised(self, plan: Floats) -> Realised | None:
        if (followed := self._followed(plan)) is None:
            return None
        visits, value, error, magnitude = followed[1]
        return Realised(visits.ravel() / self.unit, value, error, magnitude)

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        agent, followed = self.agent, self._followed(plan)
        assert followed is not None
        weights, earnings = followed
        if not agent._can_lose:
            held = np.array([all(n <= bundle.get(name, 0) for name, n in needs.items()) for needs in self.needs])
            weights = weights_of(agent, weights, held[agent._activities.of_pair])
        return evaluated(agent, weights, bundle, earnings)

    def visits(self, plan: Floats) -> Floats:
        """Flow × pair."""
        return (plan * self.unit).reshape(-1, len(self.agent.mdp.pair_action))

    def _followed(self, plan: Floats) -> tuple[Floats, PolicyValue] | None:
        """The policy of a solution, if it has one."""
        if self.agent.mdp.criterion == "average":
            return average_policy(self.agent, self.visits(plan), self.named)
        weights = weights_of(self.agent, self.visits(plan).sum(axis=0))
        return (weights, earnings_of(self.agent, weights)) if can_be_followed(self.agent, weights) else None


class _Equations(NamedTuple):
    """The rows of the flows, in their units. The first `equalities` are equations, and the rest are limits."""

    matrix: Sparse
    right: Floats
    equalities: int
    unit: Floats
    row_unit: Floats
    implied_upper: Floats
    sure_implied_upper: Floats
    steps: float


def repeats(flow: Flow) -> Floats:
    """How often each pair is taken before it leaves its state; 1 if it never could."""
    return abs(np.nan_to_num(replace(flow, reward=np.ones(len(flow.reward))).folded().reward, neginf=1))


def flow_bid(agent: Agent, named: Sequence[str] = (), resources: Mapping[str, Resource] | None = None) -> FlowBid:
    """`named` are the actions that rules name. Given the `resources`, it shuts the columns that no plan could use."""
    mdp, ledgers, pairs = agent.mdp, agent._ledgers(), len(agent.mdp.pair_action)
    usable = np.ones(pairs, bool) if resources is None else _usable(agent, resources)
    if mdp.criterion == "average":
        own = _average_equations(mdp.flow, usable)
        ledgers.append((1.0, np.zeros(pairs), {}))
    else:
        usable &= np.isfinite(mdp.flow.folded().reward)
        own = _total_equations(agent, usable, may_lose=agent._can_lose and not named)
    possible, unit = np.tile(usable, len(ledgers)), own.unit

    def by_column(parts: list[Floats]) -> Floats:
        return np.asarray(np.concatenate(parts) * unit * possible)

    used = dict.fromkeys(name for _, _, uses in ledgers for name in uses)
    column_pair = np.tile(np.arange(pairs), len(ledgers))
    counted = np.arange(len(unit)) < pairs
    doing, needs, ruled = _doing(agent, named, column_pair)
    return FlowBid(
        program=LinearProgram(
            objective=by_column([reward for _, reward, _ in ledgers]),
            matrix=own.matrix,
            row_lower=np.where(np.arange(len(own.right)) < own.equalities, own.right, -np.inf),
            row_upper=own.right,
            lower=np.zeros(len(unit)),
            upper=np.where(possible, np.inf, 0),
            implied_upper=own.implied_upper,
            integer=np.zeros(len(unit), bool),
        ),
        counts=_weighted(doing, unit * (possible & counted)),
        members=_weighted(doing, possible.astype(float)),
        counts_all=mdp.criterion != "average",
        needs=needs,
        named=ruled,
        steps=own.steps,
        uses={name: by_column([uses.get(name, np.zeros(pairs)) for _, _, uses in ledgers]) for name in used},
        capacity=agent.capacity,
        risk=agent.risk,
        options=OptionGroups(column_pair, mdp.flow.pair_state) if agent.deterministic or agent.streams else None,
        implied_upper_proved=bool((own.implied_upper >= own.sure_implied_upper).all()),
        agent=agent,
        unit=unit,
        row_unit=own.row_unit,
        sure_implied_upper=own.sure_implied_upper,
    )


def affordable(
    needs: Mapping[str, float], capacity: Mapping[str, float], resources: Mapping[str, Resource], *, refills: bool
) -> bool:
    """False only if no plan could hold this much. Whoever `refills` a consumable could make room in a capacity."""
    if any(amount > resources[name].supply * SUPPLY_ROOM for name, amount in needs.items()):
        return False
    return refills or all(
        sum(resources[name].costs.get(each, 0) * amount for name, amount in needs.items()) <= limit * (1 + PLAN_ROOM)
        for each, limit in capacity.items()
    )


def _usable(agent: Agent, resources: Mapping[str, Resource]) -> Bools:
    """The pairs that some plan could take with all that is on sale. The others' rewards must set no scale."""
    mdp, uses = agent.mdp, [each for _, _, own in agent._ledgers() for each in own.items()]
    refilled = {name for name, use in uses if use.min() < 0}
    needs = (agent._need_sets.get(name, {}) for name in agent._activities.names)
    allowed = np.array([affordable(each, agent.capacity, resources, refills=bool(refilled)) for each in needs])
    allowed = allowed[agent._activities.of_pair]
    # Under the average reward a passing use costs nothing, and so does a later one under a discount of zero.
    passing = mdp.criterion == "average" or any(not discount for discount, _, _ in agent._ledgers())
    for name, use in () if passing else uses:
        sold = resources[name]
        if name not in refilled and not any(
            0 < amount <= sold.supply * SUPPLY_ROOM for amount in sold.lots or [sold.supply]
        ):
            allowed &= use == 0
    # A discount of zero hides moves that a stream makes, so the graph is that of the highest discount.
    flow = mdp.flow if mdp.discount else rediscounted(mdp, max(discount for discount, _, _ in agent._ledgers()))
    usable = usable_pairs(flow, allowed, must_end=agent._must_end)
    return np.zeros(len(allowed), bool) if usable is None else usable


def _total_equations(agent: Agent, usable: Bools, *, may_lose: bool) -> _Equations:
    """Self-loops are folded, so no entry comes from a subtraction."""
    mdp, pair_state = agent.mdp, agent.mdp.flow.pair_state
    discounts = [mdp.discount, *(stream.discount for stream in agent.streams)]
    flows = [rediscounted(mdp, discount) for discount in discounts]
    folded = [flow.folded() for flow in flows]
    rare = rarity(replace(folded[0], moves=_only_rows(folded[0].moves, usable)))
    pairs, rare_pair = len(pair_state), rare[pair_state]
    unit = np.concatenate([rare_pair * repeats(flow) for flow in flows])
    leaving = _leaving(mdp.flow)
    balances = [_scaled(leaving - each.moves.T, rare, rare_pair) for each in folded]

    # For each two neighbouring discounts, no pair is visited more often under the lower.
    order = np.argsort(discounts, kind="stable")
    ladder = np.eye(len(flows))[order[:-1]] - np.eye(len(flows))[order[1:]]
    ladder_unit, matrix = np.tile(rare_pair, len(ladder)), balances[0]
    if len(flows) > 1:
        ordering = _scaled(sp.kron(ladder, sp.eye_array(pairs)), ladder_unit, unit)
        matrix = sp.vstack([sp.block_diag(balances), ordering], "csr")
    stays, sure_stays, steps = _steps(agent, usable, may_lose)
    others = [1 / discount_leak(discount) for discount in discounts[1:]]
    implied_upper, sure_implied_upper = (
        np.concatenate([each / rare_pair for each in (own, *others)]) for own in (stays, sure_stays)
    )
    return _Equations(
        matrix=matrix,
        right=np.append(np.tile(mdp.flow.start / rare, len(flows)), 0 * ladder_unit),
        equalities=len(flows) * len(rare),
        unit=unit,
        row_unit=np.append(np.tile(rare, len(flows)), ladder_unit),
        implied_upper=implied_upper,
        sure_implied_upper=sure_implied_upper,
        steps=steps,
    )


def _average_equations(flow: Flow, usable: Bools) -> _Equations:
    """The frequencies count steps. The flow that leads to them counts stays, which may last for 10¹² steps."""
    folded, leaving, staying = flow.folded(), _leaving(flow), repeats(flow)
    moving = np.isfinite(folded.reward)
    passage = sp.csr_array((leaving - folded.moves.T) @ sp.diags_array(moving.astype(float)))
    # A state that is seldom entered or left has a row of small entries, which is measured by the largest.
    largest = abs(passage @ sp.diags_array(usable / staying)).max(axis=1).toarray()
    balance_unit = 2.0 ** np.floor(np.log2(np.where(largest > 0, largest, 1)))
    balance = _scaled(passage, balance_unit, 1 / staying)
    ones, stays = np.ones(len(usable)), _most_stays(folded, usable)
    # An assumed reach proves nothing, and a long one would only send the simplex method after its duals' last digits.
    reach = 2 * stays if 2 * stays <= _USUAL_STAYS else 1.0
    return _Equations(
        matrix=sp.block_array([[balance, None], [leaving, passage]], format="csr"),
        right=np.append(0 * flow.start, flow.start),
        equalities=2 * len(flow.start),
        unit=np.append(ones, staying),
        row_unit=np.append(balance_unit, np.ones(len(flow.start))),
        implied_upper=np.append(ones, ones * reach),
        sure_implied_upper=np.append(ones, ones * 2 * stays),
        steps=1.0,
    )


def _steps(agent: Agent, usable: Bools, may_lose: bool) -> tuple[float, float, float]:
    """The stays in a state that a best plan is taken to keep within, a proved limit on them, and a limit on all its
    steps, which may be infinite. A best plan earns no less than a free one, if the agent `may_lose`."""
    mdp = agent.mdp
    if mdp.discount < 1:
        steps = 1 / discount_leak(mdp.discount)
        return steps, steps, steps
    folded = mdp.flow.folded()
    if may_lose:
        stays, proved = horizon(mdp, agent._free_pairs())
    else:
        stays = max(most_earned(folded, np.where(np.isfinite(folded.reward), 1.0, -np.inf)), 1)
        proved = stays < np.inf
    if proved:
        return stays, stays, stays * float(repeats(mdp.flow).max())
    sure = _most_stays(folded, usable)
    return min(sure, _USUAL_STAYS * len(folded.start)), sure, np.inf


def _most_stays(folded: Flow, usable: Bools) -> float:
    """A limit on a deterministic policy's stays in one state before it gets to where it surely goes. Each time, it
    gets there without coming back with at least the chance of one path, which leaves no state twice."""
    least = np.where(folded.leak > 0, folded.leak, 1)
    np.minimum.at(least, owners(folded.moves.indptr), folded.moves.data)
    by_state = np.minimum.reduceat(np.where(usable, least, 1), folded.first_pair[:-1])
    return math.exp(min(-float(np.log(by_state).sum()), math.log(_MOST_STAYS))) * (1 + PLAN_ROOM)


def _leaving(flow: Flow) -> Sparse:
    """State × pair."""
    pairs = len(flow.reward)
    return sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))


def _scaled(matrix: Sparse, row_unit: Floats, column_unit: Floats) -> Sparse:
    matrix = sp.csr_array(matrix, copy=True)
    matrix.data *= column_unit[matrix.indices] / row_unit.repeat(np.diff(matrix.indptr))
    return matrix


def _only_rows(matrix: Sparse, kept: Bools) -> Sparse:
    """The others are emptied."""
    matrix = matrix.copy()
    matrix.data *= kept.repeat(np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix


def _doing(
    agent: Agent, named: Sequence[str], column_pair: Ints
) -> tuple[Sparse, list[Mapping[str, float]], dict[str, int]]:
    """Activity × column, each activity's needs, and the activity of each action that a rule names.

    A named action that is split by its needs gets one more activity, with all its columns and no needs.
    """
    names, of_pair, need_sets = agent._activities
    needs, ruled = [need_sets.get(name, {}) for name in names], {}
    activities, columns = [of_pair[column_pair]], [np.arange(len(column_pair))]
    for action in named:
        ruled[action] = names.index(action)
        whole = np.flatnonzero(agent.mdp.pair_action[column_pair] == ruled[action])
        if (activities[0][whole] != ruled[action]).any():
            ruled[action] = len(needs)
            activities.append(np.full(len(whole), len(needs)))
            columns.append(whole)
            needs.append({})
    places = np.concatenate(activities), np.concatenate(columns)
    return sp.csr_array((np.ones(len(places[0])), places), (len(needs), len(column_pair))), needs, ruled


def _weighted(matrix: Sparse, by_column: Floats) -> Sparse:
    matrix = matrix.copy()
    matrix.data *= by_column[matrix.indices]
    matrix.eliminate_zeros()
    return matrix
