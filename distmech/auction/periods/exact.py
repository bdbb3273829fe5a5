"""The best joint policy of a few agents, with a horizon, discounted or on average, and the proof that it is best."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.joint import DEAD, DEAD_BELOW, JointChoice, JointModel, TooManyStates
from distmech.auction.periods.runs import Situation
from distmech.core.arrays import Bools, Floats, Ints, Sparse, spans, sum_by
from distmech.core.tolerances import JOINT_GAP, JOINT_LEAK, JOINT_RESIDUAL, UNIT_ROUNDOFF
from distmech.mdp.flow import discount_leak

MOST_WORK = 5 * 10**8
"""Numbers moved by all backward passes together, which takes about two seconds."""
_PASSES = 12
"""Without a horizon, policy iteration is reckoned to cost as much as so many backward passes."""
_MOST_ITERATIONS = 40
_MOST_MOVES = 4 * 10**6
"""Entries of one joint policy's matrix of moves."""
_DENSE_STATES = 800
"""Up to this many joint states, Gaussian elimination is quicker than an iterative solve."""
_RESTART, _RESTARTS = 60, 5


@dataclass(frozen=True)
class JointPolicy:
    """A rule that looks up the best joint action. It is for states that can be reached from the start."""

    model: JointModel
    choices: list[JointChoice]

    def __call__(self, situation: Situation, random: object = None) -> tuple[Ints, Ints]:
        model, step = self.model, self.model.coupled.stage_number(situation.step)
        pairs = model.pairs_at(step, self.choices[step], model.cells_of(step, situation.state, situation.left))
        return pairs.clip(min=0) // model.coupled.stages.states, situation.number


@dataclass(frozen=True)
class JointOptimum:
    policy: JointPolicy
    bound: float
    """Proved. It is minus infinity if every policy can break a limit, and the rest then means nothing."""
    values: Floats
    """By class, from the flow of the policy and not from the backward pass."""
    error: float
    magnitude: float
    visits: Floats
    """Step × pair. Without a horizon there is one row, of the discounted or long-run average for a step."""
    first_visits: Floats
    """By pair, in step 0."""


def best_joint_policy(coupled: CoupledMDP, tick: Callable[[], None], work: float = MOST_WORK) -> JointPolicy | None:
    """None if every policy can break a limit. Raises TooManyStates."""
    if coupled.horizon is None:
        optimum = solve_jointly(coupled, tick, work)
        return optimum.policy if optimum.bound > -math.inf else None
    policy, value, _ = _backward(JointModel(coupled, work, tick), tick)
    return policy if value > -math.inf else None


def solve_jointly(coupled: CoupledMDP, tick: Callable[[], None], work: float = MOST_WORK) -> JointOptimum:
    """Raises TooManyStates if the problem is too large, or if policy iteration does not close the gap."""
    if coupled.horizon is None:
        return _PolicyIteration(JointModel(coupled, work / _PASSES, tick), tick).solve()
    model, stages = JointModel(coupled, work, tick), coupled.stages
    policy, best, terms = _backward(model, tick)
    if best == -math.inf:
        return _impossible(policy)
    chances, visits = model.start(), []
    values, sizes = np.zeros(stages.states), np.zeros(stages.states)
    leaves = stages.leaves[stages.state_block]
    for step, (stage, choice) in enumerate(zip(stages.steps, policy.choices, strict=True)):
        chances, own = model.advance(step, chances, choice, tick)
        visits.append(own)
        weight = (stages.discount**step)[stages.state_block]
        final = (stage.arrivals @ own) * (leaves == step + 1) * stages.final * stages.discount[stages.state_block]
        values += weight * (final + _by_state(coupled, own * np.where(own > 0, stage.reward, 0)))
        sizes += weight * (abs(final) + _by_state(coupled, own * stage.reward_size))
    # Each backward pass is off by a share of the sizes of its terms. A policy within that of the best earns about the
    # same rewards by size unless they cancel, so twice this one's magnitude stands for that of the best.
    largest = max(math.prod(model.shape(step)) for step in range(stages.horizon))
    magnitude = float(sizes.sum())
    error = (terms * stages.rounding + UNIT_ROUNDOFF * largest) * magnitude
    by_class = sum_by(stages.state_block, values)
    return JointOptimum(
        policy, best + 2 * terms * stages.rounding * magnitude, by_class, error, magnitude, np.array(visits), visits[0]
    )


def _backward(model: JointModel, tick: Callable[[], None]) -> tuple[JointPolicy, float, int]:
    """The policy, its value from the start, and how many products lie behind that."""
    steps = len(model.steps)
    values, choices = np.zeros(model.shape(steps)), []
    for step in reversed(range(steps)):
        values, choice = model.backup(step, values, tick)
        choices.append(choice)
    start = model.start()
    possible = values[start > 0]
    value = math.fsum(possible * start[start > 0]) if possible.min() > DEAD_BELOW else -math.inf
    return JointPolicy(model, choices[::-1]), value, (steps + 1) * len(model.blocks)


def _by_state(coupled: CoupledMDP, by_pair: Floats) -> Floats:
    return np.asarray(by_pair.reshape(coupled.stages.width, -1).sum(axis=0))


def _impossible(policy: JointPolicy) -> JointOptimum:
    return JointOptimum(policy, -math.inf, np.zeros(0), 0.0, 0.0, np.zeros(0), np.zeros(0))


