"""An auction's result as tidy tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.model import AuctionResult, Policy, is_plain_data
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
    """A row for each agent, state and action that may be taken there.

    If some policy is plain data, such as a program's solution, there are two more columns for its entries.
    """
    data = {name for name, each in result.agents.items() if is_plain_data(each.policy)}
    columns = ("agent", "state", "action", "probability", *(("variable", "value") if data else ()))

    def rows() -> Iterator[tuple[Cell, ...]]:
        padding = (None, None) if data else ()
        for name, each in result.agents.items():
            if name in data:
                yield from ((name, None, None, None, *row) for row in data_rows(each.policy))
            else:
                yield from ((name, *row, *padding) for row in _policy_rows(each.policy))

    return Table(columns, rows())


def _policy_rows(policy: Policy) -> Iterator[Iterable[Cell]]:
    if isinstance(policy, FactoredPolicy):
        from distmech.auction.agents.factored.views import policy_rows

        yield from policy_rows(policy)
        return
    for state, chances in policy.items():
        yield from ((state, action, float(chance)) for action, chance in chances.items())


def data_rows(data: object, *path: str) -> Iterator[tuple[str, Cell]]:
    """Each number or text in plain data, under the keys and list positions that lead to it, joined by dots."""
    if isinstance(data, Mapping):
        for key, item in data.items():
            yield from data_rows(item, *path, str(key))
    elif isinstance(data, list | tuple):
        for position, item in enumerate(data):
            yield from data_rows(item, *path, str(position))
    elif data is not None:
        yield ".".join(path) or "policy", data if isinstance(data, str | int | float) else str(data)
