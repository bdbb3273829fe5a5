"""An experiment in batches, each with a random stream of its own, so that the workers do not change the answer."""

from __future__ import annotations

import functools
import operator
import time
from collections.abc import Callable

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import DistmechError, TooLargeError
from distmech.core.result import Progress
from distmech.core.simulation import Estimate, Simulation
from distmech.core.tolerances import RESULT_NOISE
from distmech.output.experiment import Experiment
from distmech.output.tally import Tally
from distmech.runtime import Control, Job, Pool, run

MOST_RUNS = 10_000_000
MOST_WORK = 10**11
"""Work is runs × steps × width, where a step counts as no less than `_STEP_COST` for each batch."""
DEFAULT_WORK = 2 * 10**8
_STEP_COST = 2_000
_FEWEST_RUNS, _DEFAULT_RUNS = 100, 10_000
_BATCH_CELLS, _BATCH_RUNS = 50_000, 5_000
_ATTEMPTS = 3
_BINS = 30
_NOTABLE = 0.01
_FAR = 3
"""A planned value this many half-intervals from the mean is not put down to chance."""


def runs_within(experiment: Experiment, work: int) -> int:
    """A round number of runs that takes about this much work."""
    runs = min(max(work // max(experiment.steps * experiment.width, 1), _FEWEST_RUNS), _DEFAULT_RUNS)
    return runs - runs % int(10 ** (len(str(runs)) - 1))


def work_of(experiment: Experiment, runs: int) -> int:
    """About how many numbers these runs compute."""
    return experiment.steps * max(runs * experiment.width, _STEP_COST * len(_batches(experiment, runs)))


def run_experiment(
    experiment: Experiment, kind: str, runs: int, seed: int, runner: Callable[..., tuple[Tally, Floats]] = run
) -> Simulation:
    """Carry out an experiment. `runner` is `runtime.run`, perhaps with a place to run in."""
    if runs > MOST_RUNS:
        raise TooLargeError(f"{runs:,} runs were asked for, and the limit is {MOST_RUNS:,}")
    if (work := work_of(experiment, runs)) > MOST_WORK:
        raise TooLargeError(
            f"{runs:,} runs of {experiment.steps:,} steps take {work:.1e} draws, and the limit is {MOST_WORK:.0e}; "
            "ask for fewer runs or steps"
        )
    tally, totals = runner(_run_batches, experiment, runs, seed)
    value, *others = tally.estimates(experiment.measures)
    notes = list(experiment.notes)
    if tally.runs < runs:
        notes.append(f"Stopped after {tally.runs:,} of {runs:,} runs.")
    if (slack := experiment.measures[0].slack) > max(_NOTABLE * abs(value.mean), (value.high - value.mean) / 2):
        notes.append(
            f"The interval allows {slack:.3g} for what the runs cut off, and for any error in the planned value."
        )
    if experiment.exact and _is_far(value):
        notes.append(
            "The planned value is far from the mean. Either it rests on events too rare for this many runs, "
            "or the scenario has changed since it was solved."
        )
    return Simulation(
        scenario=kind,
        runs=tally.runs,
        steps=int(experiment.steps),
        seed=seed,
        value=value,
        agents={each.agent: each for each in others if each.topic == "value" and each.agent is not None},
        uses=tuple(each for each in others if each.topic != "value" or each.agent is None),
        histogram=_histogram(totals),
        notes=tuple(notes),
    )


def _is_far(value: Estimate) -> bool:
    return value.planned is not None and abs(value.planned - value.mean) > _FAR * (value.high - value.mean)


def _histogram(totals: Floats) -> tuple[tuple[float, float, int], ...]:
    if np.ptp(totals) <= RESULT_NOISE * abs(totals).max():
        return ((float(totals.min()), float(totals.max()), len(totals)),)
    counts, edges = np.histogram(totals, min(_BINS, int(len(totals) ** 0.5) + 1))
    return tuple(zip(edges[:-1].tolist(), edges[1:].tolist(), counts.tolist(), strict=True))


def _batches(experiment: Experiment, runs: int) -> range:
    """Where each batch starts. Its arrays should fit the processor's cache."""
    return range(0, runs, min(max(_BATCH_CELLS // max(experiment.width, 1), 2), _BATCH_RUNS))


def _run_batch(experiment: Experiment, runs: int, seed: int, number: int) -> tuple[Tally, Floats]:
    samples = np.asarray(experiment.draw(runs, np.random.default_rng([number, seed])), float)
    return Tally.of(samples, experiment.measures), samples[0].copy()


def _run_batches(pool: Pool, control: Control, experiment: Experiment, runs: int, seed: int) -> tuple[Tally, Floats]:
    """The batches are added up in order, however they arrive."""
    began, shared, starts = time.perf_counter(), pool.share(experiment), _batches(experiment, runs)
    tallies: list[Tally] = []
    totals: list[Floats] = []
    arrived: dict[int, tuple[Tally, Floats]] = {}
    sent = 0

    def submit(number: int, attempt: int) -> None:
        size = min(starts.step, runs - starts[number])
        pool.submit(Job(_run_batch, (shared, size, seed, number), (number, attempt)))

    while len(totals) < len(starts) and not (totals and control.interrupted()):
        while sent < min(len(totals) + 1 + 4 * pool.size, len(starts)):
            submit(sent, 1)
            sent += 1
        for done in pool.collect(0.1):
            number, attempt = done.job.tag
            if done.failure is None:
                arrived[number] = done.value
            elif pool.size and attempt < _ATTEMPTS:
                submit(number, attempt + 1)
            else:
                raise DistmechError(f"the simulation failed: {done.failure}")
        while len(totals) in arrived:
            tally, values = arrived.pop(len(totals))
            tallies = [functools.reduce(operator.add, [*tallies, tally])]
            totals.append(values)
            seconds = time.perf_counter() - began
            control.report(Progress(phase="simulating", seconds=seconds, done=tallies[0].runs, total=runs))
    return tallies[0], np.concatenate(totals)
