"""An auction on the terminal: its sizes, and who gets what at which price."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from distmech.auction.agents.kinds import by_kind
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, StepPolicy, is_policy_table
from distmech.auction.periods import terminal as periods
from distmech.auction.periods.tables import SHARING_TERMS, average_limits, has_steps, policy_by_ranges, used_on_average
from distmech.auction.tables import (
    Subtotal,
    common_bundles,
    gets_title,
    in_words,
    is_many,
    unsold_in_words,
    what_it_gets,
)
from distmech.core.wording import mixture, value_words
from distmech.output.status import fault_lines, verdict, work
from distmech.output.terminal import MOST_ROWS_IN_A_PIPE, count, new_table, number_format, printable
from distmech.output.terminal_tables import listing

_MOST_NAMES = 12
"""The resources of a bundle that are named."""
_MOST_BUNDLES, _MOST_AFTER_BUNDLES = 8, 10
"""The bundles and the agents that fit a screen together."""
_CONFIRMED = {"simulation": "simulation", "inequality": "Markov's inequality"}


def summary(auction: Auction) -> dict[str, int]:
    """The auction's sizes. States, pairs, features and bids are summed over the agents that have them."""
    sizes = Counter[str]()
    for kind, agents in by_kind(auction._open_agents("a summary")).items():
        for agent in agents.values():
            sizes.update(kind.sizes(agent))
    sizes["rules"] = len(auction.rules)
    sizes["steps"] = auction.horizon or 0
    agents_in_all = sum(agent.count if isinstance(agent, Agent) else 1 for agent in auction.agents.values())
    always = {"agents": agents_in_all, "resources": len(auction.resources)}
    return always | {name: size for name, size in sizes.items() if size}


def details(auction: Auction) -> dict[str, object]:
    """How the scenario was understood, and what each kind of agent adds to the summary, at some cost."""
    from distmech.auction.risk.shared import limited_on_average

    figures: dict[str, object] = {"amounts": "costs, to be minimised"} if auction.minimize else {}
    if per_step := [name for name, each in auction.resources.items() if each.per_step]:
        figures["limited in each step"] = in_words(dict.fromkeys(per_step, 1))
        figures["sharing"] = auction.sharing
    if on_average := limited_on_average(auction):
        figures["limits that hold only on average"] = in_words(dict.fromkeys(on_average, 1))
    for kind, agents in by_kind(auction.agents).items():
        figures |= kind.details(agents.values())
    return figures


