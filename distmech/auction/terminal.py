"""An auction on the terminal: its sizes, and who gets what at which price."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from distmech.auction.agents.kinds import by_kind
from distmech.auction.model import AgentOutcome, Auction, AuctionResult, is_policy_table
from distmech.auction.tables import in_words
from distmech.output.status import fault_lines, verdict, work
from distmech.output.terminal import count, new_table, number_format, percent, printable

_MOST_NAMES, _MOST_STATES = 12, 1000
"""The resources that fit on a line, and the states of a lone policy that even a pipe gets."""
_CONFIRMED = {"simulation": "simulation", "inequality": "Markov's inequality"}


def summary(auction: Auction) -> dict[str, int]:
    """The auction's sizes. States, pairs, features and bids are summed over the agents that have them."""
    sizes = Counter[str]()
    for kind, agents in by_kind(auction._open_agents("a summary")).items():
        for agent in agents.values():
            sizes.update(kind.sizes(agent))
    sizes["rules"] = len(auction.rules)
    always = {"agents": len(auction.agents), "resources": len(auction.resources)}
    return always | {name: size for name, size in sizes.items() if size}


def details(auction: Auction) -> dict[str, int]:
    """What each kind of agent adds to the summary, at some cost."""
    figures: dict[str, int] = {}
    for kind, agents in by_kind(auction.agents).items():
        figures |= kind.details(agents.values())
    return figures


def display(result: AuctionResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The allocation, then what is proved about it. Beyond `most_rows`, the agents of least worth share a row."""
    agents = result.agents
    if not agents:
        yield from (verdict(result), *fault_lines(result.faults), work(result))
        return
    if (plan := _lone_plan(result)) is not None:
        yield from (*_policy(plan, most_rows), verdict(result), *fault_lines(result.faults), work(result))
        return
    shortened = most_rows is not None and len(agents) > most_rows
    shown = sorted(agents, key=lambda name: -agents[name].value)[:most_rows] if shortened else list(agents)
    priced = any(outcome.payment is not None for outcome in agents.values())
    yield _table(agents, shown, priced, None if most_rows is None else _MOST_NAMES)
    yield Text()
    if shortened:
        yield Text(f"These are the {len(shown)} agents of most worth. A pipe, -o or --json gives them all.")
    yield from _beside(result, shown)
    yield verdict(result)
    yield _payments(result, priced)
    for name, conditions in result.caught.items():
        failed = ", ".join(f"{condition} ({times}×)" for condition, times in conditions.items())
        yield Text.assemble((f"Caught {printable(name)}:", "bold red"), f" {failed}. Others redid its work.")
    yield from fault_lines(result.faults)
    yield work(result)


def _lone_plan(result: AuctionResult) -> AgentOutcome | None:
    """The outcome of an MDP that was solved on its own, where the policy is all there is to say."""
    outcome = result.agents.get("agent")
    if outcome is None or len(result.agents) > 1 or outcome.bundle or outcome.risk or result.prices:
        return None
    return outcome if is_policy_table(outcome.policy) and outcome.policy else None


def _policy(outcome: AgentOutcome, most_rows: int | None) -> Iterator[RenderableType]:
    table, most = new_table("state", "action"), most_rows or _MOST_STATES
    for state, choice in itertools.islice(outcome.policy.items(), most):
        actions = (action if chance == 1 else f"{action} {percent(chance)}" for action, chance in choice.items())
        table.add_row(Text(printable(state)), Text(printable(", ".join(actions))))
    yield from (table, Text())
    if len(outcome.policy) > most:
        yield Text(f"These are {most:,} of {count(len(outcome.policy), 'state')}. -o or --json gives them all.")
    yield Text(f"The policy earns {outcome.value:{number_format([outcome.value])}} from the start.")


def _beside(result: AuctionResult, shown: list[str]) -> Iterator[Text]:
    """Shadow prices, risks, and how exact the values are."""
    if prices := [f"{printable(name)} {price:,.4g}" for name, price in result.prices.items() if price]:
        more = [f"and {len(prices) - _MOST_NAMES:,} more"] * (len(prices) > _MOST_NAMES)
        listed = ", ".join(prices[:_MOST_NAMES] + more)
        yield Text(f"Shadow prices (the rate per unit, for a small change in supply): {listed}.")
    for name in shown:
        for capacity, risk in result.agents[name].risk.items():
            how = "exactly" if risk.method == "exact" else f"at most {risk.at_most:.3g}, by {_CONFIRMED[risk.method]}"
            yield Text(f"{printable(name)} overruns {printable(capacity)} with probability {risk.chance:.3g} ({how}).")
    if result.value_error:
        yield Text(f"Some values are simulated: the total's standard error is {result.value_error:.2g}.")


def _table(agents: Mapping[str, AgentOutcome], shown: list[str], priced: bool, most_names: int | None) -> Table:
    style = number_format(number for outcome in agents.values() for number in (outcome.value, outcome.payment or 0))

    def figures(outcomes: Collection[AgentOutcome]) -> list[Text]:
        worth, price = sum(each.value for each in outcomes), sum(each.payment or 0 for each in outcomes)
        return [Text(format(number, style)) for number in ((worth, price, worth - price) if priced else (worth,))]

    table = new_table(footer=True)
    table.add_column("agent", "total", overflow="fold")
    table.add_column("gets", _sold(agents.values()), overflow="fold")
    for title, total in zip(("worth", "pays", "keeps"), figures(agents.values()), strict=False):
        table.add_column(title, total, justify="right", no_wrap=True)
    for name in shown:
        table.add_row(Text(printable(name)), _bundle(agents[name].bundle, most_names), *figures([agents[name]]))
    listed = set(shown)
    if rest := [outcome for name, outcome in agents.items() if name not in listed]:
        table.add_row(Text(f"{len(rest):,} more"), _sold(rest), *figures(rest), style="dim")
    return table


def _bundle(bundle: Mapping[str, float], most_names: int | None) -> Text:
    return Text(printable(words)) if (words := in_words(bundle, most_names)) else Text("nothing", "dim")


def _sold(outcomes: Collection[AgentOutcome]) -> Text:
    winners = sum(any(outcome.bundle.values()) for outcome in outcomes)
    return Text(f"{winners:,} of {count(len(outcomes), 'agent')} won resources")


def _payments(result: AuctionResult, priced: bool) -> Text:
    if not priced:
        return Text("Payments were not computed.")
    if result.truthful:
        return Text("The payments are truthful (VCG): no agent gains by misreporting.")
    reason = printable(result.payments_reason or "they are not proved")
    return Text.assemble(("The payments are not truthful:", "bold yellow"), f" {reason}.")
