"""The whole occupancy LP of some fleets, with every step written out.

A master needs about as many columns as it has linking constraints, and few agents bring few columns a round. So with
few agents and many steps, this program is the quicker way to the optimum. Its answer is only a proposal: its plans
are evaluated, and its prices are bounded by a round of pricing, like any others.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.periods.stages import Stages
from distmech.core.arrays import Floats, Ints, offsets
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.optimize.running import Clock


class WholeProgram:
    """It has no column that no plan can reach. The last rows are the per-step limits, step by step, and then the
    consumables', each divided by its `unit`."""

    def __init__(self, stages: Stages, start: Floats, supply: Floats, unit: Floats) -> None:
        self._stages, self._pairs, self._row_states = stages, list[Ints](), list[Ints]()
        arrives, leaves = stages.arrives[stages.state_block], stages.leaves[stages.state_block]
        discount, pair_state = stages.discount[stages.state_block], np.tile(np.arange(stages.states), stages.width)
        outflows, inflows, uses, consumed, objective, right = list[Any](), list[Any](), [], [], [], []
        inflow = sp.csr_array((stages.states, 0))
        for step, stage in enumerate(stages.steps):
            entering = start * (arrives == step)
            states = np.flatnonzero(((entering > 0) | (inflow.sum(axis=1) > 0)) & (step < leaves))
            pairs = np.flatnonzero(np.isin(pair_state, states) & (stage.reward > -np.inf))
            places = states.searchsorted(pair_state[pairs]), np.arange(len(pairs))
            outflows.append(sp.csr_array((np.ones(len(pairs)), places), (len(states), len(pairs))))
            inflows.append(inflow[states])
            inflow, weight = sp.csr_array(stage.moves[pairs].T), discount[pair_state[pairs]] ** step
            objective.append(weight * (stage.reward[pairs] + (discount * stages.final * (leaves == step + 1)) @ inflow))
            uses.append(stages.use[pairs].T)
            consumed.append(stages.consumed[pairs].T * weight)
            right.append(entering[states])
            self._pairs.append(pairs)
            self._row_states.append(states)
        balances = sp.block_diag(outflows) - sp.block_diag([*inflows, inflow[:0]])
        limits = sp.diags_array(1 / unit) @ sp.vstack([sp.block_diag(uses), sp.hstack(consumed)])
        self._entering, columns = np.concatenate(right), balances.shape[1]
        self.program = LinearProgram(
            objective=np.concatenate(objective),
            matrix=sp.csr_array(sp.vstack([balances, limits])),
            row_lower=np.append(self._entering, np.full(len(supply), -np.inf)),
            row_upper=np.append(self._entering, supply),
            lower=np.zeros(columns),
            upper=np.full(columns, np.inf),
            implied_upper=np.full(columns, start.sum()),
            integer=np.zeros(columns, bool),
            interior=True,
        )

    def right_side(self, present: Floats, supply: Floats) -> Floats:
        """With another supply, and the start of each state multiplied by its share that is `present`."""
        return np.append(self._entering * present[np.concatenate(self._row_states)], supply)

    def visits(self, primal: Floats) -> Floats:
        """Step × rank × state."""
        stages, first = self._stages, offsets(list(map(len, self._pairs)))
        visits = np.zeros((stages.horizon, stages.width * stages.states))
        for step, pairs in enumerate(self._pairs):
            visits[step, pairs] = primal[first[step] : first[step + 1]].clip(0)
        return visits.reshape(stages.horizon, stages.width, -1)


class WholeSolver:
    """Solves the program again for each problem, from the last basis."""

    def __init__(self, stages: Stages, start: Floats, supply: Floats, unit: Floats) -> None:
        self._whole = WholeProgram(stages, start, supply, unit)
        self._simplex = Simplex(self._whole.program, precise=True, refined=False)
        self._right = self._whole.program.row_upper

    def solve(self, present: Floats, supply: Floats, monitor: Clock) -> tuple[Floats, Floats] | None:
        """The visits and the prices, or None if the solver finds none."""
        right, balances = self._whole.right_side(present, supply), len(self._right) - len(supply)
        for row in np.flatnonzero(right != self._right).tolist():
            self._simplex.bound_row(row, right[row] if row < balances else -np.inf, right[row])
        self._right = right
        answer = self._simplex.solve(monitor=monitor)
        if not isinstance(answer, PrimalDual):
            return None
        return self._whole.visits(answer.primal), answer.dual[balances:].clip(0)
