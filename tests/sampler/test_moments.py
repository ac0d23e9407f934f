"""The moment filter is near the exact likelihood, and the lookahead lowers the filter's noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from epishift.sampler import log_likelihood, simulate
from epishift.sampler.filtering import ParticleFilter, kernels_of
from epishift.sampler.kernels.lanes import LANES
from epishift.sampler.kernels.model_arrays import Path
from epishift.sampler.parameters import parameter_table, point_of
from tests.sampler.models import (
    DEATHS,
    DRIFTING,
    DRIFTS,
    ONE_REGIME,
    STEADY,
    TRUTH,
    counts_model,
    observed,
    with_deaths,
)
from validation.prior import draw_points

# Many cases, a well-known start, and little noise in the state: everything is nearly normal.
EASY = replace(DRIFTS, initial_state=(100_000, 100, 90, 10))
IMMUNE = replace(EASY, initial_state=(80_000, 100, 90, 20_000))
CALM = replace(DRIFTING, kappa=1e6, drift=0.04, modifiers=(1, 0.7))
WEEK = replace(CALM, weekday=(0.5, 1.5, 1, 1.2, 0.8, 1.3, 0.7))
REPORTED = {"exposure": (1, 2, 1, 0.5) * 10, "spans": (1, 2, 1, 1) * 10, "first_weekday": 1}
CASES = {
    "counts": (counts_model(40, EASY), CALM),
    "no drift": (counts_model(40, replace(EASY, drift=None)), replace(CALM, drift=0)),
    "new cases, exposure, waning": (
        counts_model(40, IMMUNE, measure="incidence", immunity_steps=30, substeps=2, **REPORTED),
        WEEK,
    ),
    "Beta": (counts_model(40, EASY, observation="beta"), replace(CALM, precision=1e5)),
    "delays": (with_deaths(40, EASY), replace(CALM, others=DEATHS)),
}


def approximate(model, points):
    return kernels_of(model).approximate(np.atleast_2d(points))


@pytest.mark.parametrize("case", CASES)
def test_it_is_near_the_exact_likelihood_on_an_easy_series(case):
    model, truth = CASES[case]
    model = observed(model, truth, gaps=(6, 7))
    exact = special.logsumexp(log_likelihood(model, truth, seed=1, repeats=10)) - np.log(10)
    # A hundredth a value. An error of 1 in all would already cost the importance method most draws.
    allowed = 0.01 * model.steps * len(model.all_signals)
    assert approximate(model, point_of(model, truth))[0] == pytest.approx(exact, abs=allowed)


@pytest.mark.parametrize("case", ["new cases, exposure, waning", "Beta", "delays"])
def test_each_lane_is_independent_of_the_others(case):
    model = observed(*CASES[case], gaps=(6, 7))
    points = draw_points(model, np.random.default_rng(1), LANES)
    alone = np.array([approximate(model, point)[0] for point in points])
    assert len(set(alone)) == LANES
    for count in (3, LANES):
        np.testing.assert_allclose(approximate(model, points[:count]), alone[:count], rtol=1e-9)
    points[1] = np.nan
    together = approximate(model, points)
    assert together[1] == -np.inf
    np.testing.assert_allclose(np.delete(together, 1), np.delete(alone, 1), rtol=1e-9)


@pytest.mark.parametrize("case", ["new cases, exposure, waning", "Beta", "delays"])
def test_absurd_parameters_give_no_nan_and_no_infinite_likelihood(case):
    model, rng = observed(*CASES[case], gaps=(6, 7)), np.random.default_rng(1)
    points = draw_points(model, rng, 300)
    ranges = {"alpha": 3, "beta": 3, "gamma": 3, "drift": 1e3, "identification": 1, "modifiers": 1}
    ranges |= {"precision": 1e13, "kappa": 1e13}
    for n, row in enumerate(parameter_table(model)):
        if row.field in ranges:
            wild = ranges[row.field] * 10.0 ** rng.choice([-80, -16, -8, -3, 0], len(points))
            points[:, n] = np.where(rng.random(len(points)) < 0.4, wild, points[:, n])
    smc = ParticleFilter(kernels_of(model), 16, rng, keep_paths=False)
    for at in smc.prepare(points):
        assert at.log_approximation < np.inf, at.point
        assert np.isfinite(at.lookahead).all(), at.point
        # A chance is at most 1, and an unbiased estimate is seldom e^20 times too high.
        assert smc.run(at) < (20 if model.observer.counts else 1e4), at.point


@pytest.mark.parametrize("case", ["counts", "Beta", "delays"])
def test_the_lookahead_depends_on_the_point_alone(case):
    model = observed(*CASES[case], gaps=(6, 7))
    points, kernels = draw_points(model, np.random.default_rng(1), LANES + 3), kernels_of(model)
    for point, among_others in zip(points, kernels.prepare(points, 1.0), strict=True):
        (alone,) = kernels.prepare(point[None], 1.0)
        np.testing.assert_allclose(among_others.lookahead, alone.lookahead, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (counts_model(80, DRIFTS, measure="incidence"), replace(DRIFTING, kappa=1e6)),
        (counts_model(80, DRIFTS, observation="beta"), replace(DRIFTING, precision=1e5)),
        (counts_model(80), TRUTH),
        (with_deaths(80, DRIFTS), replace(DRIFTING, kappa=1e6, others=DEATHS)),
    ],
    ids=["counts", "Beta", "no drift", "delays"],
)
def test_the_lookahead_at_least_halves_the_variance(model, truth):
    model = observed(model, truth, regimes=([1] * 20 + [2] * 20) * 2)

    def variance(reach):
        smc = ParticleFilter(kernels_of(model), 64, np.random.default_rng(1), reach=reach)
        (at,) = smc.prepare(point_of(model, truth)[None])
        return np.var([smc.run(at) for _ in range(150)])

    assert variance(reach=1) < variance(reach=0) / 2


@pytest.mark.parametrize("dispersion", [0.03, 0.3, 30])
def test_it_is_near_the_exact_likelihood_where_nearly_all_counts_are_0(dispersion):
    priors = replace(DRIFTS, initial_state=(6000, 1, 1, 1))
    values = tuple(float(t in (20, 70)) for t in range(100))
    model = counts_model(100, priors, measure="incidence", population=6000, imports=0.08)
    model = replace(model, values=values)
    point = replace(DRIFTING, beta=(0.1,), kappa=1000, precision=dispersion)
    exact = special.logsumexp(log_likelihood(model, point, seed=1, repeats=10)) - np.log(10)
    # Five hundredths a value, as no state is near normal. A search would chase any larger error.
    assert approximate(model, point_of(model, point))[0] == pytest.approx(exact, abs=5)


def test_with_delays_a_path_from_a_few_infected_cannot_trap_a_chain():
    """A chain leaves its path about as often as a free estimate beats the conditional one."""
    priors = replace(ONE_REGIME, initial_state=(1e6, 1, 1, 1))
    model = counts_model(50, priors, measure="incidence", delay=(0,) * 4 + (0.125,) * 8)
    truth, excesses = replace(STEADY, beta=(0.8,), kappa=1e6), []
    for seed in range(60):
        drawn = simulate(replace(model, values=(0.5,) * 50), truth, seed=seed)
        if drawn.values[-1] < 20:
            continue
        own = replace(model, values=tuple(drawn.values))
        smc = ParticleFilter(kernels_of(own), 48, np.random.default_rng(seed))
        (at,) = smc.prepare(point_of(own, truth)[None])
        path = Path(np.zeros(50, np.int8), np.vstack([drawn.states.T, np.zeros((2, 50))]))
        excesses.append(smc.run(at, path) - np.median([smc.run(at) for _ in range(5)]))
    assert len(excesses) > 30
    assert max(excesses) < np.log(100)
