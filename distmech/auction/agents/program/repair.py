"""A good allocation among agents with many binaries each, whose relaxations hardly feel a price.

Every agent starts with all that it wants. While a link or a capacity is overdrawn, the holder that loses least gives
something up. Then, under annealing, one agent at a time is given what another of its actions needs, and the rest shed
again. The auctioneer solves these programs itself, from the bids.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.program.oracle import ProgramOracle
from distmech.auction.agents.program.probing import probed_bound
from distmech.auction.agents.program.trials import Trial, Trials
from distmech.auction.columns import ColumnPool
from distmech.auction.problem import Problem
from distmech.core.arrays import Bools, Floats, offsets, owners
from distmech.core.tolerances import NET_ZERO, PLAN_ROOM, TINY

_COMPARED = 3
"""Of the likeliest things to give up, this many are tried."""
_PATIENCE, _NEAR, _NEAR_PATIENCE = 4, 1.5, 40
"""Moves without a better allocation, for each binary; more while the gap is within a factor of the one asked for."""
_LEAST_BINARIES = 50
_HEAT = 0.03
"""The loss that a move is commonly allowed, as a share of what an agent has lost to the others."""


class _State(NamedTuple):
    trials: list[Trial]
    value: float
    held: Bools
    spare: Floats


class Repair:
    """The binaries of all agents are laid end to end."""

    def __init__(self, oracle: ProgramOracle) -> None:
        self._oracle, self._random = oracle, np.random.default_rng(0)
        self._trials = {agent: Trials(block, oracle.monitor) for agent, block in oracle.blocks.items()}

    def improve(self, pool: ColumnPool, problem: Problem) -> None:
        """Stop when the gap can be closed, or nothing better turns up. It may lower the problem's `known` bound."""
        present = {agent: trials for agent, trials in self._trials.items() if agent != problem.absent}
        if any(trials.block.binaries for trials in present.values()):
            _Annealing(self._oracle, pool, problem, present, self._random).run()


