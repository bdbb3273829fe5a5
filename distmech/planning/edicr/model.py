"""Agents with worlds of their own, whose actions change each other's odds and earn joint rewards (EDI-CR)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

from distmech.core.errors import InputError, as_list, as_name, as_named, as_probabilities, located, quoted, unknown
from distmech.core.probabilities import check_sum, looks_rounded, warn_of_rounding
from distmech.core.result import Model, Result
from distmech.mdp.model import MDP
from distmech.planning.decision_tree import DecisionTree
from distmech.planning.decpomdp.model import as_horizon
from distmech.planning.edicr.tables import Bonus, Event, Shift, Tables, world_of
from distmech.planning.joint_rewards import Events, JointReward, PairFinder, as_events, as_joint_rewards, reward_place


class FiniteHorizonMDP(MDP):
    """An MDP that is played for a given number of steps, and so needs neither a discount nor a terminal state.

    It takes the same arguments as `MDP`, and is for the agents of an `EDICR` model.

    Example:
        >>> rover = FiniteHorizonMDP([("site", "drill", "site", 1, 2)], start="site")
    """

    def _check_it_ends(self) -> None:
        """The horizon ends it."""


@dataclass(frozen=True, kw_only=True)
class Influence:
    """New odds for one action of an `EDICR` agent, once a cause has happened.

    Of the influences on one pair that hold, the last wins.

    Args:
        cause: `{agent: [(state, action), ...]}`. It has happened once each of these agents has done one of its pairs at
            an earlier step.
        agent: The agent whose odds change.
        state: The state in which they change.
        action: The action whose odds change.
        next: The new odds, as `{state: probability}`.
        same_step: Whether a cause in this very step counts too.

    Example:
        >>> cause = {"sweeper": [("ice", "sweep")]}
        >>> swept = Influence(cause=cause, agent="stone", state="far", action="slide", next={"home": 0.9, "far": 0.1})
    """

    cause: Mapping[str, Sequence[tuple[str, str]]]
    agent: str
    state: str
    action: str
    next: Mapping[str, float]
    same_step: bool = False

    def __post_init__(self) -> None:
        checked = {key: as_name(getattr(self, key), key) for key in ("agent", "state", "action")}
        check_sum(odds := as_probabilities(self.next, "next"), "next")
        if not isinstance(self.same_step, bool):
            raise InputError(f"same_step must be true or false, not {quoted(self.same_step)}")
        for key, value in (checked | {"cause": as_events(self.cause, "cause"), "next": odds}).items():
            object.__setattr__(self, key, value)


class EDICR(Model["EDICRResult"]):
    """A team whose agents know only their own history, and change each other's odds (Mostafa and Lesser 2011).

    Args:
        agents: An `MDP` or a `FiniteHorizonMDP` for each name. The team earns every transition's reward.
        horizon: The number of actions that each agent takes.
        joint_rewards: Each `JointReward` is paid once, if each of its agents does one of its pairs at any time.
        influences: Each `Influence` lets some agents' actions change another's odds.

    Example:
        >>> rover = FiniteHorizonMDP([("site", "drill", "site", 1, -1), ("site", "rest", "site", 1, 0)], start="site")
        >>> both = JointReward(reward=5, events={"a": [("site", "drill")], "b": [("site", "drill")]})
        >>> distmech.solve(EDICR({"a": rover, "b": rover}, horizon=2, joint_rewards=[both])).value
        3.0
    """

    kind: ClassVar[str] = "edicr"

    def __init__(
        self,
        agents: Mapping[str, MDP],
        *,
        horizon: int,
        joint_rewards: Iterable[JointReward] = (),
        influences: Iterable[Influence] = (),
    ) -> None:
        self.horizon = as_horizon(horizon)
        self.agents: dict[str, MDP] = as_named(agents, "agents")
        if not self.agents:
            raise InputError("agents must list at least one agent")
        for name, mdp in self.agents.items():
            if not isinstance(mdp, MDP):
                raise InputError(f"must be a FiniteHorizonMDP or an MDP, not {quoted(mdp)}", f"agent {quoted(name)}")
            mdp._require_timeless_rewards(f"agent {quoted(name)}")
            if mdp.criterion != "total":
                raise InputError("criterion must be `total`, as there is a horizon", f"agent {quoted(name)}")
        self.joint_rewards = as_joint_rewards(joint_rewards)
        self.influences: tuple[Influence, ...] = tuple(as_list(influences, "influences"))
        self._tables = _tables(self)

    def __repr__(self) -> str:
        interactions = len(self.joint_rewards) + len(self.influences)
        return f"<EDICR: {len(self.agents)} agents, horizon {self.horizon}, {interactions} interactions>"


def _tables(model: EDICR) -> Tables:
    finder, agents = PairFinder(model.agents), {name: at for at, name in enumerate(model.agents)}
    states = {name: {s: at for at, s in enumerate(mdp.states + mdp.terminal)} for name, mdp in model.agents.items()}
    events: dict[Event, int] = {}

    def numbered(given: Events, key: str) -> tuple[int, ...]:
        with located(key):
            found = [Event(agents[name], tuple(pairs.tolist())) for name, pairs in finder.find(given).items()]
        return tuple(events.setdefault(event, len(events)) for event in found)

    bonuses = []
    for number, joint in enumerate(model.joint_rewards):
        with located(reward_place(number)):
            bonuses.append(Bonus(joint.reward, numbered(joint.events, "events")))
    shifts: dict[str, list[Shift]] = {name: [] for name in agents}
    odds: dict[str, list[dict[int, float]]] = {name: [] for name in agents}
    for number, each in enumerate(model.influences):
        with located(influence_place(number)):
            if not isinstance(each, Influence):
                raise InputError(f"expected an Influence, not {quoted(each)}")
            (pair,) = finder.find({each.agent: ((each.state, each.action),)})[each.agent].tolist()
            known, total = states[each.agent], sum(each.next.values())
            if (stranger := next((name for name in each.next if name not in known), None)) is not None:
                raise InputError(unknown("state", stranger, known).cause, "next")
            odds[each.agent].append({known[name]: chance / total for name, chance in each.next.items()})
            causes = numbered(cast(Events, each.cause), "cause")
            shifts[each.agent].append(Shift(pair, causes, lag=int(not each.same_step)))
    warn_of_rounding(
        (each.next, influence_place(at), "next") for at, each in enumerate(model.influences) if looks_rounded(each.next)
    )
    worlds = tuple(world_of(mdp, shifts[name], odds[name]) for name, mdp in model.agents.items())
    return Tables(model.horizon, worlds, tuple(events), tuple(bonuses))


def influence_place(number: int) -> str:
    return f"influences, entry {number + 1}"


@dataclass(frozen=True, kw_only=True)
class EDICROutcome:
    """One agent's part of an `EDICRResult`.

    Attributes:
        value: What the agent's own transitions earn.
        policy: A `DecisionTree` that branches on the states that the agent reaches, from the first.

    Example:
        >>> rover = FiniteHorizonMDP([("site", "drill", "site", 1, 2)], start="site")
        >>> outcome = distmech.solve(EDICR({"a": rover, "b": rover}, horizon=3)).agents["a"]
        >>> outcome.value, outcome.policy.action("site")
        (6.0, 'drill')
    """

    value: float
    policy: DecisionTree


@dataclass(frozen=True, kw_only=True)
class JointChance:
    """What one joint reward comes to in an `EDICRResult`.

    Attributes:
        chance: The chance that it is paid.
        value: That chance times the reward.

    Example:
        >>> rover = FiniteHorizonMDP([("site", "drill", "site", 1, 0)], start="site")
        >>> both = JointReward(reward=5, events={"a": [("site", "drill")], "b": [("site", "drill")]})
        >>> distmech.solve(EDICR({"a": rover, "b": rover}, horizon=1, joint_rewards=[both])).joint_rewards
        (JointChance(chance=1.0, value=5.0),)
    """

    chance: float
    value: float


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The integer program behind an `EDICRResult`.

    Attributes:
        histories: The number of each agent's undominated terminal histories.
        compound_variables: The number of variables that stand for products of histories.
        constraints: The number of constraints, apart from those of the policies.
        bound: The bound of the program alone. Where the program went to HiGHS, that is only HiGHS's word.
        build_seconds: The time taken to build the program.
        solve_seconds: The time taken to solve it, with any search that checks HiGHS's bound.

    Example:
        >>> result = distmech.solve(distmech.domains.edicr_rovers(horizon=2), method="binned")
        >>> result.formulation.compound_variables > 0
        True
    """

    histories: tuple[int, ...]
    compound_variables: int
    constraints: int
    bound: float | None
    build_seconds: float
    solve_seconds: float


@dataclass(frozen=True, kw_only=True)
class EDICRResult(Result):
    """The `Result` of an `EDICR` model, whose value is the sum over its agents and its joint rewards.

    Attributes:
        method: The method that was asked for, or the one that "auto" chose.
        agents: An `EDICROutcome` for each name.
        joint_rewards: A `JointChance` for each joint reward, in the model's order.
        formulation: A `Formulation`, if an integer program was solved.

    Example:
        >>> distmech.solve(distmech.load("scenarios/rescue.yaml")).method
        'search'
    """

    kind: ClassVar[str] = "edicr"

    method: str
    agents: Mapping[str, EDICROutcome]
    joint_rewards: tuple[JointChance, ...]
    formulation: Formulation | None = None
