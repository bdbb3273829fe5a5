"""Agents, sorted into groups that are alike enough to be solved and checked together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from distmech.auction.agents.held import pricer as agents_side
from distmech.auction.agents.held.bids import Bids, Choices, Plans, Worth
from distmech.auction.agents.held.masked import stack_masked
from distmech.auction.agents.held.nodes import exactly
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.goods import Goods
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.messages import Question
from distmech.auction.model import Agent
from distmech.core.arrays import Floats, Ints, offsets
from distmech.mdp.chain import DENSE_STATES
from distmech.runtime.dispatcher import Dispatcher, Task

AnyAgent = Agent | MaskedAgent


@dataclass(frozen=True)
class Group:
    """`members` are the agents' places in the auction, in order; `bids` numbers them from zero."""

    members: Ints
    bids: Bids


def form_groups(agents: Mapping[int, AnyAgent], goods: Goods) -> list[Group]:
    """Keep apart the agents with far more kits than others, as arrays are padded to the largest of a group, and
    the agents whose programs are solved in different ways, so that no answer depends on who is asked with it."""
    kinds: dict[tuple[object, ...], dict[int, Any]] = {}
    for number, agent in agents.items():
        width = len(agent.needs) * max(map(len, agent.needs.values()), default=0) * max(len(agent.capacity), 1)
        solver: tuple[object, ...] = (stack_masked,)
        if isinstance(agent, Agent):
            solver = (
                stack_bids,
                agent.mdp.flow.branches and (len(agent.mdp.states) > DENSE_STATES, agent.mdp.discount == 1),
            )
        kinds.setdefault((*solver, (width // 64).bit_length() // 2), {})[number] = agent
    stacks: list[Any] = [kind[0] for kind in kinds]
    return [
        Group(np.array(list(members)), stack(list(members.values()), goods))
        for stack, members in zip(stacks, kinds.values(), strict=True)
    ]


@dataclass(frozen=True)
class Appraisal:
    """Checked best plans for some bundles: a bound on each one's value, the part of it that is used, and the plan."""

    value: Floats
    used: Floats
    plans: Plans


def appraise(
    dispatcher: Dispatcher, group: Group, agent: Ints, bundle: Floats, warm: Choices | None = None
) -> Appraisal:
    """Have each bundle's own MDP solved. The bundles must fit their agents' capacities."""
    bids, owners = group.bids, group.members[agent]
    cells, first = exactly(bids, agent, bundle), offsets(bids.states(agent))
    warm = bids.free_policies(agent) if warm is None else warm

    def check(question: Question, plans: Plans, strict: bool) -> tuple[Worth, Plans]:
        worth = bids.check(question.cells.agent, question.cells.allowed(bids), plans, strict=strict)
        dispatcher.monitor.credit(group.members[question.cells.agent])
        return worth, plans

    tasks, sizes = [], bids.size(agent)
    for part in dispatcher.portions(sizes, agents_side.answer, owners):
        question = Question(cells[part], warm[first[part.start] : first[part.stop]])
        tasks.append(
            Task(
                agents_side.answer,
                bids,
                question,
                partial(check, question),
                float(sizes[part].sum()),
                int(owners[part.start]),
            )
        )
    worths, plans = zip(*dispatcher.run(tasks), strict=True)
    used = bids.covering(agent, np.concatenate([worth.use for worth in worths]) > 0)
    return Appraisal(np.concatenate([worth.bound for worth in worths]), used, Plans.join(plans))
