"""Agents, sorted into groups that are alike enough to be solved and checked together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from distmech.auction import agent as agents_side
from distmech.auction.delegation import Delegate, Task
from distmech.auction.messages import Question
from distmech.bidders.cells import exactly
from distmech.bidders.goods import Goods
from distmech.bidders.plans import Choices, Plans, Worth, check_plans
from distmech.bidders.tabular import TabularBids, stack_bids
from distmech.model.arrays import Floats, Ints, offsets
from distmech.model.auction import Agent
from distmech.model.chain import DENSE_STATES


@dataclass(frozen=True)
class Group:
    """`members` are the agents' places in the auction, in order; `bids` numbers them from zero."""

    members: Ints
    bids: TabularBids


def form_groups(agents: Mapping[int, Agent], goods: Goods) -> list[Group]:
    """Keep apart the agents with far more kits than others, as arrays are padded to the largest of a group, and
    the agents whose MDPs are solved in different ways, so that no answer depends on who is asked with it."""
    kinds: dict[tuple[object, ...], list[int]] = {}
    for number, agent in agents.items():
        width = len(agent.needs) * max(map(len, agent.needs.values()), default=0) * max(len(agent.capacity), 1)
        mdp = agent.mdp
        solver = mdp.flow.branches and (len(mdp.states) > DENSE_STATES, mdp.discount == 1)
        kinds.setdefault(((width // 64).bit_length() // 2, solver), []).append(number)
    return [Group(np.array(members), stack_bids([agents[m] for m in members], goods)) for members in kinds.values()]


@dataclass(frozen=True)
class Appraisal:
    """Checked best plans for some bundles: a bound on each one's value, the part of it that is used, the policies."""

    value: Floats
    used: Floats
    policies: Choices


def appraise(
    delegate: Delegate, bids: TabularBids, agent: Ints, bundle: Floats, warm: Choices | None = None
) -> Appraisal:
    """Have each bundle's own MDP solved. The bundles must fit their agents' capacities."""
    cells, first = exactly(bids, agent, bundle), offsets(bids.states(agent))
    warm = bids.free_policies(agent) if warm is None else warm

    def check(question: Question, plans: Plans, strict: bool) -> tuple[Worth, Choices]:
        worth = check_plans(bids, question.cells.agent, question.cells.allowed(bids), plans, strict=strict)
        delegate.monitor.lps_verified += len(question.cells)
        return worth, plans.policy

    tasks, sizes = [], bids.size(agent)
    for part in delegate.portions(sizes, agents_side.answer):
        question = Question(cells[part], warm[first[part.start] : first[part.stop]])
        tasks.append(Task(agents_side.answer, bids, question, partial(check, question), float(sizes[part].sum())))
    worths, policies = zip(*delegate.run(tasks), strict=True)
    row, kit = np.concatenate([worth.use for worth in worths]).nonzero()
    used = np.zeros_like(bundle)
    resource, amount = bids.kit_resource[:, agent[row], kit], bids.kit_amount[:, agent[row], kit]
    np.maximum.at(used.reshape(-1), (row * bids.resources + resource).ravel(), amount.ravel())
    return Appraisal(np.concatenate([worth.bound for worth in worths]), used, np.concatenate(policies))
