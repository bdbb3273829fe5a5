"""Charts as inline SVG, and their frame: scales, grid, legend and caption. Marks show figures on hover."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from distmech.core.wording import number_format, shared_format
from distmech.output.blocks import figure, note
from distmech.output.markup import Html, join, tag

_HEIGHT = 250
_MOST_POINTS, _MOST_DOTS = 1_000, 40
_MOST_BARS, _MOST_CELLS = 20, 60
_NAME = 24
_COLUMN = 0.84
"""The share of a step's width that its column takes."""

Points = Sequence[tuple[float, float]]
WIDTH = 560
COLOURS = 8
LETTER = 6.6
"""The usual width of a letter in a chart."""


def line_chart(
    title: str,
    series: Mapping[str, Points],
    *,
    x_label: str = "",
    y_label: str = "",
    steps: bool = False,
    from_zero: bool = False,
) -> Html:
    """Lines through points `(x, y)`. With `steps`, each y holds until the next x."""
    series = {name: _thinned(points) for name, points in series.items() if len(points)}
    if not series:
        return Html()
    corners = [point for points in series.values() for point in points]
    across, up = _scales([*corners, (corners[0][0], 0)] if from_zero else corners)
    shapes = [grid(across, up, x_label, y_label)]
    for number, (name, points) in enumerate(series.items()):
        places = [(across(x), up(y)) for x, y in points]
        path = "".join(f"H{x:.1f}V{y:.1f}" if steps else f"L{x:.1f} {y:.1f}" for x, y in places[1:])
        start = f"M{places[0][0]:.1f} {places[0][1]:.1f}"
        shapes.append(tag("path", tag("title", name), d=start + path, class_=f"line {colour(number)}"))
        if len(points) <= _MOST_DOTS:
            shapes += [_dot(across, up, point, name, number) for point in points]
    return chart(title, _HEIGHT, shapes, list(series) if len(series) > 1 else ())


def use_chart(title: str, series: Mapping[str, Sequence[float]], supply: Sequence[float]) -> Html:
    """Columns by step, each series in front of the one before, under a line for the supply."""
    heights = [*supply, *(amount for amounts in series.values() for amount in amounts)]
    across, up, frame = _step_grid(len(supply), heights, "")
    shapes = [frame]
    for number, (name, amounts) in enumerate(series.items()):
        for step, amount in enumerate(amounts[:_MOST_POINTS]):
            hint = f"step {step}, {name}: {figure(amount)} of {supply[step]:,.6g}"
            shapes.append(_column(across, up, step, (0, amount), hint, colour(number)))
    path = "".join(f"V{up(each):.1f}H{across(step + 0.5):.1f}" for step, each in enumerate(supply[:_MOST_POINTS]))
    line = f"M{across(-0.5):.1f} {up(supply[0]):.1f}{path}"
    shapes.append(tag("path", tag("title", "supply"), d=line, class_=f"line {colour(len(series))}"))
    return chart(title, _HEIGHT, shapes, [*series, "supply"])


def stacked_chart(title: str, series: Mapping[str, Sequence[float]], *, y_label: str) -> Html:
    """Columns by step, with the series on top of each other. The smallest share a colour if there are too many."""
    largest = set(sorted(series, key=lambda name: -sum(series[name]))[: COLOURS - 1])
    if len(series) > COLOURS:
        rest = [sum(each) for each in zip(*(series[name] for name in series if name not in largest), strict=True)]
        series = {name: each for name, each in series.items() if name in largest} | {"(others)": rest}
    columns = list(zip(*series.values(), strict=True))
    if not columns:
        return Html()
    across, up, frame = _step_grid(len(columns), list(map(sum, columns)), y_label)
    shapes = [frame]
    for step, amounts in enumerate(columns):
        below = 0.0
        for number, (name, amount) in enumerate(zip(series, amounts, strict=True)):
            hint = f"step {step}, {name}: {figure(amount)}"
            shapes.append(_column(across, up, step, (below, below + amount), hint, colour(number)))
            below += amount
    return chart(title, _HEIGHT, shapes, list(series))


def _step_grid(steps: int, heights: Sequence[float], y_label: str) -> tuple[Scale, Scale, Html]:
    """Scales with room for a column at each step, from zero upwards."""
    steps = min(steps, _MOST_POINTS)
    rounded, up = _scales([(0, 0), (steps, 0), *((0, height) for height in heights)])
    across = Scale(-0.5, steps - 0.5, rounded.step, rounded.start, rounded.end)
    ticks = [(across(step), str(step)) for step in range(0, steps, int(rounded.step))]
    return across, up, grid(across, up, "step", y_label, ticks)


