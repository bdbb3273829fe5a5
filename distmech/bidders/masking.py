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

from distmech.bidders.bids import kit_numbers
from distmech.bidders.equations import Equations, equations_of
from distmech.model.arrays import Floats, Sparse
from distmech.model.auction import Agent
from distmech.optimize.certificate import typical

_MIXED_ROWS = 4


@dataclass(frozen=True)
class MaskedAgent:
    """All that leaves an agent. Its actions are its kits, and have no names of its own."""

    equations: Equations
    needs: Mapping[str, Mapping[str, float]]
    capacity: Mapping[str, float]
    least_reward: float
    """A power of ten near a typical reward: reshaping leaves rounding errors of that order in every value."""

    @property
    def actions(self) -> tuple[str, ...]:
        return ("0", *self.needs)


def transform(
    matrix: Sparse, right: Floats, objective: Floats, mix: Sparse, stretch: Floats
) -> tuple[Sparse, Floats, Floats]:
    """Equation 3.6, where `mix` is F⁻ᵀ and `stretch` is the diagonal of D."""
    return sp.csr_array(mix @ matrix @ sp.diags_array(1 / stretch)), mix @ right, objective / stretch


def disguised(
    random: np.random.Generator, matrix: Sparse, right: Floats, objective: Floats
) -> tuple[Sparse, Floats, Floats, Floats]:
    """The equations and the objective under a fresh F, D and φ, and then the diagonal of D."""
    potential = typical(objective) * objective.any() * random.normal(size=len(right))
    if right.any():
        potential -= right * (right @ potential) / (right @ right)
    stretch = 2 ** random.uniform(-1, 1, len(objective))
    return *transform(matrix, right, objective + matrix.T @ potential, _mix(random, len(right)), stretch), stretch


def mask(agent: Agent) -> MaskedAgent:
    """The secret comes from the operating system and is not kept: the agent gets its policy from its own MDP."""
    random, plain = np.random.default_rng(secrets.randbits(128)), equations_of(agent)
    kits, examples = kit_numbers(agent, agent.mdp.actions)
    columns = random.permutation(np.flatnonzero(plain.possible))
    matrix, objective = plain.matrix[:, columns], plain.objective[columns]

    size = typical(objective) * objective.any()
    matrix, right, shaped, _ = disguised(random, matrix, plain.right, objective)
    masked = Equations(
        matrix=matrix,
        right=right,
        objective=shaped,
        action=np.array(kits)[plain.action[columns]],
        possible=np.ones(len(columns), bool),
        reach=np.full(len(columns), 4 ** math.ceil(math.log(2 * plain.reach.max(), 4)), float),
        proved=plain.proved,
    )
    needs = {str(kit): dict(agent.needs[action]) for kit, action in enumerate(examples, 1)}
    return MaskedAgent(masked, needs, dict(agent.capacity), size and 10.0 ** math.ceil(math.log10(size)))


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