def display(result: AuctionResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The allocation, then what is proved about it. Many agents are first summed up by their bundles."""
    agents = result.agents
    if not agents:
        yield from (verdict(result), *fault_lines(result.faults), work(result))
        return
    if (plan := _lone_plan(result)) is not None:
        yield from (*_policy(result, plan, most_rows), verdict(result), *fault_lines(result.faults), work(result))
        return
    most = MOST_ROWS_IN_A_PIPE if most_rows is None else most_rows
    yield from periods.by_step(result, most)
    yield from periods.actions_now(result)
    if bundles := common_bundles(result, _MOST_BUNDLES):
        yield from (_bundles(result, bundles), Text())
    if is_many(result) and (has_steps(result) or (bundles and most_rows is not None)):
        most = _MOST_AFTER_BUNDLES
    shown = heapq.nlargest(most, agents, key=lambda name: agents[name].value) if len(agents) > most else list(agents)
    priced = any(outcome.payment is not None for outcome in agents.values())
    yield _table(result, shown, priced)
    yield Text()
    if len(agents) > most:
        worth = value_words(result).worth
        yield Text(f"These are the {most:,} agents of highest {worth}. -o or --json gives them all.")
    yield from _beside(result, shown)
    yield verdict(result)
    if result.sharing != "dispatched":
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
    is_table = isinstance(outcome.policy, StepPolicy) or is_policy_table(outcome.policy)
    return outcome if is_table and outcome.policy and not result.sharing else None


def _policy(result: AuctionResult, outcome: AgentOutcome, most_rows: int | None) -> Iterator[RenderableType]:
    most = most_rows or MOST_ROWS_IN_A_PIPE
    if isinstance(outcome.policy, StepPolicy):
        columns, listed = policy_by_ranges(outcome.policy)
    else:
        columns, listed = ("state", "action"), ((state, mixture(choice)) for state, choice in outcome.policy.items())
    rows = list(listed)
    yield from (listing(columns, rows[:most]), Text())
    if len(rows) > most:
        whole = count(len(rows), "row" if result.horizon else "state")
        yield Text(f"These are {most:,} of {whole}. -o or --json gives them all.")
    yield Text(
        f"The policy {value_words(result).earns} {outcome.value:{number_format([outcome.value])}} from the start."
    )


def _beside(result: AuctionResult, shown: list[str]) -> Iterator[Text]:
    """Shadow prices, risks, and how exact the values are."""
    single = {name: price for name, price in result.prices.items() if name not in result.supply}
    if prices := [f"{printable(name)} {price:,.4g}" for name, price in single.items() if price]:
        more = [f"and {len(prices) - _MOST_NAMES:,} more"] * (len(prices) > _MOST_NAMES)
        listed = ", ".join(prices[:_MOST_NAMES] + more)
        yield Text(f"Shadow prices (the rate per unit, for a small change in supply): {listed}.")
    for name in shown:
        for capacity, risk in result.agents[name].risk.items():
            how = "exactly" if risk.method == "exact" else f"at most {risk.at_most:.3g}, by {_CONFIRMED[risk.method]}"
            yield Text(f"{printable(name)} overruns {printable(capacity)} with probability {risk.chance:.3g} ({how}).")
    if result.unsold_value is not None:
        yield Text(unsold_in_words(result))
    if result.sharing:
        yield Text(SHARING_TERMS.get(result.sharing, ""))
    yield from (Text(printable(said), "yellow") for said in average_limits(result, used_on_average(result)))
    if result.sharing == "dispatched":
        yield periods.dispatched_value(result)
    elif result.value_error:
        yield Text(f"Some values are simulated: the total's standard error is {result.value_error:.2g}.")


def _bundles(result: AuctionResult, bundles: list[Subtotal]) -> Table:
    words, total = value_words(result), Subtotal.of("total", result.agents.values(), result)
    columns = ("bundle", "agents", words.worth, "pays", words.net)[: 3 if total.payment is None else 5]
    return listing(columns, [row[: len(columns)] for row in bundles], total=total[: len(columns)], alike=True)


def _table(result: AuctionResult, shown: list[str], priced: bool) -> Table:
    agents, words = result.agents, value_words(result)
    style = number_format(number for outcome in agents.values() for number in (outcome.value, outcome.payment or 0))

    def figures(outcomes: Collection[AgentOutcome]) -> list[Text]:
        sums = Subtotal.of("", outcomes, result)
        numbers = (sums.value, sums.payment, sums.surplus) if priced else (sums.value,)
        return [Text("" if number is None else format(number, style)) for number in numbers]

    table = new_table(footer=True)
    table.add_column("agent", "total", overflow="fold")
    table.add_column(gets_title(result), _sold(agents.values(), result), overflow="fold")
    for title, total in zip((words.worth, "pays", words.net), figures(agents.values()), strict=False):
        table.add_column(title, total, justify="right", no_wrap=True)
    for name in shown:
        table.add_row(Text(printable(name)), _bundle(agents[name], result), *figures([agents[name]]))
    listed = set(shown)
    if rest := [outcome for name, outcome in agents.items() if name not in listed]:
        table.add_row(Text(f"{len(rest):,} more"), _sold(rest, result), *figures(rest), style="dim")
    return table


def _bundle(outcome: AgentOutcome, result: AuctionResult) -> Text:
    return Text(printable(words)) if (words := what_it_gets(outcome, result, _MOST_NAMES)) else Text("nothing", "dim")


def _sold(outcomes: Collection[AgentOutcome], result: AuctionResult) -> Text:
    if result.sharing not in (None, "booked"):
        return Text()
    winners = sum(any(outcome.bundle.values()) for outcome in outcomes)
    return Text(f"{winners:,} of {count(len(outcomes), 'agent')} won resources")


def _payments(result: AuctionResult, priced: bool) -> Text:
    if not priced:
        return Text("Payments were not computed.")
    if result.truthful:
        return Text("The payments are truthful (VCG): no agent gains by misreporting.")
    reason = printable(result.payments_reason or "they are not proved")
    return Text.assemble(("The payments are not truthful:", "bold yellow"), f" {reason}.")