class _Annealing:
    def __init__(
        self,
        oracle: ProgramOracle,
        pool: ColumnPool,
        problem: Problem,
        agents: dict[int, Trials],
        random: np.random.Generator,
    ) -> None:
        self._oracle, self._pool, self._problem, self._random = oracle, pool, problem, random
        self._agents, self._trials = list(agents), list(agents.values())
        first = offsets([each.block.binaries for each in self._trials])
        self._owner, self._own = owners(first), [slice(*ends) for ends in itertools.pairwise(first)]
        self._linking_matrix = np.vstack([each.block.linking_matrix[each.block.amounts :] for each in self._trials])
        self._supply = problem.supply + PLAN_ROOM * (1 + problem.supply)
        self._rate = np.full(len(self._owner), np.nan)
        """What giving a binary up last lost, for each unit of its weight."""

    def run(self) -> None:
        everything, incumbent = np.ones(len(self._owner), bool), self._problem.incumbent
        if (apart := self._rationed(everything)) is None or (state := self._shed(everything, ~everything)) is None:
            return
        self._offer(best := state)
        idle, heat = 0, _HEAT * (apart - state.value) / len(self._agents)
        for move in itertools.count():
            near = apart - incumbent.value <= _NEAR * (incumbent.cutoff - incumbent.value)
            if move == len(self._owner) and incumbent.cutoff < apart and self._oracle.duals_are_proofs:
                self._problem.known = min(self._problem.known, probed_bound(self._trials, self._problem.supply))
                apart = min(apart, self._problem.known)
            if incumbent.cutoff >= apart:
                return
            if (idle := idle + 1) > max(len(self._owner), _LEAST_BINARIES) * (_NEAR_PATIENCE if near else _PATIENCE):
                return
            self._oracle.monitor.tick()
            state = self._moved(state, state.value + heat * math.log(1 - self._random.random())) or state
            if state.value > best.value + PLAN_ROOM * abs(best.value):
                self._offer(best := state)
                idle = 0

    def _rationed(self, everything: Bools) -> float | None:
        """Share out the divisible consumables by what each agent would like. Gives the worth of the plans then."""
        for trials in self._trials:
            if trials.block.amounts:
                trials.ration(np.full(trials.block.amounts, np.inf))
        if (wishes := self._state(everything)) is None:
            return None
        wanted, supply = self._supply - wishes.spare, self._problem.supply
        for trials, trial in zip(self._trials, wishes.trials, strict=True):
            if amounts := trials.block.amounts:
                shares = trial.draw * supply / np.maximum(wanted, supply + TINY)
                trials.ration(
                    trials.block.linking_matrix[:amounts] @ (shares + wishes.spare.clip(0) / len(self._trials))
                )
        return None if (state := self._state(everything)) is None else state.value

    def _state(self, allowed: Bools) -> _State | None:
        found = [trials.within(allowed[own]) for trials, own in zip(self._trials, self._own, strict=True)]
        if len(plans := [trial for trial in found if trial is not None]) < len(found):
            return None
        spare = self._supply - sum(each.draw for each in plans)
        return _State(plans, sum(each.value for each in plans), np.concatenate([each.held for each in plans]), spare)

    def _moved(self, state: _State, floor: float) -> _State | None:
        """One agent gets a group that it lacks, the smaller the likelier, and everyone may take what is left over."""
        at = int(self._owner[self._random.integers(len(self._owner))])
        trials, own = self._trials[at], self._own[at]
        allowed, given = state.held.copy(), np.zeros(len(state.held), bool)
        allowed[own] |= (self._linking_matrix[own] <= state.spare).all(axis=1)
        if (lacking := (trials.groups & ~allowed[own]).sum(axis=1)).any():
            odds = (lacking > 0) / np.maximum(lacking, 1) ** 2
            for group in self._random.choice(len(odds), self._random.integers(1, 4), p=odds / odds.sum()):
                given[own] |= trials.groups[group] & ~allowed[own]
        trial = trials.within((allowed := allowed | given)[own])
        if trial is None or trial.value - PLAN_ROOM * abs(trial.value) <= state.trials[at].value:
            return None
        allowed |= (self._linking_matrix <= state.spare + state.trials[at].draw - trial.draw).all(axis=1) & (
            self._owner != at
        )
        return self._shed(allowed, given, floor)

    def _shed(self, allowed: Bools, kept: Bools, floor: float = -math.inf) -> _State | None:
        """None if it takes one of the `kept`, or the value falls below the floor."""
        allowed = allowed.copy()
        while (state := self._state(allowed)) is not None and state.value >= floor:
            overdrawn = state.held & (self._linking_matrix @ (state.spare < 0) > 0)
            mends = (1 * overdrawn + np.concatenate([each.blamed for each in state.trials])) * ~kept
            if not mends.any():
                return (
                    state if (state.spare >= 0).all() and all(each.decoded.valid[0] for each in state.trials) else None
                )
            allowed[self._cheapest(state, allowed, mends, overdrawn & ~kept)] = False
        return None

    def _cheapest(self, state: _State, allowed: Bools, mends: Floats, overdrawn: Bools) -> int:
        """The most overdrawn link goes first, while its holders can still make up for it elsewhere."""
        weight, known = np.concatenate([each.weight for each in state.trials]), self._rate[np.isfinite(self._rate)]
        guess = np.where(np.isnan(self._rate), np.median(known) if len(known) else TINY, self._rate) * weight
        if overdrawn.any():
            link = np.where(overdrawn @ self._linking_matrix > 0, state.spare, 0).argmin()
            mends = mends * (overdrawn & (self._linking_matrix[:, link] > 0))
        binaries, least = np.flatnonzero(mends), (math.inf, len(mends))
        for binary in binaries[(guess[binaries] / mends[binaries]).argsort(kind="stable")[:_COMPARED]].tolist():
            if guess[binary] / mends[binary] > least[0]:
                break
            at, without = self._owner[binary], allowed & (np.arange(len(allowed)) != binary)
            trial = self._trials[at].within(without[self._own[at]])
            loss = math.inf if trial is None else state.trials[at].value - trial.value
            self._rate[binary], least = loss / max(weight[binary], NET_ZERO), min(least, (loss / mends[binary], binary))
        return least[1]

    def _offer(self, state: _State) -> None:
        by_agent = {agent: trial.decoded for agent, trial in zip(self._agents, state.trials, strict=True)}
        self._oracle.propose(self._pool, self._problem, by_agent)
