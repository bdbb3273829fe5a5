"""Solving one problem, as an agent's actor does, and checking the reply, as the coordinator does.

Value iteration shrinks the residual's span as fast as the chain forgets where it was, which is usually much faster than
the discount. Where it is slow, a step of policy iteration takes its place, with the linear system solved by a Krylov
method.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import ROUGH_CORRECTION, SWEEP_ROUNDING, SWEEP_UNDERFLOW
from distmech.optimize.certificate import Condition, Rejected, require
from distmech.optimize.search import Stopped
from distmech.planning.graphical.bellman import Bellman, Sweep
from distmech.planning.graphical.problem import CheckedSolution, JointProblem
from distmech.planning.graphical.refinement import MOST_FACTORED

_SLOW = 0.8
"""Sweeps that each leave more than this share of the span are slow."""
_WINDOW = 8
"""The sweeps over which that rate is measured."""
_MOST_FRUITLESS_STEPS = 200
"""After so many steps without a new least residual, policy iteration is taken to be going round in circles."""
_MOST_STEPS_IN_NOISE = 12
"""The same where the residual is near its rounding, so that more steps cannot help."""
_LEAST_LEAK = 1e-3
"""With a discount nearer to 1, value iteration is too slow to rescue a policy iteration that goes round in circles."""
_LENIENCE = 4
"""The check allows this many times the worker's target, as another machine may round differently."""


@dataclass(frozen=True)
class ValuesReply:
    """The values that a worker reached. It sends no policy: the check derives that, and so breaks the ties.

    A `stalled` worker has finished without converging, and leaves the rest to the coordinator's refinement.
    """

    values: Floats
    finished: bool
    stalled: bool = False


def check(problem: JointProblem, reply: object, strict: bool = True) -> CheckedSolution:
    """What a reply proves, by one sweep.

    Raises Rejected if it is malformed or, with `strict`, falsely claims to be finished.
    """
    if not isinstance(reply, ValuesReply) or not isinstance(reply.finished, bool):
        raise Rejected(Condition.SHAPE)
    require(isinstance(reply.values, np.ndarray), Condition.SHAPE)
    require(reply.values.shape == (problem.states,) and reply.values.dtype == np.float64, Condition.SHAPE)
    bellman = Bellman(problem)
    with np.errstate(all="ignore"):
        sweep = bellman.sweep(reply.values - bellman.at_start(reply.values))
    require(math.isfinite(sweep.span + sweep.estimate), Condition.SHAPE)
    if strict and reply.finished and reply.stalled is not True:
        # Values are the dual variables of the MDP's linear program, and Bellman's equation is their condition.
        require(sweep.span <= _LENIENCE * sweep.target or sweep.near_noise, Condition.DUAL)
    return bellman.solution(sweep, reply.finished)


def solve_problem(problem: JointProblem, tick: Callable[[], None]) -> ValuesReply:
    """If `tick` raises Stopped once the sweeps have begun, the reply has the values so far."""
    bellman = Bellman(problem, tick)
    values, spans = np.zeros(bellman.size), deque[float](maxlen=_WINDOW + 1)
    least, fruitless, slow, circling = math.inf, 0, False, False
    halved, idle = math.inf, 0
    patience = _patience(bellman)
    try:
        while True:
            sweep = bellman.sweep(values)
            excess = _excess(sweep)
            least, fruitless = (excess, 0) if excess < least else (least, fruitless + 1)
            if excess <= 1 or (sweep.near_noise and fruitless >= _MOST_STEPS_IN_NOISE):
                return ValuesReply(values, finished=True)
            halved, idle = (excess, 0) if excess < halved / 2 else (halved, idle + 1)
            if idle > patience:
                return ValuesReply(values, finished=True, stalled=True)
            spans.append(sweep.span)
            slow = slow or (len(spans) > _WINDOW and spans[-1] > _SLOW**_WINDOW * spans[0])
            # Policy iteration with inexact solves can go round in circles, and value iteration cannot.
            circling = circling or fruitless >= _MOST_FRUITLESS_STEPS
            values = sweep.best
            if slow and not circling:
                values = _evaluated(bellman, sweep, tick)
            values = values - bellman.at_start(values)
            tick()
    except Stopped:
        return ValuesReply(values, finished=False)


def _patience(bellman: Bellman) -> int:
    """The steps that may pass without halving the residual, before the refinement is the better hope."""
    if bellman.leak >= _LEAST_LEAK:
        return 2 * _MOST_FRUITLESS_STEPS + round(1 / bellman.leak)
    return 2 * _WINDOW if bellman.size <= MOST_FACTORED else _MOST_FRUITLESS_STEPS


def _excess(sweep: Sweep) -> float:
    """How many times too uneven the residual is. Each state is allowed the rounding of its own value."""
    if sweep.noise < sweep.target:
        return sweep.span / sweep.target
    return float((abs(sweep.residual - sweep.drift) / _allowance(sweep)).max())


def _allowance(sweep: Sweep) -> Floats:
    return sweep.target / 2 + SWEEP_ROUNDING * (abs(sweep.values) + abs(sweep.best)) + SWEEP_UNDERFLOW


def _evaluated(bellman: Bellman, sweep: Sweep, tick: Callable[[], None]) -> Floats:
    """Nearly the values of the greedy policy, up to a constant."""
    uneven = sweep.residual - sweep.drift
    uneven[abs(uneven) < _allowance(sweep) / 2] = 0
    step = bellman.corrected(sweep.action_values.argmax(0), uneven, ROUGH_CORRECTION, tick)[0]
    return sweep.values + step if np.isfinite(step).all() else sweep.best
