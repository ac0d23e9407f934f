"""Draws from a model's prior and joint distribution by NumPy and SciPy, without the kernels."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from epishift.sampler.encoding import layout_of, problem_of
from epishift.sampler.simulation import (
    draw_log_dirichlet,
    draw_observations,
    draw_regimes,
    expected_states,
    observed_share,
)


def truncated_normal(rng, prior, size):
    a, b = (prior.lower - prior.mean) / prior.sd, (prior.upper - prior.mean) / prior.sd
    return stats.truncnorm.rvs(a, b, prior.mean, prior.sd, size, random_state=rng)


def draw_points(model, rng, size):
    """(size, parameter), in the order of a point (see `sampler.kernels.layout`)."""
    priors = model.priors
    weekday = 7 * rng.dirichlet([priors.weekday_concentration] * 7, size)
    return np.column_stack(
        [
            *(truncated_normal(rng, p, size) for p in (priors.alpha, *priors.beta, priors.gamma)),
            *(rng.gamma(p.shape, 1 / p.rate, size) for p in (priors.precision, priors.kappa)),
            *(truncated_normal(rng, p, size) for p in priors.identification),
            *(rng.uniform(p.lower, p.upper, size) for p in priors.modifiers),
            *(rng.dirichlet(row, size) for row in priors.transitions),
            np.ones((size, 7)) if model.first_weekday is None else weekday,
        ]
    )


@dataclass(frozen=True)
class Joint:
    points: np.ndarray  # (draw, parameter)
    regimes: np.ndarray  # (draw, step)
    log_states: np.ndarray  # (draw, step, 4)
    values: np.ndarray  # (draw, step), negative where missing


def etas(model, points, regimes, log_states, t):
    at, rows = layout_of(model), np.arange(len(points))
    modifiers = np.column_stack([np.ones(len(points)), points[:, at.modifiers : at.transitions]])
    rate = points[:, 1 + problem_of(model).beta_period[t]] * modifiers[rows, regimes[:, t]]
    before = np.exp(log_states[:, t - 1])
    return expected_states(
        before, points[:, 0], rate, points[:, at.gamma], model.substeps, model.import_share
    )


def shares_of(model, points, log_states):
    at, problem = layout_of(model), problem_of(model)
    reporting = points[:, at.identification + problem.identification_period]
    reporting = reporting * points[:, at.weekday + problem.weekday]
    return observed_share(np.exp(log_states), points[:, :1], reporting, model.measure)


def transitions_of(model, points):
    at = layout_of(model)
    return points[:, at.transitions : at.weekday].reshape(-1, model.regimes, model.regimes)


def draw_joint(model, rng, size, gaps):
    """Parameters, paths and data, with no data at the steps in `gaps`."""
    at, points = layout_of(model), draw_points(model, rng, size)
    regimes, log_states = np.empty((size, model.steps), np.int8), np.empty((size, model.steps, 4))
    regimes[:, 0] = rng.integers(model.regimes, size=size)
    log_states[:, 0] = draw_log_dirichlet(rng, np.tile(model.priors.initial_state, (size, 1)))
    for t in range(1, model.steps):
        regimes[:, t] = draw_regimes(
            rng, transitions_of(model, points)[np.arange(size), regimes[:, t - 1]]
        )
        shapes = points[:, [at.kappa]] * etas(model, points, regimes, log_states, t)
        log_states[:, t] = draw_log_dirichlet(rng, shapes)
    shares = shares_of(model, points, log_states)
    values = draw_observations(
        rng, shares, points[:, [at.precision]], model.observation, model.population
    )
    values[:, gaps] = -1
    return Joint(points, regimes, log_states, values)
