"""Two players who each want their own payoff (Petrik and Zilberstein 2009, section 2.4)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.core.matrices import LARGEST, as_matrix
from distmech.core.result import Model, Result
from distmech.mdp.model import MDP
from distmech.planning.decmdp.model import Policy, as_agents, bounded_pairs
from distmech.planning.joint_rewards import Events, JointReward, as_events, reward_place


@dataclass(frozen=True, init=False)
class JointPayoff:
    """Like a `JointReward`, but each player of a `Game` gets an amount of its own.

    Args:
        reward: `{agent: amount}`. An agent that is left out gets nothing.
        events: A list of `(state, action)` pairs for each agent.

    Example:
        >>> events = {"guard": [("gate", "watch")], "thief": [("gate", "enter")]}
        >>> caught = JointPayoff(reward={"guard": 3, "thief": -10}, events=events)
    """

    reward: Mapping[str, float]
    events: Events

    def __init__(self, *, reward: Mapping[Any, float], events: Mapping[Any, Iterable[Sequence[Any]]]) -> None:
        amounts = {
            name: as_number(amount, f"the reward of {quoted(name)}", least=-LARGEST, most=LARGEST)
            for name, amount in as_named(reward, "reward").items()
        }
        object.__setattr__(self, "reward", amounts)
        object.__setattr__(self, "events", as_events(events, "events"))


class Game(Model["GameResult"]):
    """A game of two players, given either as matrices or as MDPs.

    Args:
        payoffs: A matrix for each player, with a row for each action of the first.
        actions: With matrices, `{player: [names]}`. The players are otherwise "row" and "column".
        agents: In place of matrices, an `MDP` for each of two names. Each earns its own rewards.
        joint_rewards: With agents, what they earn together. A `JointReward` goes to both, and a `JointPayoff` says what
            each gets.

    Example:
        >>> dilemma = Game([[[3, 0], [5, 1]], [[3, 5], [0, 1]]])
        >>> distmech.solve(dilemma).strategies
        ((0.0, 1.0), (0.0, 1.0))
    """

    kind: ClassVar[str] = "game"

    def __init__(
        self,
        payoffs: Any = None,
        *,
        actions: Mapping[Any, Iterable[str | int]] | None = None,
        agents: Mapping[Any, MDP] | None = None,
        joint_rewards: Iterable[JointReward | JointPayoff] = (),
    ) -> None:
        entries = as_list(joint_rewards, "joint_rewards")
        if (payoffs is None) == (agents is None):
            raise InputError("a game has either `payoffs` or `agents`, and not both")
        if entries and agents is None:
            raise InputError("joint_rewards go with `agents`, not with `payoffs`")
        if actions is not None and payoffs is None:
            raise InputError("actions go with `payoffs`, not with `agents`")
        self.payoffs = None if payoffs is None else _as_payoffs(payoffs)
        self.actions = {} if self.payoffs is None else _as_actions(actions, self.payoffs[0].shape)
        self.agents = {} if agents is None else as_agents(agents)
        self.players = tuple(self.actions or self.agents)
        if len(self.players) != 2:
            raise InputError(f"agents must be two in a game, not {len(self.players)}")
        self.joint_rewards = tuple(map(self._as_payoff, entries, range(len(entries))))
        paid = [(each.events, any(each.reward.values())) for each in self.joint_rewards]
        self._pairs: list[dict[str, Ints]] = bounded_pairs(self.agents, paid)

    def __repr__(self) -> str:
        sizes = " by ".join(str(len(names)) for names in self.actions.values())
        return f"<Game: {sizes} actions>" if sizes else f"<Game: 2 agents, {len(self.joint_rewards)} joint rewards>"

    def _as_payoff(self, entry: object, number: int) -> JointPayoff:
        with located(reward_place(number)):
            if isinstance(entry, Mapping) and set(entry) == {"reward", "events"}:
                entry = JointPayoff(**entry) if isinstance(entry["reward"], Mapping) else JointReward(**entry)
            if isinstance(entry, JointReward):
                entry = JointPayoff(reward=dict.fromkeys(self.players, entry.reward), events=entry.events)
            if not isinstance(entry, JointPayoff):
                raise InputError(f"expected a JointPayoff or a JointReward, not {quoted(entry)}")
            for name in entry.reward.keys() - set(self.players):
                raise unknown("agent", name, self.players)
            return entry


def _as_payoffs(given: object) -> tuple[Floats, Floats]:
    if len(matrices := as_list(given, "payoffs")) != 2:
        raise InputError(f"payoffs must list two matrices, one for each player, not {len(matrices)}")
    with located("payoffs"):
        first = as_matrix(matrices[0], "the first matrix")
        if not first.size:
            raise InputError("each player needs at least one action")
        return first, as_matrix(matrices[1], "the second matrix", *first.shape)


def _as_actions(given: object, shape: tuple[int, ...]) -> dict[str, tuple[str, ...]]:
    if given is None:
        given = {"row": range(1, shape[0] + 1), "column": range(1, shape[1] + 1)}
    if len(players := as_named(given, "actions")) != 2:
        raise InputError("actions must name two players, the one who picks the row first")
    actions = {}
    for (player, listed), count in zip(players.items(), shape, strict=True):
        with located("actions", f"player {quoted(player)}"):
            actions[player] = names = tuple(as_name(name, "an action") for name in as_list(listed, "its actions"))
            if not len(names) == len(set(names)) == count:
                raise InputError(f"expected {count:,} different names, as the matrices have")
    return actions


@dataclass(frozen=True, kw_only=True)
class GameOutcome:
    """One player's part of a `GameResult`.

    Attributes:
        value: The player's expected payoff.
        regret: The most that it could gain by deviating alone. It is None if no bound on the best reply could be
            proved, as when the time limit prevents it.
        actions: In a matrix game, the actions that its strategy weighs.
        policy: For an MDP, a randomised policy with the same visits as its strategy. It is None if there is none, which
            can happen under the average reward.
        plans: For an MDP, the deterministic policies that its strategy weighs. It draws one at the start.

    Example:
        >>> distmech.solve(Game([[[3, 0], [5, 1]], [[3, 5], [0, 1]]])).agents["row"].value
        1.0
    """

    value: float
    regret: float | None
    actions: tuple[str, ...] = field(default=(), repr=False)
    policy: Policy | None = field(default=None, repr=False)
    plans: tuple[Policy, ...] = field(default=(), repr=False)


@dataclass(frozen=True, kw_only=True)
class GameResult(Result):
    """The `Result` of a `Game`: one Nash equilibrium, although others may be worth more.

    Its value is the sum of the payoffs, and its bound the sum of what each player could get against the other's
    strategy.

    Attributes:
        method: The method that was asked for.
        equilibrium: Whether the check found no regret beyond rounding. The status is then optimal.
        strategies: For each player, the probabilities of its outcome's `actions` or `plans`.
        agents: A `GameOutcome` for each name.

    Example:
        >>> distmech.solve(distmech.load("scenarios/inspection.yaml")).equilibrium
        True
    """

    kind: ClassVar[str] = "game"

    method: str
    equilibrium: bool
    strategies: tuple[tuple[float, ...], tuple[float, ...]]
    agents: Mapping[str, GameOutcome] = field(repr=False)

    def __post_init__(self) -> None:
        if [len(each.actions or each.plans) for each in self.agents.values()] != list(map(len, self.strategies)):
            raise InputError("there must be two players, each with a probability for each of its actions or plans")
