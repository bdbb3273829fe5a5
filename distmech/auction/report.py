"""The report on an auction: who gets what, what is scarce, the policies, and the search behind them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

from distmech.auction import tables as auction_tables
from distmech.auction.agents.kinds import OpenAgent, kind_of
from distmech.auction.agents.views import AuctionViews
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult
from distmech.auction.periods import report as periods
from distmech.auction.periods import tables as period_tables
from distmech.auction.risk.shared import limited_on_average
from distmech.auction.simulate import given_out, load_on
from distmech.auction.tables import (
    Subtotal,
    cleaned_payment,
    common_bundles,
    gets_title,
    in_words,
    is_many,
    unsold_in_words,
    what_it_gets,
)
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
_MOST_STEP_POLICIES = 300
"""A policy for each step has several rows for a state."""
_SHADOW_PRICE = " Shadow price: what a little more of it gains, per unit. A whole unit may add less."


def more_tables(result: AuctionResult) -> dict[str, Callable[[AuctionResult], Table]]:
    """Those of a horizon and of per-step resources."""
    has = {"now": result.now, "steps": result.supply, "schedule": result.supply and result.horizon}
    tables = {"now": period_tables.now, "steps": period_tables.steps, "schedule": period_tables.schedule}
    return {name: each for name, each in tables.items() if has[name]}


def headline(model: Auction, result: AuctionResult) -> dict[str, str | float]:
    """What is paid, and how many win."""
    figures: dict[str, str | float] = {}
    if model.resources and any(each.payment is not None for each in result.agents.values()):
        figures["payments"] = figure(sum(map(cleaned_payment, result.agents.values())))
    if model.resources and result.sharing in (None, "booked"):
        winners = sum(any(each.bundle.values()) for each in result.agents.values())
        figures["agents that win"] = f"{winners:,} of {len(result.agents):,}"
    else:
        figures["agents"] = sum(agent.count if isinstance(agent, Agent) else 1 for agent in model.agents.values())
    return figures | ({"steps": model.horizon} if model.horizon else {"resources": len(model.resources)})


def sections(model: Auction, result: AuctionResult) -> Iterator[Section]:
    """Agents are listed by their worth, so that the ones that matter come first."""
    views = AuctionViews(model, result)
    ranked = dict(sorted(result.agents.items(), key=lambda item: -item[1].value))
    if result.now:
        yield section("Now", *periods.now(result))
    if result.supply:
        yield section("Each step", *periods.by_step(result))
    if result.supply and result.horizon:
        yield section("Schedule", *periods.schedule(result))
    if model.resources or len(ranked) > 1:
        yield section("Allocation" if result.sharing in (None, "booked") else "Agents", *_allocation(result, ranked))
    limits = list(_capacities(ranked, views))
    if len(model.resources) > len(result.supply):
        limits[:0] = _scarcity(model, result, views)
    if limits:
        yield section("Resources", *limits)
    yield section("Policies", *_policies(result, ranked, views))


def warnings(model: Auction, result: AuctionResult) -> Iterator[str]:
    """The limits that runs may overrun, which a reader must know before trusting the plan."""
    if said := " ".join(period_tables.average_limits(result, limited_on_average(model))):
        yield said


def appendix(result: AuctionResult) -> Iterator[Section]:
    """How the answer was found and checked, which few readers need."""
    yield section("Search", *_search(result))


def _allocation(result: AuctionResult, ranked: Mapping[str, AgentOutcome]) -> Iterator[str]:
    words, total = value_words(result), Subtotal.of("total", ranked.values(), result)
    yield from payment_terms(result)
    titles = (words.worth,) if total.payment is None else (words.worth, "pays", words.net)
    width = 2 + len(titles)
    if result.unsold_value is not None:
        yield unsold_in_words(result)
    if bundles := common_bundles(result, _MOST_BARS):
        yield heading("By bundle")
        sums = table(("agents that get", "number", *titles), (row[:width] for row in bundles), total=total[:width])
        yield side_by_side(sums, _bars(result, bundles, "For one agent, on average"))
        yield heading("By agent")
    shown = [Subtotal.of(name, [each], result) for name, each in itertools.islice(ranked.items(), MOST_ROWS + 1)]
    most = rows_each(len(shown))
    rows = ((each.name, what_it_gets(ranked[each.name], result, most) or "nothing", *each[2:width]) for each in shown)
    listing = table(("agent", gets_title(result), *titles), rows, total=("total", None, *total[2:width]), alike=True)
    if len(shown) > _MOST_BARS:
        shown = [each for each in shown if each.value or each.payment]
    if bundles:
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
    said = "An agent's worth is what its plan is expected to earn with what it gets."
    if result.minimize:
        said = "An agent's cost is the expected total of its own costs under the plan."
    if result.sharing == "dispatched":
        yield said
    elif all(each.payment is None for each in result.agents.values()):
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
    supply = {name: model.resources[name].supply for name in given}
    share = {name: given[name] / supply[name] if supply[name] else 1.0 for name in given}
    order = sorted(share, key=lambda name: (-round(share[name], 6), len(holders[name]) - wanted[name]))
    scarce = [name for name in order if share[name] >= 1 - AT_THE_LIMIT and wanted[name]]
    if scarce:
        yield f"Given out in full: {in_words(dict.fromkeys(scarce, 1))}."
    else:
        yield "No resource is given out in full."
    rows = [
        (
            name,
            _whole(supply[name]),
            _whole(given[name]),
            meter(share[name]),
            wanted[name],
            meter(busy[name]) if name in busy else None,
            result.prices.get(name),
            model.resources[name].reserve or None,
            _holders(holders[name]),
        )
        for name in order
    ]
    yield table(
        *Table(
            ("resource", "supply", "given out", "share", "wanted by", "busy", "shadow price", "reserve", "goes to"),
            rows,
        ).filled()
    )
    yield note(
        "Wanted by: how many agents have a use for it."
        + " Busy: how much of the time its holders use it, with later steps discounted." * bool(busy)
        + _SHADOW_PRICE * any(name in result.prices for name in given)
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


def _capacities(ranked: Mapping[str, AgentOutcome], views: AuctionViews) -> Iterator[str]:
    """How much of each agent's own limits its bundle takes."""
    rows = []
    for name, outcome in ranked.items():
        agent = views.agents[name]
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
    shown = list(ranked)[: _MOST_STEP_POLICIES if result.horizon else MOST_ROWS]
    panels = {name: views.of[name].panel(name, rows_each(len(shown))) for name in shown}
    for kind in views.kinds:
        yield from kind.introduction()
    worth, is_allocated = value_words(result).worth, bool(views.resources) and result.sharing in (None, "booked")
    remarks = {
        name: f"{worth} {figure(ranked[name].value)}"
        + f" with {what_it_gets(ranked[name], result, 4) or 'nothing'}" * is_allocated
        for name in shown
    }
    yield folded(panels, remarks=remarks)
    if len(ranked) > len(shown):
        yield note(
            f"These are the {len(shown):,} agents of highest {worth}. A spreadsheet from distmech table has all."
        )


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
