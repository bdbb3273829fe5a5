"""Agents that move independently and share rewards (Petrik and Zilberstein 2009, sections 2.1 and 2.2)."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from distmech.core.arrays import Ints
from distmech.core.errors import InputError, as_named, located, quoted
from distmech.core.result import Model
from distmech.mdp.loops import endless_pairs
from distmech.mdp.model import MDP
from distmech.planning.bilinear.model import SearchResult
from distmech.planning.joint_rewards import Events, JointReward, PairFinder, as_joint_rewards, reward_place

Policy = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, repr=False)
class DecMDP(Model["DecMDPResult"]):
    """A team of MDPs that move independently, and maximise the sum of their own and their joint rewards.

    Args:
        agents: An `MDP` for each name. All must have the same criterion.
        joint_rewards: Each `JointReward` is multiplied by each of its agents' expected visits to the listed pairs, or
            under "average" their long-run frequency. It joins at most two agents, and the graph that these make must be
            bipartite.

    Example:
        >>> rows = [("base", "survey", "home", 1, 1), ("base", "rest", "home", 1, 2)]
        >>> drone = MDP(rows, start="base", terminal=["home"])
        >>> both = JointReward(reward=3, events={"north": [("base", "survey")], "south": [("base", "survey")]})
        >>> distmech.solve(DecMDP({"north": drone, "south": drone}, joint_rewards=[both])).value
        5.0
    """

    kind: ClassVar[str] = "decmdp"

    agents: Mapping[str, MDP]
    _: KW_ONLY
    joint_rewards: Sequence[JointReward] = ()
    _pairs: list[dict[str, Ints]] = field(init=False, compare=False)
    _groups: list[tuple[list[str], list[str]]] = field(init=False, compare=False)
    """The two sides of each connected part of the graph."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "agents", as_agents(self.agents))
        object.__setattr__(self, "joint_rewards", as_joint_rewards(self.joint_rewards))
        paid = [(each.events, each.reward != 0) for each in self.joint_rewards]
        object.__setattr__(self, "_pairs", bounded_pairs(self.agents, paid))
        object.__setattr__(self, "_groups", _two_sides(self.agents, self.joint_rewards))

    @property
    def criterion(self) -> str:
        return next(iter(self.agents.values())).criterion

    def __repr__(self) -> str:
        return f"<DecMDP: {len(self.agents)} agents, {len(self.joint_rewards)} joint rewards, {self.criterion} reward>"


def as_agents(given: object) -> dict[str, MDP]:
    """MDPs by name, with one criterion."""
    agents = as_named(given, "agents")
    if not agents:
        raise InputError("agents must name at least one agent")
    for name, mdp in agents.items():
        if not isinstance(mdp, MDP):
            raise InputError(f"expected an MDP, not {quoted(mdp)}", f"agent {quoted(name)}")
        mdp._require_timeless_rewards(f"agent {quoted(name)}")
    if len({mdp.criterion for mdp in agents.values()}) > 1:
        raise InputError("agents must all have the same criterion, and some have 'total' and some 'average'")
    return agents


def bounded_pairs(agents: Mapping[str, MDP], entries: Iterable[tuple[Events, bool]]) -> list[dict[str, Ints]]:
    """The pairs in each entry's events. If it pays anything, none of them may be repeatable without limit."""
    finder, found = PairFinder(agents), []
    endless = {name: endless_pairs(mdp.flow) for name, mdp in agents.items() if mdp.criterion == "total"}
    for number, (events, pays) in enumerate(entries):
        with located(reward_place(number)):
            found.append(finder.find(events))
            for name, pairs in found[-1].items() if pays and endless else ():
                if len(looping := pairs[endless[name][pairs]]):
                    mdp, pair = agents[name], looping[0]
                    state, action = mdp.states[mdp.flow.pair_state[pair]], mdp.actions[mdp.pair_action[pair]]
                    raise InputError(
                        f"the feasible set is unbounded: action {quoted(action)} in state {quoted(state)} can be "
                        "repeated without limit; set a `discount` below 1, or use `criterion: average`",
                        f"agent {quoted(name)}",
                    )
    return found


