"""The two output streams."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

from distmech.core.wording import count as count
from distmech.core.wording import number_format as number_format
from distmech.core.wording import percent as percent
from distmech.core.wording import printable as printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Column, Table

NO_ANSWER = 1
BAD_INPUT = 2
MOST_ROWS_ON_A_TERMINAL = 40
"""About a screenful."""
MOST_ROWS_IN_A_PIPE = 1_000
"""Laying a row out takes about a millisecond, and `distmech table` is the way to get more."""
MOST_ROWS_PRINTED = 40
"""Of each table, when a program prints a result."""
_UNWRAPPED = 100_000
_USUAL_WIDTH = 80
"""What is written to a pipe or a file is most often read on a terminal of this width."""
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class OutputError(Exception):
    """Standard output could not be written."""


def new_table(*columns: Column | str, footer: bool = False) -> Table:
    """A table in the style that every command uses."""
    from rich import box
    from rich.table import Table

    return Table(*columns, box=box.SIMPLE, show_edge=False, pad_edge=False, collapse_padding=True, show_footer=footer)


def is_terminal(stream: TextIO | None) -> bool:
    """A stream that was closed when the program started is None."""
    return stream is not None and stream.isatty()


def without_controls(text: str) -> str:
    """For data in a pipe, which may yet end on a terminal: only what that would obey is spelt out as an escape."""
    return _CONTROLS.sub(lambda control: printable(control[0]), text)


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
    """Lay tables and text out on standard output. Off a terminal, sentences are not wrapped and nothing is styled."""
    write_out(_lines(parts, on_terminal=is_terminal(sys.stdout)))


def as_text(parts: Iterable[RenderableType]) -> str:
    """What `show` would write to a pipe."""
    return "".join(_lines(parts, on_terminal=False)).rstrip("\n")


def _lines(parts: Iterable[RenderableType], *, on_terminal: bool) -> list[str]:
    from rich.console import Console
    from rich.table import Table

    from distmech.output.terminal_tables import fitted

    width = None if on_terminal else _UNWRAPPED
    console = Console(
        force_terminal=on_terminal, force_jupyter=False, width=width, markup=False, emoji=False, highlight=False
    )
    table_width = console.width if on_terminal else _USUAL_WIDTH
    with console.capture() as capture:
        for part in parts:
            for piece in fitted(part, table_width) if isinstance(part, Table) else [part]:
                console.print(piece)
    return [line.rstrip(" ") + "\n" for line in capture.get().splitlines()]


def _discard(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python complains as it flushes the stream on exit."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())
