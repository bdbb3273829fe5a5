"""What a suite is given, and what it gives back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

REPORT_FORMAT = 1

Row = dict[str, str | int | float | None]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None leaves a choice to the suite. With `quick`, a suite runs on small sizes, to show that it works."""

    seeds: int | None = None
    time_limit: float | None = None
    workers: tuple[int, ...] | None = None
    address: str | None = None
    quick: bool = False
    announce: Callable[[str], None] = lambda step: None
    """Is told what is measured next."""


@dataclass(frozen=True)
class Finding:
    """A figure drawn from the rows, beside the least or the most that it should be."""

    name: str
    measured: float
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        return (self.least is None or self.measured >= self.least) and (self.most is None or self.measured <= self.most)


@dataclass(frozen=True)
class BenchTable:
    """Rows with the same columns. To be plotted, it names its `x` column and the `y` columns, which share a `unit`."""

    title: str
    rows: list[Row]
    x: str | None = None
    y: tuple[str, ...] = ()
    unit: str = "seconds"


@dataclass(frozen=True)
class Report:
    """What a benchmark suite measured.

    Attributes:
        suite: The suite's name.
        tables: The measurements. Each table has a `title` and `rows`.
        findings: Figures drawn from the rows. Each has a `name`, what was `measured`, and whether its target was `met`.
        machine: The processor, and the versions of Python and the solvers.

    Example:
        >>> distmech.bench.run("decpomdp", quick=True, time_limit=0.1).to_dict()["kind"]
        'bench'
    """

    suite: str
    tables: list[BenchTable]
    findings: list[Finding]
    machine: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON's types. A number that is not finite becomes null."""
        return {
            "format": REPORT_FORMAT,
            "kind": "bench",
            "suite": self.suite,
            "machine": self.machine,
            "tables": [{"title": table.title, "rows": list(map(_finite, table.rows))} for table in self.tables],
            "findings": [_finite(dataclasses.asdict(finding) | {"met": finding.met}) for finding in self.findings],
        }


def geometric_mean(ratios: Iterable[float]) -> float:
    logs = [math.log(ratio) if ratio > 0 else -math.inf for ratio in ratios]
    return math.exp(sum(logs) / len(logs))


def _finite(row: dict[str, Any]) -> dict[str, Any]:
    plain = {key: cell.item() if hasattr(cell, "item") else cell for key, cell in row.items()}
    return {key: None if isinstance(cell, float) and not math.isfinite(cell) else cell for key, cell in plain.items()}
