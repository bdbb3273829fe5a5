"""The two output streams, and how names and numbers are worded on them."""

from __future__ import annotations

import contextlib
import io
import math
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.console import RenderableType

NO_ANSWER = 1
BAD_INPUT = 2
_UNWRAPPED = 100_000


class OutputError(Exception):
    """Standard output could not be written."""


def printable(text: str) -> str:
    """`text` with anything that a terminal would obey or hide spelt out as an escape."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def count(number: int, noun: str) -> str:
    """Such as "1 agent" and "1,000 agents"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number_format(numbers: Iterable[float]) -> str:
    """One format for numbers that are read together: two decimals, or as many as the largest needs."""
    largest = max((abs(number) for number in numbers if math.isfinite(number)), default=0.0)
    if largest >= 1e12 or 0 < largest < 1e-4:
        return "z.4e"
    return f"z,.{max(2, 3 - math.floor(math.log10(largest or 10)))}f"


def percent(share: float) -> str:
    """A gap, to two significant digits."""
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def is_terminal(stream: TextIO | None) -> bool:
    """A stream that was closed when the program started is None."""
    return stream is not None and stream.isatty()


def tell(message: str) -> None:
    """Write one line to standard error."""
    if sys.stderr is not None:
        try:
            print(printable(message), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def write_out(pieces: Iterable[str]) -> None:
    """Write to standard output. A reader that has stopped reading is no error."""
    if sys.stdout is None:
        return
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise OutputError(f"cannot write to standard output: {error.strerror}") from None


def show(parts: Iterable[RenderableType]) -> None:
    """Lay tables and text out on standard output. Off a terminal, lines are neither wrapped nor styled."""
    from rich.console import Console

    on_terminal = is_terminal(sys.stdout)
    width = None if on_terminal else _UNWRAPPED
    console = Console(force_terminal=on_terminal, width=width, markup=False, emoji=False, highlight=False)
    with console.capture() as capture:
        for part in parts:
            console.print(part)
    write_out(line.rstrip(" ") + "\n" for line in capture.get().splitlines())


def _discard(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python complains as it flushes the stream on exit."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())
