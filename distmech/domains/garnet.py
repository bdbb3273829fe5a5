"""Agents with random MDPs, of the sort known as Garnet: each state-action pair leads to a few random states.

Every state has a free action that earns nothing, and a few of the actions that need resources.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.networks import Discount, check_discount
from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_TOP_REWARD = 10.0
_WEIGHT = (2, 8)
"""A successor's chance is in proportion to a whole number in this range, so that none is rare."""

_Row = tuple[str, str, str, float, float]
_Needs = dict[str, dict[str, int]]

_Agents = Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)]
_States = Annotated[int, Parameter("States of an agent.", 1, MOST_ROWS)]
_Resources = Annotated[int, Parameter("Number of resource types, and of actions.", 1, 100_000)]
_PerAction = Annotated[int, Parameter("Resource types that each action needs.")]
_Choices = Annotated[int, Parameter("Actions in each state, besides the free one.", 1)]
_Successors = Annotated[int, Parameter("States that an action may lead to.", 1)]
_Supply = Annotated[float, Parameter("Units of each resource, per agent.", 0, 1)]


@checked
def garnet(
    *,
    agents: _Agents = 20,
    states: _States = 40,
    resources: _Resources = 30,
    per_action: _PerAction = 2,
    choices: _Choices = 4,
    successors: _Successors = 4,
    supply: _Supply = 0.15,
    discount: Discount = 0.95,
    average: Annotated[bool, Parameter("Maximise the average reward per step, with no discount.")] = False,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Agents that each have a random MDP, whose actions need random resources."""
    if not average:
        check_discount(discount)
    _check_shape(agents, states, resources, per_action, choices, successors)

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    goods = [f"resource{number}" for number in range(1, resources + 1)]
    bidders = {}
    for number in range(1, agents + 1):
        rows, needs = _draw(random, states, goods, per_action, choices, successors)
        mdp = MDP(rows, start="s1", criterion="average") if average else MDP(rows, start="s1", discount=discount)
        bidders[f"agent{number}"] = Agent(mdp, needs=needs)
    return Auction(dict.fromkeys(goods, Resource(share_of(agents, supply))), bidders)


@checked
def clones(
    *,
    agents: _Agents = 20,
    states: _States = 20,
    resources: _Resources = 16,
    per_action: _PerAction = 2,
    choices: _Choices = 4,
    successors: _Successors = 4,
    supply: _Supply = 0.25,
    discount: Discount = 0.95,
    spread: Annotated[float, Parameter("Share by which an agent's rewards may differ from the model's.", 0, 1)] = 0.01,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Agents that share one random MDP, and differ only a little in their rewards."""
    check_discount(discount)
    _check_shape(agents, states, resources, per_action, choices, successors)

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    goods = [f"resource{number}" for number in range(1, resources + 1)]
    rows, needs = _draw(random, states, goods, per_action, choices, successors)
    shared = {(state, action): reward for state, action, _, _, reward in rows}
    bidders = {}
    for number in range(1, agents + 1):
        own = {pair: round(reward * random.uniform(1 - spread, 1 + spread), 6) for pair, reward in shared.items()}
        varied = [(state, action, target, chance, own[state, action]) for state, action, target, chance, _ in rows]
        bidders[f"agent{number}"] = Agent(MDP(varied, start="s1", discount=discount), needs=needs)
    return Auction(dict.fromkeys(goods, Resource(share_of(agents, supply))), bidders)


def _check_shape(agents: int, states: int, resources: int, per_action: int, choices: int, successors: int) -> None:
    for name, count in ("per_action", per_action), ("choices", choices):
        if count > resources:
            raise InputError(f"{name} ({count}) must not be above resources ({resources})")
    if successors > states:
        raise InputError(f"successors ({successors}) must not be above states ({states})")
    rows_each = states * (choices + 1) * successors + resources * per_action
    check_size(agents * rows_each, "use fewer agents, states, choices or successors")


def _draw(
    random: Random, states: int, goods: list[str], per_action: int, choices: int, successors: int
) -> tuple[list[_Row], _Needs]:
    names = [f"s{number}" for number in range(1, states + 1)]
    needs = {f"a{number}": dict.fromkeys(random.sample(goods, per_action), 1) for number in range(1, len(goods) + 1)}
    actions = list(needs)
    rows: list[_Row] = []
    for state in names:
        rewards = {action: round(random.uniform(0, _TOP_REWARD), 3) for action in random.sample(actions, choices)}
        for action, reward in ({"drift": 0.0} | rewards).items():
            weights = {target: random.randint(*_WEIGHT) for target in random.sample(names, successors)}
            total = sum(weights.values())
            rows += [(state, action, target, weight / total, reward) for target, weight in weights.items()]
    offered = {row[1] for row in rows}
    return rows, {action: amounts for action, amounts in needs.items() if action in offered}
