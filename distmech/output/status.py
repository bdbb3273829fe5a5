"""What is proved about a result of any kind, and the work behind it, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from rich.text import Text

from distmech.core.result import Fault, Result, Status, reason_of
from distmech.core.tolerances import LEAST_GAP
from distmech.core.wording import value_words
from distmech.output.terminal import count, number_format, percent, printable

_VERDICTS = {
    Status.OPTIMAL: ("Optimal", "bold green"),
    Status.FEASIBLE: ("Stopped early", "bold yellow"),
    Status.APPROXIMATE: ("Approximate", "bold yellow"),
    Status.INFEASIBLE: ("Infeasible: no plan meets the constraints", "bold red"),
}
_NODE_DIGITS = 8
"""Of a node's identifier: enough to find it in a cluster."""
_MOST_MOVED = 6


def verdict(result: Result) -> Text:
    """The status, its reason, and how far the optimum may lie from the value."""
    words, style = _VERDICTS[result.status]
    if reason := reason_of(result):
        words += f": {printable(reason)}"
    text = Text.assemble((f"{words}.", style))
    if result.status is Status.INFEASIBLE:
        return text
    if result.bound is None or result.gap is None:
        return text.append(" No bound on the optimum was proved.")
    is_better = value_words(result).is_better
    if result.gap < LEAST_GAP:
        return text.append(f" No other answer {is_better}.")
    bound = format(result.bound, number_format([result.value, result.bound]))
    return text.append(f" No answer {is_better} than {bound} (gap {percent(result.gap)}).")


def work(result: Result) -> Text:
    """The time taken and the work done."""
    stats = result.stats
    parts = [f"{stats.seconds:,.{2 if stats.seconds >= 0.1 else 3}f} s"]
    if stats.workers:
        parts[0] += f" on {count(stats.workers, 'worker')}"
    if stats.nodes:
        parts.append(count(stats.nodes, "node"))
    if stats.lps_verified or stats.replies_rejected:
        parts += [f"{count(stats.lps_verified, 'LP')} checked", f"{stats.replies_rejected:,} rejected"]
    if stats.replies_lost:
        parts.append(f"{stats.replies_lost:,} late or lost")
    return Text(", ".join(parts) + ".", "dim")


def fault_lines(faults: Iterable[Fault]) -> Iterator[Text]:
    """Each actor that failed, its node, how it failed, and the agents whose work had to be done again."""
    for fault in faults:
        cause = fault.condition if fault.condition.startswith("no reply") else f"a reply that failed {fault.condition}"
        said = f" sent {cause}" + f" ({fault.times:,} times)" * (fault.times > 1) + "."
        work = "The work"
        if fault.agents:
            names = ", ".join(fault.agents[:_MOST_MOVED])
            if len(fault.agents) > _MOST_MOVED:
                names += f" and {len(fault.agents) - _MOST_MOVED:,} more"
            work = f"Its work for {names}"
        who = f"Actor {fault.actor} on node {fault.node[:_NODE_DIGITS]}"
        yield Text.assemble((printable(who), "yellow"), printable(f"{said} {work} was done again."))