def _column(across: Scale, up: Scale, step: int, span: tuple[float, float], hint: str, paint: str) -> Html:
    bottom, top = up(min(span)), up(max(span))
    left, right = across(step - _COLUMN / 2), across(step + _COLUMN / 2)
    if bottom == top:
        return Html()
    return tag("rect", tag("title", hint), x=left, y=top, width=right - left, height=bottom - top, class_=paint)


def scatter_chart(title: str, points: Mapping[str, tuple[float, float]], *, x_label: str, y_label: str) -> Html:
    """A dot for each name, on axes that include zero."""
    across, up = _scales([(0, 0), *points.values()])
    dots = [_dot(across, up, point, name, 0) for name, point in points.items()]
    return chart(title, _HEIGHT, [grid(across, up, x_label, y_label), tag("g", *dots, class_="cloud")])


def histogram(
    title: str, bins: Sequence[tuple[float, float, float]], marks: Mapping[str, float], *, x_label: str, y_label: str
) -> Html:
    """Columns `(from, to, height)`, and an upright line for each of the `marks`."""
    corners = [point for low, high, height in bins for point in ((low, 0.0), (high, height))]
    across, up = _scales([*corners, *((x, 0) for x in marks.values())])
    shapes = [grid(across, up, x_label, y_label)]
    for low, high, height in bins:
        hint = tag("title", f"{figure(low)} to {figure(high)}: {height:,.6g}")
        width, top = max(across(high) - across(low) - 1, 1), up(height)
        column = tag("rect", hint, x=across(low), y=top, width=width, height=up(0) - top, class_=f"cloud {colour(0)}")
        shapes.append(column)
    for number, x in enumerate(marks.values(), 1):
        style = f"line {colour(number)}" + " dashed" * (number > 1)
        shapes.append(tag("path", d=f"M{across(x):.1f} {up.start}V{up.end - 6}", class_=style))
    return chart(title, _HEIGHT, shapes, [y_label, *(f"{name} {figure(x)}" for name, x in marks.items())])


def bar_chart(title: str, names: Sequence[str], series: Mapping[str, Sequence[float]]) -> Html:
    """Level bars: for each name, one of each series. Only the first names are drawn, so put the main ones first."""
    shown = names[:_MOST_BARS]
    if not len(shown):
        return Html()
    amounts = [float(amount) for values in series.values() for amount in values[:_MOST_BARS]]
    style, left = number_format(amounts), _margin(shown)
    room = LETTER * max(len(format(amount, style)) for amount in amounts) + 10
    low, high = min(0, *amounts), max(0, *amounts)
    across = Scale(low, high if high > low else 1, 1, left, WIDTH - room)
    thick = 16 if len(series) == 1 else 13
    pitch = thick * len(series) + 8
    shapes = [label(left - 8, (row + 0.5) * pitch, name, "end", room=_NAME) for row, name in enumerate(shown)]
    for number, (what, values) in enumerate(series.items()):
        for row, (name, amount) in enumerate(zip(shown, values, strict=False)):
            y = row * pitch + 4 + number * thick
            start, end = sorted((across(0), across(amount)))
            hint = tag("title", f"{name}, {what}: {amount:{style}}")
            shapes.append(tag("rect", hint, x=start, y=y, width=end - start, height=thick - 1, class_=colour(number)))
            shapes.append(label(end + 5, y + thick / 2 - 1, format(amount, style), "start", style="small"))
    shapes.append(tag("g", tag("line", x1=across(0), x2=across(0), y1=0, y2=len(shown) * pitch), class_="axis"))
    rest = note(f"These are the first {len(shown)} of {len(names):,}.") if len(names) > len(shown) else ""
    return join([chart(title, len(shown) * pitch, shapes, list(series) if len(series) > 1 else ()), rest])


