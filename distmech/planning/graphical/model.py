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
    """Agents by name, each a `Part` with its own actions. The conditions in their rows imply the dependency graph.

    Under the objective "own" each agent maximises its own discounted reward, and under "social" the sum of everyone's.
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
    """One agent's plan, and its place in the graph.

    `value_error` is None unless a limit left the value to simulation. `gain` is what the agent would add to its value
    by deviating alone, or None if that was not computed. `plans` is "alone", "team", "equilibrium" or "unfinished", and
    `team` lists the others that it planned with. An agent of `step` n waited only for agents of earlier steps.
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
    """`value` is the sum of the agents' values.

    Under "social", `bound` holds for any joint policy. Under "own" it is the sum of what each agent, or team, could
    earn at most against the others' returned policies. `equilibrium` says whether no agent gains by deviating alone,
    and is None if that is not known. `comparison` is the result under the other objective, if it was asked for.
    `faults` names the actors that died, hung or sent wrong replies, none of which changes the outcome.
    """

    kind: ClassVar[str] = "graphical"

    value_error: float | None
    objective: str
    equilibrium: bool | None
    agents: Mapping[str, GraphicalOutcome] = field(repr=False)
    comparison: GraphicalResult | None = field(default=None, repr=False)
    faults: tuple[Fault, ...] = field(default=(), compare=False)
