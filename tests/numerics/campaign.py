"""Runs many trials against exact fractions, and counts the right, weaker and wrong results.

    python -m tests.numerics.campaign [--cases 20000] [--first SEED] [NAME...]

A trial is a function `trial_NAME(seed)` in a test file of this folder. The cases are shared equally among the trials
whose names start with a NAME. A trial that crashes counts as wrong.
"""

import argparse
import importlib
import sys
import time
import warnings
from pathlib import Path

from tests.numerics.grading import RIGHT, WEAKER


def trials():
    found = {}
    for path in sorted(Path(__file__).parent.glob("test_*.py")):
        module = importlib.import_module(f"tests.numerics.{path.stem}")
        found |= {name.removeprefix("trial_"): each for name, each in vars(module).items() if name.startswith("trial_")}
    return found


def run(name, trial, seeds):
    """The seeds of each grade."""
    grades = {RIGHT: [], WEAKER: [], "wrong": []}
    for seed in seeds:
        try:
            grades[trial(seed)].append(seed)
        except Exception as error:
            grades["wrong"].append(seed)
            print(f"  {name}({seed}) is wrong: {error!r:.200}", flush=True)
    return grades


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    chosen = {name: trial for name, trial in trials().items() if name.startswith(tuple(arguments.names))}
    seeds = range(arguments.first, arguments.first - (-arguments.cases // len(chosen)))
    totals = dict.fromkeys((RIGHT, WEAKER, "wrong"), 0)
    for name, trial in chosen.items():
        began, grades = time.perf_counter(), run(name, trial, seeds)
        counts = ", ".join(f"{len(some)} {grade}" for grade, some in grades.items())
        print(f"{name}: {counts} in {time.perf_counter() - began:.0f} s; weaker: {grades[WEAKER][:12]}", flush=True)
        totals = {grade: totals[grade] + len(some) for grade, some in grades.items()}
    print(", ".join(f"{count} {grade}" for grade, count in totals.items()))
    return int(totals["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
