"""A bilinear program's report, and the account of the search that teams share."""

from __future__ import annotations

from collections.abc import Iterator

from distmech.core.table import Table
from distmech.output.blocks import Section, facts, section, side_by_side, table
from distmech.output.charts import line_chart
from distmech.planning.bilinear.model import Bilinear, BilinearResult, SearchResult

TITLE = "Bilinear program"


def _variables(result: BilinearResult) -> Table:
    sides = {"x": result.x, "y": result.y}
    return Table(("side", "variable", "value"), [(at, *item) for at, side in sides.items() for item in side.items()])


def history(result: SearchResult) -> Table:
    rows = [(each.number, each.seconds, each.value, each.bound) for each in result.history]
    return Table(("iteration", "seconds", "value", "bound"), rows)


TABLES = {"variables": _variables, "history": history}


def headline(model: Bilinear, result: BilinearResult) -> dict[str, str | float]:
    return {"variables": sum(model.coupling.shape), "dimension": result.dimension}


def sections(model: Bilinear, result: BilinearResult) -> Iterator[Section]:
    if not result.x:
        return
    x, y = list(result.x.values()), list(result.y.values())
    parts = {"x alone": model.x.rewards @ x, "y alone": model.y.rewards @ y, "products": x @ model.coupling @ y}
    yield section("Variables", facts({name: float(part) for name, part in parts.items()}), table(*_variables(result)))
    yield search(result)


def search(result: SearchResult) -> Section:
    lines = {
        "best value": [(each.number, each.value) for each in result.history],
        "bound": [(each.number, each.bound) for each in result.history],
    }
    counts = {"iterations": result.iterations, "best responses": result.best_responses, "dimension": result.dimension}
    return section(
        "The search",
        "The optimum lies between the value and the bound at every iteration. The bound includes the reduction error.",
        facts({"method": result.method, **counts, "reduction error": result.reduction_error}),
        *[side_by_side(line_chart("Value and bound", lines, x_label="iteration"))] * bool(result.iterations),
    )
