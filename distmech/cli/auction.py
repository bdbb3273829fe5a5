"""An auction on the terminal: its sizes, and who gets what at which price."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from distmech.cli.status import verdict, work
from distmech.cli.terminal import count, number_format, printable
from distmech.model.auction import AgentOutcome, Auction, AuctionResult
from distmech.model.result import Status

_MOST_NAMES = 12


def summary(auction: Auction) -> dict[str, int]:
    """The auction's sizes. States and pairs are summed over the agents."""
    mdps = [agent.mdp for agent in auction._open_agents("a summary").values()]
    return {
        "agents": len(mdps),
        "resources": len(auction.resources),
        "states": sum(len(mdp.states) + len(mdp.terminal) for mdp in mdps),
        "state-action pairs": sum(len(mdp.pair_action) for mdp in mdps),
    }


def display(result: AuctionResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The allocation, then what is proved about it. Beyond `most_rows`, the agents of least worth share a row."""
    agents = result.agents
    shortened = most_rows is not None and len(agents) > most_rows
    shown = sorted(agents, key=lambda name: -agents[name].value)[:most_rows] if shortened else list(agents)
    priced = all(outcome.payment is not None for outcome in agents.values())
    yield _table(agents, shown, priced, None if most_rows is None else _MOST_NAMES)
    yield Text()
    if shortened:
        yield Text(f"These are the {len(shown)} agents of most worth. A pipe, -o or --json gives them all.")
    yield verdict(result)
    yield _payments(result, priced)
    for name, conditions in result.caught.items():
        failed = ", ".join(f"{condition} ({times}×)" for condition, times in conditions.items())
        yield Text.assemble((f"Caught {printable(name)}:", "bold red"), f" {failed}. Others redid its work.")
    yield work(result)


def _table(agents: Mapping[str, AgentOutcome], shown: list[str], priced: bool, most_names: int | None) -> Table:
    style = number_format(number for outcome in agents.values() for number in (outcome.value, outcome.payment or 0))

    def figures(outcomes: Collection[AgentOutcome]) -> list[Text]:
        worth, price = sum(each.value for each in outcomes), sum(each.payment or 0 for each in outcomes)
        return [Text(format(number, style)) for number in ((worth, price, worth - price) if priced else (worth,))]

    table = Table(box=box.SIMPLE, show_edge=False, pad_edge=False, collapse_padding=True, show_footer=True)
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
    held = [printable(name) + ("" if amount == 1 else f"×{amount:,.10g}") for name, amount in bundle.items() if amount]
    if most_names is not None and len(held) > most_names:
        held[most_names:] = [f"and {len(held) - most_names:,} more"]
    return Text(", ".join(held)) if held else Text("nothing", "dim")


def _sold(outcomes: Collection[AgentOutcome]) -> Text:
    winners = sum(any(outcome.bundle.values()) for outcome in outcomes)
    return Text(f"{winners:,} of {count(len(outcomes), 'agent')} won resources")


def _payments(result: AuctionResult, priced: bool) -> Text:
    if not priced:
        return Text("Payments were not computed.")
    if result.truthful:
        return Text("The payments are truthful (VCG): no agent gains by misreporting.")
    stopped = result.status in (Status.OPTIMAL, Status.FEASIBLE)
    reason = "a limit stopped the search behind them" if stopped else "the optimum is not proved"
    return Text.assemble(("The payments are not truthful:", "bold yellow"), f" {reason}.")
