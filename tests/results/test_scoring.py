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


@pytest.mark.parametrize("mean", [0.001, 0.5, 3, 1000])
def test_a_true_forecast_of_counts_covers_at_its_level_however_small_they_are(mean):
    law, counts = stats.poisson(mean), np.arange(2000)
    covered = coverage(np.tile(law.ppf(LEVELS), (len(counts), 1)), counts, 0.9)
    # The 23 levels place a count's tail area only so closely.
    assert covered @ law.pmf(counts) == pytest.approx(0.9, abs=0.015)


def test_the_baseline_repeats_the_last_week_with_its_own_errors_around_it():
    quantiles = last_week_repeats(100.0 + np.arange(28), with_spread=True)
    assert quantiles[:, 11].tolist() == 2 * list(range(121, 128))
    assert (quantiles[:, -1] - quantiles[:, 11]).tolist() == [7] * 7 + [14] * 7