class _PolicyIteration:
    """Values are kept relative to the start's, so that a discount near 1 loses no digits.

    For any values v with a mean of zero at the start, let d be what one backup adds to them. No policy earns more for
    a step than the largest d, and the backup's own policy earns at least the least d that it reaches (MacQueen 1966,
    Odoni 1969).
    """

    def __init__(self, model: JointModel, tick: Callable[[], None]) -> None:
        coupled = model.coupled
        if np.ptp(coupled.stages.discount):
            raise TooManyStates
        self._model, self._tick, self._start = model, tick, model.start().ravel()
        self._discount = coupled.discount
        self._steps = 1.0 if coupled.is_average else 1 / discount_leak(coupled.discount)

    def solve(self) -> JointOptimum:
        model, stages = self._model, self._model.coupled.stages
        alive, backed_up, choice = self._viable()
        if not alive[self._start > 0].all():
            return _impossible(JointPolicy(model, [choice]))
        cells, start = np.flatnonzero(alive), self._start[alive]
        values = np.zeros(len(cells))
        for _ in range(_MOST_ITERATIONS):
            pairs = model.pairs_at(0, choice, cells)
            moves = self._moves(cells, pairs)
            values = self._solve(moves, start, stages.steps[0].reward[pairs].sum(axis=1), values)
            relative = values - start @ values
            ahead = np.full(len(alive), DEAD)
            ahead[cells] = self._discount * relative
            backed_up, better = model.backup(0, ahead, self._tick)
            sizes = stages.steps[0].reward_size[pairs].sum(axis=1)
            rounding = (len(model.blocks) + 1) * stages.rounding * (sizes + abs(relative) + moves @ abs(relative))
            most = (backed_up.ravel()[cells] - relative + rounding).max()
            own = stages.steps[0].reward[pairs].sum(axis=1) + self._discount * (moves @ relative) - relative
            reached = _reached(moves, start > 0)
            least = (own - rounding)[reached].min()
            if most - least <= JOINT_GAP * abs(least) or np.array_equal(model.pairs_at(0, better, cells), pairs):
                break
            choice = better
        else:
            raise TooManyStates
        share = np.where(reached, self._solve(moves, start, start, start, transposed=True), 0)
        visits = sum_by(pairs.ravel(), share.repeat(pairs.shape[1]), len(stages.steps[0].reward))
        earned = _by_state(model.coupled, visits * np.where(visits != 0, stages.steps[0].reward, 0))
        by_class = sum_by(stages.state_block, earned)
        error = max(abs(by_class.sum() - least), abs(by_class.sum() - (own + rounding)[reached].max()))
        magnitude = float(visits @ stages.steps[0].reward_size)
        first = sum_by(pairs.ravel(), start.repeat(pairs.shape[1]), len(visits))
        steps, policy = self._steps, JointPolicy(model, [choice])
        return JointOptimum(
            policy, most * steps, by_class * steps, error * steps, magnitude * steps, visits[None], first
        )

    def _viable(self) -> tuple[Bools, Floats, JointChoice]:
        """The joint states from which the limits can be kept for ever, and a policy that stays among them."""
        alive = np.ones(len(self._start), bool)
        while True:
            values, choice = self._model.backup(0, np.where(alive, 0, DEAD), self._tick)
            if np.array_equal(still := values.ravel() > DEAD_BELOW, alive):
                return alive, values, choice
            alive = still

    def _moves(self, cells: Ints, pairs: Ints) -> Sparse:
        """The joint chain among these cells: in each row, the product of the agents' own moves."""
        model, coupled = self._model, self._model.coupled
        own = coupled.stages.steps[0].moves.copy()
        own.sum_duplicates()
        first, lengths = own.indptr.astype(np.intp), np.diff(own.indptr).astype(np.intp)
        if lengths[pairs].prod(axis=1, dtype=float).sum() > _MOST_MOVES:
            raise TooManyStates
        row, column, chance = np.arange(len(cells)), np.zeros(len(cells), np.intp), np.ones(len(cells))
        left = np.unravel_index(cells, model.shape(0))
        for stock, (size, unit) in enumerate(zip(model.stock_shape, model.stock_units, strict=True)):
            drawn = np.rint(coupled.use[coupled.per_step + stock, pairs] / unit).astype(np.intp).sum(axis=1)
            column = column * size + left[stock] - drawn
        for pair, states in zip(pairs.T, model.steps[0].states, strict=True):
            counts = lengths[pair[row]]
            entries = spans(first[pair[row]], counts)
            row, chance = row.repeat(counts), chance.repeat(counts) * own.data[entries]
            column = (column * len(states)).repeat(counts) + states.searchsorted(own.indices)[entries]
        if len(cells) < len(self._start):
            column = cells.searchsorted(column)
        return sp.csr_array((chance, column, row.searchsorted(np.arange(len(cells) + 1))), (len(cells), len(cells)))

    def _solve(self, moves: Sparse, start: Floats, side: Floats, guess: Floats, *, transposed: bool = False) -> Floats:
        """With the matrix I - discount × (moves - ones startᵀ), which is well conditioned if the chain mixes.

        From rewards it gives values up to a constant. Transposed, it gives each state's share of the steps.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        discount, size = min(self._discount, 1 - JOINT_LEAK), len(start)
        if size <= _DENSE_STATES:
            matrix = np.eye(size) - discount * (moves.toarray() - start)
            return np.asarray(np.linalg.solve(matrix.T if transposed else matrix, side))

        def times(vector: Floats) -> Floats:
            self._tick()
            moved = moves.T @ vector - start * vector.sum() if transposed else moves @ vector - start @ vector
            return np.asarray(vector - discount * moved)

        operator = LinearOperator((size, size), times, dtype=float)
        solution, unfinished = gmres(operator, side, guess, rtol=JOINT_RESIDUAL, restart=_RESTART, maxiter=_RESTARTS)
        if unfinished:
            raise TooManyStates
        return np.asarray(solution)


def _reached(moves: Sparse, reached: Bools) -> Bools:
    while (more := (moves.T @ reached > 0) & ~reached).any():
        reached = reached | more
    return reached
