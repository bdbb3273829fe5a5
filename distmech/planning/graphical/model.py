"""A graphical multiagent MDP, in which agents' states change each other's moves and rewards (Dolgov 2006, 6.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from distmech.core.errors import InputError, as_named, as_number, located, unknown
from distmech.core.result import Fault, Model, Result
from distmech.mdp.part_tables import PartTables, tabulate
from distmech.mdp.parts import Part
from distmech.planning.graphical.policy import GraphicalPolicy

OBJECTIVES = ("own", "social")


@dataclass(frozen=True, repr=False)
class Graphical(Model["GraphicalResult"]):
    """Agents whose odds and rewards depend on the states of a few others.

    Args:
        agents: A `Part` for each name, with actions of its own. The conditions in the rows imply the graph.
        discount: At least 0 and below 1, for all the agents.
        objective: Under "own" each agent maximises its own reward, and under "social" the sum of everyone's.

    Example:
        >>> sky = Part([("sun", "*", "rain", 1, 0), ("rain", "*", "sun", 1, 0)], start="sun")
        >>> farm = Part([("open", "*", "open", 1, 0)], start="open", rewards=[("*", 3, {"sky": "rain"})])
        >>> Graphical({"sky": sky, "farm": farm}, discount=0.9).reward_parents("farm")
        ('sky',)
    """

    kind: ClassVar[str] = "graphical"

    agents: Mapping[str, Part]
    _: KW_ONLY
    discount: float
    objective: str = "own"
    tables: Mapping[str, PartTables] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "discount", as_number(self.discount, "discount"))
        if not 0 <= self.discount < 1:
            raise InputError(
                f"discount must be at least 0 and below 1, as the agents never stop, not {self.discount:g}"
            )
        if self.objective not in OBJECTIVES:
            with located("objective"):
                raise unknown("objective", self.objective, OBJECTIVES)
        object.__setattr__(self, "agents", as_named(self.agents, "agents"))
        if not self.agents:
            raise InputError("a graphical model needs at least one agent", "agents")
        object.__setattr__(self, "tables", tabulate(self.agents, "agent"))

    def transition_parents(self, agent: str) -> tuple[str, ...]:
        """The agents whose states change how this one moves."""
        return self._tables_of(agent).parents

    def reward_parents(self, agent: str) -> tuple[str, ...]:
        """The agents whose states change what this one earns."""
        return tuple(sorted({part for term in self._tables_of(agent).rewards for part in term.parts} - {agent}))

    def _tables_of(self, agent: str) -> PartTables:
        if agent not in self.tables:
            raise unknown("agent", agent, self.tables)
        return self.tables[agent]

    def __repr__(self) -> str:
        return f"<Graphical: {len(self.agents)} agents, discount {self.discount:g}, objective {self.objective}>"


@dataclass(frozen=True, kw_only=True)
class GraphicalOutcome:
    """One agent's plan in a `GraphicalResult`, and its place in the graph.

    Attributes:
        value: Its expected discounted reward.
        value_error: None, unless a limit left the value to simulation.
        gain: What it would add to its value by deviating alone. It is None under "social", or if a limit came first.
        plans: "alone", "team", "equilibrium" or "unfinished".
        team: The others that it planned with.
        step: Its place in the order of solving, from 1. It waited only for agents of earlier steps.
        transition_parents: The agents whose states change its odds.
        reward_parents: The agents whose states change its rewards.
        depends_on: The other agents over whose states it planned.
        policy: A `GraphicalPolicy`.

    Example:
        >>> farm = distmech.solve(distmech.load("scenarios/irrigation.yaml")).agents["farm"]
        >>> farm.transition_parents, farm.plans
        (('dam',), 'alone')
    """

    value: float
    value_error: float | None
    gain: float | None
    plans: str
    team: tuple[str, ...]
    step: int
    transition_parents: tuple[str, ...]
    reward_parents: tuple[str, ...]
    depends_on: tuple[str, ...]
    policy: GraphicalPolicy = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class GraphicalResult(Result):
    """The `Result` of a `Graphical` model, whose value is the sum of the agents' values.

    Under "social", the bound holds for any joint policy. Under "own" it is the sum of what each agent, or team, could
    earn at most against the others' returned policies.

    Attributes:
        value_error: None, unless a limit left some values to simulation.
        objective: "own" or "social".
        equilibrium: Whether no agent gains by deviating alone, or None if that is not known.
        agents: A `GraphicalOutcome` for each name.
        comparison: The whole result under the other objective, if it was asked for. Its `stats` count both solves.
        faults: A `Fault` for each actor that died, hung or sent wrong replies. None of them changes the outcome.

    Example:
        >>> result = distmech.solve(distmech.load("scenarios/irrigation.yaml"), compare=True)
        >>> round(result.value, 2), round(result.comparison.value, 2)
        (74.48, 90.08)
    """

    kind: ClassVar[str] = "graphical"

    value_error: float | None
    objective: str
    equilibrium: bool | None
    agents: Mapping[str, GraphicalOutcome] = field(repr=False)
    comparison: GraphicalResult | None = field(default=None, repr=False)
    faults: tuple[Fault, ...] = field(default=(), compare=False)
