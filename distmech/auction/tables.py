"""An auction's result as tidy tables."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType

from distmech.auction.model import AuctionResult
from distmech.core.table import Cell, Table

_MOST_NAMES = 12


def in_words(bundle: Mapping[str, float], most: int | None = _MOST_NAMES) -> str:
    """Such as "truck×2, forklift"."""
    held = [name + ("" if amount == 1 else f"×{_amount(amount)}") for name, amount in bundle.items() if amount]
    if most is not None and len(held) > most + 1:
        return ", ".join(held[:most]) + f" and {len(held) - most:,} more"
    return ", ".join(held)


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def agents(result: AuctionResult) -> Table:
    """A row for each agent, whether it won or not."""
    rows = (
        (name, in_words(each.bundle, None), each.value, each.payment, kept(each.value, each.payment))
        for name, each in result.agents.items()
    )
    return Table(("agent", "bundle", "value", "payment", "surplus"), rows)


def kept(value: float, payment: float | None) -> float | None:
    """What is left after paying, if payments were computed."""
    return None if payment is None else value - payment


def allocation(result: AuctionResult) -> Table:
    """A row for each agent and resource that it gets. `use` is the expected use of a consumable."""
    rows = (
        (name, resource, each.bundle.get(resource, 0.0), each.use.get(resource))
        for name, each in result.agents.items()
        for resource in {**each.bundle, **each.use}
        if each.bundle.get(resource) or each.use.get(resource)
    )
    return Table(("agent", "resource", "amount", "use"), rows)


def policy(result: AuctionResult) -> Table:
    """A row for each agent, state and action that may be taken there."""
    rows = ((name, *row) for name, each in result.agents.items() for row in _policy_rows(each.policy))
    return Table(("agent", "state", "action", "probability"), rows)


def _policy_rows(policy: object) -> Iterator[Iterable[Cell]]:
    if not isinstance(policy, Mapping):
        yield from factored().policy_rows(policy)
        return
    for state, chances in policy.items():
        yield from ((state, action, float(chance)) for action, chance in chances.items())


def factored() -> ModuleType:
    """What shows the policies that are no tables."""
    return importlib.import_module("distmech.auction.agents.factored.report")
