"""Delivery agents on a grid, who bid for what their tasks need (Dolgov 2006, section 3.2.1).

Where the section's prose and formulas disagree, the formulas hold: later tasks pay more and apply at fewer places.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.core.tolerances import WHOLE_NOISE
from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_order, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_HEADINGS = {"north": (-1, 0), "south": (1, 0), "west": (0, -1), "east": (0, 1)}
_LARGEST = 1e12


@checked
def delivery(
    *,
    agents: Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)] = 25,
    grid: Annotated[int, Parameter("Side of the square grid.", 1, MOST_ROWS)] = 5,
    resources: Annotated[int, Parameter("Number of resource types, and of tasks.", 1, 100_000)] = 10,
    per_action: Annotated[int, Parameter("Resource types that each task needs.")] = 2,
    supply: Annotated[float, Parameter("Units of each resource, per agent.", 0, _LARGEST)] = 0.5,
    capacity: Annotated[float, Parameter("Share of all resources' size that an agent can hold.", 0, _LARGEST)] = 0.5,
    one_map: Annotated[bool, Parameter("Give all agents the same locations and tasks.")] = False,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
    discount: Annotated[float, Parameter("Discount factor, below 1.", 0, 1)] = 0.95,
    move_success: Annotated[float, Parameter("Chance that a move goes where it is aimed.", 0, 1)] = 0.8,
    drift: Annotated[float, Parameter("Chance that a move slides sideways, half to each side.", 0, 1)] = 0.0,
    locations: Annotated[float, Parameter("Share of the cells that are delivery locations.", 0, 1)] = 0.2,
    min_move_cost: Annotated[float, Parameter("Cost of a move to the first agent.", 0, _LARGEST)] = 1.0,
    max_move_cost: Annotated[float, Parameter("Cost of a move to the last agent.", 0, _LARGEST)] = 10.0,
    min_task_chance: Annotated[float, Parameter("Chance that a location accepts the last task.", 0, 1)] = 0.1,
    max_task_chance: Annotated[float, Parameter("Chance that a location accepts the first task.", 0, 1)] = 0.5,
    top_reward: Annotated[
        float, Parameter("Reward of the last task; task i of n pays i/n of it.", 0, _LARGEST)
    ] = 100.0,
) -> "Auction":
    """Agents that drive on a grid and bid for the resources that their deliveries need."""
    if per_action > resources:
        raise InputError(f"per_action ({per_action}) must not be above resources ({resources})")
    if discount == 1:
        raise InputError(f"discount must be below 1, as deliveries never end, not {discount:g}")
    if move_success + drift > 1 + WHOLE_NOISE:
        raise InputError(f"move_success ({move_success:g}) and drift ({drift:g}) must sum to at most 1")
    check_order("move_cost", min_move_cost, max_move_cost)
    check_order("task_chance", min_task_chance, max_task_chance)
    stops = share_of(grid * grid, locations)
    rows_each = grid * grid * (16 if drift else 8) + (stops + per_action) * resources
    check_size(agents * rows_each, "use fewer agents or resources, or a smaller grid")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    cells = [f"r{row}c{column}" for row in range(grid) for column in range(grid)]
    goods = [f"resource{number}" for number in range(1, resources + 1)]
    needs = {
        f"task{number}": {goods[index]: 1 for index in sorted(random.sample(range(resources), per_action))}
        for number in range(1, resources + 1)
    }
    tasks = [
        (task, _along(max_task_chance, min_task_chance, index, resources), top_reward * (index + 1) / resources)
        for index, task in enumerate(needs)
    ]
    driving = moves(cells, grid, move_success, drift)
    bidders = {}
    for index in range(agents):
        if index == 0 or not one_map:
            deliveries = [
                (cell, task, random.choice(cells), 1.0, reward)
                for cell in random.sample(cells, stops)
                for task, chance, reward in tasks
                if random.random() < chance
            ]
            offered = {row[1] for row in deliveries}
        reward = 0.0 - _along(min_move_cost, max_move_cost, index, agents)
        rows = [(cell, heading, target, chance, reward) for cell, heading, target, chance in driving]
        bidders[f"agent{index + 1}"] = Agent(
            MDP(rows + deliveries, start=random.choice(cells), discount=discount, idle=0),
            needs={task: amounts for task, amounts in needs.items() if task in offered},
            capacity={"size": capacity * resources * (resources + 1) / 2},
        )
    units = share_of(agents, supply)
    return Auction({name: Resource(units, costs={"size": size}) for size, name in enumerate(goods, 1)}, bidders)


def _along(first: float, last: float, index: int, count: int) -> float:
    """The `index`th of `count` evenly spaced numbers from `first` to `last`."""
    return first + (last - first) * index / max(count - 1, 1)


def moves(cells: list[str], grid: int, success: float, drift: float) -> list[tuple[str, str, str, float]]:
    """Rows `(cell, heading, next, probability)`. A move that fails or meets a wall stays put."""
    rows = []
    for index, cell in enumerate(cells):
        row, column = divmod(index, grid)
        for heading, (down, right) in _HEADINGS.items():
            staying = 1.0
            for rise, run, chance in ((down, right, success), (right, down, drift / 2), (-right, -down, drift / 2)):
                if chance and 0 <= row + rise < grid and 0 <= column + run < grid:
                    rows.append((cell, heading, cells[index + rise * grid + run], chance))
                    staying -= chance
            if staying > WHOLE_NOISE:
                rows.append((cell, heading, cell, round(staying, 15)))
    return rows
