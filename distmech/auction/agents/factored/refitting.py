"""Better weights for a greedy policy, by least-squares policy iteration (Lagoudakis and Parr 2003).

An ALP's value function lies above the optimal one everywhere, and its weights are set by the worst states, which a
policy may never meet. These are set so that, over the states that a policy does meet, its Bellman error is orthogonal
to every basis function. The expectation over next states is exact, so only the states are sampled. The
induced width plays no part, so the basis also gets the functions of neighbouring features.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.policies import ActionLimits, greedy_policy
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import FIRST_USE, REWARD, Factor, Process
from distmech.auction.agents.factored.sampler import FactorSums, Sampler
from distmech.core.arrays import Floats
from distmech.core.tolerances import REFITTING_RIDGE

_SAMPLES, _MOST_STEPS = 10_000, 200
"""The states that are sampled in each round, and the longest run that they come from."""
_HORIZONS = 2
"""Runs last this many times 1 / (1 − discount), which covers most of the discounted time."""
_MOST_FUNCTIONS, _MOST_ENTRIES, _MOST_SETTINGS = 700, 1_000_000, 64
"""The largest basis that is fitted, as each round solves a dense system: its functions, tables and groups."""
_FEW_FEATURES = 16
"""Up to this many, every pair counts as neighbours."""
_ROUNDS = 6
"""Of policy iteration, which need not converge on samples."""


def refitted(
    policy: FactoredPolicy, available: ActionLimits, prices: Floats, seed: int, tick: Callable[[], None] = lambda: None
) -> Iterator[tuple[list[Factor], Floats]]:
    """Each round's factors and weights. A round need not improve on the last, and a very large basis gets none."""
    process, random = available.process, np.random.default_rng([seed, 0, 1])
    if (basis := _richest(process)) is None:
        return
    factors, usual = [*process.amounts, *basis.flows()], np.zeros(process.actions, np.intp)
    functions = FactorSums(
        [Factor(numbers, scope, table[None], usual) for numbers, scope, table in basis.functions], process
    )
    accounts, sampler, weights = FactorSums(factors, process), Sampler(process), np.zeros(basis.count)
    steps = min(math.ceil(_HORIZONS / process.leak), _MOST_STEPS)
    for _ in range(_ROUNDS):
        tick()
        walk = itertools.islice(sampler.walk(policy, _SAMPLES // steps, random), steps)
        states, actions = map(np.hstack, zip(*walk, strict=True))
        values, amounts = functions.of(states, actions), accounts.of(states, actions)
        errors = amounts[REWARD] - np.append(prices, weights) @ amounts[FIRST_USE:]
        system = values @ amounts[process.first_flow :].T + REFITTING_RIDGE * len(actions) * np.eye(basis.count)
        weights = weights + np.linalg.lstsq(system, values @ errors)[0]
        policy = greedy_policy(factors, available, np.append(prices, weights))
        yield factors, np.append(prices, weights)


def _richest(process: Process) -> Basis | None:
    """The first basis that is small enough: all pairs, then neighbourhoods of three features, of two, and of one."""
    near = [process.neighbourhoods(size, _MOST_SETTINGS) for size in (3, 2, 1)]
    features = range(len(process.sizes))
    pairs = [near[0] + list(itertools.combinations(features, 2))] if len(features) <= _FEW_FEATURES else []
    for groups in *pairs, *near:
        basis = Basis(process, groups)
        if basis.entries <= _MOST_ENTRIES and basis.count <= _MOST_FUNCTIONS:
            return basis
    return None
