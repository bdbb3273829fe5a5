"""The frame of a chart: scales with round ticks, the grid, the legend and the caption."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from distmech.output.markup import Html, join, tag

WIDTH = 560
COLOURS = 8
LETTER = 6.6
"""The usual width of a letter in a chart."""


@dataclass(frozen=True)
class Scale:
    """Maps `low..high` onto the positions `start..end`. Ticks lie at the multiples of `step`."""

    low: float
    high: float
    step: float
    start: float
    end: float

    @classmethod
    def over(cls, values: Iterable[float], start: float, end: float, *, whole: bool = False) -> Scale:
        """A scale that covers the values and ends on ticks, which lie at whole numbers if `whole`."""
        known = list(values)
        low, high = min(known, default=0.0), max(known, default=0.0)
        if high - low <= max(1e-9 * max(abs(low), abs(high)), 1e-200):
            low, high = (low - abs(low) / 10, high + abs(high) / 10) if abs(high) > 1e-200 else (0.0, 1.0)
        power = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = max(next(power * times for times in (1, 2, 5, 10, 20) if power * times * 6 >= high - low), whole)
        return cls(math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step, step, start, end)

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        """Positions with their labels."""
        values = [self.low + number * self.step for number in range(round((self.high - self.low) / self.step) + 1)]
        largest, last = max(abs(self.low), abs(self.high)), math.floor(math.log10(self.step) + 1e-9)
        digits = math.floor(math.log10(largest)) - last
        style = f"z,.{max(0, -last)}f" if 1e-4 <= largest < 1e8 else f"z.{max(digits, 0)}e"
        return [(self(value), format(value if abs(value) > self.step / 2 else 0, style)) for value in values]


def label(x: float, y: float, text: str, anchor: str = "middle", *, room: int = 200, style: str = "") -> Html:
    """Text at a point, cut to `room` letters. The whole is then shown under the pointer."""
    shown = [text] if len(text) <= room else [text[: max(room - 1, 1)] + "…", tag("title", text)]
    return tag("text", *shown, x=x, y=y + 4, text_anchor=anchor, class_=style or None)


def grid(across: Scale, up: Scale, x_label: str, y_label: str) -> Html:
    """Level lines, the ticks of both axes, and their titles."""
    parts = [label(2, 8, y_label, "start"), label((across.start + across.end) / 2, up.start + 32, x_label)]
    for y, text in up.ticks():
        parts += [tag("line", x1=across.start, x2=across.end, y1=y, y2=y), label(across.start - 8, y, text, "end")]
    for x, text in across.ticks():
        parts += [tag("line", x1=x, x2=x, y1=up.start, y2=up.start + 4), label(x, up.start + 14, text)]
    return tag("g", *parts, class_="axis")


def colour(number: int) -> str:
    """The class that gives a shape the colour of a series."""
    return f"c{number % COLOURS}"


def chart(title: str, height: float, shapes: Iterable[Html], legend: Sequence[str] = (), width: float = WIDTH) -> Html:
    """A picture under its title. It shrinks to fit its column; a very wide one scrolls."""
    keys = [tag("span", tag("i", class_=colour(number)), name) for number, name in enumerate(legend)]
    size = f"max-width:{width:.0f}px;min-width:{width * 0.6:.0f}px"
    picture = tag(
        "svg", join(shapes), viewBox=f"0 0 {width:.0f} {height:.0f}", role="img", aria_label=title, style=size
    )
    key = tag("div", *keys, class_="legend") if keys else ""
    return tag("figure", tag("figcaption", title), key, tag("div", picture, class_="picture"))
