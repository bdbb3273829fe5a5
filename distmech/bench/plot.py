"""A report's tables as one picture."""

from __future__ import annotations

import io
import math

from distmech.bench.report import Report

_MARKERS = "os^Dv"


def draw(report: Report, picture_format: str) -> bytes:
    """A panel for each table that says what to plot, on logarithmic axes."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, NullFormatter

    tables = [table for table in report.tables if table.x is not None]
    across = min(len(tables), 2) or 1
    down = math.ceil(len(tables) / across) or 1
    figure = Figure(figsize=(9 if across == 1 else 11, 4 * down if down == 1 else 3 * down), layout="constrained")
    for number, table in enumerate(tables, 1):
        axes, places = figure.add_subplot(down, across, number), [row[str(table.x)] for row in table.rows]
        numeric = not any(isinstance(place, str) for place in places)
        at = [float(place or 0) for place in places] if numeric else list(map(float, range(len(places))))
        for column, marker in zip(table.y, _MARKERS, strict=False):
            heights = [float(row[column] or math.nan) for row in table.rows]
            axes.plot(at, heights, marker=marker, linestyle="-" if numeric else "", label=column)
        axes.set(
            title=table.title, xlabel=table.x, ylabel=table.unit, yscale="log", xscale="log" if numeric else "linear"
        )
        labels = [f"{place:,}" if isinstance(place, int) else str(place) for place in places]
        crowded = sum(map(len, labels)) > 45
        axes.set_xticks(at, labels, rotation=35 if crowded else 0, ha="right" if crowded else "center")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda height, _: f"{height:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        low, high = axes.get_ylim()
        axes.set_ylim(10 ** math.floor(math.log10(low * 1.25)) * 0.8, 10 ** math.ceil(math.log10(high / 1.25)) * 1.25)
        axes.grid(alpha=0.3)
        axes.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format, dpi=100)
    return picture.getvalue()
