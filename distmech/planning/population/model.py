"""A population whose agents interact only by their numbers (Varakantham, Adulyasak and Jaillet 2014, D-SPAIT)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from distmech.core.errors import InputError, as_discount, as_list, as_named, as_number, quoted
from distmech.core.result import Model, Result
from distmech.mdp.model import MDP
from distmech.planning.population.crowding import Crowding
from distmech.planning.population.tables import tabulate

ONLY_TYPE = "agents"
"""The name of the type in a population that has just one."""
MOST_AGENTS = 10**15
UNUSED_DISCOUNT = 0.5
"""The horizon ends every plan, and this spares a type's MDP from having to end by itself."""


def _whole(value: object, what: str, most: int) -> int:
    number = as_number(value, what, least=1, most=most)
    if number % 1:
        raise InputError(f"{what} must be a whole number, not {number:g}")
    return int(number)


class AgentType:
    """Many like agents of a `Population`, which live in one MDP.

    Args:
        transitions: Rows `(state, action, next, probability, reward)`.
        size: The number of agents.
        start: A state, or `{state: fraction}`.
        terminal: The states in which an agent stops, and is no longer counted.
        idle: The reward of an extra action, "idle", which stays put.
        rescale: Whether to scale probabilities that were rounded, so that they sum to 1.

    Example:
        >>> AgentType([("home", "drive", "town", 1, 12)], size=9000, start="home", terminal=["town"]).size
        9000
    """

    def __init__(
        self,
        transitions: Iterable[Sequence[Any]],
        *,
        size: int,
        start: str | int | Mapping[Any, float],
        terminal: Iterable[str | int] = (),
        idle: float | None = None,
        rescale: bool = False,
    ) -> None:
        self._hold(
            size, MDP(transitions, start=start, terminal=terminal, idle=idle, rescale=rescale, discount=UNUSED_DISCOUNT)
        )

    def _hold(self, size: object, mdp: MDP) -> AgentType:
        self.size, self._mdp = _whole(size, "size", MOST_AGENTS), mdp
        self.states, self.actions, self.start = mdp.states, mdp.actions, mdp.start
        self.terminal, self.idle = mdp.terminal, mdp.idle
        return self

    @property
    def transitions(self) -> list[tuple[str, str, str, float, float]]:
        """The rows that this type was made from."""
        return self._mdp.transitions

    def __repr__(self) -> str:
        return f"<AgentType: {self.size:,} agents, {len(self.states)} states, {len(self.actions)} actions>"


class Population(Model["PopulationResult"]):
    """Many agents that affect each other only by their numbers. Those of a type share one policy (Proposition 1).

    Args:
        types: One `AgentType`, which gets the name "agents", or several as `{name: AgentType}`.
        horizon: The number of steps, which are numbered from 0.
        crowding: A list of `Crowding` entries.
        discount: A reward at step t counts this to the power of t.

    Example:
        >>> rows = [("home", "bridge", "town", 1, 12), ("home", "train", "town", 1, 4)]
        >>> cars = AgentType(rows, size=100, start="home", terminal=["town"])
        >>> jam = Crowding("home", "bridge", reward={"linear": [-0.1, 0]})
        >>> round(distmech.solve(Population(cars, horizon=1, crowding=[jam])).value)
        560
    """

    kind: ClassVar[str] = "population"

    def __init__(
        self,
        types: AgentType | Mapping[str, AgentType],
        *,
        horizon: int,
        crowding: Iterable[Crowding] = (),
        discount: float = 1.0,
    ) -> None:
        self.types: Mapping[str, AgentType] = (
            {ONLY_TYPE: types} if isinstance(types, AgentType) else as_named(types, "types")
        )
        if not self.types:
            raise InputError("a population needs at least one type of agent", "types")
        for name, each in self.types.items():
            if not isinstance(each, AgentType):
                raise InputError(f"expected an AgentType, not {quoted(each)}", f"type {quoted(name)}")
        self.horizon = _whole(horizon, "horizon", 100_000)
        self.discount = as_discount(discount)
        self.crowding: tuple[Crowding, ...] = tuple(as_list(crowding, "crowding"))
        worlds = {name: (each.size, each._mdp) for name, each in self.types.items()}
        self._tables = tabulate(worlds, self.horizon, self.discount, self.crowding)

    @property
    def size(self) -> int:
        """The number of agents, of all types."""
        return sum(each.size for each in self.types.values())

    def _stepped_moves(self) -> list[tuple[int, int, str]]:
        """The step, the crowding entry from 1 and the type of each term that moves by steps."""
        arrays, terms, names = self._tables, self._tables.next_steps, list(self.types)
        steps, pairs = divmod(terms.cell, arrays.pairs)
        types = [names[at - 1] for at in arrays.first_state.searchsorted(arrays.pair_state[pairs], "right")]
        return list(zip(steps.tolist(), (terms.entry[terms.curve] + 1).tolist(), types, strict=True))

    def __repr__(self) -> str:
        return f"<Population: {self.size:,} agents, horizon {self.horizon}, {len(self.crowding):,} crowding entries>"


@dataclass(frozen=True, kw_only=True)
class PopulationOutcome:
    """One type's part of a `PopulationResult`.

    Attributes:
        size: The number of its agents.
        value: What they earn together.
        policy: `policy[t][state]` is `{action: probability}` at step t. Where nobody is expected, it is the best action
            for one who strays there.
        occupancy: `occupancy[t][state]` is the expected number of agents there. States that have none are left out.

    Example:
        >>> distmech.solve(distmech.load("scenarios/corridor.yaml")).types["agents"].size
        120
    """

    size: int
    value: float
    policy: tuple[Mapping[str, Mapping[str, float]], ...] = field(repr=False)
    occupancy: tuple[Mapping[str, float], ...] = field(repr=False)

    def __post_init__(self) -> None:
        _whole(self.size, "size", MOST_AGENTS)
        if len(self.policy) != len(self.occupancy):
            raise InputError(f"the policy has {len(self.policy):,} steps, and the occupancy {len(self.occupancy):,}")
        for step, (choices, present) in enumerate(zip(self.policy, self.occupancy, strict=True)):
            if strays := present.keys() - choices.keys():
                raise InputError(f"at step {step}, state {quoted(min(strays))} has agents but no policy")


@dataclass(frozen=True, kw_only=True)
class PopulationResult(Result):
    """The `Result` of a `Population`. Its value is everyone's, with expected counts put into the rewards and moves.

    Attributes:
        method: The way of solving that the crowding called for, such as "chain" or "restarts".
        approximation_error: None unless squares were approximated. It is then proved that the true optimum lies at most
            that far above the value.
        restarts: The value that each local search reached.
        upper_sides: Where a count lies on an edge of a stepped `next` and the side above it holds, as `(step, crowding
            entry from 1, type)`.
        types: A `PopulationOutcome` for each name.

    Example:
        >>> distmech.solve(distmech.domains.crowd(states=3, horizon=2)).method
        'chain'
    """

    kind: ClassVar[str] = "population"

    method: str
    approximation_error: float | None
    restarts: tuple[float, ...] = field(repr=False)
    upper_sides: tuple[tuple[int, int, str], ...] = field(repr=False)
    types: Mapping[str, PopulationOutcome] = field(repr=False)
