"""The report on an auction: who gets what, what is scarce, the policies, and the search behind them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

from distmech.auction import tables as auction_tables
from distmech.auction.agents.kinds import OpenAgent, kind_of
from distmech.auction.agents.views import AuctionViews
from distmech.auction.model import AgentOutcome, Auction, AuctionResult
from distmech.auction.simulate import given_out, load_on
from distmech.auction.tables import Subtotal, by_bundle, cleaned_payment, in_words, is_many
from distmech.core.table import Table
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.core.wording import count, percent, value_words
from distmech.output.blocks import (
    MOST_ROWS,
    Section,
    facts,
    figure,
    folded,
    heading,
    meter,
    note,
    rows_each,
    section,
    side_by_side,
    table,
)
from distmech.output.charts import bar_chart, line_chart, scatter_chart
from distmech.output.markup import Html

TITLE = "Auction"
TABLES = {
    "agents": auction_tables.agents,
    "allocation": auction_tables.allocation,
    "policy": auction_tables.policy,
    "bundles": auction_tables.bundles,
}
_MOST_BARS = 12
_SHADOW_PRICE = " Shadow price: what a little more of it is worth, per unit. A whole unit may add less."


def headline(model: Auction, result: AuctionResult) -> dict[str, str | float]:
    """What is paid, and how many win."""
    payments = [each.payment for each in result.agents.values() if each.payment is not None]
    winners = sum(any(each.bundle.values()) for each in result.agents.values())
    paid: dict[str, str | float] = (
        {"payments": figure(sum(map(cleaned_payment, result.agents.values())))} if payments else {}
    )
    return paid | {"agents that win": f"{winners:,} of {len(result.agents):,}", "resources": len(model.resources)}


def sections(model: Auction, result: AuctionResult) -> Iterator[Section]:
    """Agents are listed by their worth, so that the ones that matter come first."""
    views = AuctionViews(model, result)
    ranked = dict(sorted(result.agents.items(), key=lambda item: -item[1].value))
    yield section("Allocation", *_allocation(result, ranked))
    if model.resources:
        yield section("Resources", *_scarcity(model, result, views), *_capacities(model, ranked, views))
    yield section("Policies", *_policies(result, ranked, views))


def appendix(result: AuctionResult) -> Iterator[Section]:
    """How the answer was found and checked, which few readers need."""
    yield section("Search", *_search(result))


def _allocation(result: AuctionResult, ranked: Mapping[str, AgentOutcome]) -> Iterator[str]:
    words, total = value_words(result), Subtotal.of("total", ranked.values(), result)
    yield from payment_terms(result)
    titles = (words.worth,) if total.payment is None else (words.worth, "pays", words.net)
    width = 2 + len(titles)
    bundles = by_bundle(result, _MOST_BARS) if is_many(result) else []
    is_grouped = bool(bundles) and bundles[0].agents > 1
    if is_grouped:
        yield heading("By bundle")
        sums = table(("agents that get", "number", *titles), (row[:width] for row in bundles), total=total[:width])
        yield side_by_side(sums, _bars(result, bundles, "For one agent, on average"))
        yield heading("By agent")
    shown = [Subtotal.of(name, [each], result) for name, each in itertools.islice(ranked.items(), MOST_ROWS + 1)]
    most = rows_each(len(shown))
    rows = ((each.name, in_words(ranked[each.name].bundle, most) or "nothing", *each[2:width]) for each in shown)
    listing = table(("agent", "gets", *titles), rows, total=("total", None, *total[2:width]), alike=True)
    if len(shown) > _MOST_BARS:
        shown = [each for each in shown if each.value or each.payment]
    if is_grouped:
        yield listing
    elif total.payment is None:
        yield side_by_side(listing, _bars(result, shown, words.worth.capitalize()))
    else:
        title = f"{words.worth.capitalize()} against payment"
        points = {each.name: (each.value, each.payment) for each in shown if each.payment is not None}
        if len(shown) > _MOST_BARS or len(points) < len(shown):
            yield side_by_side(listing, scatter_chart(title, points, x_label=words.worth, y_label="pays"))
        else:
            yield side_by_side(listing, _bars(result, shown, title))


def payment_terms(result: AuctionResult) -> Iterator[str]:
    """What the agents' figures mean, and whether the payments are truthful."""
    words = value_words(result)
    said = f"An agent's {words.worth} is what its plan is expected to {words.earn} with what it gets."
    if all(each.payment is None for each in result.agents.values()):
        yield f"{said} Payments were not computed."
    elif result.truthful:
        yield f"{said} It pays what its taking part costs the others (VCG), so no agent gains by misreporting."
    else:
        yield said
        reason = result.payments_reason or "they are not proved"
        yield note(f"The payments are not truthful: {reason}.", warning=True)


