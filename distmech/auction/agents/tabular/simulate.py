"""Runs of all an auction's tabular agents at once, with one draw for each agent and step."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.plans import PolicyChain, window
from distmech.core.arrays import Bools, Floats, Ints, offsets, owners
from distmech.core.tolerances import DECIMAL_NOISE, RESULT_NOISE
from distmech.output.experiment import Experiment, Measure
from distmech.output.sampling import RowSampler

_LOOK_EVERY = 8
"""Whether every run has ended is tested only this often."""
_RARE_CROSSINGS = 1.001
"""A policy that crosses between states very rarely does so in no run, and misses by a little more than its mean."""


def experiment_of(plans: PolicyChain, steps: int | None) -> Experiment:
    """Measures each agent's "value", its "use" of each consumable, and the most that it "needs" of each held one."""
    length, early = plans.early_visits(steps)
    cut_off: dict[tuple[int, str | None], float] = {}
    for account, rest, _ in plans.totals(plans.visits - early):
        cut_off[account.agent, account.resource] = cut_off.get((account.agent, account.resource), 0) + rest
    margin = np.where(plans.average, _RARE_CROSSINGS, 1).tolist()
    runs = _Runs(plans, list(cut_off), length, window(steps))
    measures = [
        Measure(
            "value" if resource is None else "use",
            name=resource,
            agent=plans.names[agent],
            slack=abs(rest) * margin[agent] * (_steepest(plans.agents[agent]) if resource is None else 1),
        )
        for (agent, resource), rest in cut_off.items()
    ]
    measures += [Measure("needs", name=resource, agent=plans.names[agent]) for agent, resource in runs.needs.keys]
    return Experiment(measures=measures, draw=runs.draw, steps=length, width=runs.width)


def stops(agent: Agent) -> bool:
    """Whether the agent sums plain amounts until a random stop, in place of discounted ones."""
    return agent.accounting == "stopping" and agent.mdp.discount < 1 and (bool(agent.risk) or agent._by_moments)


def _steepest(agent: Agent) -> float:
    """How far the agent's value can move with its total reward."""
    if not agent.utility:
        return float(agent.target is None)
    rewards, utilities = np.array(agent.utility).T
    return float(abs(np.diff(utilities) / np.diff(rewards)).max())


def _worth(totals: Floats, utility: Floats, target: float | None) -> Floats:
    """Whether each total reaches the target, or else its utility, with the end pieces extended."""
    if target is not None:
        return np.asarray(totals >= target - RESULT_NOISE * abs(target), float)
    rewards, utilities = utility.T
    piece = (rewards.searchsorted(totals) - 1).clip(0, len(rewards) - 2)
    return np.asarray(utilities[piece] + (np.diff(utilities) / np.diff(rewards))[piece] * (totals - rewards[piece]))


class _Needs:
    """Each action that needs something has a mark, and the last mark stands for all the others."""

    def __init__(self, plans: PolicyChain) -> None:
        self.mark_of = np.full(len(plans.source) + 1, -1)
        entries: dict[tuple[int, str], list[tuple[int, float]]] = {}
        self.marks = 1
        for number, agent in enumerate(plans.agents):
            marks = np.full(len(agent._activities.names), -1)
            for action in np.flatnonzero(plans.activity_visits(number)).tolist() if agent.needs else ():
                if needs := agent._need_sets.get(agent._activities.names[action]):
                    marks[action], self.marks = self.marks - 1, self.marks + 1
                    for resource, amount in needs.items():
                        entries.setdefault((number, resource), []).append((marks[action], amount))
            self.mark_of[plans.moves_of(number)] = marks[plans.activity[plans.moves_of(number)]]
        self.mark_of %= self.marks
        self.keys = list(entries)
        self._first = offsets([len(each) for each in entries.values()])[:-1]
        self._mark = np.array([mark for each in entries.values() for mark, _ in each], np.intp)
        self._amount = np.array([amount for each in entries.values() for _, amount in each])

    def most(self, seen: Bools) -> Floats:
        """For each key and run, the largest need of any action that was taken."""
        return np.asarray(np.maximum.reduceat(seen[self._mark] * self._amount[:, None], self._first))


