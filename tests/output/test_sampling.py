import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

from distmech.output.experiment import Measure
from distmech.output.sampling import RowSampler
from distmech.output.simulate import Tally


@pytest.mark.parametrize("columns", [1, 2, 3, 8, 37])
def test_a_lottery_draws_each_column_as_often_as_its_weight_says(columns):
    random = np.random.default_rng(columns)
    weights = random.random((6, columns)) * (random.random((6, columns)) < 0.6)
    weights[np.arange(6), random.integers(columns, size=6)] += 0.5
    drawn = RowSampler(sp.csr_array(weights)).draw(np.arange(6)[:, None].repeat(20_000, 1), random)
    for row, chances in zip(drawn, weights / weights.sum(1, keepdims=True), strict=True):
        shares = np.bincount(row, minlength=columns) / len(row)
        assert (abs(shares - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / len(row))).all()


def test_tallies_added_in_pieces_give_the_textbook_intervals():
    samples = np.random.default_rng(0).normal(1e6, 2, (1, 90))
    measures = [Measure("value", limit=1e6 + 1)]
    pieces = [Tally.of(piece, measures) for piece in np.split(samples, [3, 50], axis=1)]
    (estimate,) = (pieces[0] + pieces[1] + pieces[2]).estimates(measures)
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.ttest_1samp(samples[0], 0).confidence_interval(), abs=2e-3
    )
    assert estimate.deviation == pytest.approx(samples.std(ddof=1), rel=1e-9)
    assert (estimate.least, estimate.most) == (samples.min(), samples.max())
    over = stats.binomtest(int((samples > 1e6 + 2).sum()), 90)
    assert (estimate.overrun, estimate.overrun_low, estimate.overrun_high) == pytest.approx(
        (over.statistic, *over.proportion_ci())
    )
