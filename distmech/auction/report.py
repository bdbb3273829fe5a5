"""The report on an auction: who gets what, what is scarce, the policies, and the search behind them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from distmech.auction import tables as auction_tables
from distmech.auction.agents.models import Bidder, PrivateAgent
from distmech.auction.agents.tabular.plans import Plans
from distmech.auction.model import AgentOutcome, Auction, AuctionResult
from distmech.auction.report_resources import capacities, scarcity
from distmech.auction.result_checks import plans_of
from distmech.auction.tables import factored, in_words, kept
from distmech.core.table import Table
from distmech.core.tolerances import CANCELLATION
from distmech.core.wording import count
from distmech.output.blocks import (
    MOST_ROWS,
    Section,
    facts,
    figure,
    folded,
    meter,
    mixture,
    note,
    policy_table,
    rows_each,
    section,
    side_by_side,
    table,
)
from distmech.output.charts import bar_chart, line_chart, scatter_chart
from distmech.output.markup import Html

TITLE = "Auction"
TABLES = {"agents": auction_tables.agents, "allocation": auction_tables.allocation, "policy": auction_tables.policy}
_MOST_BARS = 12


def headline(model: Auction, result: AuctionResult) -> dict[str, str | float]:
    """What is paid, and how many win."""
    payments = [each.payment for each in result.agents.values() if each.payment is not None]
    winners = sum(any(each.bundle.values()) for each in result.agents.values())
    paid: dict[str, str | float] = {"payments": figure(sum(map(_cleaned, result.agents.values())))} if payments else {}
    return paid | {"agents that win": f"{winners:,} of {len(result.agents):,}", "resources": len(model.resources)}


def sections(model: Auction, result: AuctionResult) -> Iterator[Section]:
    """Agents are listed by their worth, so that the ones that matter come first."""
    plans = plans_of(model, result)
    ranked = dict(sorted(result.agents.items(), key=lambda item: -item[1].value))
    yield section("Allocation", *_allocation(result, ranked))
    if model.resources:
        yield section("Resources", *scarcity(model, result, plans), *capacities(model, ranked))
    yield section("Policies", *_policies(model, ranked, plans))
    yield section("Search", *_search(result))


def _cleaned(outcome: AgentOutcome) -> float:
    """A payment is a difference of two optima, so one of zero may be off by the rounding of the agent's worth."""
    payment = outcome.payment or 0.0
    return 0.0 if abs(payment) <= CANCELLATION * abs(outcome.value) else payment


def _allocation(result: AuctionResult, ranked: Mapping[str, AgentOutcome]) -> Iterator[str]:
    worth = {name: each.value for name, each in ranked.items()}
    pays = {name: _cleaned(each) for name, each in ranked.items() if each.payment is not None}
    said = "An agent's worth is what its plan is expected to earn with what it gets."
    if not pays:
        yield f"{said} Payments were not computed."
    elif result.truthful:
        yield f"{said} It pays what its taking part costs the others (VCG), so no agent gains by misreporting."
    else:
        yield said
        reason = result.payments_reason or "they are not proved"
        yield note(f"The payments are not truthful: {reason}.", warning=True)
    most = rows_each(len(ranked))
    columns = ("agent", "gets", "worth", "pays", "keeps")[: 5 if pays else 3]
    rows = (
        (name, in_words(each.bundle, most) or "nothing", each.value, pays.get(name), kept(each.value, pays.get(name)))
        for name, each in ranked.items()
    )
    total = ("total", None, sum(worth.values()), sum(pays.values()), sum(worth[n] - pays[n] for n in pays))
    listing = table(columns, (row[: len(columns)] for row in rows), total=total[: len(columns)], alike=True)
    if len(worth) > _MOST_BARS:
        worth = {name: value for name, value in worth.items() if value or pays.get(name)}
    if pays and (len(worth) > _MOST_BARS or len(pays) < len(ranked)):
        points = {name: (worth[name], pays[name]) for name in list(worth)[:MOST_ROWS] if name in pays}
        picture = scatter_chart("Worth against payment", points, x_label="worth", y_label="pays")
    else:
        series = {"worth": list(worth.values())} | ({"pays": [pays[name] for name in worth]} if pays else {})
        picture = bar_chart("Worth against payment" if pays else "Worth", list(worth), series)
    yield side_by_side(listing, picture)


