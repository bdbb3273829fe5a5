"""Two ways to approach the best flow under a concave objective. Neither proves anything by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats
from distmech.core.tolerances import INTERIOR_FINEST, INTERIOR_LEAST_SCALE, TINY
from distmech.optimize.running import Watcher
from distmech.planning.population.chain import Chain
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic

_MOST_ITERATIONS = 120
"""The method needs some tens. After this many, rounding has stopped its progress."""
_MANY_VARIABLES = 3000
"""With more, one of Clarabel's iterations can take a second."""
_LARGEST_LOSS = 1e4
"""In a rescaled program. An action that loses this much is as good as forbidden, and more would spoil the scale."""
_STIFFEST = 1e8
"""The same for a curvature, which lets through only the inverse of itself."""
_STEP_TO_BOUNDARY = 0.995
"""The share of the longest step that is taken, which keeps the iterate strictly inside."""
_SCALE_SAMPLE = 1000
"""About this many rewards are enough to find a typical one."""


class Point(NamedTuple):
    """A rough flow, what a little more of each variable would lose, both scaled, and a guess at the gap."""

    flow: Floats
    loss: Floats
    gap: float


@dataclass(frozen=True)
class Scaled:
    """The program in units that make a typical flow and a typical reward 1, whatever the size of the population."""

    network: Network
    objective: Quadratic
    supply: Floats
    agents: float
    """The unit of flow."""
    softened: Floats | float = 1.0
    """For each variable, the share of its own curvature that the program keeps."""

    @staticmethod
    def of(network: Network, objective: Quadratic) -> Scaled:
        agents = network.supply.sum() * (network.step[-1] + 1) / network.size
        curved = abs(objective.gradient(np.full(network.size, agents)) - objective.linear)
        sizes = abs(objective.linear) + curved
        reward = float(np.median(sizes[sizes > 0][:: 1 + network.size // _SCALE_SAMPLE])) if sizes.any() else 1.0
        bend = agents / reward
        scaled = Quadratic(
            objective.linear / reward, objective.diagonal * bend, objective.rows, objective.weights * bend
        )
        return Scaled(network, scaled, network.supply / agents, agents)

    def around(self, objective: Quadratic, flow: Floats, reward: float) -> Scaled:
        """The true `objective` again, with `reward` as the unit, and capped where it is far too low to matter.

        Every flow earns the same from prices on the rows. Without those of this good flow, prizes vanish, and only
        losses can be large.
        """
        gradient = objective.gradient(flow)
        curved, bend = (gradient - objective.linear) / reward, self.agents / reward
        linear = np.maximum(-self.network.best_response(gradient).loss / reward - curved, -_LARGEST_LOSS)
        diagonal = objective.diagonal * bend
        softened = _STIFFEST / np.maximum(-diagonal, _STIFFEST)
        scaled = Quadratic(linear, diagonal * softened, objective.rows, objective.weights * bend)
        return replace(self, objective=scaled, softened=softened)


def by_chain(program: Scaled, chain: Chain, enough: Callable[[Point], bool]) -> None:
    """Mehrotra's (1992) predictor and corrector, until `enough` says so or rounding stops the progress.

    x is the flow, y has the prices of the rows, and z the dual slacks: what a little more of each variable would lose.
    """
    matrix, objective, size = program.network.matrix, program.objective, program.network.size
    x = np.ones(size)
    y = np.zeros(len(program.supply))
    z = np.maximum(-objective.gradient(x), 0) + 1
    for _ in range(_MOST_ITERATIONS):
        gradient = objective.gradient(x)
        primal_residual = program.supply - matrix @ x
        reduced_cost = gradient - y @ matrix
        complementarity = float(x @ z)
        gap = complementarity / (abs(float(gradient @ x)) + INTERIOR_LEAST_SCALE * size)
        if not np.isfinite(gap) or enough(Point(x, z, gap)) or complementarity < INTERIOR_FINEST * size:
            return
        ratio = z / x
        try:
            solve = chain.factor(1 / (ratio - 2 * objective.diagonal))
        except np.linalg.LinAlgError:
            return

        # The predictor aims at a complementarity of zero.
        dx = solve(reduced_cost, primal_residual)[0]
        dz = -z - ratio * dx
        length = min(1.0, _longest_step(x, dx), _longest_step(z, dz))

        # The corrector centres more, the more complementarity that step would leave, and undoes its second-order term.
        share_left = (1 - length) + length**2 * float(dx @ dz) / complementarity
        sigma = min(share_left, 1.0) ** 3
        centring = (sigma * complementarity / size - length * dx * dz) / x
        dx, dy = solve(reduced_cost + centring, primal_residual)
        dz = centring - z - ratio * dx
        length = min(1.0, _STEP_TO_BOUNDARY * min(_longest_step(x, dx), _longest_step(z, dz)))
        x = x + length * dx
        y = y + length * dy
        z = z + length * dz


def _longest_step(positive: Floats, change: Floats) -> float:
    """How far along the change all stay positive."""
    return 1 / max(-float((change / positive).min()), TINY)


def by_clarabel(program: Scaled, gap: float, tick: Callable[[], None]) -> Point:
    """The general solver, with one more variable for each square."""
    import clarabel

    objective, size, squares = program.objective, program.network.size, len(program.objective.weights)
    hessian = sp.diags_array(-2 * np.append(objective.diagonal, objective.weights), format="csc")
    blocks = [[program.network.matrix, None], [objective.rows, -sp.eye_array(squares)], [-sp.eye_array(size), None]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = gap
    solver: Any = clarabel.DefaultSolver(
        hessian,
        np.append(-objective.linear, np.zeros(squares)),
        sp.block_array(blocks, format="csc"),
        np.append(program.supply, np.zeros(squares + size)),
        [clarabel.ZeroConeT(len(program.supply) + squares), clarabel.NonnegativeConeT(size)],
        settings,
    )
    watcher = Watcher(tick, apart=size >= _MANY_VARIABLES)
    solver.set_termination_callback(lambda info: watcher.must_stop())
    solution = watcher.run(solver.solve)
    return Point(np.nan_to_num(solution.s[-size:], posinf=0), np.nan_to_num(solution.z[-size:]), 0.0)
