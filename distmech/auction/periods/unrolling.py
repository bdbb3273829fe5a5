"""An auction with a horizon as an ordinary one, with the step written into every state and per-step resource.

A booked resource becomes a held one for each step, and an expected one a consumable for each step. Every method, check
and certificate of an ordinary auction then applies. The price is memory, so fleets are priced without this.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.model import Agent, Auction, Resource, StepPolicy
from distmech.auction.reserves import sellers_discount
from distmech.core.arrays import Bools, Floats, sum_by
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.mdp.amounts import per_pair, use_per_pair
from distmech.mdp.model import MDP, Outcomes, outcomes_of
from distmech.mdp.transitions import Transitions

MOST_UNROLLED_ROWS = 5_000_000
MOST_STEP_RESOURCES, MOST_BOOKED_RESOURCES = 50_000, 2_000
"""The steps times the per-step resources. Each is a row of the master, and an agent's first bid for bookings takes
time and memory by the square of their number."""
_END = "end"

AmountsByState = dict[str, dict[str, dict[str, float]]]
"""By action, resource and state."""


class StepResources:
    """An auction's resources, with one for each step in place of each per-step one."""

    def __init__(self, auction: Auction) -> None:
        assert auction.horizon is not None
        self.horizon, self.given, self.is_booked = auction.horizon, auction.resources, auction.sharing == "booked"
        self._check_size()
        mark = _unused_mark(auction.resources)
        self.names = {
            name: [f"{name}{mark}{step}" for step in range(self.horizon)]
            for name, resource in auction.resources.items()
            if resource.per_step
        }
        self.resources: dict[str, Resource] = {}
        for name, resource in auction.resources.items():
            if not resource.per_step:
                self.resources[name] = replace(resource, risk=None)
                continue
            one_step = replace(resource, supply=0, per_step=False, consumable=not self.is_booked, risk=None)
            discount = sellers_discount(auction, name)
            for step, supply in enumerate(np.broadcast_to(resource.supply, self.horizon).tolist()):
                reserve = resource.reserve * discount**step
                self.resources[self.names[name][step]] = replace(one_step, supply=supply, reserve=reserve)

    def _check_size(self) -> None:
        size = self.horizon * sum(resource.per_step for resource in self.given.values())
        if size > (most := MOST_BOOKED_RESOURCES if self.is_booked else MOST_STEP_RESOURCES):
            raise TooLargeError(
                f"the steps times the per-step resources come to {size:,}, and the limit is {most:,}"
                f"{' for bookings' * self.is_booked}; use longer steps, or a `discount` in place of the `horizon`"
            )

    def by_step(self, amounts: Mapping[str, float]) -> dict[str, tuple[float, ...]]:
        """For each per-step resource that has any of these amounts."""
        listed = {name: tuple(amounts.get(own, 0) for own in names) for name, names in self.names.items()}
        return {name: each for name, each in listed.items() if any(each)}

    def others(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """Those of the resources that are not per-step ones."""
        return {name: amount for name, amount in amounts.items() if name in self.given}


def check_unrolled_size(agents: Iterable[object], horizon: int) -> None:
    """Agents that are one object are unrolled once."""
    distinct = {id(agent): agent for agent in agents if isinstance(agent, Agent)}.values()
    rows = sum(
        len(outcomes_of(agent.mdp, agent.arrives).pair) * ((agent.leaves or horizon) - agent.arrives)
        for agent in distinct
    )
    if rows > MOST_UNROLLED_ROWS:
        raise TooLargeError(
            f"with every step written out the agents have {rows:,} transition rows, and the limit is "
            f"{MOST_UNROLLED_ROWS:,}; that is needed for bookings, held resources, capacities, rules, other methods, "
            "masking, checkpoints and certificates"
        )


class UnrolledAgent:
    """`agent` has no horizon and no discount, which is written into its rewards and its use of consumables.

    `per_step` is what it uses of each step's resources, in its own new names, whether it books or consumes them.
    """

    def __init__(self, agent: Agent, resources: StepResources, ruled: Collection[str] = ()) -> None:
        _check_can_unroll(agent)
        self._given, self._resources, self._mark = agent, resources, _unused_mark(agent.mdp.actions)
        self._steps = range(agent.arrives, agent.leaves or resources.horizon)
        self._outcomes = {step: outcomes_of(agent.mdp, step) for step in self._steps}
        self._open = self._viable_pairs()
        self._uses = agent._uses(resources.given)
        self._booking = self._booking_actions()
        if clash := next((action for action in ruled if action in self._booking), None):
            raise InputError(f"a rule names its action {quoted(clash)}, which is booked step by step")
        self.per_step = self._per_step_use()
        needs, consumes = self._needs(), self._consumes()
        for action, amounts in self.per_step.items():
            (needs if resources.is_booked else consumes)[action].update(amounts)
        mdp = self._mdp()
        self.agent = replace(
            agent,
            mdp=mdp,
            needs=_without_states(needs, mdp),
            consumes=dict(consumes),
            streams=(),
            deterministic=agent.deterministic or bool(agent.streams),
            accounting="discounted",
            arrives=0,
            leaves=None,
            final={},
        )

    def step_policy(self, policy: Mapping[str, Mapping[str, float]]) -> StepPolicy:
        """A policy of the unrolled agent, in the names that the user gave."""
        tables: list[dict[str, dict[str, float]]] = [{} for _ in range(self._resources.horizon)]
        for name, choice in policy.items():
            state, _, step = name.rpartition("@")
            tables[int(step)][state] = {action.partition(self._mark)[0]: chance for action, chance in choice.items()}
        return StepPolicy(tables)

    def _viable_pairs(self) -> dict[int, Bools]:
        """By step, the pairs that exist and cannot lead to a state in which none does."""
        mdp, found = self._given.mdp, {}
        alive = np.ones(len(mdp.states) + len(mdp.terminal), bool)
        for step in reversed(self._steps):
            pair, successor, chance, _ = self._outcomes[step]
            found[step] = sum_by(pair, chance, len(mdp.pair_action)) > 0
            found[step][pair[(chance > 0) & ~alive[successor]]] = False
            alive[: len(mdp.states)] = np.logical_or.reduceat(found[step], mdp._first_pair[:-1])
        if (stuck := (mdp._start_chances() > 0) & ~alive[: len(mdp.states)]).any():
            raise InputError(
                "every plan from here risks a state that has no action in some step",
                f"state {quoted(mdp.states[int(stuck.argmax())])}",
            )
        return found

    def _booking_actions(self) -> set[str]:
        """Each of these becomes one action for each step, as it needs another resource in each."""
        mdp, names = self._given.mdp, self._resources.names if self._resources.is_booked else ()
        return {
            mdp.actions[action]
            for name in names
            if name in self._uses
            for action in mdp.pair_action[self._uses[name] > 0]
        }

    def _action(self, action: str, step: int) -> str:
        return f"{action}{self._mark}{step}" if action in self._booking else action

    def _mdp(self) -> MDP:
        mdp, count = self._given.mdp, len(self._given.mdp.states)
        states = [f"{state}@{step}" for step in self._steps for state in mdp.states] + [_END]
        actions: dict[str, int] = {}
        columns = []
        for at, step in enumerate(self._steps):
            pair, successor, chance, reward = self._rows(step)
            numbers = np.array([actions.setdefault(self._action(name, step), len(actions)) for name in mdp.actions])
            ends = (successor >= count) | (step == self._steps[-1])
            following = np.where(ends, len(states) - 1, (at + 1) * count + successor)
            state = at * count + mdp._pair_state[pair]
            columns.append((state, numbers[mdp.pair_action[pair]], following, chance, mdp._earned(reward)))
        start: dict[str, float] = defaultdict(float)
        for name, share in mdp.start.items():
            if share:
                start[_END if name in mdp.terminal else f"{name}@{self._steps[0]}"] += share
        joined: list[Any] = [np.concatenate(column) for column in zip(*columns, strict=True)]
        return MDP(Transitions(states, list(actions), *joined), start=start, terminal=[_END], minimize=mdp.minimize)

    def _rows(self, step: int) -> Outcomes:
        """With present values as their rewards: those of the streams, and any final ones, included."""
        agent, mdp, given = self._given, self._given.mdp, self._outcomes[step]
        kept = self._open[step][given.pair] & (given.chance > 0)
        pair, successor = given.pair[kept], given.next[kept]
        ends = (successor >= len(mdp.states)) | (step == self._steps[-1])
        reward = mdp.discount**step * (given.reward[kept] + mdp.discount * ends * agent._final()[successor])
        for stream in agent.streams:
            reward += stream.discount**step * mdp._earned(per_pair(mdp, stream.rewards))[pair]
        return Outcomes(pair, successor, given.chance[kept], reward)

    def _per_step_use(self) -> AmountsByState:
        amounts = _no_amounts()
        for name, own_names in self._resources.names.items():
            for step in self._steps if name in self._uses else ():
                self._write(amounts, own_names[step], step, self._uses[name])
        return amounts

    def _needs(self) -> AmountsByState:
        amounts = _no_amounts()
        for name, need in self._given._held(self._resources.given).items():
            for step in self._steps:
                self._write(amounts, name, step, need)
        return amounts

    def _consumes(self) -> AmountsByState:
        agent, amounts = self._given, _no_amounts()
        own = {name: use for name, use in self._uses.items() if name not in self._resources.names}
        ledgers = [(agent.mdp.discount, own)]
        ledgers += [(stream.discount, use_per_pair(agent.mdp, stream.consumes)) for stream in agent.streams]
        for discount, uses in ledgers:
            for name, use in uses.items():
                for step in self._steps:
                    self._write(amounts, name, step, discount**step * use)
        return amounts

    def _write(self, amounts: AmountsByState, resource: str, step: int, by_pair: Floats) -> None:
        mdp = self._given.mdp
        for pair in np.flatnonzero(self._open[step] & (by_pair != 0)).tolist():
            action, state = mdp.actions[mdp.pair_action[pair]], mdp.states[mdp._pair_state[pair]]
            own = amounts[self._action(action, step)].setdefault(resource, {})
            own[f"{state}@{step}"] = own.get(f"{state}@{step}", 0.0) + float(by_pair[pair])


def _check_can_unroll(agent: Agent) -> None:
    if agent.risk and agent.accounting == "stopping" and agent.mdp.discount < 1:
        raise InputError("`accounting: stopping` ends by the discount, so it cannot be used with a `horizon`")


def _no_amounts() -> AmountsByState:
    return defaultdict(dict)


def _without_states(needs: AmountsByState, mdp: MDP) -> dict[str, dict[str, Any]]:
    """An amount that is the same wherever its action exists is written as one number."""
    places = dict(zip(mdp.actions, np.bincount(mdp.pair_action).tolist(), strict=True))

    def written(action: str, by_state: dict[str, float]) -> Any:
        amounts = set(by_state.values())
        return amounts.pop() if len(amounts) == 1 and len(by_state) == places[action] else by_state

    return {action: {name: written(action, each) for name, each in own.items()} for action, own in needs.items()}


def _unused_mark(names: Iterable[str]) -> str:
    """A run of "@" that none of the names holds, nor could make by ending in one."""
    text, mark = " ".join(names), "@"
    while mark in text:
        mark += "|@"
    return mark
