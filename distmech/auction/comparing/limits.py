"""The limits that the user's own allocation or rule breaks, in sentences."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping

from distmech.auction.comparing.allocation import Bundle, exceeds
from distmech.auction.model import Auction
from distmech.auction.periods.ordinary import is_dispatched
from distmech.core.simulation import SHARE_OVER, STEPS_OVER, USE_BY_STEP, Estimate
from distmech.core.wording import percent

_HALF_INTERVALS = 2
"""A mean breaks a limit on average only if it is this far above it, as many means are tested and some are at theirs."""


def shortages(needed: Mapping[str, Bundle], given: Mapping[str, Bundle]) -> Iterator[str]:
    """Where a rule needs more than an allocation gives."""
    for name, bundle in needed.items():
        for resource, amount in bundle.items():
            if exceeds(amount, held := given[name].get(resource, 0)):
                yield f"The rule has {name} use {amount:,.6g} of {resource}, and the allocation gives it {held:,.6g}."


def broken_rules(model: Auction, used: Mapping[str, Collection[str]]) -> Iterator[str]:
    """`used` has the actions that each agent may take, however rarely."""
    for number, rule in enumerate(model.rules, 1):
        for literals, least in rule._counts():
            if sum((action in used.get(agent, ())) == bool(times) for agent, action, times in literals) < least:
                yield f"It breaks the scenario's rule {number} on which actions the agents use."
                break


def overruns(model: Auction, uses: Iterable[Estimate]) -> Iterator[str]:
    """What the runs show of the per-step resources and the consumables. One sentence at most is about each."""
    said: dict[str, str] = {}
    for each in uses:
        if each.name is not None and each.name not in said and (sentence := _overrun(model, each, each.name)):
            said[each.name] = sentence
    yield from said.values()


def _overrun(model: Auction, each: Estimate, name: str) -> str | None:
    resource = model.resources[name]
    is_hard = is_dispatched(model) or (resource.per_step and model.sharing == "booked")
    if each.topic == SHARE_OVER:
        if is_hard or each.risk is None or each.low <= each.risk:
            return None
        allowed = f"the scenario allows {percent(each.risk)}"
        return f"It uses more of {name} than the supply in {percent(each.mean)} of the steps, and {allowed}."
    is_whole_run = each.topic in (STEPS_OVER, "consumable")
    is_too_often = is_hard or (each.risk is not None and (each.overrun_low or 0) > each.risk)
    if is_whole_run and each.overrun and is_too_often:
        allowed = "" if is_hard or each.risk is None else f", and the scenario allows {percent(each.risk)}"
        when = " in some step" * resource.per_step
        return f"It uses more of {name} than the supply{when} in {percent(each.overrun)} of the runs{allowed}."
    if is_hard or each.topic == STEPS_OVER or (each.topic == USE_BY_STEP and model.horizon is None):
        return None
    limit = resource.supply if each.limit is None else each.limit
    if not exceeds(each.mean - _HALF_INTERVALS * (each.mean - each.low), limit):
        return None
    when = "" if each.step is None else f" in step {each.step}"
    return f"On average it uses {each.mean:,.4g} of {name}{when}, and the supply is {limit:,.6g}."
