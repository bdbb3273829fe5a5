"""Results as tables, for spreadsheets, data frames and notebooks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from distmech.core.errors import unknown

Cell: TypeAlias = str | float | int | bool | None


class FigureText(str):
    """Text that stands in a column of numbers, such as "3.20 ± 0.05"."""

    __slots__ = ()


class Table(NamedTuple):
    """Names are text and amounts are numbers. None is an empty cell. `rows` may be read only once."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]

    def filled(self) -> Table:
        """The table without its empty columns."""
        rows = list(self.rows)
        kept = [at for at in range(len(self.columns)) if any(row[at] not in (None, "") for row in rows)]
        return Table([self.columns[at] for at in kept], [[row[at] for at in kept] for row in rows])


class Tabular:
    """Something with tables by name, of which the first is the main one."""

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        raise NotImplementedError

    def _table(self, name: str | None) -> Table:
        tables = self._tables()
        if name is not None and (not isinstance(name, str) or name not in tables):
            raise unknown("table", name, tables)
        return tables[name or next(iter(tables))](self)

    @property
    def table_names(self) -> tuple[str, ...]:
        """The tables that `to_frame` and `to_csv` can give. The first is their default."""
        return tuple(self._tables())

    def to_frame(self, table: str | None = None) -> Any:
        """A table as a pandas data frame."""
        from distmech.output.spreadsheets import to_frame

        return to_frame(self._table(table))

    def to_csv(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write a table as CSV for a spreadsheet, in which no name is taken for a formula."""
        from distmech.output.spreadsheets import write_csv

        write_csv(self._table(table), path)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook with a sheet for each table."""
        from distmech.output.spreadsheets import write_workbook

        write_workbook({name: self._table(name) for name in self._tables()}, path)
