"""A table of agents, a row each: its columns, read and checked."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.agents.tabular.model import MOST_COPIES
from distmech.auction.files.tables import has_numbers, name_meant
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, located, quoted, unknown, warn
from distmech.core.headings import lookalike_heading, plain_heading
from distmech.io.tables import ROW_NUMBERS, TOTAL, Source, read_table
from distmech.mdp.transitions import MOST_STEPS

LEFT_OUT = -1
WHOLE = {"count": (1, MOST_COPIES), "arrives": (0, MOST_STEPS), "leaves": (1, MOST_STEPS)}
"""The columns of whole numbers, each with its range."""


class AgentTable:
    """The columns `name`, `model`, `start`, `count`, `arrives`, `leaves` and `discount`. Others are parameters."""

    def __init__(self, source: Source, folder: Path, models: dict[str, Any]) -> None:
        self.models, self.source = models, source
        if not models:
            raise InputError("its rows need a model; add one under `models`")
        required = ("name", "model") if len(models) > 1 else ("name",)
        optional = [key for key in ("model", "start", *WHOLE, "discount") if key not in required]
        self.table = table = read_table(
            source, folder, required=required, optional=optional, numeric=("discount",), others=True, title="agents"
        )
        self._cut_footer()
        self.names = self._read_names()
        self.model_of = self._read_models()
        self.starts, self.start_of = [""], np.zeros(len(self.table), np.intp)
        if "start" in table:
            self.starts, (self.start_of,) = self.table.coded("start", blank=True)
        self.whole = {
            key: self.table.whole_numbers(key, least=least, most=most, blank=LEFT_OUT)
            for key, (least, most) in WHOLE.items()
            if key in table
        }
        self._numbers: dict[int, Floats] = {}

    def model_names(self) -> dict[str, str]:
        """By agent."""
        return dict(zip(self.names, np.array(list(self.models), object)[self.model_of].tolist(), strict=True))

    def place(self, row: int, column: int | None = None) -> tuple[str, str]:
        return str(self.source), self.table.place(row, column)

    def placed(self, error: InputError) -> InputError | None:
        """An error about an agent, at the agent's row. None for any other."""
        if not error.place or not error.place[0].startswith("agent "):
            return None
        row = next(row for row, name in enumerate(self.names) if error.place[0] == f"agent {quoted(name)}")
        model = list(self.models)[self.model_of[row]]
        return type(error)(error.cause, *self.place(row), f"{error.place[0]}, model {quoted(model)}", *error.place[1:])

    def column_for(self, parameter: str) -> int | None:
        """The column whose heading is the parameter's name, but for its case, spaces and unit."""
        columns = {self.table.headings[at]: at for at in self.table.cells}
        return columns.get(name_meant(parameter, columns) or "")

    def numbers(self, column: int) -> Floats:
        """Not a number, where a cell is empty."""
        if column not in self._numbers:
            in_percent = (
                100 if "%" in self.table.headings[column] and not any("%" in b for b in self.table.cells[column]) else 1
            )
            with located(str(self.source)):
                self._numbers[column] = self.table.numbers(column, blank=math.nan) / in_percent
        return self._numbers[column]

    def spare_columns(self) -> list[str]:
        """The names under which formulas could use the columns that have no other meaning."""
        return [plain_heading(self.table.headings[at]).replace(" ", "_") for at in self.table.others]

    def _cut_footer(self) -> None:
        """Leave out a last row of totals, and notes below the table."""
        table = self.table
        others = [at for at in table.cells if at != table.places["name"]]
        telling = [table.places[key] for key in ("model", "start") if key in table]
        rows = len(table)
        while rows > 1:
            name = table.cell(rows - 1, "name")
            is_note = name.startswith("#") or name.count(" ") > 1
            empty = telling if TOTAL.fullmatch(name) else others if is_note and others else None
            if empty is None or any(table.cell(rows - 1, at) for at in empty):
                break
            rows -= 1
            warn(f"{quoted(name)} was taken for a note below the table, not for an agent", table.place(rows))
        self.table = table.head(rows)

    def _read_names(self) -> list[str]:
        names, first_row = self.table.names("name"), dict[str, int]()
        for row, name in enumerate(names) if len(set(names)) < len(names) else ():
            if (earlier := first_row.setdefault(name, row)) != row:
                cause = f"agent {quoted(name)} is repeated; it is also on {self.table.place(earlier)}"
                raise InputError(cause, self.table.place(row))
        return names

    def _read_models(self) -> Ints:
        if "model" not in self.table:
            return np.zeros(len(self.table), np.intp)
        names, (codes,) = self.table.coded("model")
        number = {name: at for at, name in enumerate(self.models)}
        for at, name in enumerate(names):
            if name not in number:
                with located(self.table.place(int((codes == at).argmax()), "model")):
                    raise unknown("model", name, number)
        return np.array([number[name] for name in names])[codes]

    def warn_of_unused_columns(self) -> None:
        spare = {at: self.table.headings[at] for at in self.table.others if at not in self._numbers}
        unused = [
            quoted(heading)
            for at, heading in spare.items()
            if plain_heading(heading) not in ROW_NUMBERS and has_numbers(self.table, at)
        ]
        if len(unused) == 1:
            warn(f"the column {unused[0]} is ignored, as no model's formula names it", str(self.source))
        elif unused:
            warn(f"the columns {', '.join(unused)} are ignored, as no model's formula names them", str(self.source))
        read = self.table.places | {str(at): at for at in self._numbers}
        for key in ("model", "start"):
            if key not in self.table and (close := lookalike_heading(key, self.table.headings, read)):
                warn(f"the column {quoted(close)} is ignored; is it meant to be {quoted(key)}?", str(self.source))
