"""Why an agent gets what it does, in sentences."""

from __future__ import annotations

from collections.abc import Mapping

from distmech.auction.tables import in_words
from distmech.core.answers import AgentExplanation
from distmech.core.tolerances import PAYMENT_GAP
from distmech.core.wording import number_format

NEVER_SERVED = "The dispatcher gave it nothing in any simulated run."
_MOST_NAMED = 3


def not_the_best(shortfall: float) -> str:
    return f"The result is not the best allocation: solving again found one that is better by {_figure(shortfall)}."


def simulated(error: float) -> str:
    return f"it is simulated, with a standard error of {_figure(error)}"


def winner(found: AgentExplanation, doubt: str | None, is_indispensable: bool) -> str:
    gets = f"It gets {in_words(found.bundle)}."
    if is_indispensable:
        return f"{gets} There is no allocation without it."
    if found.cost_to_others is None:
        return f"{gets} What that costs the others is not known: {doubt}."
    if not (found.displaces or found.cost_to_seller):
        nobody = "Nobody was found who" if doubt else "Nobody"
        return f"{gets} {nobody} would gain if it were not there.{_unproved(doubt)}"
    if not found.displaces:
        return f"{gets} That displaces nobody, and its reserve is {_figure(found.cost_to_others)}.{_unproved(doubt)}"
    who, shares = _parties(found.displaces, found.cost_to_seller, "gains", "loses")
    return f"{gets} Without it, {who} would be better off by {_figure(found.cost_to_others)}{shares}.{_unproved(doubt)}"


def no_bundle(doubt: str | None) -> str:
    if doubt:
        return f"It gets nothing, and no bundle that it could win was found: {doubt}."
    return "It gets nothing, because no bundle that is on sale and within its own limits is of any use to it."


def loser(found: AgentExplanation, doubt: str | None, is_needed: bool, minimize: bool) -> str:
    assert found.gain is not None
    which = "It came nearest to winning" if found.is_nearest else "It could use"
    brings = "save it" if minimize else "gain it"
    wants = f"It gets nothing. {which} {in_words(found.bundle)}, which would {brings} {_figure(found.gain)}"
    if is_needed:
        return f"{wants}, but the agents that must be served cannot do without that."
    if found.cost_to_others is None or found.to_win is None:
        return f"{wants}. What that would cost the others is not known: {doubt}."
    if found.cost_to_seller and not found.displaced_by:
        costs = f"{wants}, but its reserve is {_figure(found.cost_to_others)}."
    else:
        who, shares = _parties(found.displaced_by, found.cost_to_seller, "loses", "gains")
        costs = f"{wants} and cost {who} {_figure(found.cost_to_others)}{shares}."
    if found.to_win <= PAYMENT_GAP * found.gain:
        return f"{costs} It lost a tie." if found.proved else f"{costs}{_unproved(doubt)}"
    return f"{costs} It would win if that were worth {_figure(found.to_win)} more to it.{_unproved(doubt)}"


def _parties(rivals: Mapping[str, float], seller: float, up: str, down: str) -> tuple[str, str]:
    """Who bears a cost, and if they are several, their shares, such as " (north loses 45.26, and so on)"."""
    listed = list(rivals.items())
    if len(listed) <= 1 and not seller:
        return next(iter(rivals), "the others"), ""
    named = len(listed) if len(listed) <= _MOST_NAMED + 1 else _MOST_NAMED
    parts = listed[:named]
    if rest := listed[named:]:
        parts.append((f"a group of {len(rest):,} more", sum(amount for _, amount in rest)))
    if seller:
        parts.append(("the seller", seller))
    style = number_format(amount for _, amount in parts)
    return "the others", " (" + ", ".join(
        f"{name} {up if amount > 0 else down} {abs(amount):{style}}" for name, amount in parts
    ) + ")"


def _unproved(doubt: str | None) -> str:
    return f" This is not proved: {doubt}." if doubt else ""


def _figure(amount: float) -> str:
    return format(amount, number_format([amount]))
