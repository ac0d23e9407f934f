"""Turns a model and its parameters into the kernels' arrays, and points back into named draws."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.coordinates import BOUNDED, GAMMA, KNOTS, RATE, STICK, Space, decode
from epishift.sampler.kernels.layout import FIRST_BETA, E, I, Layout, Problem
from epishift.sampler.model import (
    MAX_RATE_PER_SUBSTEP,
    Gamma,
    Model,
    Normal,
    Parameters,
    Uniform,
    period_of_steps,
    weekday_of_steps,
)

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_LEVELS = special.ndtr(KNOTS)


def layout_of(model: Model) -> Layout:
    K, gamma = model.regimes, FIRST_BETA + len(model.priors.beta)
    modifiers = gamma + 3 + len(model.priors.identification)
    transitions = modifiers + K - 1
    return Layout(
        K, gamma, gamma + 1, gamma + 2, gamma + 3, modifiers, transitions, transitions + K * K
    )


def problem_of(model: Model) -> Problem:
    counts = model.observation == "negative_binomial"
    return Problem(
        at=layout_of(model),
        values=np.array([-1 if value is None else value for value in model.values], dtype=float),
        beta_period=period_of_steps(model.priors.beta, model.steps),
        identification_period=period_of_steps(model.priors.identification, model.steps),
        weekday=weekday_of_steps(model.first_weekday, model.steps),
        initial_state=np.array(model.priors.initial_state, dtype=float),
        observed=E if model.measure == "incidence" else I,
        counts=counts,
        population=float(model.population or 1) if counts else 1.0,
        substeps=int(model.substeps),
        import_share=float(model.import_share),
    )


def point_of(model: Model, p: Parameters) -> Floats:
    weekday = (1.0,) * 7 if model.first_weekday is None else p.weekday
    scalars = (p.alpha, *p.beta, p.gamma, p.precision, p.kappa, *p.identification)
    return np.concatenate([scalars, p.modifiers[1:], *p.transitions, weekday], dtype=float)


def points_at(model: Model, z: Floats) -> Floats:
    """The parameters at each set of coordinates along the last axis of z."""
    space = space_of(model)
    points = np.empty((*z.shape[:-1], space.at.weekday + 7))
    for index in np.ndindex(z.shape[:-1]):
        decode(space, z[index], points[index])
    return points


def named_draws(model: Model, points: Floats) -> dict[str, Floats]:
    """The last axis of `points` as parameters by name, leaving out those that are constant."""
    priors, regimes = model.priors, range(1, model.regimes + 1)
    names = [
        "alpha",
        "beta",
        *(f"beta_{n}" for n in range(2, len(priors.beta) + 1)),
        "gamma",
        "lambda" if model.observation == "beta" else "dispersion",
        "kappa",
        *(f"p_{n}" for n in range(1, len(priors.identification) + 1)),
        *(f"f_{k}" for k in regimes[1:]),
        *(f"pi_{j}_{k}" if model.regimes > 1 else "" for j in regimes for k in regimes),
        *("" if model.first_weekday is None else f"weekday_{day}" for day in WEEKDAYS),
    ]
    draws = {name: points[..., n].copy() for n, name in enumerate(names) if name}
    return draws | {"r0": draws["beta"] / draws["gamma"]}


class _Coordinate(NamedTuple):
    kind: int
    numbers: tuple[float, float, float, float]
    quantiles: Floats  # of u, at the knots
    log_normaliser: float


@lru_cache(maxsize=16)
def space_of(model: Model) -> Space:
    priors, limit = model.priors, MAX_RATE_PER_SUBSTEP * model.substeps
    with np.errstate(divide="ignore", invalid="ignore"):
        coordinates = [
            *(_rate(prior, limit) for prior in (priors.alpha, *priors.beta, priors.gamma)),
            _gamma(priors.precision),
            _gamma(priors.kappa),
            *(_bounded(prior) for prior in priors.identification),
            *(_uniform(prior) for prior in priors.modifiers),
        ]
        for k, row in enumerate(priors.transitions):
            coordinates += _sticks(row[k:] + row[:k])
        if model.first_weekday is not None:
            coordinates += _sticks([priors.weekday_concentration] * 7)
    return Space(
        at=layout_of(model),
        kinds=np.array([each.kind for each in coordinates]),
        numbers=np.array([each.numbers for each in coordinates], dtype=float),
        quantiles=np.array([_rising(each.quantiles) for each in coordinates]),
        log_normaliser=float(sum(each.log_normaliser for each in coordinates)),
    )


def _rising(quantiles: Floats) -> Floats:
    """Made finite and strictly increasing, which an extreme prior's quantiles may not be."""
    finite = np.maximum.accumulate(np.clip(np.nan_to_num(quantiles), -700, 700))
    return finite + 1e-9 * KNOTS


def _truncated_normal(prior: Normal) -> tuple[Floats, float]:
    a, b = (prior.lower - prior.mean) / prior.sd, (prior.upper - prior.mean) / prior.sd
    mode = min(max(0, a), b)
    log_normaliser = stats.truncnorm.logpdf(mode, a, b) + mode**2 / 2 - math.log(prior.sd)
    return prior.mean + prior.sd * stats.truncnorm.ppf(_LEVELS, a, b), log_normaliser


def _rate(prior: Normal, limit: float) -> _Coordinate:
    quantiles, log_normaliser = _truncated_normal(prior)
    numbers = (prior.mean, prior.sd, prior.lower, min(prior.upper, limit))
    return _Coordinate(RATE, numbers, np.log(quantiles), log_normaliser)


def _gamma(prior: Gamma) -> _Coordinate:
    quantiles = np.log(special.gammaincinv(prior.shape, _LEVELS) / prior.rate)
    log_normaliser = prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)
    return _Coordinate(GAMMA, (prior.shape, prior.rate, 0, 0), quantiles, log_normaliser)


def _bounded(prior: Normal) -> _Coordinate:
    quantiles, log_normaliser = _truncated_normal(prior)
    logits = special.logit((quantiles - prior.lower) / (prior.upper - prior.lower))
    numbers = (prior.mean, prior.sd, prior.lower, prior.upper)
    return _Coordinate(BOUNDED, numbers, logits, log_normaliser)


def _uniform(prior: Uniform) -> _Coordinate:
    numbers = (0, math.inf, prior.lower, prior.upper)
    return _Coordinate(
        BOUNDED, numbers, special.logit(_LEVELS), -math.log(prior.upper - prior.lower)
    )


def _sticks(concentrations: Sequence[float]) -> Iterator[_Coordinate]:
    for piece in range(len(concentrations) - 1):
        a, b = concentrations[piece], sum(concentrations[piece + 1 :])
        logits = np.log(special.betaincinv(a, b, _LEVELS) / special.betaincinv(b, a, _LEVELS[::-1]))
        yield _Coordinate(STICK, (a, b, 0, 0), logits, -special.betaln(a, b))
