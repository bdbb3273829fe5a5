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
    """An MDP that is played for a given number of steps, and so needs neither a discount nor a terminal state."""

    def _check_it_ends(self) -> None:
        """The horizon ends it."""


@dataclass(frozen=True, kw_only=True)
class Influence:
    """`next` replaces the odds of an `agent`'s `action` in a `state`, once the `cause` has happened.

    That is, once each agent in `cause` has done one of its listed (state, action) pairs at an earlier step, or with
    `same_step`, at this one. Of the influences on one pair that hold, the last wins.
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
    """A team of `agents` that each take `horizon` actions, and know only their own history (Mostafa and Lesser 2011).

    The team earns every transition's reward, and each of the `joint_rewards` once, if each of its agents does one of
    its pairs at any time. The `influences` let one agent's actions change another's odds.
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
    """What an agent's own transitions earn, and its policy, which branches on the states that it reaches."""

    value: float
    policy: DecisionTree


@dataclass(frozen=True, kw_only=True)
class JointChance:
    """The chance that a joint reward is paid, and that times the reward."""

    chance: float
    value: float


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The integer program behind a result, on each agent's undominated terminal `histories`.

    `constraints` leaves out those of the policies. `bound` is that of the program alone. Where it went to HiGHS, that
    is only HiGHS's word, and `solve_seconds` includes the search that checks it.
    """

    histories: tuple[int, ...]
    compound_variables: int
    constraints: int
    bound: float | None
    build_seconds: float
    solve_seconds: float


@dataclass(frozen=True, kw_only=True)
class EDICRResult(Result):
    """The policies. `value` is the sum of the agents' values and those of the `joint_rewards`, in the model's order."""

    kind: ClassVar[str] = "edicr"

    method: str
    agents: Mapping[str, EDICROutcome]
    joint_rewards: tuple[JointChance, ...]
    formulation: Formulation | None = None
