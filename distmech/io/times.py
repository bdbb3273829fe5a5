"""A table's column of times, written as numbers or as dates."""

from __future__ import annotations

import calendar
import re
from datetime import datetime

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.io.numerals import readings
from distmech.io.tables import InputTable

_CLOCK = r"(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?)?"
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?{_CLOCK}", re.IGNORECASE)
_YEAR_LAST = re.compile(
    rf"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)[-/.] ?(?P<year>\d{{4}}){_CLOCK}", re.IGNORECASE
)
_NAMED = (
    re.compile(rf"(?:(?P<day>\d\d?)[-. ]+)?(?P<month>[a-z]{{3,9}})[-., ]+(?P<year>\d{{4}}){_CLOCK}", re.IGNORECASE),
    re.compile(rf"(?P<month>[a-z]{{3,9}})[. ]+(?P<day>\d\d?)[, ]+(?P<year>\d{{4}}){_CLOCK}", re.IGNORECASE),
)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_SECONDS_A_DAY = 86_400


def times_in(table: InputTable, column: str) -> tuple[Floats, bool]:
    """Each row's time, and whether those are dates, which count in days."""
    cells, (codes,) = table.coded(column)
    if readings(cells[0]):
        return table.numbers(column), False
    rows = np.unique(codes, return_index=True)[1].tolist()
    day_first = _is_day_first(cells, [table.place(row, column) for row in rows])
    days = np.zeros(len(cells))
    for at, cell in enumerate(cells):
        try:
            moment = _moment(cell, day_first)
        except ValueError:
            wanted = "a date like 2024-03-31" if at else "a number, or a date like 2024-03-31"
            raise InputError(f"expected {wanted}, not {quoted(cell)}", table.place(rows[at], column)) from None
        days[at] = calendar.timegm(moment.utctimetuple()) / _SECONDS_A_DAY
    return days[codes], True


def _is_day_first(cells: list[str], places: list[str]) -> bool:
    """Whether dates like 01/02/2024 start with the day. Some date above the 12th must show it, unless they have
    dots."""
    dates = [(match, place) for cell, place in zip(cells, places, strict=True) if (match := _YEAR_LAST.fullmatch(cell))]
    for match, _ in dates:
        if match["mark"] == "." or max(int(match["one"]), int(match["two"])) > len(_MONTHS):
            return match["mark"] == "." or int(match["one"]) > len(_MONTHS)
    for match, place in dates:
        if int(match["one"]) != int(match["two"]):
            raise InputError(
                f"{quoted(match[0])} could start with the day or the month; write it as in 2024-03-31", place
            )
    return True


def _moment(cell: str, day_first: bool) -> datetime:
    """Raises ValueError for text that is no date."""
    if quarter := _QUARTER.fullmatch(cell):
        return datetime(int(quarter[1]), 3 * int(quarter[2]), 1)
    match = next(filter(None, (form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))), None)
    if match is None:
        return datetime.fromisoformat(cell)
    if match.re is _YEAR_LAST:
        day, month = (match["one"], match["two"]) if day_first else (match["two"], match["one"])
    else:
        day, month = match["day"] or "1", match["month"]
    number = int(month) if month.isdigit() else 1 + [name[: len(month)] for name in _MONTHS].index(month.lower())
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    return datetime(
        int(match["year"]), number, int(day), hour, int(match["minute"] or 0), int(float(match["second"] or 0))
    )
