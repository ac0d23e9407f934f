"""The model run forwards in NumPy: its pieces, for any batch of states, and a simulator.

Nothing here is compiled or shared with the filter, so each is a check on the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epishift.sampler.arrays import Floats, Ints
from epishift.sampler.model import (
    MAX_RATE_PER_SUBSTEP,
    Measure,
    Model,
    Observation,
    Parameters,
    period_of_steps,
    require,
    weekday_of_steps,
)

STATE_FLOOR = 1e-12


def expected_states(
    states: Floats,
    alpha: ArrayLike,
    transmission: ArrayLike,
    gamma: ArrayLike,
    substeps: int,
    import_share: float,
) -> Floats:
    """eta: `states` (..., 4) one step on, at transmission rate f * beta."""

    def slope(theta: Floats) -> Floats:
        infections = np.multiply(transmission, theta[..., 0] * theta[..., 2])
        onsets = np.multiply(alpha, theta[..., 1])
        recoveries = np.multiply(gamma, theta[..., 2])
        return np.stack([-infections, infections - onsets, onsets - recoveries, recoveries], -1)

    h = 1 / substeps
    eta = np.asarray(states, dtype=np.float64)
    for _ in range(substeps):
        k1 = slope(eta)
        k2 = slope(eta + h / 2 * k1)
        k3 = slope(eta + h / 2 * k2)
        eta = eta + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(eta + h * k3))
    eta = np.maximum(eta, STATE_FLOOR)
    eta /= eta.sum(axis=-1, keepdims=True)
    imported = import_share * eta[..., 0]
    eta[..., 0] -= imported
    eta[..., 1] += imported
    return eta


def draw_log_dirichlet(rng: np.random.Generator, shapes: Floats) -> Floats:
    """The logarithm of a Dirichlet draw along the last axis. Tiny shapes do not underflow."""
    logs = np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes
    draw: Floats = logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)
    return draw


def draw_regimes(rng: np.random.Generator, probabilities: Floats) -> Ints:
    """One regime, from 0, for each row of `probabilities` (..., K)."""
    below = probabilities.cumsum(axis=-1)[..., :-1]
    regimes: Ints = (rng.random(probabilities.shape[:-1])[..., None] >= below).sum(axis=-1)
    return regimes


def observed_share(
    states: Floats, alpha: ArrayLike, reporting: ArrayLike, measure: Measure
) -> Floats:
    """m_t, given `reporting`: the identification rate times the weekday's multiplier."""
    cases = states[..., 2] if measure == "prevalence" else np.multiply(alpha, states[..., 1])
    share: Floats = np.multiply(reporting, cases)
    return share


def draw_observations(
    rng: np.random.Generator,
    share: Floats,
    precision: ArrayLike,
    observation: Observation,
    population: float | None,
) -> Floats:
    """Proportions under "beta", counts under "negative_binomial", around the mean share m_t."""
    size = np.broadcast_to(np.asarray(precision, dtype=np.float64), np.shape(share))
    if observation == "negative_binomial":
        means = rng.standard_gamma(size) / size * share * (population or 0.0)
        return np.asarray(rng.poisson(np.minimum(means, 1e18)), dtype=np.float64)
    m = np.clip(share, 1e-200, 1 - 1e-15)
    log_draw = draw_log_dirichlet(rng, np.stack([size * m, size * (1 - m)], -1))[..., 0]
    return np.clip(np.exp(log_draw), 1e-300, 1 - 1e-15)


@dataclass(frozen=True)
class Simulation:
    values: Floats  # (step,), in the units of Model.values
    regimes: Ints  # (step,), from 1
    states: Floats  # (step, 4)


def simulate(
    model: Model,
    parameters: Parameters,
    *,
    seed: int,
    initial_state: Sequence[float] | None = None,
    regimes: Sequence[int] | None = None,
) -> Simulation:
    """Draw a series as long as `model.values`, whose contents are not read.

    The first state comes from its prior and the regimes from their chain, unless they are given.
    """
    check_parameters(model, parameters)
    rng = np.random.default_rng(seed)
    T, priors = model.steps, model.priors
    path = _regime_path(rng, parameters, T) if regimes is None else np.asarray(regimes) - 1
    require(
        path.shape == (T,) and path.min() >= 0 and path.max() < model.regimes,
        f"regimes must be {T} numbers from 1 to {model.regimes}",
    )
    baseline = np.take(parameters.beta, period_of_steps(priors.beta, T))
    transmission = baseline * np.take(parameters.modifiers, path)
    states = np.empty((T, 4))
    states[0] = rng.dirichlet(priors.initial_state) if initial_state is None else initial_state
    for t in range(1, T):
        eta = expected_states(
            states[t - 1],
            parameters.alpha,
            transmission[t],
            parameters.gamma,
            model.substeps,
            model.import_share,
        )
        states[t] = np.exp(draw_log_dirichlet(rng, parameters.kappa * eta))
    reporting = np.take(parameters.identification, period_of_steps(priors.identification, T))
    if model.first_weekday is not None:
        reporting = reporting * np.take(
            parameters.weekday, weekday_of_steps(model.first_weekday, T)
        )
    share = observed_share(states, parameters.alpha, reporting, model.measure)
    values = draw_observations(
        rng, share, parameters.precision, model.observation, model.population
    )
    return Simulation(values, path + 1, states)


def check_parameters(model: Model, parameters: Parameters) -> None:
    K, p = model.regimes, parameters
    require(len(p.beta) == len(model.priors.beta), "give one beta for each period")
    require(
        len(p.identification) == len(model.priors.identification),
        "give one identification rate for each period",
    )
    require(len(p.modifiers) == K and min(p.modifiers) >= 0, f"give {K} modifiers of 0 or more")
    require(len(p.weekday) == 7 and min(p.weekday) > 0, "give 7 positive weekday multipliers")
    require(
        len(p.transitions) == K
        and all(
            len(row) == K and min(row) >= 0 and abs(sum(row) - 1) < 1e-6 for row in p.transitions
        ),
        f"transitions must be {K} rows of {K} probabilities that sum to 1",
    )
    require(
        all(0 < x < np.inf for x in (p.precision, p.kappa, *p.identification)),
        "precision, kappa and identification must be positive",
    )
    limit = MAX_RATE_PER_SUBSTEP * model.substeps
    require(
        all(0 < rate <= limit for rate in (p.alpha, p.gamma, *p.beta)),
        f"rates must be positive and at most {limit:g}; for faster ones raise substeps",
    )


def _regime_path(rng: np.random.Generator, parameters: Parameters, steps: int) -> Ints:
    transitions = np.array(parameters.transitions)
    path = np.empty(steps, dtype=np.int64)
    path[0] = rng.integers(len(transitions))
    for t in range(1, steps):
        path[t] = draw_regimes(rng, transitions[path[t - 1]])
    return path
