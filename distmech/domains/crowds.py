"""Populations: the random problems and the narrow corridor of Varakantham, Adulyasak and Jaillet (2014)."""

from random import Random
from typing import TYPE_CHECKING, Annotated, Any

from distmech.domains.settings import Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.planning.population.model import Population

Size = Annotated[int, Parameter("Number of agents.", 1, 10**12)]
Horizon = Annotated[int, Parameter("Number of steps.", 1, 10_000)]
Seed = Annotated[int, Parameter("Seed of the random choices.")]
_FORMS = ("linear", "steps", "max-of")
_MOVES = {"north": (-1, 0), "south": (1, 0), "west": (0, -1), "east": (0, 1)}


@checked
def crowd(
    *,
    size: Size = 1000,
    states: Annotated[int, Parameter("Number of states.", 1, 100_000)] = 10,
    actions: Annotated[int, Parameter("Actions in each state.", 1, 10_000)] = 4,
    horizon: Horizon = 6,
    form: Annotated[
        str, Parameter("How rewards fall with the count: linear, steps or max-of.", choices=_FORMS)
    ] = "linear",
    pieces: Annotated[int, Parameter("Steps or lines in each reward.", 1, 100)] = 3,
    successors: Annotated[int, Parameter("States that one move can lead to, at most.", 1, 100_000)] = 3,
    fixed_moves: Annotated[bool, Parameter("With steps, let only the rewards have them, and not the moves.")] = False,
    varying: Annotated[bool, Parameter("Draw the crowding anew for every step.")] = False,
    seed: Seed = 0,
) -> "Population":
    """A population with random moves, in which each pair's reward falls as more agents choose it."""
    from distmech.planning.population.crowding import Crowding
    from distmech.planning.population.model import AgentType, Population

    random = Random(seed)
    names = [f"s{number}" for number in range(states)]
    successors = min(successors, states)
    stepped_moves = form == "steps" and not fixed_moves
    draws = horizon if varying else 1
    each = (1 if form == "linear" else pieces) * (successors + 1 if stepped_moves else 1)
    check_size(states * actions * (successors + draws * each), "use fewer states, actions or pieces")
    rows: list[tuple[str, str, str, float, float]] = []
    crowding = []
    for state in names:
        for action in (f"a{number}" for number in range(actions)):
            reached = random.sample(names, successors)
            rows += [(state, action, to, chance, 0.0) for to, chance in _shares(reached, random).items()]
            for step in range(draws):
                # The pieces cover the counts from none to a few times an even share of the population.
                even, count = size / (states * actions), 1 if form == "linear" else pieces
                edges = [rounded(4 * even * (piece + random.uniform(0.6, 1.4)) / count) for piece in range(count - 1)]
                edges = [*(edge for edge in edges if edge < size), size]
                moves = {"steps": [(edge, _shares(reached, random)) for edge in edges]} if stepped_moves else None
                reward = _falling(form, edges, even, random)
                times = [step] if varying else None
                crowding.append(Crowding(state, action, reward=reward, next=moves, times=times))
    agents = AgentType(rows, size=size, start=_shares(names, random))
    return Population(agents, horizon=horizon, crowding=crowding)


def rounded(number: float) -> float:
    return float(f"{number:.6g}")


def _shares(names: list[str], random: Random) -> dict[str, float]:
    """Random fractions, with few digits, that sum to 1."""
    whole = 10 ** (2 + len(str(len(names))))
    cuts = [0, *sorted(random.sample(range(1, whole), len(names) - 1)), whole]
    return {name: (cuts[at + 1] - cuts[at]) / whole for at, name in enumerate(names)}


def _falling(form: str, edges: list[float], even: float, random: Random) -> dict[str, Any]:
    if form == "steps":
        amounts = sorted((round(random.uniform(0, 10), 3) for _ in edges), reverse=True)
        return {"steps": list(zip(edges, amounts, strict=True))}
    slopes = sorted(-random.uniform(0.1, 3) / even for _ in edges)
    intercepts = [random.uniform(2, 10)]
    for edge, steeper, flatter in zip(edges, slopes, slopes[1:], strict=False):
        intercepts.append(intercepts[-1] + (steeper - flatter) * edge)
    lines = [(rounded(slope), rounded(intercept)) for slope, intercept in zip(slopes, intercepts, strict=True)]
    return {"linear": lines[0]} if form == "linear" else {"max_of": lines}


@checked
def corridor(
    *,
    size: Size = 100,
    height: Annotated[int, Parameter("Rows of each room.", 1, 200)] = 3,
    width: Annotated[int, Parameter("Columns of each room.", 1, 200)] = 2,
    horizon: Horizon = 12,
    form: Annotated[str, Parameter("The penalty in the corridor: linear or steps.", choices=_FORMS[:2])] = "linear",
    penalty: Annotated[float, Parameter("What each agent pays when all cross at once.", 0, 1e9)] = 20.0,
    slip: Annotated[float, Parameter("Chance that a move fails, and the agent stays.", 0, 0.9)] = 0.1,
    both_ways: Annotated[bool, Parameter("Add as many agents again, who cross from right to left.")] = False,
) -> "Population":
    """Two rooms and one narrow corridor. Agents cross to the far wall, and pay for all who are in it with them."""
    from distmech.planning.population.crowding import Crowding
    from distmech.planning.population.model import AgentType, Population

    door, last, everyone = height // 2, 2 * width + 1, size * (1 + both_ways)
    cells = {(row, column): f"r{row}c{column}" for row in range(height) for column in range(last + 1)}
    cells = {(row, column): name for (row, column), name in cells.items() if row == door or not 0 <= column - width < 2}

    def walkers(start: int, goal: int) -> AgentType:
        rows = []
        for (row, column), name in cells.items():
            if column != goal:
                rows.append((name, "wait", name, 1.0, -1.0))
                for action, (down, right) in _MOVES.items():
                    if to := cells.get((row + down, column + right)):
                        rows.append((name, action, to, 1 - slip, 20.0 if column + right == goal else -1.0))
                        rows += [(name, action, name, slip, -1.0)] * (slip > 0)
        starts = {cells[row, start]: 1 / height for row in range(height)}
        return AgentType(rows, size=size, start=starts, terminal=[cells[row, goal] for row in range(height)])

    reward: dict[str, Any] = {"linear": (-penalty / everyone, 0)}
    if form == "steps":
        reward = {"steps": [(everyone * share, -penalty * cost) for share, cost in ((0.2, 0), (0.4, 0.25), (1, 1))]}
    crossing = [(cells[door, width], "east"), (cells[door, width + 1], "west")]
    crowding = [Crowding(*pair, reward=reward, counts=crossing) for pair in crossing]
    types = {"eastbound": walkers(0, last), "westbound": walkers(last, 0)} if both_ways else walkers(0, last)
    return Population(types, horizon=horizon, crowding=crowding)
