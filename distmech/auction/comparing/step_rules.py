"""The user's own rule, as it chooses the agents' actions in runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from distmech.auction.model import Auction
from distmech.auction.periods.copies import copy_names
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.reach import reachable_pairs
from distmech.auction.periods.runs import OwnPolicies, Situation
from distmech.auction.periods.stages import Stage, padded_pairs
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError, as_name, located, quoted, unknown
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.mdp.model import IDLE

RULE = "the rule"

RuleFunction = Callable[[dict[str, str], int], Mapping[str, str | None]]


class FreeActions:
    """The actions that take no resource. An agent falls back on one where a rule is silent, or has no supply for it."""

    def __init__(self, model: Auction, coupled: CoupledMDP) -> None:
        self._coupled, agents = coupled, coupled.classes.agents
        pairs = padded_pairs(agents)
        self._is_free = np.asarray((coupled.use <= 0).all(axis=0))
        if any(not (each.per_step or each.consumable) for each in model.resources.values()):
            needs = (sum(agent._held(model.resources).values(), 0.0 * agent.mdp.pair_action) for agent in agents)
            self._is_free[pairs] &= np.concatenate(list(needs)) <= 0
        self._is_idle = np.array([coupled.action_of(pair) == IDLE for pair in range(len(self._is_free))])
        self._ranks: dict[Stage, tuple[Ints, Ints]] = {}

    def first(self, step: int) -> Ints:
        """By state, the rank of the first free action, or -1 if there is none."""
        return self._at(step)[0]

    def only(self, step: int) -> Ints:
        """The same, with -1 too where there are several. Standing idle counts only if nothing else is free."""
        return self._at(step)[1]

    def _at(self, step: int) -> tuple[Ints, Ints]:
        stages = self._coupled.stages
        stage = stages.steps[self._coupled.stage_number(step)]
        if stage not in self._ranks:
            is_open = self._is_free & (stage.reward > -np.inf)
            free, active = (each.reshape(stages.width, -1) for each in (is_open, is_open & ~self._is_idle))
            first = np.where(free.any(axis=0), free.argmax(axis=0), -1)
            self._ranks[stage] = first, np.where(active.sum(axis=0) > 1, -1, first)
        return self._ranks[stage]


def _refuse(coupled: CoupledMDP, state: int, step: int, fault: str) -> InputError:
    agent = coupled.agent_name(coupled.stages.state_block[state])
    when = f" in step {step}" * (coupled.horizon is not None)
    return InputError(f"in state {quoted(coupled.state_name(state))}{when}, {fault}", RULE, f"agent {quoted(agent)}")


_SILENT = "it gives no action, and there is not just one that needs no resource"


def _check_open(coupled: CoupledMDP, situation: Situation, rank: Ints, number: Ints) -> None:
    stages = coupled.stages
    pair = rank * stages.states + situation.state
    if (closed := (stages.steps[coupled.stage_number(situation.step)].reward[pair] == -np.inf) & (number > 0)).any():
        fault = f"action {quoted(coupled.action_of(pair[closed][0]))} does not exist"
        raise _refuse(coupled, situation.state[closed][0], situation.step, fault)


class TableRule:
    """Each agent asks for what the table says. With `priorities`, it gets that only while the supply lasts.

    The first `rationed` of the resources are handed out so.
    """

    def __init__(
        self, coupled: CoupledMDP, free: FreeActions, chances: Floats, priorities: Floats | None, rationed: int
    ) -> None:
        self._coupled, self._free, self._priorities, self._rationed = coupled, free, priorities, rationed
        steps = coupled.stages.horizon if len(set(coupled.stages.steps)) > 1 else len(chances)
        self._chances = np.array(np.broadcast_to(chances, (steps, *chances.shape[1:])))
        self._is_silent = np.asarray(~self._chances.any(axis=1))
        for step, silent in enumerate(self._is_silent):
            only = free.only(step)
            self._chances[step, only[silent].clip(min=0), silent] = 1
            silent &= only < 0
        self._asking = OwnPolicies(coupled, self._chances)

    def __call__(self, situation: Situation, random: np.random.Generator) -> tuple[Ints, Ints]:
        silent = self._is_silent[min(situation.step, len(self._is_silent) - 1)]
        if (stuck := silent[situation.state] & (situation.number > 0)).any():
            raise _refuse(self._coupled, situation.state[stuck][0], situation.step, _SILENT)
        rank, number = self._asking(situation, random)
        _check_open(self._coupled, situation, rank, number)
        if self._priorities is None or not self._rationed:
            return rank, number
        return self._granted(situation, rank, number, self._priorities[min(situation.step, len(self._priorities) - 1)])

    def _granted(self, situation: Situation, rank: Ints, number: Ints, priority: Floats) -> tuple[Ints, Ints]:
        """Agents that have no free action are served whatever the supply."""
        coupled, columns = self._coupled, self._coupled.columns
        pair, fallback = (
            rank * coupled.stages.states + situation.state,
            self._free.first(situation.step)[situation.state],
        )
        use = coupled.use[: self._rationed].take(pair, axis=1)
        may_wait = (use > 0).any(axis=0) & (fallback >= 0)
        room = coupled.limits(situation.step, situation.left).T[: self._rationed] * SUPPLY_ROOM
        room -= (use * (number * ~may_wait)).sum(axis=2)

        # Ties go by the order of the scenario.
        order = np.lexsort((np.broadcast_to(columns.block, pair.shape), priority[pair]))
        asked = np.take_along_axis(number * may_wait, order, axis=1)
        refused = np.empty_like(number)
        np.put_along_axis(
            refused, order, asked - served_in_order(asked, np.take_along_axis(use, order[None], 2), room), 1
        )

        singles = columns.singles
        rank[:, :singles] = np.where(refused > 0, fallback, rank)[:, :singles]
        number[:, singles:] -= refused[:, singles:]
        waiting = columns.by_state(refused).sum(axis=2).repeat(columns.width, axis=1)
        number[:, singles:] += waiting * (columns.fixed_rank == fallback[:, singles:])
        return rank, number

    def reachable(self) -> Bools:
        """The pairs that some agent may ask for, in some run."""
        chances = np.array(self._chances > 0, float)
        for step, own in enumerate(chances) if self._priorities is not None and self._rationed else ():
            waits = np.flatnonzero(self._free.first(step) >= 0)
            own[self._free.first(step)[waits], waits] = 1
        return reachable_pairs(self._coupled, chances / chances.sum(axis=1, keepdims=True))


def served_in_order(asked: Ints, use: Floats, room: Floats) -> Ints:
    """How many of each column's agents are served, if each in turn is whenever what is left suffices.

    `asked` is run × column, `use` is resource × run × column, and `room` is resource × run. Each round serves the
    columns up to the first that does not fit whole, so a few rounds do for any number of agents.
    """
    use, pending, served = use.clip(min=0), asked.copy(), np.zeros_like(asked)
    while True:
        pending *= (use <= room.clip(min=0)[:, :, None]).all(axis=0)
        if not pending.any():
            return served
        taken = use * pending
        left = room[:, :, None] - (taken.cumsum(axis=2) - taken)
        fitting = np.floor(np.divide(left, use, out=np.full(use.shape, np.inf), where=use > 0).min(axis=0))
        given = np.minimum(fitting.clip(min=0), pending).astype(np.intp)
        is_short = given < pending
        given *= is_short.cumsum(axis=1) == is_short
        served += given
        pending -= given
        room = room - (use * given).sum(axis=2)


class FunctionRule:
    """Calls the user's function in each run and step. Every agent must be a class of its own."""

    def __init__(self, coupled: CoupledMDP, free: FreeActions, function: RuleFunction) -> None:
        self._coupled, self._free, self._function = coupled, free, function
        classes, columns = coupled.classes, coupled.columns
        if len(columns.counted):
            name = coupled.agent_name(columns.block[-1])
            cause = "has too large a `count` for a function to see each copy; give the rule as a table"
            raise InputError(cause, f"agent {quoted(name)}")
        counted = zip(classes.names, classes.counts.tolist(), strict=True)
        self._names = [own for name, count in counted for own in ([name] if count == 1 else copy_names(name, count))]

    @cached_property
    def _ranks(self) -> list[dict[str, int]]:
        """By state, the rank of each action. A terminal state has none."""
        coupled, stages = self._coupled, self._coupled.stages
        actions = (
            [coupled.action_of(rank * stages.states + at) for rank in range(stages.width)]
            for at in range(stages.states)
        )
        return [{action: rank for rank, action in enumerate(own) if action is not None} for own in actions]

    @cached_property
    def _state_names(self) -> list[str]:
        return list(map(self._coupled.state_name, range(self._coupled.stages.states)))

    def __call__(self, situation: Situation, random: np.random.Generator) -> tuple[Ints, Ints]:
        rank = self._free.only(situation.step)[situation.state]
        for own, states, numbers in zip(rank, situation.state.tolist(), situation.number.tolist(), strict=True):
            acting = {self._names[at]: at for at, state in enumerate(states) if numbers[at] and self._ranks[state]}
            if acting:
                seen = {name: self._state_names[states[at]] for name, at in acting.items()}
                for name, action in self._answer(seen, situation.step).items():
                    if action is not None:
                        at = self._column(name, acting)
                        own[at] = self._rank(states[at], action, situation.step)
        if (stuck := (rank < 0) & (situation.number > 0)).any():
            raise _refuse(self._coupled, situation.state[stuck][0], situation.step, _SILENT)
        rank = rank.clip(min=0)
        _check_open(self._coupled, situation, rank, situation.number)
        return rank, situation.number

    def _answer(self, states: dict[str, str], step: int) -> Mapping[str, str | None]:
        if not isinstance(answer := self._function(states, step), Mapping):
            raise InputError(f"it must return a mapping from agent to action, not {quoted(answer)}", RULE)
        return answer

    def _column(self, name: str, acting: Mapping[str, int]) -> int:
        if name in acting:
            return acting[name]
        with located(RULE):
            if name in self._names:
                raise InputError(f"it gives an action to agent {quoted(name)}, which is away or has ended")
            raise unknown("agent", name, self._names)

    def _rank(self, state: int, action: object, step: int) -> int:
        ranks = self._ranks[state]
        if isinstance(action, str) and action in ranks:
            return ranks[action]
        with located(RULE):
            name = as_name(action, "an action")
        if name not in ranks:
            raise _refuse(self._coupled, state, step, unknown("action", name, ranks).cause)
        return ranks[name]
