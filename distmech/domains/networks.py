"""Graphical models with random tables, on trees, chains and random acyclic graphs.

Under each setting of its transition parents, an agent's state and action lead to a few random states. Its rewards are
drawn from 0 to 10 for each state, and again for each state of each reward parent, so they are not additive.
"""

import itertools
import math
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError, TooLargeError
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.planning.graphical.model import Graphical

_Agents = Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)]
_States = Annotated[int, Parameter("States of each agent.", 1, 1000)]
_Actions = Annotated[int, Parameter("Actions of each agent.", 1, 1000)]
_Successors = Annotated[int, Parameter("States that one move can lead to, at most.", 1, 1000)]
_RewardEdges = Annotated[float, Parameter("Chance that an edge changes rewards instead of moves.", 0, 1)]
Discount = Annotated[float, Parameter("Discount factor, below 1.", 0, 1)]
Social = Annotated[bool, Parameter("Maximise the sum of all rewards, instead of each agent its own.")]
_Seed = Annotated[int, Parameter("Seed of the random choices.")]


@checked
def tree(
    *,
    depth: Annotated[int, Parameter("Levels of agents, counting the root.", 1, 64)] = 4,
    branching: Annotated[int, Parameter("Children of each agent above the leaves.", 1, MOST_AGENTS)] = 2,
    states: _States = 3,
    actions: _Actions = 2,
    successors: _Successors = 2,
    reward_edges: _RewardEdges = 0.0,
    discount: Discount = 0.9,
    social: Social = False,
    seed: _Seed = 0,
) -> "Graphical":
    """A graphical model with random tables, in which each agent depends on its parent in a tree."""
    agents = sum(branching**level for level in range(depth))
    if agents > MOST_AGENTS:
        size = f"{agents:,}" if agents < 1e15 else f"about 10^{round(math.log10(agents))}"
        raise TooLargeError(f"the tree would have {size} agents, and the limit is {MOST_AGENTS:,}; use fewer levels")
    parents = [[(number - 1) // branching] if number else [] for number in range(agents)]
    return _network(parents, states, actions, successors, reward_edges, discount, social, Random(seed))


@checked
def chain(
    *,
    agents: _Agents = 6,
    states: _States = 3,
    actions: _Actions = 2,
    successors: _Successors = 2,
    reward_edges: _RewardEdges = 0.0,
    discount: Discount = 0.9,
    social: Social = False,
    seed: _Seed = 0,
) -> "Graphical":
    """A graphical model with random tables, in which each agent depends on the one before it."""
    parents = [[number - 1] if number else [] for number in range(agents)]
    return _network(parents, states, actions, successors, reward_edges, discount, social, Random(seed))


@checked
def acyclic(
    *,
    agents: _Agents = 7,
    parents: Annotated[int, Parameter("Parents that each agent draws from those before it.", 0, 30)] = 2,
    ancestors: Annotated[int, Parameter("A parent that would bring more ancestors than this is left out.", 0, 30)] = 4,
    states: _States = 3,
    actions: _Actions = 2,
    successors: _Successors = 2,
    reward_edges: _RewardEdges = 0.25,
    discount: Discount = 0.9,
    social: Social = False,
    seed: _Seed = 0,
) -> "Graphical":
    """A graphical model with random tables, on a random acyclic graph."""
    random, graph, above = Random(seed), list[list[int]](), list[set[int]]()
    for number in range(agents):
        chosen, reached = [], set[int]()
        for parent in random.sample(range(number), min(parents, number)):
            if len(wider := reached | above[parent] | {parent}) <= ancestors:
                chosen.append(parent)
                reached = wider
        graph.append(sorted(chosen))
        above.append(reached)
    return _network(graph, states, actions, successors, reward_edges, discount, social, random)


def check_discount(discount: float) -> None:
    if not 0 <= discount < 1:
        raise InputError(f"discount must be at least 0 and below 1, not {discount:g}")


def _network(
    parents: Sequence[Sequence[int]],
    states: int,
    actions: int,
    successors: int,
    reward_edges: float,
    discount: float,
    social: bool,
    random: Random,
) -> "Graphical":
    check_discount(discount)
    successors = min(successors, states)
    size = sum(states ** (len(some) + 1) for some in parents) * actions * successors
    check_size(size, "use fewer agents, parents or states")

    from distmech.mdp.parts import Part
    from distmech.planning.graphical.model import Graphical

    names = [f"s{number}" for number in range(states)]
    moves = [f"a{number}" for number in range(actions)]
    agents = {}
    for number, some in enumerate(parents):
        paying = {f"agent{parent + 1}": random.random() < reward_edges for parent in some}
        moving = [parent for parent, pays in paying.items() if not pays]
        rows = []
        for state, action, *setting in itertools.product(names, moves, *[names] * len(moving)):
            cuts = [0, *sorted(random.sample(range(1, 1000), successors - 1)), 1000]
            condition = dict(zip(moving, setting, strict=True))
            for successor, (low, high) in zip(random.sample(names, successors), itertools.pairwise(cuts), strict=True):
                rows.append((state, action, successor, (high - low) / 1000, 0, condition))
        conditions = [{}, *({parent: state} for parent, pays in paying.items() if pays for state in names)]
        rewards = [(state, round(random.uniform(0, 10), 3), condition) for condition in conditions for state in names]
        agents[f"agent{number + 1}"] = Part(rows, start=names[0], rewards=rewards)
    return Graphical(agents, discount=discount, objective="social" if social else "own")
