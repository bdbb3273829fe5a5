"""A bidder whose state is a list of features (Dolgov 2006, section 7.1)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from distmech.auction.agents.kinds import OpenAgent
from distmech.core.errors import InputError, as_amounts, as_list, as_name, as_named, as_number, located, quoted, unknown
from distmech.mdp.model import LARGEST_REWARD
from distmech.mdp.part_tables import PartTables, amount, tabulate
from distmech.mdp.parts import Part, as_actions

ALPS = ("dual", "primal", "composite")
POLICIES = ("best", "greedy", "marginal")
BASES = ("singles", "pairs", "all_pairs", "complete")
_ROW = "[amount], and perhaps a condition {feature: state}"

States = Mapping[str, Sequence[str]]
"""By feature."""
Rows = tuple[tuple[float, Mapping[str, str]], ...]
"""A function of the state: the sum of the amounts whose conditions hold."""


@dataclass(frozen=True, repr=False)
class FactoredAgent(OpenAgent):
    """A bidder whose state is a list of features, which all move under one action.

    Unless it is small, it bids an approximate linear program (ALP), whose value function is a weighted sum of basis
    functions.

    Args:
        features: A `Part` for each name, whose conditions name other features.
        actions: Every action. One exists in a state only if every feature has rows for it there.
        discount: At least 0 and below 1.
        needs: As for an `Agent`. Every state must have an action that takes no resources.
        consumes: As for an `Agent`, but never negative. An amount may also be rows `(amount, {feature: state})`, of
            which all that match add up.
        capacity: As for an `Agent`.
        basis: "singles", "pairs", "all_pairs", "complete", or a list of your own functions.
        alp: The form of the program: "dual", "primal" or "composite".
        policy: How a policy is made from its solution: "best", "greedy" or "marginal".

    Example:
        >>> rows = [("on", "*", "off", 1, 0), ("off", "*", "off", 1, 0), ("off", "fix", "on", 1, -1)]
        >>> pump = Part(rows, start="on", rewards=[("on", 5)])
        >>> plant = FactoredAgent({"pump": pump}, actions=["wait", "fix"], discount=0.9, needs={"fix": {"kit": 1}})
        >>> distmech.solve(Auction({"kit": Resource(1)}, {"plant": plant})).agents["plant"].bundle
        {'kit': 1}
    """

    _kind: ClassVar[str] = "factored"

    features: Mapping[str, Part]
    _: KW_ONLY
    actions: Sequence[str]
    discount: float
    needs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    consumes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    capacity: Mapping[str, float] = field(default_factory=dict)
    basis: str | Sequence[Any] = "singles"
    alp: str = "dual"
    policy: str = "best"
    _tables: Mapping[str, PartTables] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        def keep(key: str, value: object) -> None:
            object.__setattr__(self, key, value)

        keep("features", as_named(self.features, "features"))
        if not self.features:
            raise InputError("a factored agent needs at least one feature", "features")
        keep("actions", as_actions(self.actions))
        keep("discount", as_number(self.discount, "discount"))
        if not 0 <= self.discount < 1:
            raise InputError(f"discount must be at least 0 and below 1 for a factored agent, not {self.discount:g}")
        keep("_tables", tabulate(self.features, "feature", self.actions))
        states, needs = {name: part.states for name, part in self.features.items()}, as_named(self.needs, "needs")
        keep("needs", {name: as_amounts(each, f"the needs of action {quoted(name)}") for name, each in needs.items()})
        keep("consumes", as_use(self.consumes, states))
        keep("capacity", as_amounts(self.capacity, "capacity"))
        keep("basis", as_basis(self.basis, states))
        self._check_choices()
        self._check_actions()
        self._check_it_can_lose()

    def __repr__(self) -> str:
        return f"<FactoredAgent: {len(self.features)} features, {amount(self.states)} states>"

    @property
    def states(self) -> int:
        """How many joint states there are."""
        return math.prod(len(part.states) for part in self.features.values())

    def _consumed(self, action: str) -> list[str]:
        """The resources that an action uses up in some state."""
        amounts = self.consumes.get(action, {}).items()
        return [name for name, use in amounts if (any(row[0] for row in use) if isinstance(use, tuple) else use)]

    def _is_free(self, action: str) -> bool:
        return not any(self.needs.get(action, {}).values()) and not self._consumed(action)

    def _lacking(self, action: int) -> Iterator[tuple[str, int]]:
        """Each feature and state in which the action does not exist."""
        for name, tables in self._tables.items():
            yield from (
                (name, state) for state, taken in enumerate(tables.action_of[action].tolist()) if taken != action
            )

    def _check_choices(self) -> None:
        for key, choices in ("alp", ALPS), ("policy", POLICIES):
            if not isinstance(getattr(self, key), str) or getattr(self, key) not in choices:
                raise InputError(unknown(key, getattr(self, key), choices).cause, key)
        if self.policy == "marginal" and self.alp != "dual":
            raise InputError(f"only `alp: dual` has marginals; `alp: {self.alp}` gives a greedy policy", "policy")

    def _check_actions(self) -> None:
        known = dict.fromkeys(self.actions)
        for key in "needs", "consumes":
            for action in getattr(self, key):
                if action not in known:
                    with located(key):
                        raise unknown("action", action, known)
        for name, tables in self._tables.items():
            if self.features[name].actions not in (None, self.actions):
                raise InputError("features share the agent's actions, and list none", f"feature {quoted(name)}")
            exists = (tables.action_of == np.arange(len(known))[:, None]).any(axis=1)
            if not exists.all():
                raise InputError(
                    f"it has no rows for action {quoted(self.actions[int(exists.argmin())])}, which could never be "
                    "taken; add them, or rows for the action '*'",
                    f"feature {quoted(name)}",
                )

    def _check_it_can_lose(self) -> None:
        """Search for a state in which each free action is missing from some feature."""
        free = (number for number, action in enumerate(self.actions) if self._is_free(action))
        lacking, waiting = sorted((list(self._lacking(number)) for number in free), key=len), [dict[str, int]()]
        while waiting:
            state = waiting.pop()
            left = next((some for some in lacking if all(state.get(name) != at for name, at in some)), None)
            if left is None:
                where = " and ".join(f"{quoted(n)} is {quoted(self.features[n].states[at])}" for n, at in state.items())
                raise InputError(
                    f"when {where}, " * bool(where) + "every action needs a resource, so the agent could not act if it "
                    "won nothing; add an action that needs none, such as one with no rows but those for '*'",
                    "actions",
                )
            waiting += [state | {name: at} for name, at in left if name not in state]


def as_use(consumes: object, states: States) -> dict[str, dict[str, float | Rows]]:
    """By action and resource."""
    read: dict[str, dict[str, float | Rows]] = {}
    for action, amounts in as_named(consumes, "consumes").items():
        read[action] = {}
        for resource, given in as_named(amounts, what := f"what action {quoted(action)} consumes").items():
            with located(f"{quoted(resource)} in {what}"):
                if isinstance(given, Mapping):
                    raise InputError(f"a factored agent takes a number here, or rows {_ROW}")
                is_rows = isinstance(given, list | tuple)
                read[action][resource] = _rows(given, states, 0) if is_rows else _amount(given, 0)
    return read


def as_basis(basis: object, states: States) -> str | tuple[tuple[str, ...] | Rows, ...]:
    """The name of a basis, or its entries: each a group of features, or one function."""
    if isinstance(basis, str):
        if basis not in BASES:
            raise InputError(unknown("basis", basis, BASES).cause, "basis")
        return basis
    entries: list[tuple[str, ...] | Rows] = []
    for number, entry in enumerate(as_list(basis, "basis"), 1):
        with located(f"basis, entry {number}"):
            if isinstance(entry, Mapping):
                entries.append(((1.0, _condition(entry, states)),))
            elif isinstance(entry, list | tuple) and entry and all(isinstance(row, list | tuple) for row in entry):
                entries.append(_rows(entry, states, -LARGEST_REWARD))
            else:
                entries.append(_group(entry if isinstance(entry, list | tuple) else [entry], states))
    return tuple(entries)


def _group(names: Sequence[Any], states: States) -> tuple[str, ...]:
    group = tuple(dict.fromkeys(as_name(name, "a feature") for name in names))
    if not group:
        raise InputError("a group needs at least one feature")
    for name in group:
        if name not in states:
            raise unknown("feature", name, states)
    return group


def _rows(rows: Any, states: States, least: float) -> Rows:
    read = []
    for number, row in enumerate(rows, 1):
        with located(f"row {number}"):
            if not isinstance(row, list | tuple) or len(row) not in (1, 2):
                raise InputError(f"expected {_ROW}, not {quoted(row)}")
            read.append((_amount(row[0], least), _condition(row[1], states) if len(row) == 2 else {}))
    return tuple(read)


def _amount(given: object, least: float) -> float:
    return as_number(given, "the amount", least=least, most=LARGEST_REWARD)


def _condition(given: object, states: States) -> dict[str, str]:
    condition = {name: as_name(state, "a state") for name, state in as_named(given, "the condition").items()}
    for name, state in condition.items():
        if name not in states:
            raise unknown("feature", name, states)
        if state not in states[name]:
            with located(f"the condition on {quoted(name)}"):
                raise unknown("state", state, states[name])
    return condition
