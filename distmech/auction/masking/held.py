"""An agent's own side of masking (Dolgov 2006, section 3.1.4): its linear program in secret coordinates.

    maximise c·x, A x = b, x >= 0      becomes      maximise (c + Aᵀφ) D⁻¹ y,  F⁻ᵀ A D⁻¹ y = F⁻ᵀ b,  y >= 0.

D stretches the columns. F mixes the rows in random fours, so the program stays sparse, and its condition number grows
by a factor of 16 at most. φ, with b·φ = 0, reshapes the rewards. None of them changes any bundle's value.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.bids import need_set_numbers
from distmech.auction.agents.held.equations import Equations, equations_of
from distmech.auction.agents.kinds import BidRequest
from distmech.auction.instance import CommittedBid
from distmech.auction.model import Agent
from distmech.core.arrays import Floats, Sparse
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow
from distmech.mdp.horizon import most_earned
from distmech.mdp.loops import reachable_states
from distmech.mdp.policy_iteration import policy_iteration
from distmech.optimize.certificate import typical

_MIXED_ROWS = 4
_FEW_STEPS = 1000
"""The discount's limit on the steps is good enough up to this."""


@dataclass(frozen=True)
class MaskedAgent:
    """All that leaves an agent. Its actions are its need sets, and have no names of its own."""

    equations: Equations
    needs: Mapping[str, Mapping[str, float]]
    capacity: Mapping[str, float]
    least_reward: float
    """A power of ten near the size of φ: reshaping leaves rounding errors of that order in every value."""

    @property
    def actions(self) -> tuple[str, ...]:
        return ("0", *self.needs)

    @property
    def _need_sets(self) -> Mapping[str, Mapping[str, float]]:
        return self.needs

    def commit(self, request: BidRequest) -> CommittedBid:
        if request.as_program:
            from distmech.auction.masking.programs import masked_bid

            return masked_bid(self).commit()
        from distmech.auction.agents.held.groups import commit_held

        return commit_held(self)


def transform(
    matrix: Sparse, right: Floats, objective: Floats, mix: Sparse, stretch: Floats
) -> tuple[Sparse, Floats, Floats]:
    """Equation 3.6, where `mix` is F⁻ᵀ and `stretch` is the diagonal of D."""
    return sp.csr_array(mix @ matrix @ sp.diags_array(1 / stretch)), mix @ right, objective / stretch


def disguised(
    random: np.random.Generator, matrix: Sparse, right: Floats, objective: Floats, size: float | None = None
) -> tuple[Sparse, Floats, Floats, Floats]:
    """The equations and the objective under a fresh F, D and φ, and then the diagonal of D.

    φ is about as large as `size`, or else as the median reward.
    """
    potential = (typical(objective) * objective.any() if size is None else size) * random.normal(size=len(right))
    if right.any():
        potential -= right * (right @ potential) / (right @ right)
    stretch = 2 ** random.uniform(-1, 1, len(objective))
    return *transform(matrix, right, objective + matrix.T @ potential, _mix(random, len(right)), stretch), stretch


def mask(agent: Agent) -> MaskedAgent:
    """The secret comes from the operating system and is not kept: the agent gets its policy from its own MDP."""
    random, plain = np.random.default_rng(secrets.randbits(128)), equations_of(agent)
    need_sets, examples = need_set_numbers(agent, agent._activities.names)
    flow = agent.mdp.flow.folded()
    # Mixing would spread the rounding of a reward that no plan can earn over every row.
    states = reachable_states(flow, plain.possible)
    columns = random.permutation(np.flatnonzero(plain.possible & states[flow.pair_state]))
    matrix, objective = plain.matrix[states][:, columns], plain.objective[columns]
    if not len(columns):  # It starts at its end.
        matrix, objective, states = sp.csr_array([[1.0]]), np.zeros(1), np.arange(len(states)) == 0
        columns = np.flatnonzero(np.array(need_sets)[plain.action] == 0)[:1]

    size = _usual_reward(flow)
    matrix, right, shaped, _ = disguised(random, matrix, plain.right[states], objective, size)
    masked = Equations(
        matrix=matrix,
        right=right,
        objective=shaped,
        action=np.array(need_sets)[plain.action[columns]],
        possible=np.ones(len(columns), bool),
        implied_upper=np.full(len(columns), 4 ** math.ceil(math.log(2 * _implied_upper(flow, plain), 4)), float),
        proved=plain.proved,
    )
    needs = {str(need_set): dict(agent._need_sets[action]) for need_set, action in enumerate(examples, 1)}
    return MaskedAgent(masked, needs, dict(agent.capacity), size and 10.0 ** math.ceil(math.log10(size)))


def _usual_reward(flow: Flow) -> float:
    """The mean size of a reward under the best policy, which is one that the agent could earn."""
    chain = Chain(flow, policy_iteration(flow, flow.way_out(np.isfinite(flow.reward)))[0])
    visits = chain.occupancy()
    return float(visits @ abs(flow.reward[chain.policy]) / (visits.sum() or 1))


def _implied_upper(flow: Flow, plain: Equations) -> float:
    """A limit on the sum of a best solution, in the program's units, which are smaller in a state that is rare."""
    steps, most = float(plain.implied_upper.min()), float(plain.implied_upper.max())
    if most == steps <= _FEW_STEPS:
        return most
    return min(most, max(most_earned(flow, np.where(plain.possible, plain.implied_upper / steps, -np.inf)), 1))


def _mix(random: np.random.Generator, rows: int) -> Sparse:
    """Rotations of the rows in shuffled fours, each row stretched. The last turn overlaps, to leave none alone."""
    size, order = min(_MIXED_ROWS, rows), random.permutation(rows)
    mix = sp.diags_array(2 ** random.uniform(-1, 1, rows)).tocsr()[order]
    whole = rows // size
    for start, count in [(0, whole)] + [(rows - size, 1)] * bool(rows % size):
        turns = np.linalg.qr(random.normal(size=(count, size, size)))[0]
        middle = sp.bsr_array((turns, np.arange(count), np.arange(count + 1)))
        mix = sp.block_diag([sp.eye_array(start), middle, sp.eye_array(rows - start - count * size)], "csr") @ mix
    return mix
