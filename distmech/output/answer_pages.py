"""An answer as a section of a page, and a sweep as a picture."""

from __future__ import annotations

import io

from distmech.core.answers import Answer, SupplySweep
from distmech.core.table import Table
from distmech.core.wording import printable, value_words
from distmech.output.answer_views import Caveat, Part, Reasons, curves, parts_of, supply_label, title_of
from distmech.output.blocks import MOST_ROWS, Section, note, section, side_by_side, table
from distmech.output.charts import line_chart
from distmech.output.markup import Html, join, tag


def answer_section(answer: Answer, most: int = MOST_ROWS) -> Section:
    blocks = [_block(part) for part in parts_of(answer, most)]
    if isinstance(answer, SupplySweep):
        x_label, y_label = supply_label(answer), value_words(answer).value
        chart = line_chart(f"The {y_label} at each supply", curves(answer), x_label=x_label, y_label=y_label)
        blocks[0] = side_by_side(chart, blocks[0])
    return section(title_of(answer), *blocks)


def _block(part: Part) -> Html:
    if isinstance(part, Reasons):
        return join(tag("p", tag("b", name), ". ", why) for name, why in part.by_name.items())
    if isinstance(part, Table):
        return table(*part)
    return note(part, warning=isinstance(part, Caveat))


def sweep_picture(sweep: SupplySweep, picture_format: str) -> bytes:
    """It needs matplotlib."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, lines = figure.add_subplot(), curves(sweep)
    for (name, points), style in zip(lines.items(), ("o-", "--"), strict=False):
        axes.plot(*zip(*points, strict=True), style, label=name, markersize=4)
    # A dollar sign in a user's name would otherwise start a formula.
    axes.set_title(printable(title_of(sweep)), parse_math=False)
    axes.set_xlabel(printable(supply_label(sweep)), parse_math=False)
    axes.set_ylabel(value_words(sweep).value)
    axes.xaxis.set_major_locator(MaxNLocator(integer=all(float(each.supply).is_integer() for each in sweep.points)))
    axes.grid(alpha=0.3)
    if len(lines) > 1:
        axes.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format, dpi=120)
    return picture.getvalue()
