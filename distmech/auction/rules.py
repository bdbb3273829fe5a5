"""Logical rules over the actions that agents use (Dolgov 2006, section 3.3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from distmech.core.errors import InputError, as_list, as_name, as_number, located, quoted

FORMS = ("at_most_one", "requires", "any_of")
DEFAULT_TIMES = 0.01


class Literal(NamedTuple):
    """An agent takes an action at least `times` times, in expectation; or if `times` is zero, never takes it."""

    agent: str
    action: str
    times: float


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A limit on which actions an auction's agents use. It has one of three forms, over pairs `(agent, action)`.

    Args:
        at_most_one: No two of these pairs are used.
        requires: The first pair is used only if all the others are.
        any_of: At least one of these is used. An entry `("not", agent, action)` holds if that action is not used.
        times: To meet the rule by using an action, a plan must expect to take it at least this often.

    Example:
        >>> one_blast = Rule(at_most_one=[("north", "blast"), ("south", "blast")])
    """

    at_most_one: Sequence[Sequence[str]] = ()
    requires: Sequence[Sequence[str]] = ()
    any_of: Sequence[Sequence[str]] = ()
    times: float = DEFAULT_TIMES

    def __post_init__(self) -> None:
        for form in FORMS:
            with located(form):
                listed = tuple(_as_use(use, form == "any_of") for use in as_list(getattr(self, form), "it"))
                if len(listed) == 1 and form != "any_of":
                    raise InputError("takes two or more pairs [agent, action]")
                if len(set(listed)) < len(listed):
                    raise InputError("lists the same agent and action twice")
            object.__setattr__(self, form, listed)
        if sum(bool(getattr(self, form)) for form in FORMS) != 1:
            raise InputError(f"a rule has just one of {', '.join(FORMS)}, with a list of pairs [agent, action]")
        object.__setattr__(self, "times", as_number(self.times, "times", least=1e-4, most=1e12))

    def _counts(self) -> list[tuple[list[Literal], int]]:
        """The rule as lists of literals, each with how many of them must hold."""
        if self.at_most_one:
            return [([Literal(agent, action, 0.0) for agent, action in self.at_most_one], len(self.at_most_one) - 1)]
        if self.requires:
            (agent, action), *others = self.requires
            return [([Literal(agent, action, 0.0), Literal(who, what, self.times)], 1) for who, what in others]
        return [([Literal(use[-2], use[-1], self.times * (len(use) == 2)) for use in self.any_of], 1)]


def _as_use(use: object, may_deny: bool) -> tuple[str, ...]:
    parts = use if isinstance(use, list | tuple) else ()
    denied = may_deny and len(parts) == 3 and parts[0] == "not"
    if len(parts) != 2 and not denied:
        expected = "[agent, action]" + " or [not, agent, action]" * may_deny
        raise InputError(f"expected {expected}, not {quoted(use)}")
    return ("not",) * denied + (as_name(parts[-2], "the agent"), as_name(parts[-1], "the action"))
