"""A policy that depends on an agent's own history, as a decision tree whose equal branches are kept once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.errors import InputError, quoted, unknown
from distmech.core.plain import restore_fields
from distmech.core.wording import printable

Branch: TypeAlias = tuple[str, list["Branch"]]
START = "*"
"""Leads to the first decision of an agent that sees nothing before it."""
_MOST_LINES = 2000
"""A tree grows exponentially with the horizon, and nobody reads a longer outline."""


@dataclass(frozen=True)
class Decision:
    """One node of a `DecisionTree`.

    Attributes:
        step: The step at which it is taken, counted from 1.
        action: The action to take.
        next: The position of the next decision in the tree, by what is then seen.

    Example:
        >>> policy = distmech.solve(distmech.domains.dectiger(horizon=2)).agents["first"].policy
        >>> policy.decisions[0]
        Decision(step=1, action='listen', next={'hears left': 1, 'hears right': 1})
    """

    step: int
    action: str
    next: Mapping[str, int]


class Numbered(NamedTuple):
    """A tree as arrays, over indices of what can be seen and done. -1 stands for no decision."""

    first: Ints
    action: Ints
    next: Ints


@dataclass(frozen=True)
class DecisionTree:
    """A policy over an agent's own history. Printing it draws the tree.

    Equal branches are stored once, and what the agent cannot come to see has no branch.

    Attributes:
        first: The position of the first decision, by what is seen at the start, or under "*" if nothing is.
        decisions: Every `Decision` in the tree.

    Example:
        >>> policy = distmech.solve(distmech.domains.dectiger(horizon=3)).agents["first"].policy
        >>> policy.action("hears left", "hears left")
        'open right'
    """

    first: Mapping[str, int]
    decisions: tuple[Decision, ...]

    @classmethod
    def from_dict(cls, data: object) -> DecisionTree:
        tree = restore_fields(cls, data)
        for step, branches in [(0, tree.first), *((each.step, each.next) for each in tree.decisions)]:
            for at in branches.values():
                if not 0 <= at < len(tree.decisions) or tree.decisions[at].step != step + 1:
                    raise InputError(f"a branch leads to decision {quoted(at)}, which is not one of step {step + 1}")
        return tree

    def action(self, *seen: str) -> str:
        """What to do after seeing these, in order. These are states from the first, or observations."""
        branches, decision = self.first, None
        for name in (START, *seen) if list(self.first) == [START] else seen:
            if name not in branches:
                raise unknown("branch", name, branches)
            decision = self.decisions[branches[name]]
            branches = decision.next
        if decision is None:
            raise InputError("give the states seen so far, beginning with the first")
        return decision.action

    def outline(self, most: int = _MOST_LINES) -> list[Branch]:
        """Nested (label, branches). Beyond `most` labels, a branch that recurs is drawn once and then named."""
        sizes = [0] * len(self.decisions)
        for at in sorted(range(len(sizes)), key=lambda at: -self.decisions[at].step):
            sizes[at] = 1 + sum(sizes[below] for below in set(self.decisions[at].next.values()))
        by_name, drawn = sum(sizes[at] for at in set(self.first.values())) > most, set[int]()

        def branches(following: Mapping[str, int]) -> list[Branch]:
            names: dict[int, list[str]] = {}
            for name, at in following.items():
                names.setdefault(at, []).append(name)
            return [branch(" or ".join(seen), at) for at, seen in names.items()]

        def branch(seen: str, at: int) -> Branch:
            decision = self.decisions[at]
            label = decision.action if seen == START else f"{seen}: {decision.action}"
            if not by_name or not decision.next:
                return label, branches(decision.next)
            if at in drawn:
                return f"{label}, and on as at #{at}", []
            drawn.add(at)
            return f"{label} #{at}", branches(decision.next)

        return branches(self.first)

    def lines(self) -> Iterator[str]:
        """The tree as text."""

        def below(branches: list[Branch], indent: str) -> Iterator[str]:
            for number, (label, children) in enumerate(branches, 1):
                last = number == len(branches)
                yield indent + ("└─ " if last else "├─ ") + printable(label)
                yield from below(children, indent + ("   " if last else "│  "))

        for label, children in self.outline():
            yield printable(label)
            yield from below(children, "")

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def _numbered(self, seen: Sequence[str], actions: Sequence[str]) -> Numbered:
        """Raises InputError at a name that is not among those given."""
        sights, deeds = ({name: at for at, name in enumerate(names)} for names in (seen, actions))
        table = np.full((len(self.decisions) + 1, len(seen)), -1)
        for row, branches in zip(table, [*(each.next for each in self.decisions), self.first], strict=True):
            for name, at in branches.items():
                if name not in sights:
                    raise unknown("branch", name, sights)
                row[sights[name]] = at
        if stranger := next((each for each in self.decisions if each.action not in deeds), None):
            raise unknown("action", stranger.action, deeds)
        return Numbered(table[-1], np.array([deeds[each.action] for each in self.decisions], np.intp), table[:-1])


def grow_tree(first: Mapping[str, int], decide: Callable[[int, int], tuple[str, Mapping[str, int]]]) -> DecisionTree:
    """The tree in which `decide(step, situation)` gives the action, and the next step's situation by what is seen."""
    layers: list[dict[int, tuple[str, Mapping[str, int]]]] = []
    situations = list(first.values())
    while situations:
        layers.append({situation: decide(len(layers) + 1, situation) for situation in dict.fromkeys(situations)})
        situations = [situation for _, following in layers[-1].values() for situation in following.values()]
    merged: list[list[tuple[str, tuple[tuple[str, int], ...]]]] = []
    place: dict[int, int] = {}
    for layer in reversed(layers):
        kinds: dict[tuple[str, tuple[tuple[str, int], ...]], int] = {}
        place = {
            situation: kinds.setdefault((action, tuple((seen, place[to]) for seen, to in onward.items())), len(kinds))
            for situation, (action, onward) in layer.items()
        }
        merged.insert(0, list(kinds))
    decisions: list[Decision] = []
    for step, distinct in enumerate(merged, 1):
        after = len(decisions) + len(distinct)
        decisions += [Decision(step, action, {seen: after + to for seen, to in onward}) for action, onward in distinct]
    return DecisionTree({seen: place[situation] for seen, situation in first.items()}, tuple(decisions))
