"""A reward as a sum of small tables, split as far as it is additive (Dolgov 2006, eq. 6.7).

Two axes of a table f interact if some mixed difference f(x, y) − f(x, 0) − f(0, y) + f(0, 0) is not zero. Groups of
axes that do not interact can be separated, whichever way the rows were written. The origin (0, 0) is the entry of
least size: from a huge penalty, every other entry would be the difference of two huge terms.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.core.arrays import Floats
from distmech.core.tolerances import SAME_ENTRY


@dataclass(frozen=True, eq=False)
class Term:
    """A reward to `owner`. The table's first axis is the owner's choice, and the others are the states of `parts`.

    The first axis has length 1 if the choice does not matter. If it does, the owner is among `parts`.
    """

    owner: str
    parts: tuple[str, ...]
    table: Floats


def spread(table: NDArray[Any], axes: Sequence[object], onto: Sequence[object]) -> NDArray[Any]:
    """A view of `table`, whose axes are named `axes`, that broadcasts against an array with the axes `onto`."""
    places = [onto.index(axis) for axis in axes]
    shape = [1] * len(onto)
    for place, length in zip(places, table.shape, strict=True):
        shape[place] = length
    return table.transpose(sorted(range(len(places)), key=places.__getitem__)).reshape(shape)


def varies(table: Floats, axis: int) -> bool:
    """Whether the entries differ along an axis by more than rounding."""
    return bool((abs(table - _at_first(table, [axis])) > SAME_ENTRY * abs(table)).any())


def separated(owner: str, written: Iterable[Term]) -> tuple[Term, ...]:
    """The same sum in the smallest terms, the owner's own first. Each written term's first part is the owner."""
    tables: dict[tuple[str, ...], Floats] = {(owner,): np.zeros((1, 1))}
    for term in _merged(written):
        for parts, table in _split(term):
            tables[parts] = tables[parts] + table if parts in tables else table
    return tuple(
        Term(owner, parts, table if varies(table, 0) else table[:1])
        for parts, table in tables.items()
        if parts == (owner,) or table.any()
    )


def _merged(terms: Iterable[Term]) -> list[Term]:
    """Add each term into a wider one that covers it, where an interaction of either may cancel."""
    merged: list[Term] = []
    covering: dict[str, list[int]] = {}
    for term in sorted(terms, key=lambda term: -len(term.parts)):
        candidates = covering.get(term.parts[-1], []) if len(term.parts) > 1 else []
        at = next((at for at in candidates if set(term.parts) <= set(merged[at].parts)), None)
        if at is None:
            for part in term.parts:
                covering.setdefault(part, []).append(len(merged))
            merged.append(term)
        else:
            wide = merged[at]
            added = spread(term.table, [None, *term.parts], [None, *wide.parts])
            merged[at] = Term(wide.owner, wide.parts, wide.table + added)
    return merged


def _split(term: Term) -> Iterator[tuple[tuple[str, ...], Floats]]:
    """The part that involves the owner's state or action, then each group of the others' that interact."""
    if len(term.parts) == 1:
        yield term.parts, term.table
        return
    # Differences are taken from the entry nearest zero, which loses the fewest digits. Roll it to the first place.
    origin = np.unravel_index(abs(term.table).argmin(), term.table.shape)
    table = np.roll(term.table, np.negative(origin), range(term.table.ndim)) if any(origin) else term.table

    def kept(source: Floats, axes: Sequence[int]) -> tuple[tuple[str, ...], Floats]:
        whole = (0, *axes)
        index = tuple(slice(None) if axis in whole else 0 for axis in range(source.ndim))
        shifts = [origin[axis] for axis in whole]
        rolled_back = np.roll(source[index], shifts, range(len(shifts))) if any(shifts) else source[index]
        return tuple(term.parts[axis - 1] for axis in axes), rolled_back

    others = range(2, table.ndim)
    apart = [axis for axis in others if not _interact(table, [0, 1], [axis])]
    yield kept(table, [axis for axis in range(1, table.ndim) if axis not in apart])
    theirs = _at_first(table, [0, 1])
    groups: list[list[int]] = []
    for axis in others if apart else ():
        near = [group for group in groups if _interact(theirs, group, [axis])]
        joined = sorted([axis, *(member for group in near for member in group)])
        groups = [group for group in groups if group not in near] + [joined]
    rest = theirs - _at_first(theirs, apart)
    for group in groups:
        if any(axis in apart and varies(theirs, axis) for axis in group):
            yield kept(rest, group)


def _interact(table: Floats, some: Collection[int], others: Collection[int]) -> bool:
    one = _at_first(table, some)
    other = _at_first(table, others)
    neither = _at_first(table, [*some, *others])
    size = abs(table) + abs(one) + abs(other) + abs(neither)
    return bool((abs(table - one - other + neither) > SAME_ENTRY * size).any())


def _at_first(table: Floats, axes: Collection[int]) -> Floats:
    """The table with each of these axes cut to its first entry."""
    return table[tuple(slice(1) if axis in axes else slice(None) for axis in range(table.ndim))]
