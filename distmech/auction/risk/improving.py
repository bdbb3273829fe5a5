"""The best policy by the Legendre estimates: a local search over randomised policies (Dolgov 2006, 5.43), and a MILP
over deterministic ones (5.47). Neither proves anything, so what they find is confirmed another way."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.mixes import longest
from distmech.auction.risk.moments import MomentEstimate
from distmech.auction.risk.space import PolicySpace, VisitLimit
from distmech.core.arrays import Bools, Floats, Sparse
from distmech.core.tolerances import CLIMB_GAIN, CLIMB_SMOOTHING
from distmech.mdp.flow import discount_leak
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual, extended

_ITERATIONS = 30
"""Of one local search. Its estimates are rough, so the next round expands them again in any case."""
_STEPS = (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)
"""The step lengths that the line search tries, longest first."""


@dataclass(frozen=True)
class MomentProblem:
    """Maximise the `payoff`, or without one the expected reward, with each estimate in `limits` at most its level.

    The `window` keeps each total's mean where its estimate is of some use.
    """

    payoff: MomentEstimate | None
    limits: Sequence[tuple[MomentEstimate, float]]
    window: Sequence[VisitLimit]


def climb(space: PolicySpace, problem: MomentProblem, policy: Floats, tick: Callable[[], None]) -> Floats:
    """From `policy`, go towards the best plan of the linearised problem for as long as that pays."""
    flow = space.bid.agent.mdp.flow
    everywhere, visits = space.visits(space.policy(np.ones(len(policy)))), space.visits(policy)

    def slope(estimate: MomentEstimate, at: Floats) -> Floats:
        """By visits, not by probabilities."""
        weights, stays = space.policy(at), np.add.reduceat(at, flow.first_pair[:-1])
        by_weight = estimate.slope(weights)
        centred = by_weight - np.add.reduceat(by_weight * weights, flow.first_pair[:-1])[flow.pair_state]
        return np.asarray(centred / np.where(stays > 0, stays, np.inf)[flow.pair_state])

    def standing(at: Floats) -> tuple[float, Floats]:
        weights = space.policy(at)
        earned = float(flow.reward @ at) if problem.payoff is None else problem.payoff.at(weights)
        return earned, np.array([estimate.at(weights) - level for estimate, level in problem.limits])

    earned, excess = standing(visits)
    penalty = 0.0
    for _ in range(_ITERATIONS):
        tick()
        near = (1 - CLIMB_SMOOTHING) * visits + CLIMB_SMOOTHING * everywhere
        rows = [slope(estimate, near) for estimate, _ in problem.limits]
        caps = [VisitLimit(row, row @ visits - over) for row, over in zip(rows, excess.tolist(), strict=True)]
        objective = flow.reward if problem.payoff is None else slope(problem.payoff, near)
        answer = Simplex(space.program(objective, [*problem.window, *caps]), precise=True).solve(monitor=space.clock)
        if not isinstance(answer, PrimalDual):
            break
        direction = answer.primal.clip(0) * space.bid.unit - visits
        sizes = np.array([abs(row * space.bid.unit).max() or 1 for row in rows])
        multipliers = answer.dual[len(answer.dual) - len(rows) :] / sizes
        # The merit function is exact once its penalty is above every multiplier.
        penalty = max(penalty, 2 * float(multipliers.max(initial=0)))
        merit = earned - penalty * excess.clip(0).sum()
        for step in _STEPS:
            trial = standing(visits + step * direction)
            if trial[0] - penalty * trial[1].clip(0).sum() > merit + CLIMB_GAIN * abs(merit):
                visits, (earned, excess) = visits + step * direction, trial
                break
        else:
            break
    return space.policy(visits)


def choose(space: PolicySpace, problem: MomentProblem) -> Floats:
    """Each moment is linear in some flows, which binaries tie to one deterministic policy."""
    flow, pairs = space.bid.agent.mdp.flow, len(space.allowed)
    estimates = [estimate for estimate, _ in problem.limits] + ([] if problem.payoff is None else [problem.payoff])
    own = space.program(flow.reward, problem.window)
    built = [_flows(estimate, space.allowed) for estimate in estimates]
    matrices, rights, rows, mosts = zip(*built, strict=True)
    most = np.concatenate([own.implied_upper, *mosts])
    signed = [
        np.full(len(each), not estimate.total.least_is_zero) for each, estimate in zip(mosts, estimates, strict=True)
    ]
    least = -most * np.concatenate([np.zeros(pairs, bool), *signed])
    usable = np.tile(space.allowed, len(most) // pairs)
    sums = sp.block_diag([sp.csr_array((0, pairs)), *(sp.csr_array(row[None]) for row in rows)], "csr")
    program = LinearProgram(
        objective=np.pad(own.objective, (0, len(most) - pairs)) if problem.payoff is None else sums[[-1]].toarray()[0],
        matrix=sp.block_diag([own.matrix, *matrices], "csr"),
        row_lower=np.concatenate([own.row_lower, *rights]),
        row_upper=np.concatenate([own.row_upper, *rights]),
        lower=least * usable,
        upper=most * usable,
        implied_upper=most,
        integer=np.zeros(len(most), bool),
    )
    levels = np.array([level - estimate.weights[0] for estimate, level in problem.limits])
    return space.chosen(space.choosing(extended(program, sums[: len(levels)], levels), most, least))


def _flows(estimate: MomentEstimate, allowed: Bools) -> tuple[Sparse, Floats, Floats, Floats]:
    """Rows and their right sides, the estimate less its constant, and a limit on the size of each column.

    Flow (k, j) is, for each pair, the sum over its visits of the total so far to the power j, times the discount so
    far to the power k − j. Where there is no discount, the flows of the highest k serve for all.
    """
    total, degree = estimate.total, len(estimate.weights) - 1
    ((discount, amounts),) = total.parts
    amounts = amounts / estimate.unit
    steps, flow = total.steps, total.steps.agent.mdp.flow
    pairs, going = len(flow.reward), steps.next < steps.states
    flows = [(k, j) for k in range(degree if discount == 1 else 1, degree + 1) for j in range(k)]
    leaving = sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))
    blocks = [[sp.csr_array(leaving.shape) for _ in flows] for _ in flows]
    row = np.zeros((len(flows), pairs))
    for at, (k, j) in enumerate(flows):
        for lower in range(j + 1):
            carried = total.survival * discount ** (k - j) * math.comb(j, lower) * amounts ** (j - lower) * steps.chance
            arriving = sp.csr_array((carried[going], (steps.next[going], steps.pair[going])), leaving.shape)
            blocks[at][flows.index((k, lower))] = leaving * (lower == j) - arriving
        for order in range(j + 1, degree + 1) if discount == 1 else (k,):
            added = math.comb(order, j) * amounts ** (order - j) * steps.chance
            row[at] += estimate.weights[order] * np.bincount(steps.pair, added, pairs)
    kept = discount * total.survival
    stay = (
        1 / discount_leak(kept)
        if kept < 1
        else float(longest(replace(flow, reward=_moving(flow.folded().reward))).max())
    )
    size = float(abs(amounts[allowed[steps.pair]]).max())
    most = [(size * stay) ** j * stay * (math.factorial(j) if discount == 1 else 1) for _, j in flows]
    right = np.concatenate([steps.start[:-1] * (j == 0) for _, j in flows])
    return sp.block_array(blocks, format="csr"), right, row.ravel(), np.repeat(most, pairs)


def _moving(folded_reward: Floats) -> Floats:
    """Minus infinity at the pairs that never leave their state."""
    return np.where(np.isfinite(folded_reward), 0.0, -np.inf)