def _two_sides(agents: Iterable[str], rewards: Sequence[JointReward]) -> list[tuple[list[str], list[str]]]:
    neighbours: dict[str, dict[str, int]] = {name: {} for name in agents}
    for number, each in enumerate(rewards):
        if each.reward and len(each.events) > 2:
            cause = f"joins {len(each.events)} agents, so the interaction graph is not bipartite; it may join two"
            raise InputError(cause, reward_place(number))
        if each.reward and len(each.events) == 2:
            one, other = each.events
            neighbours[one][other] = neighbours[other][one] = number
    groups: list[tuple[list[str], list[str]]] = []
    side: dict[str, int] = {}
    parent: dict[str, str] = {}
    for root in (name for name in neighbours if name not in side):
        side[root], waiting = 0, deque([root])
        groups.append(([], []))
        while waiting:
            name = waiting.popleft()
            groups[-1][side[name]].append(name)
            for other, number in neighbours[name].items():
                if other not in side:
                    side[other], parent[other] = 1 - side[name], name
                    waiting.append(other)
                elif side[other] == side[name]:
                    raise InputError(_odd_cycle(parent, name, other), reward_place(number))
    return groups


def _odd_cycle(parent: Mapping[str, str], one: str, other: str) -> str:
    up, down = [one], [other]
    while up[-1] != down[-1]:
        up.append(parent[up[-1]])
        down.append(parent[down[-1]])
    cycle = [*reversed(up), *down[:-1]]
    names = ", ".join(map(quoted, cycle[:9])) + ", ..." * (len(cycle) > 9)
    return f"the interaction graph is not bipartite: joint rewards join the agents {names} in a cycle of odd length"


@dataclass(frozen=True, kw_only=True)
class DecMDPOutcome:
    """One agent's part of a `DecMDPResult`.

    Attributes:
        value: What the agent earns from its own transitions.
        policy: `{state: {action: 1.0}}`, with one action for every state.

    Example:
        >>> drone = MDP([("base", "survey", "home", 1, 2)], start="base", terminal=["home"])
        >>> distmech.solve(DecMDP({"north": drone, "south": drone})).agents["north"].policy
        {'base': {'survey': 1.0}}
    """

    value: float
    policy: Policy = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class JointOutcome:
    """What one joint reward comes to in a `DecMDPResult`.

    Attributes:
        value: The reward times the product of the visits.
        visits: Each of its agents' expected visits to the pairs, or under "average" its frequency on them.

    Example:
        >>> drone = MDP([("base", "survey", "home", 1, 0)], start="base", terminal=["home"])
        >>> both = JointReward(reward=3, events={"a": [("base", "survey")], "b": [("base", "survey")]})
        >>> distmech.solve(DecMDP({"a": drone, "b": drone}, joint_rewards=[both])).joint_rewards
        (JointOutcome(value=3.0, visits={'a': 1.0, 'b': 1.0}),)
    """

    value: float
    visits: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class DecMDPResult(SearchResult):
    """The `Result` of a `DecMDP`, whose value is the sum over its agents and its joint rewards.

    It describes its search by the same fields as a `BilinearResult`.

    Attributes:
        criterion: "total" or "average".
        agents: A `DecMDPOutcome` for each name.
        joint_rewards: A `JointOutcome` for each joint reward, in the scenario's order.

    Example:
        >>> distmech.solve(distmech.load("scenarios/survey-drones.yaml")).table_names
        ('agents', 'policy', 'joint_rewards', 'history')
    """

    kind: ClassVar[str] = "decmdp"

    criterion: str
    agents: Mapping[str, DecMDPOutcome] = field(repr=False)
    joint_rewards: tuple[JointOutcome, ...] = field(repr=False)
