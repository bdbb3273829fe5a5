"""An auction's tabular agents under their policies, side by side as one Markov chain, and its exact expectations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.averages import frequencies
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.model import AgentOutcome, Policy, is_policy_table
from distmech.core.arrays import Floats, Ints, offsets, owners
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RUN_TAIL
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.model import outcomes_of
from distmech.output.experiment import AVERAGE_STEPS, LONG_RUN
from distmech.output.sampling import pair_chances


class MoveAmounts(NamedTuple):
    """An amount for each of one agent's moves: its reward if `resource` is None, else its use of that.

    Ledger 0 is under the agent's own discount, and the others are its streams.
    """

    agent: int
    ledger: int
    resource: str | None
    amounts: Floats


def is_average(agent: Agent) -> bool:
    """Whether the agent counts its reward and use per step, in the long run."""
    return agent.mdp.criterion == "average"


def window(steps: int | None) -> range:
    """The steps over which an average is taken. The first quarter of the run is left out, to forget the start."""
    steps = steps or AVERAGE_STEPS
    return range(steps // 4, steps)


class PolicyChain:
    """States and moves are numbered agent by agent. A move is an action that the policy may take, with one outcome.

    Moves that end the process lead to the state `size`. `discounts` has a row for each ledger.
    """

    def __init__(self, agents: Mapping[str, Agent], outcomes: Mapping[str, AgentOutcome]) -> None:
        self.names, self.agents = list(agents), list(agents.values())
        self.first_state = offsets([len(agent.mdp.states) for agent in self.agents])
        self.size = int(self.first_state[-1])
        self.average = np.array([is_average(agent) for agent in self.agents])
        self.discounts = np.zeros((1 + max(len(agent.streams) for agent in self.agents), len(agents)))
        self.accounts: list[MoveAmounts] = []
        moves = [self._add(number, outcomes[name].policy) for number, name in enumerate(agents)]
        self.first_move = offsets([len(each[0]) for each in moves])
        self.source, self.target, self.activity, self.chance = map(np.concatenate, zip(*moves, strict=True))
        self.start = np.concatenate([agent.mdp.flow.start for agent in self.agents])
        self._owner = owners(self.first_state)
        self._matrix = sp.csr_array((self.chance, (self.source, self.target)), (self.size, self.size + 1))

    def _add(self, number: int, policy: Policy) -> tuple[Ints, Ints, Ints, Floats]:
        agent, mdp, first = self.agents[number], self.agents[number].mdp, self.first_state[number]
        with located(f"agent {quoted(self.names[number])}"):
            if not is_policy_table(policy):
                raise InputError("the policy is not a table of states, as this agent's must be")
            chances = pair_chances(mdp, policy, partial=not agent._can_lose)
        pair, successor, chance, reward = outcomes_of(mdp)
        taken = np.flatnonzero(chances[pair] * chance)
        pair, successor = pair[taken], successor[taken]
        for ledger, (discount, rewards, uses) in enumerate(agent._ledgers()):
            self.discounts[ledger, number] = discount
            self.accounts.append(MoveAmounts(number, ledger, None, rewards[pair] if ledger else reward[taken]))
            self.accounts += [MoveAmounts(number, ledger, resource, use[pair]) for resource, use in uses.items()]
        target = np.where(successor < len(mdp.states), first + successor, self.size)
        return first + mdp.flow.pair_state[pair], target, agent._activities.of_pair[pair], chances[pair] * chance[taken]

    def moves_of(self, agent: int) -> slice:
        return slice(self.first_move[agent], self.first_move[agent + 1])

    def states_of(self, agent: int) -> slice:
        return slice(self.first_state[agent], self.first_state[agent + 1])

    @cached_property
    def visits(self) -> Floats:
        """By ledger and state, the expected discounted visits, or the long-run frequency. Zero if never reached."""
        reached = self._chain(np.ones(self.size)).reached()
        found = []
        for discounts in self.discounts * ~self.average:
            chain = self._chain(discounts[self._owner] * reached)
            if (endless := chain.endless()).any():
                agent = self._owner[endless.argmax()]
                raise InputError(
                    "the policy never ends, as it must with discount 1", f"agent {quoted(self.names[agent])}"
                )
            found.append(chain.occupancy())
        if not (average := self.average[self._owner]).any():
            return np.array(found)
        return np.where(average, frequencies(self._chain(1.0 * average * reached).flow, np.ones(self.size)), found)

    def _chain(self, discounts: Floats) -> Chain:
        moves = sp.csr_array(sp.diags_array(discounts) @ self._matrix[:, :-1])
        moves.eliminate_zeros()
        distinct, which = np.unique(discounts, return_inverse=True)
        leak = np.array(list(map(discount_leak, distinct.tolist())))[which]
        leak += discounts * np.bincount(self.source, self.chance * (self.target == self.size), self.size)
        flow = Flow(self.first_state, np.arange(self.size + 1), np.zeros(self.size), moves, leak, self.start)
        return Chain(flow, np.arange(self.size))

    def early_visits(self, steps: int | None) -> tuple[int, Floats]:
        """The length of a run, which is `steps` at most, and the visits that are expected within it."""
        forward, averaged = sp.csr_array(self._matrix[:, :-1].T), window(steps)
        average, discounts = self.average[self._owner], self.discounts[:, self._owner]
        now, weights, visits = self.start, np.ones_like(discounts) * ~average, np.zeros_like(discounts)
        fewest = averaged.stop * bool(average.any())
        for step in range(steps or LONG_RUN):
            counted = weights * now
            if step >= max(fewest, 1) and counted.sum() <= RUN_TAIL * len(self.agents):
                return step, visits
            visits += counted
            if fewest and step in averaged:
                visits[0] += average * now / len(averaged)
            now, weights = forward @ now, weights * discounts
        return steps or LONG_RUN, visits

    def totals(self, visits: Floats) -> Iterator[tuple[MoveAmounts, float, float]]:
        """Each account with its expected total under these visits, and the same with every amount made positive."""
        frequency = visits[:, self.source] * self.chance
        for account in self.accounts:
            times = frequency[account.ledger, self.moves_of(account.agent)]
            yield account, float(times @ account.amounts), float(times @ abs(account.amounts))

    def activity_visits(self, agent: int) -> Floats:
        """How often one agent expects to take each of its activities, under its own discount."""
        moves, activities = self.moves_of(agent), len(self.agents[agent]._activities.names)
        times = self.visits[0, self.source[moves]] * self.chance[moves]
        return np.bincount(self.activity[moves], times, activities).astype(float)
