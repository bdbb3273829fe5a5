"""An auction's allocation MILP in free MPS, for any other solver."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from distmech.auction.files.named_program import named_program
from distmech.auction.kind import KIND
from distmech.auction.model import Auction
from distmech.auction.periods.ordinary import as_ordinary
from distmech.core.errors import InputError, quoted
from distmech.io.document import in_file
from distmech.io.files import check_writable, suffix_of, write_text
from distmech.mdp.model import MDP
from distmech.optimize.program import LinearProgram

_LONGEST_NAME = 120
"""CBC has room for 160 characters, and a name may get a number after it."""


def export_mps(auction: Auction | MDP, path: str | os.PathLike[str], *, minimize: bool = False) -> None:
    """Write the MILP of an auction's allocation, for another solver.

    Args:
        auction: The auction, or a lone MDP.
        path: A file whose name ends in .mps or .mps.gz.
        minimize: Whether to minimise minus the welfare, which is the one form that every solver reads alike. Otherwise
            the file maximises by an OBJSENSE section, which CBC ignores and GLPK refuses.

    Example:
        >>> distmech.export_mps(distmech.load("scenarios/trucks.yaml"), "trucks.mps", minimize=True)
    """
    if (model := KIND.as_model(auction)) is None:
        raise InputError(f"only an auction can be exported as MPS, not {quoted(auction)}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    with in_file(os.fspath(path)):
        if suffix_of(Path(path)) != ".mps":
            raise InputError("expected a file whose name ends in .mps or .mps.gz")
        check_writable(Path(path))
    named = named_program(as_ordinary(model, "an MPS file"))
    with in_file(os.fspath(path)):
        write_text(
            Path(path), mps_lines(named.program, named.columns, named.rows, minimize=minimize, costs=model.minimize)
        )


def mps_lines(
    program: LinearProgram, columns: Sequence[str], rows: Sequence[str], *, minimize: bool, costs: bool = False
) -> Iterator[str]:
    """Every number keeps all its digits. An auction of `costs` is always minimised."""
    minimize = minimize or costs
    columns = _safe(columns)
    objective, *rows = _safe(["cost" if costs else "minus_welfare" if minimize else "welfare", *rows])
    limits = list(zip(rows, program.row_lower.tolist(), program.row_upper.tolist(), strict=True))
    if costs:
        yield "* The objective is minimised, and its optimum is the auction's cost.\n"
    elif minimize:
        yield "* The objective is minimised, and its optimum is minus the auction's value.\n"
    else:
        yield "* The objective is maximised. CBC and GLPK do not read OBJSENSE: for them, export with --minimize.\n"
    yield "NAME distmech FREE\n"  # Without the last word, CBC reads lines of short names by fixed columns.
    if not minimize:
        yield "OBJSENSE\n    MAX\n"
    yield f"ROWS\n N  {objective}\n"
    for name, low, high in limits:
        sense = "E" if low == high else "L" if high < math.inf else "G" if low > -math.inf else "N"
        yield f" {sense}  {name}\n"
    yield "COLUMNS\n"
    yield from _entries(program, columns, rows, objective, -1 if minimize else 1)
    yield "RHS\n"
    for name, low, high in limits:
        if math.isfinite(side := high if high < math.inf else low) and side:
            yield f"    RHS  {name}  {side!r}\n"
    if ranges := [f"    RANGE  {name}  {high - low!r}\n" for name, low, high in limits if 0 < high - low < math.inf]:
        yield from ["RANGES\n", *ranges]
    yield "BOUNDS\n"
    bounds = zip(columns, program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
    for name, low, high, whole in bounds:
        if low == high:
            yield f" FX BOUND  {name}  {low!r}\n"
            continue
        if low:
            yield f" LO BOUND  {name}  {low!r}\n" if low > -math.inf else f" MI BOUND  {name}\n"
        if high < math.inf or whole:  # Some solvers take an integer without bounds for a binary.
            yield f" UP BOUND  {name}  {high!r}\n" if high < math.inf else f" PL BOUND  {name}\n"
    yield "ENDATA\n"


def _entries(
    program: LinearProgram, columns: Sequence[str], rows: Sequence[str], objective: str, sign: int
) -> Iterator[str]:
    matrix = program.matrix.tocsc()
    matrix.sum_duplicates()
    first, row, entry = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    earnings, integer = (sign * program.objective + 0.0).tolist(), [False, *program.integer.tolist(), False]
    for at, name in enumerate(columns):
        if integer[at + 1] and not integer[at]:
            yield f"    M{at}  'MARKER'  'INTORG'\n"
        lines = [f"    {name}  {rows[row[k]]}  {entry[k]!r}\n" for k in range(first[at], first[at + 1]) if entry[k]]
        if earnings[at] or not lines:
            yield f"    {name}  {objective}  {earnings[at]!r}\n"
        yield "".join(lines)
        if integer[at + 1] and not integer[at + 2]:
            yield f"    N{at}  'MARKER'  'INTEND'\n"


def _safe(names: Sequence[str]) -> list[str]:
    """In ASCII, without spaces, and all different."""
    safe: dict[str, None] = {}
    for at, name in enumerate(names):
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name[:_LONGEST_NAME]))
        plain = re.sub(r"[^A-Za-z0-9_.@-]", "_", plain)[:_LONGEST_NAME]
        safe[f"{plain}~{at}" if plain in safe or not plain else plain] = None
    return list(safe)