def heat_map(
    title: str, rows: Sequence[str], columns: Sequence[str], values: Sequence[Sequence[float]], *, x_label: str = ""
) -> Html:
    """`values[row][column]` as shades, of one colour above zero and another below. Large ones are cut."""
    cells = [[float(value) for value in row[:_MOST_CELLS]] for row in values[:_MOST_CELLS]]
    if not cells or not cells[0]:
        return Html()
    largest = max(abs(value) for row in cells for value in row)
    style = shared_format(value for row in cells for value in row)
    left = _margin(rows[:_MOST_CELLS])
    wide = min((WIDTH - left - 8) / len(cells[0]), 90)
    tall = 22 if len(cells) <= 20 else 14
    longest = min(max(map(len, columns[:_MOST_CELLS])), 12)
    every, bottom = math.ceil((LETTER * longest + 6) / wide), len(cells) * tall
    labelled = LETTER * len(format(-largest, style)) < wide
    shapes = [label(left - 8, (at + 0.5) * tall, rows[at], "end", room=_NAME) for at in range(len(cells))]
    shapes += [
        label(left + (at + 0.5) * wide, bottom + 10, columns[at], room=12) for at in range(0, len(cells[0]), every)
    ]
    for row, line in enumerate(cells):
        for column, value in enumerate(line):
            x, y, text = left + column * wide, row * tall, format(value, style)
            hint = tag("title", f"{rows[row]}, {columns[column]}: {text}")
            shade = abs(value) / (largest or 1)
            paint = {"class_": colour(value < 0), "fill_opacity": f"{0.04 + 0.76 * shade:.2f}"}
            shapes.append(tag("rect", hint, x=x, y=y, width=wide - 1, height=tall - 1, **paint))
            if labelled and value:
                shapes.append(label(x + wide / 2, y + tall / 2 - 1, text, style="small over"))
    key = "; ".join(filter(None, [x_label, "" if labelled else f"the deepest shade is {largest:{style}}"]))
    shapes.append(tag("g", label(left + wide * len(cells[0]) / 2, bottom + 28, key), class_="axis"))
    cut = len(rows) > len(cells) or len(columns) > len(cells[0])
    rest = f"These are {len(cells)} of {len(rows):,} rows and {len(cells[0])} of {len(columns):,} columns."
    return join([chart(title, bottom + 38, shapes), note(rest) if cut else ""])


def _scales(points: Points) -> tuple[Scale, Scale]:
    xs, ys = [float(x) for x, _ in points], [float(y) for _, y in points]
    up = Scale.over(ys, _HEIGHT - 42, 28)
    left = 14 + LETTER * max(len(text) for _, text in up.ticks())
    return Scale.over(xs, left, WIDTH - 30, whole=all(x.is_integer() for x in xs)), up


def _dot(across: Scale, up: Scale, point: tuple[float, float], name: str, number: int) -> Html:
    hint = tag("title", f"{name}: {point[0]:,.6g}, {point[1]:,.6g}")
    return tag("circle", hint, cx=across(point[0]), cy=up(point[1]), r=3, class_=colour(number))


def _thinned(points: Points) -> Points:
    if len(points) <= _MOST_POINTS:
        return points
    stride = len(points) // _MOST_POINTS + 1
    return [*points[:-1:stride], points[-1]]


def _margin(names: Sequence[str]) -> float:
    return 16 + (LETTER + 0.5) * min(max(map(len, names)), _NAME)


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
        largest = max(abs(self.low), abs(self.high))
        last = math.floor(math.log10(self.step) + 1e-9)
        digits = math.floor(math.log10(largest)) - last
        style = f"z,.{max(0, -last)}f" if 1e-4 <= largest < 1e8 else f"z.{max(digits, 0)}e"
        return [(self(value), format(value if abs(value) > self.step / 2 else 0, style)) for value in values]


def label(x: float, y: float, text: str, anchor: str = "middle", *, room: int = 200, style: str = "") -> Html:
    """Text at a point, cut to `room` letters. The whole is then shown under the pointer."""
    shown = [text] if len(text) <= room else [text[: max(room - 1, 1)] + "…", tag("title", text)]
    return tag("text", *shown, x=x, y=y + 4, text_anchor=anchor, class_=style or None)


def grid(across: Scale, up: Scale, x_label: str, y_label: str, x_ticks: Sequence[tuple[float, str]] = ()) -> Html:
    """Level lines, the ticks of both axes, and their titles."""
    parts = [label(2, 8, y_label, "start"), label((across.start + across.end) / 2, up.start + 32, x_label)]
    for y, text in up.ticks():
        parts += [tag("line", x1=across.start, x2=across.end, y1=y, y2=y), label(across.start - 8, y, text, "end")]
    for x, text in x_ticks or across.ticks():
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
