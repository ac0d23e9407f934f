"""Turns a model into the kernels' arrays, and its parameter table into their coordinates."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from epishift.sampler.arrays import Floats
from epishift.sampler.distributions import Gamma, LogNormal, Normal, Share, Uniform, frozen
from epishift.sampler.kernels.coordinates import (
    BOUNDED,
    BOUNDED_LOG,
    FREE,
    GAMMA,
    KNOTS,
    RATE,
    STICK,
    Space,
)
from epishift.sampler.kernels.model_arrays import E, I, ModelArrays
from epishift.sampler.kernels.screening import decode_all
from epishift.sampler.model import MAX_RATE_PER_SUBSTEP, Model
from epishift.sampler.parameters import (
    Coordinate,
    Parameter,
    offsets_of,
    parameter_table,
    places_of,
)
from epishift.sampler.proposal import prior_proposal
from epishift.sampler.schedule import by_step, formula_of

_LEVELS = special.ndtr(KNOTS)
_LINEAR_SHARE = 0.9  # of its upper bound, past which a share's coordinate goes on as a logit


def arrays_of(model: Model) -> ModelArrays:
    """The model as the kernels read it."""
    priors, signals = model.priors, model.all_signals
    values = np.array([each.values for each in signals], dtype=float)
    values[0] -= by_step(model.imported, model.steps)
    longest = max(len(each.delay) for each in signals)
    return ModelArrays(
        at=offsets_of(model),
        formula=formula_of(model, model.steps),
        values=np.nan_to_num(values, nan=-1),
        initial_state=np.array(priors.initial_state, dtype=float),
        initial_identification=float(priors.initial_identification or 0),
        immune=float(model.immune),
        observed=E if model.measure == "incidence" else I,
        observation=model.observer.kind,
        unit=model.observer.unit(model.population),
        substeps=int(model.substeps),
        fastest=float(MAX_RATE_PER_SUBSTEP * model.substeps),
        persistence=float(priors.drift.persistence if priors.drift else 1),
        delays=np.array([by_step(each.delay, longest) for each in signals]),
        share_drifts=np.array(
            [(*places_of(model, "share_drift", each.name), -1)[0] for each in signals], np.int64
        ),
        share_persistence=np.array(
            [each.share_drift.persistence if each.share_drift else 0 for each in signals], float
        ),
    )


def points_at(model: Model, position: Floats) -> Floats:
    """The parameters at each position along the last axis."""
    space = space_of(model)
    rows = np.ascontiguousarray(position.reshape(-1, len(space.kinds)))
    points, _ = decode_all(space, prior_proposal(len(space.kinds)), rows)
    return points.reshape(*position.shape[:-1], space.at.size)


class _Coordinate(NamedTuple):
    kind: int
    numbers: tuple[float, float, float, float]
    quantiles: Floats  # of u, at the knots
    log_normaliser: float


@lru_cache(maxsize=16)
def space_of(model: Model) -> Space:
    """The coordinates of the model's parameters, with their priors."""
    table, limit = parameter_table(model), MAX_RATE_PER_SUBSTEP * model.substeps
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = [(row, each) for row in table for each in _coordinates(row, limit)]
    if model.signals:
        pairs = [(row, _linear_in_log(row, each)) for row, each in pairs]
    coordinates = [each for _, each in pairs]
    return Space(
        at=offsets_of(model),
        scalars=sum(row.coordinate is not Coordinate.STICK for row in table),
        core=sum(row.is_core for row in table),
        sticks=np.array(
            [
                (place, len(prior.concentrations), _first_part(row, prior), prior.total)
                for place, row in enumerate(table)
                if isinstance(prior := row.prior, Share) and prior.index == 0
            ],
            np.int64,
        ).reshape(-1, 4),
        kinds=np.array([each.kind for each in coordinates]),
        terms=np.array([int(row.terms) for row, _ in pairs]),
        numbers=np.array([each.numbers for each in coordinates], dtype=float),
        quantiles=np.array([_rising(each.quantiles) for each in coordinates]),
        log_normaliser=float(sum(each.log_normaliser for each in coordinates)),
    )


def _coordinates(row: Parameter, rate_limit: float) -> Iterator[_Coordinate]:
    """One for a scalar. Those of a Dirichlet all come with its first part."""
    match row.prior, row.coordinate:
        case Normal() as prior, Coordinate.RATE:
            yield _rate(prior, rate_limit)
        case Normal() as prior, Coordinate.LOG:
            yield _rate(prior, math.inf)
        case Normal(mean=mean, sd=sd), Coordinate.FREE:
            log_normaliser = -math.log(sd * math.sqrt(2 * math.pi))
            yield _Coordinate(FREE, (mean, sd, 0, 0), mean + sd * KNOTS, log_normaliser)
        case Normal() as prior, Coordinate.LOGIT:
            yield _bounded(prior)
        case LogNormal() as prior, Coordinate.LOGIT:
            yield _bounded_log(prior)
        case Gamma() as prior, Coordinate.LOG:
            yield _gamma(prior)
        case Uniform() as prior, Coordinate.LOGIT:
            yield _uniform(prior)
        case Share(concentrations=parts, index=index) as prior, Coordinate.STICK:
            first = _first_part(row, prior)
            yield from _sticks(parts[first:] + parts[:first]) if index == 0 else ()
        case _:
            raise ValueError(f"{row.name} cannot have a {type(row.prior).__name__} prior")


def _linear_in_log(row: Parameter, coordinate: _Coordinate) -> _Coordinate:
    """Several signals pin the ratios of their shares, and only in logs is that ridge straight."""
    prior = row.prior
    if row.field != "identification" or not isinstance(prior, LogNormal) or prior.lower:
        return coordinate
    logs = math.log(prior.median / prior.upper) + prior.log_sd * KNOTS
    joint = math.log(_LINEAR_SHARE)
    logits = special.logit(np.exp(np.minimum(logs, joint)))
    return coordinate._replace(quantiles=logits + np.maximum(logs - joint, 0) / (1 - _LINEAR_SHARE))


def _first_part(row: Parameter, prior: Share) -> int:
    """A row of P is broken from its diagonal."""
    return row.index // len(prior.concentrations)


def _rising(quantiles: Floats) -> Floats:
    """Made finite and strictly increasing, which an extreme prior's quantiles may not be."""
    finite = np.maximum.accumulate(np.clip(np.nan_to_num(quantiles), -700, 700))
    return finite + 1e-9 * KNOTS


@lru_cache  # SciPy is slow here, and the groups of a batch share most priors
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


@lru_cache
def _bounded_log(prior: LogNormal) -> _Coordinate:
    mean, width = math.log(prior.median), prior.upper - prior.lower
    logits = special.logit((frozen(prior).ppf(_LEVELS) - prior.lower) / width)
    below, above = special.ndtr((np.log([prior.lower, prior.upper]) - mean) / prior.log_sd)
    log_normaliser = -np.log((above - below) * prior.log_sd * math.sqrt(2 * math.pi))
    numbers = (mean, prior.log_sd, prior.lower, prior.upper)
    return _Coordinate(BOUNDED_LOG, numbers, logits, log_normaliser)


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
