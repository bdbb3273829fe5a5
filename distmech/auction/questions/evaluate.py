"""The values of one tabular agent's states and actions, in the user's own names."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.questions.own_policy import PairWeights, PolicyTable, tables_of
from distmech.core.answers import ActionValues, PolicyValues, StateValues
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError, TooLargeError, as_name, located, quoted, unknown
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.mdp.evaluation import (
    ValueArrays,
    average_values,
    best_policy,
    pairs_in_step,
    total_values,
    values_by_step,
)
from distmech.mdp.model import outcomes_of
from distmech.mdp.viability import reached_states

MOST_ACTION_VALUES = 5_000_000
"""Each takes about a hundred bytes in the tables that are returned."""


class _ByName(dict[str, Any]):
    """A state or an action that the user gave as a number or a tuple may be looked up as that."""

    def __missing__(self, key: object) -> Any:
        with contextlib.suppress(InputError):
            if (name := as_name(key, "a name")) in self:
                return self[name]
        raise KeyError(key)


def evaluate_agent(auction: Auction, name: str | None, policy: Any, result: AuctionResult | None) -> PolicyValues:
    """Without a `policy` it is the result's, or else the best."""
    names = auction.agents if result is None else result.agents
    if name is None and len(names) > 1:
        raise InputError(f"the scenario has {len(names):,} agents; name one with --agent, or with agent= in Python")
    if name is not None and name not in names:
        raise unknown("agent", name, names)
    name = next(iter(names)) if name is None else name
    agent = auction.agents[name if name in auction.agents else name.rpartition(" #")[0]]
    if not isinstance(agent, Agent):
        raise InputError("has no `transitions`, so it has no table of states to evaluate", f"agent {quoted(name)}")
    evaluator = _Evaluator(auction, agent, None if result is None else result.agents[name])
    if policy is None:
        found = evaluator.usual()
    else:
        tables = tables_of(policy, name)
        with located("the policy"):
            found = evaluator.of(tables)
        with contextlib.suppress(InputError):
            found = replace(found, best_value=evaluator.usual().value)
    return replace(found, agent=name if len(names) > 1 or auction.resources else None, notes=tuple(evaluator.notes()))


