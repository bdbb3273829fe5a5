"""Running sums of many runs' measures, and the intervals that follow from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.simulation import CONFIDENCE, Estimate
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.output.experiment import Measure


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
