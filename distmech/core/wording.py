"""How names and numbers are worded, on a terminal or a page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class ValueWords(NamedTuple):
    """The words that differ between a model of rewards and one of costs."""

    value: str
    worth: str
    """The title of an agent's value."""
    net: str
    """The title of its value after its payment."""
    earn: str
    earns: str
    earned: str
    bound: str
    is_better: str


def value_words(item: object) -> ValueWords:
    """For a model, a result or a simulation. Its values are costs if it says `minimize`."""
    if getattr(item, "minimize", False):
        return ValueWords("cost", "cost", "total cost", "cost", "costs", "cost", "lower bound", "costs less")
    return ValueWords("value", "worth", "keeps", "earn", "earns", "earned", "bound", "is worth more")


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


def shared_format(cells: Iterable[object]) -> str:
    """One format for all the numbers among these cells, without decimals if none has any."""
    amounts = [float(cell) for cell in cells if isinstance(cell, int | float)]
    style = number_format(amounts)
    whole = style.endswith("f") and all(not format(amount, style).partition(".")[2].strip("0") for amount in amounts)
    return "z,.0f" if whole else style


def mixture(chances: Mapping[str, float]) -> str:
    """Such as "wait", or "go 75%, wait 25%"."""
    taken = {name: chance for name, chance in sorted(chances.items(), key=lambda item: -item[1]) if chance > 0}
    return ", ".join(name if len(taken) == 1 else f"{name} {100 * chance:.3g}%" for name, chance in taken.items())


def percent(share: float) -> str:
    """A gap, to two significant digits."""
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def a_few(items: Sequence[str], most: int = 3) -> str:
    """The first of some phrases, and how many more there are."""
    return "; ".join(items[:most]) + f"; and {len(items) - most:,} more" * (len(items) > most)
