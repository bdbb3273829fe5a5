"""A tabular agent's bid as a linear program (Dolgov 2006, 4.10, 4.19 and 5.14).

It has a flow for each discount. Under the average reward it has two (Hordijk and Kallenberg 1979): the long-run
frequencies, and the flow that leads to them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distmech.bidders.block import most_use
from distmech.bidders.equations import rarity
from distmech.bidders.horizon import horizon
from distmech.bidders.programs.averages import average_outcome
from distmech.bidders.programs.bid import Options, ProgramBid
from distmech.bidders.programs.policies import evaluated, rediscounted, weights_of
from distmech.model.agents import Agent
from distmech.model.arrays import Bools, Floats, Ints, Sparse
from distmech.model.auction import AgentOutcome
from distmech.model.flow import Flow
from distmech.optimize.program import LinearProgram

_ASSUMED_TRANSIENT_STEPS = 1000.0


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowBid(ProgramBid):
    """The columns are the pairs, once for each flow. The rows are the states, once for each flow, and then for each
    two flows of neighbouring discounts the pairs: no policy visits one more often under the lower discount."""

    agent: Agent
    unit: Floats
    """The visits that one unit of each column stands for."""
    row_unit: Floats
    """What each row was divided by."""

    def most(self, counted: Sparse) -> Floats:
        mdp = self.agent.mdp
        if mdp.criterion == "average" or not counted.shape[0]:
            return super().most(counted)
        pairs, flow = len(mdp.pair_action), mdp.flow.folded()
        per_visit = counted[:, :pairs] @ sp.diags_array(repeats(mdp.flow) / self.unit[:pairs])
        return most_use(replace(flow, reward=np.where(np.isfinite(flow.reward), 0.0, -np.inf)), per_visit.tocsr())

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int) -> AgentOutcome:
        if self.agent.mdp.criterion == "average":
            return average_outcome(self.agent, self.visits(plan), bundle, self.named)
        return evaluated(self.agent, weights_of(self.agent, self.visits(plan).sum(axis=0)), bundle)

    def visits(self, plan: Floats) -> Floats:
        """Flow × pair."""
        return (plan * self.unit).reshape(-1, len(self.agent.mdp.pair_action))


def repeats(flow: Flow) -> Floats:
    """How often each pair is taken before it leaves its state; 1 if it never could."""
    return abs(np.nan_to_num(replace(flow, reward=np.ones(len(flow.reward))).folded().reward, neginf=1))


def flow_bid(agent: Agent, named: Sequence[str] = ()) -> FlowBid:
    """`named` are the actions that rules name."""
    mdp, ledgers = agent.mdp, agent._ledgers()
    flow, pairs = mdp.flow, len(mdp.pair_action)
    leaving = sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))
    if mdp.criterion == "average":
        balance, none = leaving - flow.moves.T, np.zeros(pairs)
        matrix = sp.block_array([[balance, None], [leaving, balance]], format="csr")
        right, ledgers = np.append(0 * flow.start, flow.start), [*ledgers, (1.0, none, {})]
        unit, row_unit, steps = np.ones(2 * pairs), np.ones(len(right)), 1.0
        reach, possible = np.append(none + 1, none + _ASSUMED_TRANSIENT_STEPS), np.ones(2 * pairs, bool)
        equalities = len(right)
    else:
        flows = [flow, *(rediscounted(mdp, discount) for discount, _, _ in ledgers[1:])]
        folded = flow.folded()
        rare, possible = rarity(folded), np.tile(np.isfinite(folded.reward), len(flows))
        unit = np.concatenate([rare[flow.pair_state] * repeats(each) for each in flows])
        own, steps = _steps(agent)
        reach = np.repeat([own, *(1 / (1 - discount) for discount, _, _ in ledgers[1:])], pairs)
        reach = reach / np.tile(rare[flow.pair_state], len(flows))
        order = np.argsort([discount for discount, _, _ in ledgers], kind="stable")
        ladder = np.eye(len(flows))[order[:-1]] - np.eye(len(flows))[order[1:]]
        balances = [leaving - each.moves.T for each in flows]
        matrix = balances[0]
        if len(flows) > 1:
            matrix = sp.vstack([sp.block_diag(balances), sp.kron(ladder, sp.eye_array(pairs))], "csr")
        equalities = len(flows) * len(rare)
        right = np.append(np.tile(flow.start, len(flows)), np.zeros(len(ladder) * pairs))
        row_unit = np.append(np.tile(rare, len(flows)), np.tile(rare[flow.pair_state], len(ladder)))

    def by_column(parts: list[Floats]) -> Floats:
        return np.asarray(np.concatenate(parts) * unit * possible)

    matrix = sp.csr_array(matrix)
    matrix.data *= unit[matrix.indices] / row_unit.repeat(np.diff(matrix.indptr))
    resources = dict.fromkeys(name for _, _, uses in ledgers for name in uses)
    column_pair = np.tile(np.arange(pairs), len(ledgers))
    action, counted = mdp.pair_action[column_pair], np.arange(len(unit)) < pairs
    return FlowBid(
        program=LinearProgram(
            objective=by_column([reward for _, reward, _ in ledgers]),
            matrix=matrix,
            row_lower=np.where(np.arange(len(right)) < equalities, right / row_unit, -np.inf),
            row_upper=right / row_unit,
            lower=np.zeros(len(unit)),
            upper=np.where(possible, np.inf, 0),
            reach=reach,
            integer=np.zeros(len(unit), bool),
        ),
        counts=_by_action(action, unit, possible & counted, len(mdp.actions)),
        members=_by_action(action, np.ones(len(unit)), possible, len(mdp.actions)),
        counts_all=mdp.criterion != "average",
        needs=[agent.needs.get(name, {}) for name in mdp.actions],
        named={name: mdp.actions.index(name) for name in named},
        steps=steps,
        uses={name: by_column([uses.get(name, np.zeros(pairs)) for _, _, uses in ledgers]) for name in resources},
        capacity=agent.capacity,
        risk=agent.risk,
        options=Options(column_pair, flow.pair_state) if agent.deterministic or agent.streams else None,
        agent=agent,
        unit=unit,
        row_unit=row_unit,
    )


def _steps(agent: Agent) -> tuple[float, float]:
    """Limits on a best plan's steps: with each stay in a state counted once, and with every step counted."""
    mdp = agent.mdp
    if mdp.discount < 1:
        return 1 / (1 - mdp.discount), 1 / (1 - mdp.discount)
    stays = horizon(mdp, agent._free_pairs())
    return stays.steps, stays.steps * float(repeats(mdp.flow).max()) if stays.proved else np.inf


def _by_action(action: Ints, entries: Floats, kept: Bools, actions: int) -> Sparse:
    return sp.csr_array((entries[kept], (action[kept], kept.nonzero()[0])), (actions, len(action)))
