"""An auction's result as tidy tables."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.model import AgentOutcome, AuctionResult, Policy, StepPolicy, is_plain_data
from distmech.auction.periods.tables import bookings_in_words
from distmech.core.table import Cell, Table
from distmech.core.tolerances import CANCELLATION
from distmech.core.wording import number_format, value_words

_MOST_NAMES = 12
_FEW_AGENTS = 20


def in_words(bundle: Mapping[str, float], most: int | None = _MOST_NAMES) -> str:
    """Such as "truck×2, forklift"."""
    held = [name + ("" if amount == 1 else f"×{_amount(amount)}") for name, amount in bundle.items() if amount]
    if most is not None and len(held) > most + 1:
        return ", ".join(held[:most]) + f" and {len(held) - most:,} more"
    return ", ".join(held)


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def what_it_gets(outcome: AgentOutcome, result: AuctionResult, most: int | None = _MOST_NAMES) -> str:
    """An agent's bundle, with the steps of what it has booked."""
    if result.sharing != "booked" or not outcome.schedule:
        return in_words(outcome.bundle, most)
    others = in_words({name: each for name, each in outcome.bundle.items() if name not in outcome.schedule}, most)
    return "; ".join(filter(None, [others, *bookings_in_words(outcome)]))


def gets_title(result: AuctionResult) -> str:
    """A per-step resource that is not booked goes to nobody in advance."""
    if result.sharing in (None, "booked"):
        return "gets"
    return "expects to use" + (" in all" if result.horizon else " per step")


def common_bundles(result: AuctionResult, most: int) -> list[Subtotal]:
    """`by_bundle` where that says something: of many agents, of which some get the same. Otherwise nothing."""
    if not is_many(result) or (result.sharing and (result.horizon or result.sharing != "booked")):
        return []
    bundles = by_bundle(result, most)
    return bundles if bundles[0].agents > 1 else []


def unsold_in_words(result: AuctionResult) -> str:
    """How reserve prices make the result's value differ from the agents' total."""
    style, words = number_format([result.value, result.unsold_value or 0]), value_words(result)
    return (
        f"What is unsold is worth {result.unsold_value:{style}} at its reserve prices. "
        f"With that, the {words.value} is {result.value:{style}}."
    )


def is_many(result: AuctionResult) -> bool:
    """Whether there are too many agents to take in one by one."""
    return len(result.agents) > _FEW_AGENTS


def bundles(result: AuctionResult) -> Table:
    """A row for each bundle, the commonest first, with the sums over the agents that get it."""
    rows = ((each.name, each.agents, each.value, each.payment, each.surplus) for each in by_bundle(result))
    return Table(("bundle", "agents", value_words(result).value, "payment", _net_title(result)), rows)


class Subtotal(NamedTuple):
    """The sums over some agents. Without payments, the last two are None."""

    name: str
    agents: int
    value: float
    payment: float | None
    surplus: float | None

    @staticmethod
    def of(name: str, outcomes: Collection[AgentOutcome], result: AuctionResult) -> Subtotal:
        value = math.fsum(each.value for each in outcomes)
        payments = [cleaned_payment(each) for each in outcomes if each.payment is not None]
        payment = math.fsum(payments) if payments else None
        return Subtotal(name, len(outcomes), value, payment, kept(value, payment, result))


def by_bundle(result: AuctionResult, most: int | None = None) -> list[Subtotal]:
    """The commonest bundles first. Those beyond `most` share a row, and a consumable's amount is not told apart."""
    groups: dict[frozenset[tuple[str, float | None]], list[AgentOutcome]] = {}
    for outcome in result.agents.values():
        items = ((name, None if name in outcome.use else amount) for name, amount in outcome.bundle.items() if amount)
        groups.setdefault(frozenset(items), []).append(outcome)
    ranked = sorted(groups.values(), key=lambda group: (-len(group), -abs(group[0].value)))
    shown = len(ranked) if most is None or len(ranked) <= most + 1 else most
    rows = [Subtotal.of(_shared_bundle(group, most), group, result) for group in ranked[:shown]]
    if rest := [outcome for group in ranked[shown:] for outcome in group]:
        rows.append(Subtotal.of(f"{len(ranked) - shown:,} other bundles", rest, result))
    return rows


def _shared_bundle(group: Sequence[AgentOutcome], most_names: int | None) -> str:
    bundle: dict[str, float] = {}
    for name, amount in group[0].bundle.items():
        is_same = all(each.bundle.get(name, 0) == amount for each in group)
        bundle |= {name: amount} if is_same else {f"some {name}": 1}
    return in_words(bundle, most_names) or "nothing"


def cleaned_payment(outcome: AgentOutcome) -> float:
    """A payment is a difference of two optima, so one of zero may be off by the rounding of the agent's worth."""
    payment = outcome.payment or 0.0
    return 0.0 if abs(payment) <= CANCELLATION * abs(outcome.value) else payment


def agents(result: AuctionResult) -> Table:
    """A row for each agent, whether it won or not."""
    rows = (
        (name, what_it_gets(each, result, None), each.value, each.payment, kept(each.value, each.payment, result))
        for name, each in result.agents.items()
    )
    return Table(("agent", "bundle", value_words(result).value, "payment", _net_title(result)), rows)


def kept(value: float, payment: float | None, result: AuctionResult) -> float | None:
    """What is left after paying, or a cost with the payment, if payments were computed."""
    if payment is None:
        return None
    return value + payment if result.minimize else value - payment


def _net_title(result: AuctionResult) -> str:
    return "cost with payment" if result.minimize else "surplus"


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
    """A row for each agent, state and action that may be taken there, and with a horizon for each step.

    If some policy is plain data, such as a program's solution, there are two more columns for its entries.
    """
    data = {name for name, each in result.agents.items() if is_plain_data(each.policy)}
    stepped = result.horizon is not None
    columns = ("agent", *["step"] * stepped, "state", "action", "probability", *(("variable", "value") if data else ()))

    def rows() -> Iterator[tuple[Cell, ...]]:
        padding, no_step = (None, None) if data else (), [None] * stepped
        for name, each in result.agents.items():
            if name in data:
                yield from ((name, *no_step, None, None, None, *row) for row in data_rows(each.policy))
            elif isinstance(each.policy, StepPolicy):
                for step, table in enumerate(each.policy):
                    yield from ((name, step, *row, *padding) for row in _policy_rows(table))
            else:
                yield from ((name, *no_step, *row, *padding) for row in _policy_rows(each.policy))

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
