"""A live status on standard error, shown only on a terminal and erased when the work ends."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from distmech.core.result import Progress
from distmech.output.terminal import count, is_terminal, number_format, percent, printable


def describe(progress: Progress, seconds: float) -> str:
    """A snapshot in words: the phase and the time, then the figures that are known."""
    phase = printable(progress.phase) + (f" {progress.done:,}/{progress.total:,}" if progress.total else "")
    known = {"best": progress.value, "bound": progress.bound}
    amounts = {label: amount for label, amount in known.items() if amount is not None}
    style = number_format(amounts.values())
    figures = [f"{label} {amount:{style}}" for label, amount in amounts.items()]
    if progress.gap is not None:
        figures.append(f"gap {percent(progress.gap)}")
    if progress.lps_verified:
        figures.append(f"{count(progress.lps_verified, 'LP')} checked")
    if progress.replies_rejected:
        figures.append(f"{progress.replies_rejected:,} rejected")
    return f"{phase}  {seconds:.0f} s" + ("\n  " + "  ".join(figures) if figures else "")


@contextmanager
def live_status(phase: str) -> Iterator[Callable[[Progress], None] | None]:
    """Show `phase` until the yielded function is given a snapshot. Off a terminal, yield None."""
    if not is_terminal(sys.stderr):
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console = Console(stderr=True)
    spinner = Spinner("line" if console.options.ascii_only else "dots")
    latest, began = Progress(phase=phase, seconds=0.0), time.monotonic()

    def report(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    def render() -> Spinner:
        spinner.update(text=Text(describe(latest, time.monotonic() - began)))
        return spinner

    with Live(console=console, get_renderable=render, refresh_per_second=8, transient=True, redirect_stdout=False):
        # A process that is killed could not bring a hidden cursor back.
        console.show_cursor()
        yield report
