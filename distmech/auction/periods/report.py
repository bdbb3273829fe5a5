"""What a horizon and per-step resources add to the report on an auction."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import Any

from distmech.auction.model import AuctionResult
from distmech.auction.periods import tables
from distmech.auction.tables import is_many
from distmech.core.table import Table
from distmech.core.wording import count
from distmech.output.blocks import MOST_ROWS, folded, meter, note, side_by_side, table
from distmech.output.charts import heat_map, line_chart, use_chart
from distmech.output.markup import Html

_MOST_CHARTED, _MOST_SCHEDULED = 8, 25
"""The resources that are drawn, and the agents in a picture of a schedule."""


def now(result: AuctionResult) -> Iterator[str]:
    """What to do in step 0."""
    yield "What each agent does in step 0. For later steps, give the agents' states to the command distmech decide."
    by_action = table(*tables.now_by_action(result)) if is_many(result) else Html()
    yield side_by_side(by_action, table(*_now_by_agent(result)))
    if any(isinstance(row[-1], float) for row in tables.now(result).rows):
        yield note("Some agents' start is uncertain, so these are the expected numbers.")


def _now_by_agent(result: AuctionResult) -> Table:
    """Those that take the rarer actions come first, as they are the ones that need attention."""
    place = {row[0]: at for at, row in enumerate(tables.now_by_action(result).rows)}
    said = {name: tables.now_in_words(choice) for name, choice in result.now.items()}
    first = heapq.nsmallest(MOST_ROWS + 1, said, key=lambda name: place.get(said[name], -1))
    return Table(("agent", "action now"), ((name, said[name]) for name in first))


def by_step(result: AuctionResult) -> Iterator[str]:
    """Use against supply, and the prices."""
    yield tables.SHARING_TERMS.get(result.sharing or "", "")
    titles, listed = tables.steps(result)
    rows: list[Any] = [(*row[:-1], None if row[-1] is None else meter(float(row[-1]))) for row in listed]
    titles = [{"use": "expected use", "overrun": "runs over the supply"}.get(title, title) for title in titles]
    whole = table(*Table(titles, rows).filled())
    if result.horizon is None:
        yield whole
        yield note("The supply is for each step. The use is the average for a step, with later steps discounted.")
    else:
        booked = {name: [row[3] for row in rows if row[0] == name] for name in list(result.supply)[:_MOST_CHARTED]}
        charts = [chart for name in booked for chart in _charts(result, name, booked[name])]
        yield from (side_by_side(*charts[at : at + 2]) for at in range(0, len(charts), 2))
        yield folded({"The figures for each step": whole}, start_open=False)
    if any(name in result.prices for name in result.supply):
        gains = "saves" if result.minimize else "adds"
        yield note(
            f"A price is what a little more of a step's supply {gains}, per unit, when limits hold on average."
            + " More would help most in the steps with the highest prices." * bool(result.horizon)
        )


def _charts(result: AuctionResult, name: str, booked: Sequence[float]) -> Iterator[Html]:
    series = {"booked": booked} if result.sharing == "booked" else {}
    series["expected use"] = result.use.get(name, ())
    yield use_chart(f"{name}: use against supply", series, result.supply[name])
    if prices := tables.prices_of(result, name):
        points = {"price": list(enumerate(prices))}
        yield line_chart(f"{name}: price of one unit", points, x_label="step", from_zero=True)


def schedule(result: AuctionResult) -> Iterator[str]:
    """For each per-step resource, a picture of who takes it when."""
    is_booked = result.sharing == "booked"
    if is_booked:
        yield "What each agent has booked in each step. It may leave a booking unused if it turns out not to need it."
    else:
        yield (
            "What each agent is expected to use in each step. A deeper shade is more. "
            "What it really uses depends on how things turn out."
        )
    pictures = []
    for resource in list(result.supply)[:_MOST_CHARTED]:
        users = {name: each.schedule[resource] for name, each in result.agents.items() if resource in each.schedule}
        shown = heapq.nlargest(_MOST_SCHEDULED, users, key=lambda name: sum(users[name]))
        shown.sort(key=lambda name: _centre(users[name]))
        part = f": the {len(shown)} largest of {count(len(users), 'user')}" if len(users) > len(shown) else ""
        steps = [str(step) for step in range(result.horizon or 0)]
        pictures.append(heat_map(resource + part, shown, steps, [users[name] for name in shown], x_label="step"))
    yield side_by_side(*pictures)


def _centre(amounts: Sequence[float]) -> float:
    """The step around which the amounts lie."""
    return sum(step * amount for step, amount in enumerate(amounts)) / (sum(amounts) or 1)
