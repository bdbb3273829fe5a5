"""An agent that plans in an MDP given as a table (Dolgov 2006, chapters 2, 4 and 5)."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from distmech.auction.agents.kinds import OpenAgent
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import (
    InputError,
    as_amounts,
    as_count,
    as_list,
    as_named,
    as_number,
    as_switch,
    located,
    quoted,
    unknown,
    warn,
)
from distmech.mdp.amounts import (
    Activities,
    Consumes,
    activities_of,
    as_consumes,
    as_needs,
    as_pair_rows,
    check_actions,
    per_pair,
    use_per_pair,
)
from distmech.mdp.model import IDLE, MDP
from distmech.mdp.viability import usable_pairs

if TYPE_CHECKING:
    from distmech.auction.model import Resource

ACCOUNTINGS = ("discounted", "stopping")
RISK_METHODS = ("iterative", "markov", "moments")
MOST_MOMENTS = 8
MOST_COPIES = 10**12
"""Counts up to this add up exactly in floating point, even over thousands of agents."""
_WITHIN = {"least": -1e100, "most": 1e100}


@dataclass(frozen=True)
class Stream:
    """Further rewards and use of an `Agent`, under a discount of their own.

    Args:
        discount: At least 0 and below 1.
        rewards: Rows `(state, action, amount)`.
        consumes: As for an `Agent`.

    Example:
        >>> urgent = Stream(discount=0.5, rewards=[("ready", "deliver", 10)])
    """

    discount: float
    _: KW_ONLY
    rewards: Sequence[tuple[str, str, float]] = ()
    consumes: Consumes = field(default_factory=dict)

    def __post_init__(self) -> None:
        discount = as_number(self.discount, "discount")
        if not 0 <= discount < 1:
            raise InputError(f"a stream's discount must be at least 0 and below 1, not {discount:g}")
        object.__setattr__(self, "discount", discount)
        object.__setattr__(self, "rewards", as_pair_rows(self.rewards, "rewards"))
        object.__setattr__(self, "consumes", as_consumes(self.consumes))


@dataclass(frozen=True)
class Agent(OpenAgent):
    """A bidder that plans in an MDP. If it has no plan without resources, it must be served.

    Args:
        mdp: Its world.
        needs: `{action: {resource: amount}}`. An action is open to it only if it holds that much. An amount may be
            `{state: amount}`, with "*" for the other states.
        capacity: `{capacity: limit}` on the `costs` of what it holds and expects to use. One that is not listed is
            unlimited.
        consumes: Like `needs`, for what each execution uses up. For a per-step resource the two mean the same.
        deterministic: Whether it must always do the same in the same state.
        streams: Further rewards and use, each a `Stream` with a discount of its own.
        risk: `{capacity: probability}`. That capacity may be overrun so often, instead of holding on average.
        accounting: How a run's total is counted for a risk, a utility or a target: "discounted", or "stopping" for the
            plain total of a run that ends at each step with probability 1 − discount.
        risk_method: "iterative", "markov" or "moments".
        moments: How many moments the last of those uses, from 1 to 8.
        utility: Points `(total reward, utility)`. The agent then maximises its expected utility.
        target: An amount. The agent then maximises the chance of earning at least that.
        arrives: The first step in which it acts.
        leaves: The first step in which it no longer acts. By default that is the horizon.
        final: `{state: amount}`, which counts when it leaves, or when it reaches that terminal state.
        count: The number of like agents that it stands for.

    Example:
        >>> work = MDP([("ready", "deliver", "ready", 1, 4)], start="ready", discount=0.5, idle=0)
        >>> courier = Agent(work, needs={"deliver": {"van": 1}})
        >>> distmech.solve(Auction({"van": Resource(1)}, {"courier": courier})).value
        8.0
    """

    _kind: ClassVar[str] = "tabular"

    mdp: MDP
    _: KW_ONLY
    needs: Mapping[str, Mapping[str, float | Any]] = field(default_factory=dict)
    capacity: Mapping[str, float] = field(default_factory=dict)
    consumes: Consumes = field(default_factory=dict)
    deterministic: bool = False
    streams: Sequence[Stream] = ()
    risk: Mapping[str, float] = field(default_factory=dict)
    accounting: str = "discounted"
    risk_method: str = "iterative"
    moments: int = 3
    utility: Sequence[tuple[float, float]] = ()
    target: float | None = None
    arrives: int = 0
    leaves: int | None = None
    final: Mapping[str, float] = field(default_factory=dict)
    count: int = 1

    if TYPE_CHECKING:
        _activities: Activities = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mdp, MDP):
            raise InputError(f"an agent takes an MDP, not {quoted(self.mdp)}")
        object.__setattr__(self, "needs", as_needs(self.needs))
        check_actions(self.mdp, self.needs, "needs")
        object.__setattr__(self, "_activities", activities_of(self.mdp, self.needs))
        object.__setattr__(self, "capacity", as_amounts(self.capacity, "capacity"))
        object.__setattr__(self, "consumes", as_consumes(self.consumes))
        use_per_pair(self.mdp, self.consumes)
        object.__setattr__(self, "streams", tuple(as_list(self.streams, "streams")))
        as_switch(self.deterministic, "deterministic")
        self._read_stay()
        self._read_attitude()
        self._check_streams()
        self._check_it_can_lose()
        self._warn_of_idling()

    def _with(self, mdp: MDP, changes: Mapping[str, Any]) -> Agent:
        """A copy for an MDP with the same pairs, and with other amounts or another stay, which the caller checked."""
        other = object.__new__(Agent)
        vars(other).update(vars(self), mdp=mdp, **changes)
        vars(other).pop("_can_lose", None)
        if "needs" in changes:
            vars(other)["_activities"] = activities_of(mdp, other.needs)
        return other

    @property
    def _need_sets(self) -> Mapping[str, Mapping[str, float]]:
        """What each of its activities needs. Unless needs depend on the state, those are its actions."""
        return self._activities.needs

    @property
    def _is_plain(self) -> bool:
        """Whether it only holds resources, and earns a total."""
        return self.mdp.criterion != "average" and self._only_holds

    @property
    def _only_holds(self) -> bool:
        """Whether any bundle leaves it a plain MDP, whose best policy is deterministic anyway."""
        return not (self.consumes or self.streams or self.risk or self._by_moments) and self._can_lose

    @property
    def _must_end(self) -> bool:
        return self.mdp._must_end

    @cached_property
    def _can_lose(self) -> bool:
        """Whether it can do without resources from every state."""
        return not self._dependent_states().any()

    @property
    def _by_moments(self) -> bool:
        return bool(self.utility) or self.target is not None or (bool(self.risk) and self.risk_method == "moments")

    def _ledgers(self) -> list[tuple[float, Floats, dict[str, Floats]]]:
        """The agent's own discount, then each stream's, with each pair's reward and its use of each resource."""
        mdp = self.mdp
        return [(mdp.discount, mdp.flow.reward, use_per_pair(mdp, self.consumes))] + [
            (each.discount, mdp._earned(per_pair(mdp, each.rewards)), use_per_pair(mdp, each.consumes))
            for each in self.streams
        ]

    def _uses(self, resources: Mapping[str, Resource]) -> dict[str, Floats]:
        """What each pair uses of the per-step and consumable resources that the agent names."""
        needs = use_per_pair(self.mdp, self.needs)
        uses = {name: need for name, need in needs.items() if resources[name].per_step}
        for name, use in use_per_pair(self.mdp, self.consumes).items():
            uses[name] = uses[name] + use if name in uses else use
        return uses

    def _held(self, resources: Mapping[str, Resource]) -> dict[str, Floats]:
        """What each pair needs of the held resources that the agent names."""
        needs = use_per_pair(self.mdp, self.needs)
        return {name: need for name, need in needs.items() if not resources[name].per_step}

    def _put_back(self) -> list[str]:
        """The resources of which it consumes a negative amount somewhere."""
        return [
            name
            for consumes in (self.consumes, *(stream.consumes for stream in self.streams))
            for amounts in consumes.values()
            for name, amount in amounts.items()
            if (min(amount.values(), default=0) if isinstance(amount, Mapping) else amount) < 0
        ]

    def _final(self) -> Floats:
        """The reward for ending in each state, with the terminal states last."""
        states = self.mdp.states + self.mdp.terminal
        return self.mdp._earned(np.array([self.final.get(state, 0.0) for state in states]))

    def _read_stay(self) -> None:
        object.__setattr__(self, "count", as_count(self.count, "count", 1))
        if self.count > MOST_COPIES:
            raise InputError(f"count must be at most {MOST_COPIES:,}, not {quoted(self.count)}")
        object.__setattr__(self, "arrives", as_count(self.arrives, "arrives", 0))
        if self.leaves is not None:
            object.__setattr__(self, "leaves", as_count(self.leaves, "leaves", self.arrives + 1))
        final = {
            state: as_number(amount, f"{quoted(state)} in final", **_WITHIN) + 0.0
            for state, amount in as_named(self.final, "final").items()
        }
        object.__setattr__(self, "final", final)
        known = dict.fromkeys(self.mdp._written[0] + self.mdp.terminal) if final else {}
        for state, amount in final.items():
            if state not in known:
                with located("final"):
                    raise unknown("state", state, known)
            if amount and self.mdp.start.get(state) and state in self.mdp.terminal:
                cause = f"{quoted(state)} is both a start and terminal, so no step could earn its amount; leave it out"
                raise InputError(cause, "final")

    def _free_pairs(self) -> Bools:
        """The pairs that need nothing and use nothing up."""
        names, of_pair, needs = self._activities
        free: Bools = np.array([not any(needs.get(name, {}).values()) for name in names])[of_pair]
        for consumes in self.consumes, *(stream.consumes for stream in self.streams):
            for use in use_per_pair(self.mdp, consumes).values():
                free &= use <= 0
        return free

    def _read_attitude(self) -> None:
        risk = {name: as_number(p, f"{quoted(name)} in risk") for name, p in as_named(self.risk, "risk").items()}
        for name, chance in risk.items():
            if not 0 <= chance <= 1:
                raise InputError(f"the risk of {quoted(name)} is a probability, from 0 to 1, not {chance:g}", "risk")
            if name not in self.capacity:
                with located("risk", "the agent has no such limit under `capacity`"):
                    raise unknown("capacity", name, self.capacity)
        object.__setattr__(self, "risk", risk)
        for key, choices in ("accounting", ACCOUNTINGS), ("risk_method", RISK_METHODS):
            if not isinstance(getattr(self, key), str) or getattr(self, key) not in choices:
                raise unknown(key, getattr(self, key), choices)
        whole = isinstance(self.moments, numbers.Integral) and not isinstance(self.moments, bool)
        if not whole or not 1 <= self.moments <= MOST_MOMENTS:
            raise InputError(f"moments must be a whole number from 1 to {MOST_MOMENTS}, not {quoted(self.moments)}")
        object.__setattr__(self, "moments", int(self.moments))
        object.__setattr__(self, "utility", _as_points(self.utility))
        if self.target is not None:
            object.__setattr__(self, "target", as_number(self.target, "target", **_WITHIN))
            if self.utility:
                raise InputError("an agent maximises either a `utility` or the chance of a `target`, not both")
        if self.mdp.minimize and (self.utility or self.target is not None):
            raise InputError(
                "a `utility` or the chance of a `target` is maximised, and cannot be added to costs; "
                "leave `minimize` out, and give the costs as negative rewards"
            )
        if self.mdp.criterion == "average" and (risk or self._by_moments or self.streams):
            raise InputError(
                "risk, utility, target and streams are about totals, which an agent with `criterion: average` lacks"
            )

    def _check_streams(self) -> None:
        for number, stream in enumerate(self.streams, 1):
            with located(f"stream {number}"):
                if not isinstance(stream, Stream):
                    raise InputError(f"expected a Stream, not {quoted(stream)}")
                per_pair(self.mdp, stream.rewards)
                use_per_pair(self.mdp, stream.consumes)
        if self.streams and self._by_moments:
            raise InputError("the moment method follows one discount, so it cannot take streams")
        if self.risk and self.accounting == "stopping" and any(stream.consumes for stream in self.streams):
            raise InputError("`accounting: stopping` ends by one discount, so streams cannot consume under it")

    def _dependent_states(self) -> Bools:
        """Those with no free action, or if a plan must end, no way to the end by free actions."""
        free, mdp = self._free_pairs(), self.mdp
        return mdp.flow.way_out(free) < 0 if self._must_end else ~np.logical_or.reduceat(free, mdp._first_pair[:-1])

    def _check_it_can_lose(self) -> None:
        if (self.risk or self._by_moments) and not self._can_lose:
            lack = "no plan can end from here without resources" if self._must_end else "every action needs a resource"
            raise InputError(
                f"{lack}, and the search for a plan with a risk, a utility or a target starts from one that takes "
                "none; add an action that needs none, with what it really costs",
                f"state {quoted(self.mdp.states[int(self._dependent_states().argmax())])}",
            )

    def _warn_of_idling(self) -> None:
        """In a model of costs, standing still for nothing is the best plan, and is hardly what was meant."""
        mdp = self.mdp
        if mdp.idle is None or self._must_end or self.streams or self.final:
            return
        idle, flow = -mdp.idle if mdp.minimize else mdp.idle, mdp.flow
        if idle < 0 or flow.reward.max() > idle:
            return
        costless = (mdp.pair_action != mdp.actions.index(IDLE)) & (flow.reward == idle)
        if flow.reward.min() < 0 and usable_pairs(flow, costless, must_end=False) is None:
            warn(
                f"standing still for {mdp.idle:g} beats every plan that acts, so the agent will do nothing; if the "
                "rewards are costs, leave `idle` out, and the agent is then served what it needs",
                "idle",
            )


def _as_points(points: object) -> tuple[tuple[float, float], ...]:
    read = []
    for number, point in enumerate(as_list(points, "utility"), 1):
        with located(f"utility, point {number}"):
            if len(both := as_list(point, "a point")) != 2:
                raise InputError(f"expected [total reward, utility], not {quoted(point)}")
            read.append(
                (as_number(both[0], "the total reward", **_WITHIN), as_number(both[1], "the utility", **_WITHIN))
            )
    if len(read) == 1 or any(left[0] >= right[0] for left, right in itertools.pairwise(read)):
        raise InputError("needs two or more points [total reward, utility], in order of rising reward", "utility")
    return tuple(read)