def _bars(result: AuctionResult, rows: Sequence[Subtotal], title: str) -> Html:
    series = {value_words(result).worth: [each.value / each.agents for each in rows]}
    if any(each.payment is not None for each in rows):
        series["pays"] = [(each.payment or 0) / each.agents for each in rows]
    return bar_chart(title, [each.name for each in rows], series)


def _scarcity(model: Auction, result: AuctionResult, views: AuctionViews) -> Iterator[str]:
    """The resources, the scarcest first."""
    holders: dict[str, dict[str, float]] = {name: {} for name in model.resources}
    for name, outcome in result.agents.items():
        for resource, amount in outcome.bundle.items():
            if amount:
                holders[resource][name] = amount
    wanted = _wanted(model)
    busy = {name: share for kind in views.kinds for name, share in kind.busy().items()}
    given = given_out(model, result)
    share = {name: given[name] / each.supply if each.supply else 1.0 for name, each in model.resources.items()}
    order = sorted(share, key=lambda name: (-round(share[name], 6), len(holders[name]) - wanted[name]))
    scarce = [name for name in order if share[name] >= 1 - AT_THE_LIMIT and wanted[name]]
    if scarce:
        yield f"Given out in full: {in_words(dict.fromkeys(scarce, 1))}."
    else:
        yield "No resource is given out in full."
    rows = [
        (
            name,
            _whole(model.resources[name].supply),
            _whole(given[name]),
            meter(share[name]),
            wanted[name],
            meter(busy[name]) if name in busy else None,
            result.prices.get(name),
            _holders(holders[name]),
        )
        for name in order
    ]
    yield table(
        *Table(
            ("resource", "supply", "given out", "share", "wanted by", "busy", "shadow price", "goes to"), rows
        ).filled()
    )
    yield note(
        "Wanted by: how many agents have a use for it."
        + " Busy: how much of the time its holders use it, with later steps discounted." * bool(busy)
        + _SHADOW_PRICE * bool(result.prices)
    )


def _holders(amounts: Mapping[str, float]) -> str:
    if len(amounts) > _MOST_BARS:
        return count(len(amounts), "agent")
    return in_words(dict(sorted(amounts.items(), key=lambda item: -item[1])), 4)


def _whole(amount: float) -> float:
    return round(amount) if abs(amount - round(amount)) <= RESULT_NOISE * abs(amount) < 1 else amount


def _wanted(model: Auction) -> dict[str, int]:
    wanted = dict.fromkeys(model.resources, 0)
    for agent in model.agents.values():
        demands = kind_of(agent).demands(agent)
        for resource in {resource for demand in demands for resource, amount in demand.amounts.items() if amount}:
            wanted[resource] += 1
    return wanted