class _Runs:
    """An agent that has ended makes one last move for ever, which has an amount of zero in every account."""

    def __init__(self, plans: PolicyChain, keys: list[tuple[int, str | None]], steps: int, averaged: range) -> None:
        self._steps, self._averaged, self._ended = steps, averaged, plans.size
        self.needs = _Needs(plans)
        accounts = [account for account in plans.accounts if account.amounts.any()]
        playing = np.unique([account.agent for account in accounts] + [agent for agent, _ in self.needs.keys])
        self._playing: Ints = playing.astype(np.intp)
        self.width = len(playing) + len(accounts)

        states, agents = np.arange(plans.size), np.arange(len(plans.agents))
        ends_at_once = 1 - np.add.reduceat(plans.start, plans.first_state[:-1])
        places = np.append(owners(plans.first_state), agents), np.append(states, np.full(len(agents), plans.size))
        ends_at_once[ends_at_once <= DECIMAL_NOISE] = 0
        self._starting = RowSampler(sp.csr_array((np.append(plans.start, ends_at_once), places)))
        self._moving = RowSampler.grouped(
            np.append(plans.source, plans.size), np.append(plans.chance, 1), plans.size + 1
        )
        self._target = np.append(plans.target, plans.size)

        owner = np.array([account.agent for account in accounts], np.intp)
        first = offsets([len(account.amounts) + 1 for account in accounts])
        self._amounts = np.concatenate([[0.0], *(np.append(account.amounts, 0) for account in accounts)])[1:]
        self._shift, self._last = (first[:-1] - plans.first_move[owner])[:, None], first[1:, None] - 1
        self._player = self._playing.searchsorted(owner)
        self._average = plans.average[owner]
        self._discount = plans.discounts[[account.ledger for account in accounts], owner]
        self._stopping = np.flatnonzero([stops(plans.agents[a.agent]) and not a.ledger for a in accounts])
        self._stop_chance = np.where([stops(agent) for agent in plans.agents], 1 - plans.discounts[0], 1)[self._playing]
        self._discount[self._stopping] = 1

        row = {key: number for number, key in enumerate(keys)}
        rows = np.array([row[account.agent, account.resource] for account in accounts], np.intp)
        self._sums = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(keys), len(rows)))
        self._attitudes = [
            (row[number, None], np.array(agent.utility), agent.target)
            for number, agent in enumerate(plans.agents)
            if agent.utility or agent.target is not None
        ]

    def draw(self, runs: int, random: np.random.Generator) -> Floats:
        state = self._starting.draw(self._playing[:, None].repeat(runs, 1), random)
        lifetime = random.geometric(self._stop_chance[:, None], state.shape)[self._player[self._stopping]]
        totals, seen = np.zeros((len(self._player), runs)), np.zeros((self.needs.marks, runs), bool)
        cell, run = self.needs.mark_of * runs, np.arange(runs)
        for step in range(self._steps):
            if step % _LOOK_EVERY == 0 and (state == self._ended).all():
                break
            move = self._moving.draw(state, random)
            state = self._target.take(move)
            amounts = self._amounts.take(np.minimum(move[self._player] + self._shift, self._last))
            share = (step in self._averaged) / len(self._averaged)
            amounts *= np.where(self._average, share, self._discount**step)[:, None]
            if len(self._stopping):
                amounts[self._stopping] *= step < lifetime
            totals += amounts
            if self.needs.keys:
                seen.reshape(-1)[cell.take(move) + run] = True
        totals = self._sums @ totals
        for row, utility, target in self._attitudes:
            totals[row] = _worth(totals[row], utility, target)
        return np.vstack([totals, self.needs.most(seen)])
