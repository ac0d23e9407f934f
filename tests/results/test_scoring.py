"""The scores by which `make validate` judges forecasts."""

import numpy as np
import pytest
from scipy import stats

from validation.forecasts import LEVELS, coverage, last_week_repeats, weighted_interval_score


def test_the_weighted_interval_score_is_that_of_its_definition():
    quantiles, y = stats.norm.ppf(LEVELS), 1.3
    alphas, lower, upper = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    intervals = upper - lower + 2 / alphas * missed
    expected = (abs(y - quantiles[11]) / 2 + np.sum(alphas / 2 * intervals)) / 11.5
    assert weighted_interval_score(quantiles[None], np.array([y])) == pytest.approx(expected)


def test_coverage_counts_an_end_as_half():
    quantiles = np.tile(np.rint(100 * LEVELS), (4, 1))
    assert coverage(quantiles, np.array([4, 5, 94, 96]), 0.9).tolist() == [0, 0.5, 1, 0]


def test_the_baseline_repeats_the_last_week_with_its_own_errors_around_it():
    quantiles = last_week_repeats(100.0 + np.arange(28), with_spread=True)
    assert quantiles[:, 11].tolist() == 2 * list(range(121, 128))
    assert (quantiles[:, -1] - quantiles[:, 11]).tolist() == [7] * 7 + [14] * 7
