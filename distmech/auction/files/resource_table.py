"""An auction's resources from a table."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from distmech.auction.files.agent import read_resource
from distmech.auction.model import Resource
from distmech.core.errors import InputError, located, quoted
from distmech.core.headings import plain_heading
from distmech.core.notices import warn
from distmech.io.numerals import readings
from distmech.io.spellings import warn_of_lookalikes
from distmech.io.tables import TOTAL, InputTable, Source, read_table

_COST = re.compile(
    r"costs?\s*[(\[](.+)[)\]]|(?:costs?(?: in |[\s:._-]+)(.+?)|(.+?)[\s._-]+costs?)(?:\s*[(\[].*[)\]])?", re.IGNORECASE
)
_SWITCH = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0", "-", ""), False)


def read_resources(source: Source, folder: Path, capacities: Collection[str]) -> dict[str, Resource]:
    """A further column gives a cost if it is headed like `cost money`, or like one of the agents' `capacities`."""
    required, optional = ("resource", "supply"), ("consumable", "lots")
    table = read_table(
        source, folder, required=required, optional=optional, numeric=("supply",), others=True, title="resources"
    )
    names, supply = table.names("resource"), table.numbers("supply").tolist()
    costs = {name: table.numbers(at, blank=0).tolist() for name, at in _cost_columns(table, capacities).items()}
    switches, lots = (
        table.names(key, blank=True) if key in table else [""] * len(table) for key in ("consumable", "lots")
    )
    warn_of_lookalikes("resources", names)
    unused = {name for name, column in costs.items() if not any(column)}
    resources: dict[str, Resource] = {}
    if not (totalled := ends_in_total(names, supply)) and TOTAL.fullmatch(names[-1]):
        warn(f"{quoted(names[-1])} is not the sum of the rows above, and was read as a resource", table.place(-1))
    for row in range(len(table) - totalled):
        entry: dict[str, Any] = {"supply": supply[row], "lots": _lots(table, row, lots[row])}
        entry["costs"] = {name: column[row] for name, column in costs.items() if column[row] or name in unused}
        if switches[row].casefold() not in _SWITCH:
            raise InputError(f"expected yes or no, not {quoted(switches[row])}", table.place(row, "consumable"))
        with located(table.place(row), f"resource {quoted(names[row])}"):
            if names[row] in resources:
                raise InputError(f"is repeated; it is also on {table.place(names.index(names[row]))}")
            resources[names[row]] = read_resource(entry | {"consumable": _SWITCH[switches[row].casefold()]})
    return resources


def _cost_columns(table: InputTable, capacities: Collection[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at in table.others:
        heading = table.headings[at]
        marked = _COST.fullmatch(heading[:200])
        name = name_meant(heading, capacities) or (
            marked and (name_meant(bare := marked[1] or marked[2] or marked[3], capacities) or bare)
        )
        if name in columns:
            raise InputError(f"the column for {quoted(name)} is repeated", "the header")
        if name:
            columns[name] = at
        elif has_numbers(table, at) or plain_heading(heading).startswith("consum"):
            warn(
                f"the column {quoted(heading)} is ignored; it is not `consumable`, `lots`, or a cost like `cost money`"
            )
    return columns


def _lots(table: InputTable, row: int, cell: str) -> list[float]:
    lots = [lot for lot in re.split(r"[;|]|,?[ \t]", cell) if lot not in ("", "-")]
    if table.decimal != "," and any("," in lot for lot in lots):
        cause = f'{quoted(cell)} is ambiguous; put spaces between lots, or add `decimal: ","` to the table\'s keys'
        raise InputError(cause, table.place(row, "lots"))
    if any(re.match("0[0-9][0-9]", lot) for lot in lots):
        raise InputError(
            f"spaces separate lots, so write the thousands of {quoted(cell)} without", table.place(row, "lots")
        )
    return [table.number(lot, row, "lots") for lot in lots]


def name_meant(heading: str, names: Collection[str]) -> str | None:
    """The name that a heading stands for, whatever its case or unit."""
    if heading in names:
        return heading
    plain = plain_heading(heading)
    alike = [name for name in names if plain and plain_heading(name) == plain]
    return alike[0] if len(alike) == 1 else None


def has_numbers(table: InputTable, at: int) -> bool:
    cells = [cell for cell in table.names(at, blank=True) if cell]
    return 2 * sum(bool(readings(cell)) or cell.casefold() in _SWITCH for cell in cells) > len(cells)


def ends_in_total(labels: list[str], amounts: list[float]) -> bool:
    return len(labels) > 1 and bool(TOTAL.fullmatch(labels[-1])) and math.isclose(amounts[-1], sum(amounts[:-1]))
