"""Times GCG on a program and its blocks, and writes the outcome as JSON.

It runs as a script in GCG's own environment, where distmech is not installed.
"""

import json
import math
import sys
import time
from pathlib import Path

_EACH_PRICING_ROUND = 5


def _solve(program: str, blocks: str, outcome: str, seconds: str, gap: str) -> None:
    """The program minimises minus the welfare."""
    import pygcgopt  # type: ignore[import-not-found, unused-ignore]

    model = pygcgopt.Model()
    model.readProblem(program)
    model.readProblem(blocks)
    model.setParams({"limits/time": float(seconds), "limits/gap": float(gap), "display/verblevel": _EACH_PRICING_ROUND})
    began = time.perf_counter()
    model.optimize()
    elapsed = time.perf_counter() - began
    value = -model.getPrimalbound() if model.getNSols() else -math.inf
    bound = -model.getDualbound()
    Path(outcome).write_text(json.dumps([elapsed, value, math.inf if model.isInfinity(bound) else bound]))


if __name__ == "__main__":
    _solve(*sys.argv[1:])
