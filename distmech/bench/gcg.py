"""GCG as a peer: branch-and-price on the MILP that the other peers get, told that each agent is a block.

PyGCGOpt needs an older PySCIPOpt than ours, so it runs in an environment of its own.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from distmech.auction.agents.held.allocation_program import allocation_program
from distmech.auction.files.mps import mps_lines
from distmech.bench import gcg_script
from distmech.bench.isolation import ONE_THREAD
from distmech.bench.solvers import Instance, Run, held_blocks
from distmech.core.errors import InputError, quoted
from distmech.core.options import DEFAULT_GAP

GCG_VARIABLE = "DISTMECH_GCG_PYTHON"
_GRACE_SECONDS = 5.0
"""For starting and reading. A GCG that overruns its time limit by more is killed."""
_CELL = r" *(--|-?\d\.\d+e[+-]\d+) *\|"
_STANDING = re.compile(rf"\|{_CELL}{_CELL}[^|\n]*\|[^|\n]*$", re.MULTILINE)
"""A line of the log ends with the dual bound, the primal bound, the degeneracy and the gap."""


def find_gcg() -> str | None:
    """The Python that has PyGCGOpt, if the environment names one."""
    if not (python := os.environ.get(GCG_VARIABLE)):
        return None
    try:
        tried = subprocess.run([python, "-I", "-c", "import pygcgopt"], capture_output=True)
    except OSError as error:
        raise InputError(f"cannot run {quoted(python)}: {error.strerror}", GCG_VARIABLE) from None
    if tried.returncode:
        raise InputError(f"{quoted(python)} cannot import pygcgopt", GCG_VARIABLE)
    return python


def run_gcg(python: str, instance: Instance, seconds: float) -> Run:
    """A GCG that crashes or hangs has `failed`, and is credited with the last value and bound in its log."""
    blocks, supply = held_blocks(instance.build())
    program = allocation_program(blocks, supply)
    rows = [f"r{row}" for row in range(len(program.row_upper))]
    columns = [f"x{column}" for column in range(len(program.objective))]
    with tempfile.TemporaryDirectory() as folder:
        mps, dec, outcome, log = (Path(folder, f"auction.{suffix}") for suffix in ("mps", "dec", "json", "log"))
        mps.write_text("".join(mps_lines(program, columns, rows, minimize=True)))
        dec.write_text("\n".join(dec_lines(rows, [len(block.program.row_upper) for block in blocks])) + "\n")
        command = [python, "-I", gcg_script.__file__, *map(str, (mps, dec, outcome, seconds, DEFAULT_GAP))]
        with log.open("w") as said, contextlib.suppress(subprocess.TimeoutExpired):
            limit = seconds + _GRACE_SECONDS
            subprocess.run(command, stdout=said, stderr=subprocess.DEVNULL, timeout=limit, env=os.environ | ONE_THREAD)
        if not outcome.exists():
            return Run(seconds, *last_standing(log.read_text(errors="replace")), failed=True)
        return Run(*json.loads(outcome.read_text()))


def last_standing(log: str) -> tuple[float, float]:
    """The welfare and its bound. GCG 3.6 often crashes when its time limit falls inside a round of pricing."""
    dual, primal = [("--", "--"), *_STANDING.findall(log)][-1]
    return -math.inf if primal == "--" else -float(primal), math.inf if dual == "--" else -float(dual)


def dec_lines(rows: Sequence[str], heights: Sequence[int]) -> Iterator[str]:
    """The blocks have so many rows each, in order. The rows that are left go to the master."""
    left = iter(rows)
    yield from ("PRESOLVED", "0", "NBLOCKS", str(len(heights)))
    for number, height in enumerate(heights, 1):
        yield f"BLOCK {number}"
        yield from itertools.islice(left, height)
    yield "MASTERCONSS"
    yield from left