def _policies(model: Auction, ranked: Mapping[str, AgentOutcome], plans: Plans | None) -> Iterator[str]:
    shown = list(ranked)[:MOST_ROWS]
    number = {} if plans is None else {name: at for at, name in enumerate(plans.names)}
    panels: dict[str, Sequence[str]] = {}
    for name in shown:
        agent, outcome = model.agents[name], ranked[name]
        if isinstance(agent, Bidder):
            panels[name] = [_bids(agent, outcome, rows_each(len(shown)))]
        elif not isinstance(outcome.policy, Mapping):
            panels[name] = [] if isinstance(agent, PrivateAgent) else factored().panel(agent, outcome)
        elif plans is not None and name in number:
            panels[name] = [_plan(plans, number[name], outcome.policy, rows_each(len(shown)))]
        else:
            panels[name] = [policy_table(outcome.policy, most=rows_each(len(shown))) or "Its policy is private."]
    if plans is not None:
        yield "What each agent does in each state, and the share of its time that it spends there, discounted."
    remarks = {
        name: f"worth {figure(ranked[name].value)} with {in_words(ranked[name].bundle, 4) or 'nothing'}"
        for name in shown
    }
    yield folded(panels, remarks=remarks)
    if len(ranked) > len(shown):
        yield note(f"These are the {len(shown):,} agents of most worth. A spreadsheet from distmech table has all.")


def _plan(plans: Plans, number: int, policy: Mapping[str, Mapping[str, float]], most: int) -> Html:
    visits, states = plans.visits[0, plans.states_of(number)], plans.agents[number].mdp.states
    shares = (visits / (visits.sum() or 1)).tolist()
    rows = (
        (states[at], mixture(policy[states[at]]), meter(shares[at]) if shares[at] else "never")
        for at in np.argsort(-visits, kind="stable").tolist()
        if states[at] in policy
    )
    return table(("state", "action", "time spent"), rows, most=most)


def _bids(bidder: Bidder, outcome: AgentOutcome, most: int) -> Html:
    bids = sorted(enumerate(bidder.bids), key=lambda bid: bid[0] != outcome.bid)
    rows = ((at + 1, in_words(bid.bundle), bid.value, "wins" if at == outcome.bid else "") for at, bid in bids)
    return table(("bid", "for", "value", "outcome"), rows, most=most)


def _search(result: AuctionResult) -> Iterator[str]:
    stats = result.stats
    figures: dict[str, str | float] = {"method": result.method, "nodes": stats.nodes}
    figures |= {"programs checked": stats.lps_verified, "replies rejected": stats.replies_rejected}
    yield facts(figures | ({"late or lost": stats.replies_lost} if stats.replies_lost else {}))
    if result.caught:
        caught = in_words(dict.fromkeys(result.caught, 1))
        yield note(f"Caught {count(len(result.caught), 'agent')}: {caught}. Others redid the work.", warning=True)
    unit, per_second = (
        ("seconds", 1) if max((each.seconds for each in result.history), default=0) >= 1 else ("ms", 1000)
    )
    series = {
        "best value": [(each.seconds * per_second, each.value) for each in result.history if each.value is not None],
        "bound": [(each.seconds * per_second, each.bound) for each in result.history if each.bound is not None],
    }
    series = {name: _near_the_end(points) for name, points in series.items()}
    progress = line_chart("Bound and best value over time", series, x_label=unit, steps=True)
    failures = {name: result.caught.get(name, {}) for name in result.agents}
    rows = [
        (name, result.work.get(name, 0), sum(failed.values()), in_words(failed)) for name, failed in failures.items()
    ]
    rows.sort(key=lambda row: (-row[2], -row[1]))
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