def _capacities(model: Auction, ranked: Mapping[str, AgentOutcome], views: AuctionViews) -> Iterator[str]:
    """How much of each agent's own limits its bundle takes."""
    rows = []
    for name, outcome in ranked.items():
        agent = model.agents[name]
        for capacity, limit in agent.capacity.items() if isinstance(agent, OpenAgent) else ():
            load, risk = sum(load_on(capacity, name, views)), outcome.risk.get(capacity)
            allowed = views.of[name].allowed_risk(name).get(capacity)
            chance = f"{percent(risk.chance)} (at most {percent(risk.at_most)}; {risk.method})" if risk else None
            if load or risk:
                share = meter(load / limit) if limit else None
                bound = None if allowed is None else percent(allowed)
                rows.append((name, capacity, _whole(limit), _whole(load), share, chance, bound))
    if rows:
        yield heading("The agents' own limits")
        yield table(
            *Table(("agent", "capacity", "limit", "taken", "share", "chance of overrun", "allowed"), rows).filled()
        )


def _policies(result: AuctionResult, ranked: Mapping[str, AgentOutcome], views: AuctionViews) -> Iterator[str]:
    shown = list(ranked)[:MOST_ROWS]
    panels = {name: views.of[name].panel(name, rows_each(len(shown))) for name in shown}
    for kind in views.kinds:
        yield from kind.introduction()
    worth = value_words(result).worth
    remarks = {
        name: f"{worth} {figure(ranked[name].value)} with {in_words(ranked[name].bundle, 4) or 'nothing'}"
        for name in shown
    }
    yield folded(panels, remarks=remarks)
    if len(ranked) > len(shown):
        yield note(f"These are the {len(shown):,} agents of most {worth}. A spreadsheet from distmech table has all.")


def _search(result: AuctionResult) -> Iterator[str]:
    yield (
        "This part is for those who want to check the solver. It keeps the best answer so far, and a bound that no "
        "answer can beat. Where the two meet, the answer is optimal. Every reply of an agent is checked."
    )
    stats = result.stats
    figures: dict[str, str | float] = {"method": result.method, "nodes": stats.nodes}
    figures |= {"programs checked": stats.lps_verified, "replies rejected": stats.replies_rejected}
    yield facts(figures | ({"late or lost": stats.replies_lost} if stats.replies_lost else {}))
    if result.caught:
        caught = in_words(dict.fromkeys(result.caught, 1))
        yield note(f"Caught {count(len(result.caught), 'agent')}: {caught}. Others redid the work.", warning=True)
    if result.faults:
        faults = (
            (each.actor, each.node, each.condition, each.times, in_words(dict.fromkeys(each.agents, 1)))
            for each in result.faults
        )
        yield table(("actor", "node", "fault", "times", "agents"), faults)
    words = value_words(result)
    longest = max((each.seconds for each in result.history), default=0)
    unit, per_second = ("seconds", 1) if longest >= 1 else ("ms", 1000)
    series = {
        f"best {words.value}": [
            (each.seconds * per_second, each.value) for each in result.history if each.value is not None
        ],
        words.bound: [(each.seconds * per_second, each.bound) for each in result.history if each.bound is not None],
    }
    series = {name: _near_the_end(points) for name, points in series.items()}
    progress = line_chart(
        f"{words.bound.capitalize()} and best {words.value} over time", series, x_label=unit, steps=True
    )
    failures = {name: result.caught.get(name, {}) for name in result.agents}
    rows = [
        (name, result.work.get(name, 0), sum(failed.values()), in_words(failed)) for name, failed in failures.items()
    ]
    rows = sorted((row for row in rows if row[2] or not is_many(result)), key=lambda row: (-row[2], -row[1]))
    work = (
        table(*Table(("agent", "programs checked", "rejected", "why"), rows).filled())
        if any(r[1] or r[2] for r in rows)
        else Html()
    )
    yield side_by_side(progress, work)
    if not result.history:
        yield note("This result has no record of the search over time.")


def _near_the_end(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Without the first guesses, if they are so far off that the rest would look flat."""
    near = [(x, y) for x, y in points if abs(y - points[-1][1]) <= abs(points[-1][1]) / 2]
    return near if len(near) > 1 else points
