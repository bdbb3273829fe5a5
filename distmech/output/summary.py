"""What is said of a result of any kind: its main figures, and what is proved."""

from __future__ import annotations

from distmech.core.result import Result, Status
from distmech.core.tolerances import LEAST_GAP
from distmech.core.wording import count, number_format, percent
from distmech.output.markup import Html, tag

_SMALL_GAP = 1e-5
"""A gap that a page's figures have too few digits to show."""
_STATUSES = {
    Status.OPTIMAL: ("Optimal", "good"),
    Status.FEASIBLE: ("Stopped early", "fair"),
    Status.APPROXIMATE: ("Approximate", "fair"),
    Status.INFEASIBLE: ("Infeasible", "bad"),
}


def verdict(result: Result, own: str | None) -> Html:
    """The status, and how far the optimum may lie above the value, unless the kind has its `own` words for that."""
    word, tone = _STATUSES[result.status]
    reason = f"{result.reason[0].upper()}{result.reason[1:]}. " if result.reason else ""
    return tag("p", tag("b", word, class_=f"badge {tone}"), " ", reason, own or _proved(result), class_="verdict")


def _proved(result: Result) -> str:
    if result.status is Status.INFEASIBLE:
        return "No plan meets the constraints."
    if result.bound is None or result.gap is None:
        return "No bound on the optimum was proved."
    if result.gap < LEAST_GAP:
        return "It is proved that no other answer is worth more."
    if result.gap < _SMALL_GAP:
        return f"It is proved that no other answer is better by as much as {percent(_SMALL_GAP)}."
    bound = format(result.bound, number_format([result.value, result.bound]))
    return f"It is proved that no answer is worth more than {bound}, a gap of {percent(result.gap)}."


def main_figures(result: Result) -> dict[str, str | float]:
    """The value, and the bound where it says more."""
    if not result._has_answer:
        return {}
    style, error = number_format([result.value]), getattr(result, "value_error", None)
    figures: dict[str, str | float] = {"value": f"{result.value:{style}}" + (f" ± {error:{style}}" if error else "")}
    if result.bound is not None and (result.gap or 0) >= _SMALL_GAP:
        figures["bound"] = format(result.bound, style)
    return figures


def time_taken(result: Result) -> str:
    """Such as "0.25 s on 2 workers"."""
    stats = result.stats
    where = f" on {count(stats.workers, 'worker')}" if stats.workers else ""
    return f"{stats.seconds:,.{2 if stats.seconds >= 0.1 else 3}f} s{where}"
