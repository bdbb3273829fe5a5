"""Vectors and matrices as users give them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, TooLargeError, as_list, as_number, located, quoted

MOST_CELLS = 25_000_000
LARGEST = 1e50


def as_vector(given: Any, what: str, length: int | None = None) -> Floats:
    """A list of finite numbers, of this length if one is given."""
    items = given.tolist() if isinstance(given, np.ndarray) else given
    items = as_list(items, what)
    if not all(type(item) in (int, float) and abs(item) <= LARGEST for item in items):
        items = [as_number(item, f"each entry of {what}", least=-LARGEST, most=LARGEST) for item in items]
    if length is not None and len(items) != length:
        raise InputError(f"{what} must have {length:,} numbers, not {len(items):,}")
    return np.array(items, float)


def as_matrix(given: Any, what: str, rows: int | None = None, columns: int | None = None) -> Floats:
    """A list of equally long rows, an array or a sparse matrix, of this shape where one is given."""
    if sp.issparse(given):
        _check_cells(given.shape, what)
        given = given.toarray()
    listed = as_list(given, what)
    if rows is not None and len(listed) != rows:
        raise InputError(f"{what} must have {rows:,} rows, not {len(listed):,}")
    read = []
    for number, row in enumerate(listed):
        with located(what):
            if not hasattr(row, "__len__"):
                raise InputError(f"expected a list of rows, and one is {quoted(row)}")
            _check_cells((len(listed), len(row)), "it")
            read.append(as_vector(row, f"row {number + 1}", columns))
        columns = len(read[0])
    return np.array(read).reshape(len(read), columns or 0)


def _check_cells(shape: tuple[int, ...], what: str) -> None:
    if math.prod(shape) > MOST_CELLS:
        raise TooLargeError(f"{what} has {math.prod(shape):,} entries, and the limit is {MOST_CELLS:,}")
