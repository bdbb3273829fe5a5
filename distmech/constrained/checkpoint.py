"""Saving how far a constrained auction's problems are solved, and carrying on from there.

The archive's `header` has each problem's bound and best value. Its arrays hold the plans of the best allocation.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.checkpoint.archive import Archive
from distmech.constrained.appraisal import appraise
from distmech.constrained.attempt import Attempt
from distmech.constrained.catalogue import Choice, Problem
from distmech.core.arrays import offsets
from distmech.optimize.certificate import are_feasible


class ConstrainedCheckpoint(Archive):
    """Masked agents' plans are in coordinates that no later run shares, so with them no plans are kept."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        super().__init__(path, identity, ("plans",))
        self._keeps_plans = not identity["masked"]

    def solve(self, attempt: Attempt, problem: Problem) -> None:
        """The attempt's `solve`, from what is known of this problem."""
        monitor, key = (
            attempt.market.monitor,
            repr([problem.absent, attempt.shares]),
        )
        if entry := self.entries.get(key):
            problem.known = entry["bound"]
            if problem.absent is None and len(self.arrays["plans"]):
                self._recall(attempt, problem)
            elif problem.absent is not None and problem.choice is not None and not attempt.market.recording:
                problem.goal.value, problem.recalled = max(problem.goal.value, entry["value"]), entry["value"]

        def note() -> None:
            bound, choice = attempt.bound(problem), problem.choice
            appraisal = appraise(attempt.market, choice) if choice is not None and math.isfinite(bound) else None
            if choice is not None and appraisal is not None and appraisal.fits(problem.supply):
                self.entries[key] = {"bound": bound, "value": max(appraisal.value, problem.recalled)}
                if problem.absent is None and self._keeps_plans:
                    self.arrays["plans"] = np.concatenate(attempt.market.plans(choice, attempt.market.sizes))

        monitor.on_report = lambda: self.save_if_due(note)
        try:
            if not problem.solved or problem.choice is None:
                attempt.solve(problem)
        finally:
            monitor.on_report = lambda: None
            note()
            if problem.absent is None or not problem.solved or monitor.done + 1 >= monitor.total:
                self.save()
            else:
                self.save_if_due(lambda: None)

    def _recall(self, attempt: Attempt, problem: Problem) -> None:
        """The saved plans are read and fitted again."""
        market, rows = attempt.market, []
        plans = np.split(self.arrays["plans"], offsets(market.sizes)[1:-1])
        for agent, plan in enumerate(plans if len(self.arrays["plans"]) == sum(market.sizes) else ()):
            block = market.blocks[agent]
            lower, upper = block.box(())
            reading = block.read(np.append(plan, lower[block.columns :])[None], lower[None], upper[None])
            if are_feasible(block.program, lower, upper, np.concatenate([reading.plan, reading.tail], axis=1))[0]:
                rows += market.add(agent, reading)
        if len(rows) == market.agents:
            problem.propose(market.offers, Choice(np.array(rows), np.ones(len(rows))))
