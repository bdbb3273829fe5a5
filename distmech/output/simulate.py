"""An experiment in batches, each with a random stream of its own, so that the workers do not change the answer."""

from __future__ import annotations

import functools
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import DistmechError, InputError, TooLargeError
from distmech.core.result import Progress
from distmech.core.simulation import CONFIDENCE, Estimate, Simulation
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.output.experiment import Experiment, Measure
from distmech.runtime import Control, Job, Pool, run

MOST_RUNS = 10_000_000
MOST_WORK = 10**11
"""Work is runs × steps × width, where a step counts as no less than `_STEP_COST` for each batch."""
DEFAULT_WORK = 2 * 10**8
_STEP_COST = 2_000
_DEFAULT_RUNS = 10_000
_BATCH_CELLS, _BATCH_RUNS = 50_000, 5_000
"""The most numbers in one step of a batch, so that they fit the cache, and the most runs, so that workers share."""
_ATTEMPTS = 3
"""A batch that fails on so many workers is itself at fault."""
_BINS = 30
_NOTABLE = 0.01
"""A slack of this share of the mean is worth a note."""
_FAR = 3
"""A planned value this many half-intervals from the mean is not put down to chance."""


def runs_within(experiment: Experiment, work: int) -> int:
    """A round number of runs that takes about this much work."""
    each = max(experiment.steps * experiment.width * experiment.effort, 1)
    runs = min(max(work // each, experiment.fewest_runs), _DEFAULT_RUNS)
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
    slack = experiment.measures[0].slack
    if value.topic == "value" and slack > max(_NOTABLE * abs(value.mean), (value.high - value.mean) / 2):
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
        uses=tuple(each for each in others if each.step is None and (each.topic != "value" or each.agent is None)),
        by_step=tuple(each for each in others if each.step is not None),
        minimize=experiment.minimize,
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


def _run_batch(experiment: Experiment, runs: int, seed: int, number: int) -> tuple[Tally, Floats] | InputError:
    """A user's own rule may turn out to be wrong in any run, and is not the fault of the worker."""
    try:
        samples = np.asarray(experiment.draw(runs, np.random.default_rng([number, seed])), float)
    except InputError as error:
        return error
    return Tally.of(samples, experiment.measures), samples[0].copy()


def _run_batches(pool: Pool, control: Control, experiment: Experiment, runs: int, seed: int) -> tuple[Tally, Floats]:
    """The batches are added up in order, however they arrive."""
    began = time.perf_counter()
    shared = pool.share(experiment)
    starts = _batches(experiment, runs)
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
            if isinstance(done.value, InputError):
                raise done.value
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


@dataclass(frozen=True)
class Tally:
    """For each measure: the mean, the sum of squared deviations from it, the extremes, and the runs over the limit."""

    runs: int
    mean: Floats
    squares: Floats
    least: Floats
    most: Floats
    overruns: Ints

    @classmethod
    def of(cls, samples: Floats, measures: Sequence[Measure]) -> Tally:
        """From an array of measures × runs."""
        limits = np.array([np.inf if measure.limit is None else measure.limit for measure in measures])
        over = samples > (limits + AT_THE_LIMIT * abs(limits) + RESULT_NOISE)[:, None]
        runs = samples.shape[1]
        return cls(runs, samples.mean(1), samples.var(1) * runs, samples.min(1), samples.max(1), over.sum(1))

    def __add__(self, other: Tally) -> Tally:
        """Both sets of runs together, with no loss of digits to a large mean (Chan, Golub and LeVeque 1979)."""
        runs, apart = self.runs + other.runs, other.mean - self.mean
        return Tally(
            runs,
            self.mean + apart * (other.runs / runs),
            self.squares + other.squares + apart**2 * (self.runs * other.runs / runs),
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
            self.overruns + other.overruns,
        )

    def estimates(self, measures: Sequence[Measure]) -> Iterator[Estimate]:
        """Student's interval for each mean, and Clopper and Pearson's for each share of overruns."""
        from scipy.special import betaincinv, stdtrit

        runs, over, outside = self.runs, self.overruns, (1 - CONFIDENCE) / 2
        deviation = np.where(self.most > self.least, np.sqrt(self.squares / (runs - 1)), 0)
        reach = stdtrit(runs - 1, 1 - outside) * deviation / np.sqrt(runs) + RESULT_NOISE * abs(self.mean)
        reach += [measure.slack for measure in measures]
        fewest = np.where(over > 0, betaincinv(np.maximum(over, 1), runs - over + 1, outside), 0)
        most = np.where(over < runs, betaincinv(over + 1, np.maximum(runs - over, 1), 1 - outside), 1)
        for at, measure in enumerate(measures):
            limited = measure.limit is not None
            yield Estimate(
                topic=measure.topic,
                name=measure.name,
                agent=measure.agent,
                step=measure.step,
                planned=_float(measure.planned),
                mean=float(self.mean[at]),
                low=float(self.mean[at] - reach[at]),
                high=float(self.mean[at] + reach[at]),
                deviation=float(deviation[at]),
                least=float(self.least[at]),
                most=float(self.most[at]),
                limit=_float(measure.limit),
                risk=_float(measure.risk),
                overrun=float(over[at] / runs) if limited else None,
                overrun_low=float(fewest[at]) if limited else None,
                overrun_high=float(most[at]) if limited else None,
            )


def _float(number: float | None) -> float | None:
    return None if number is None else float(number)