class _Evaluator:
    """With an `outcome`, the actions that its bundle does not cover are closed, and left out of the tables."""

    def __init__(self, auction: Auction, agent: Agent, outcome: AgentOutcome | None) -> None:
        self._auction, self._agent, self._outcome, self._mdp = auction, agent, outcome, agent.mdp
        self._steps = range(agent.arrives, agent.leaves or agent.mdp.horizon or 1)
        if (size := len(self._steps) * len(agent.mdp.pair_action)) > MOST_ACTION_VALUES:
            raise TooLargeError(f"there would be {size:,} action values, and the limit is {MOST_ACTION_VALUES:,}")
        self._held, self._uses = agent._held(auction.resources), agent._uses(auction.resources)

    def usual(self) -> PolicyValues:
        if self._outcome is not None:
            return self.of(tables_of(self._outcome.policy, ""))
        if self._agent.streams and self._mdp.horizon is None:
            raise InputError("the best policy under several discounts takes a search; solve, and give the result")
        return (
            self._with_horizon(None) if self._mdp.horizon else self._endless(best_policy(self._mdp, self._allowed(0)))
        )

    def of(self, tables: Mapping[int | None, PolicyTable]) -> PolicyValues:
        mdp, reader = self._mdp, PairWeights(self._mdp)
        last = max((step for step in tables if step is not None), default=-1)
        if last >= (mdp.horizon or 0):
            lack = f"the last step is {mdp.horizon - 1:,}" if mdp.horizon else "the model has no `horizon`"
            raise InputError(f"it says what to do in step {last:,}, and {lack}")
        if mdp.horizon is None:
            return self._endless(reader.of(tables.get(None, {}), np.ones(len(mdp.pair_action), bool), self._allowed(0)))
        weights = {}
        for step in self._steps:
            with located(f"step {step}"):
                table = {**tables.get(None, {}), **tables.get(step, {})}
                weights[step] = reader.of(table, pairs_in_step(mdp, step), self._allowed(step))
        return self._with_horizon(weights)

    def notes(self) -> Iterable[str]:
        agent = self._agent
        if self._outcome is None and (self._held or self._uses):
            yield "Every action is open, as if resources were free. Give a result to keep to the agent's bundle."
        elif self._uses and (self._auction.sharing != "booked" or agent.consumes):
            yield "The values do not count what an action uses of the resources that agents share."
        if self._outcome is not None and is_dispatched(self._auction):
            yield "The result's policy is what the agent asks the dispatcher for, and it may not always get that."
        if agent._by_moments:
            yield "The values are expected rewards, and not utilities."
        if agent.count > 1:
            yield f"The values are those of one of its {agent.count:,} copies."

    def _allowed(self, step: int) -> Bools:
        allowed, outcome = np.ones(len(self._mdp.pair_action), bool), self._outcome
        if outcome is None:
            return allowed
        for name, need in self._held.items():
            allowed &= need <= outcome.bundle.get(name, 0) * SUPPLY_ROOM
        for name, use in self._uses.items() if self._auction.sharing == "booked" else ():
            if self._auction.resources[name].per_step:
                booked = outcome.schedule[name][step] if name in outcome.schedule else outcome.bundle.get(name, 0)
                allowed &= use <= booked * SUPPLY_ROOM
        return allowed

    def _endless(self, weights: Floats) -> PolicyValues:
        mdp, averages = self._mdp, None
        if mdp.criterion == "average":
            averages, values = average_values(mdp.flow, weights)
        else:
            flows = (replace(mdp._flow_under(rate), reward=reward) for rate, reward, _ in self._agent._ledgers())
            by_state, by_pair = zip(*(total_values(flow, weights) for flow in flows), strict=True)
            values = ValueArrays(np.sum(by_state, axis=0), np.sum(by_pair, axis=0))
        value = self._from_start(values.by_state if averages is None else averages)
        if math.isnan(value):
            raise self._without_value(weights)
        return PolicyValues(
            minimize=mdp.minimize,
            value=value,
            values=self._by_state(values.by_state),
            action_values=self._by_pair(values.by_pair, self._allowed(0)),
            policy=self._named(weights),
            averages={} if averages is None else self._by_state(averages),
        )

    def _with_horizon(self, weights: Mapping[int, Floats] | None) -> PolicyValues:
        mdp, agent, steps = self._mdp, self._agent, self._steps
        if agent.streams and not mdp.discount:
            raise InputError("a stream has no value in the money of a later step if the agent's own discount is 0")
        streams = [(discount, reward) for discount, reward, _ in agent._ledgers()[1:]]
        allowed = {step: self._allowed(step) for step in steps}
        found, weights = values_by_step(mdp, steps, agent._final(), allowed, weights, streams)
        value = mdp.discount**steps.start * self._from_start(found[steps.start].by_state)
        if math.isnan(value):
            raise self._without_value_by_step(weights)
        every = range(mdp.horizon or 0)
        values = tuple(self._by_state(found[step].by_state) if step in steps else {} for step in every)
        action_values = tuple(
            self._by_pair(found[step].by_pair, allowed[step] & pairs_in_step(mdp, step)) if step in steps else {}
            for step in every
        )
        policies = tuple(self._named(weights[step]) if step in steps else {} for step in every)
        return PolicyValues(
            minimize=mdp.minimize,
            value=value,
            values=values[steps.start],
            action_values=action_values[steps.start],
            policy=policies[steps.start],
            values_by_step=values,
            action_values_by_step=action_values,
            policy_by_step=policies,
        )

    def _from_start(self, by_state: Floats) -> float:
        start = self._mdp._start_chances()
        return float(self._mdp._earned(start[start > 0] * by_state[start > 0]).sum())

    def _without_value(self, weights: Floats) -> InputError:
        flow = self._mdp.flow
        reached = reached_states(flow, weights > 0)
        if (idle := reached & (np.add.reduceat(weights, flow.first_pair[:-1]) == 0)).any():
            return self._lacking(int(idle.argmax()))
        state = self._mdp.states[int((reached & (flow.way_out(weights > 0) < 0)).argmax())]
        return InputError("from here it never ends, and with discount 1 a plan must", f"state {quoted(state)}")

    def _without_value_by_step(self, weights: Mapping[int, Floats]) -> InputError:
        mdp, count = self._mdp, len(self._mdp.states)
        reached = mdp._start_chances() > 0
        for step in self._steps:
            if (idle := reached & (np.add.reduceat(weights[step], mdp._first_pair[:-1]) == 0)).any():
                break
            pair, successor, chance, _ = outcomes_of(mdp, step)
            taken = reached[mdp._pair_state[pair]] & (weights[step][pair] * chance > 0)
            reached = np.bincount(successor[taken], minlength=count)[:count] > 0
        return self._lacking(int(idle.argmax()), f"step {step}")

    def _lacking(self, state: int, *place: str) -> InputError:
        name = self._mdp.states[state]
        is_risky = any(name == each for each, _ in self._mdp._avoided)
        cause = "can be reached, and is given no action" + " that is safe from a dead end" * is_risky
        return InputError(cause, *place, f"state {quoted(name)}")

    def _by_state(self, amounts: Floats) -> StateValues:
        named = _ByName(zip(self._mdp.states, self._as_given(amounts), strict=True))
        for state, _ in sorted(self._mdp._avoided):
            named.setdefault(state, None)
        return named

    def _by_pair(self, amounts: Floats, shown: Bools) -> ActionValues:
        named = _ByName((state, _ByName()) for state in self._mdp.states)
        pairs = np.flatnonzero(shown)
        for (state, action), amount in zip(self._names(pairs), self._as_given(amounts[pairs]), strict=True):
            named[state][action] = amount
        for state, action in sorted(self._mdp._avoided):
            named.setdefault(state, _ByName())[action] = None
        return named

    def _named(self, weights: Floats) -> PolicyTable:
        named, pairs = _ByName(), np.flatnonzero(weights)
        for (state, action), weight in zip(self._names(pairs), weights[pairs].tolist(), strict=True):
            named.setdefault(state, {})[action] = 1 if weight == 1 else weight
        return named

    def _names(self, pairs: Ints) -> list[tuple[str, str]]:
        mdp = self._mdp
        numbers = zip(mdp._pair_state[pairs].tolist(), mdp.pair_action[pairs].tolist(), strict=True)
        return [(mdp.states[state], mdp.actions[action]) for state, action in numbers]

    def _as_given(self, rewards: Floats) -> list[float | None]:
        """As costs, if those are what the user wrote."""
        return [None if math.isnan(each) else each + 0.0 for each in self._mdp._earned(rewards).tolist()]
