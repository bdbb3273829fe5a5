"""How names and numbers are worded, on a terminal or a page."""

from __future__ import annotations

import math
from collections.abc import Iterable


def printable(text: str) -> str:
    """`text` with anything that a terminal would obey or hide spelt out as an escape."""
    if text.isprintable():
        return text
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
