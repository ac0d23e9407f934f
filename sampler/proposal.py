"""Fits the mixture that marginal moves and the evidence propose from.

Modes and curved ridges lie among the *core* coordinates: the rates, precisions, p and f. A normal
mixture is fitted to those by EM. The rest, of P and the weekdays, are many but nearly normal, so
all components share one sparse regression of them on the core. The tails are then made slightly
heavier. Two defensive components stand beside these, so that no region of the posterior is ever
out of reach: a wide Student-t over the whole sample, and the prior.
"""

import math

import numpy as np
from scipy import optimize, special

from epishift.sampler.arrays import Floats, Ints
from epishift.sampler.kernels.mixture import Mixture

_WIDE_SHARE, _WIDE_FREEDOM, _WIDE_SCALE = 0.08, 4.0, 1.15
_PRIOR_SHARE, _PRIOR_FREEDOM = 0.02, 20.0
_MOST_COMPONENTS = 8
_MOST_POINTS = 2500
_EM_STEPS = 20

_POINTS_A_DIMENSION = 6
_POOL = 2
_SCALE_POOL = 20


def prior_proposal(dimensions: int) -> Mixture:
    origin, identity = np.zeros((1, dimensions)), np.eye(dimensions)[None]
    return _mixture(np.ones(1), origin, identity, np.array([_PRIOR_FREEDOM]))


def normal_proposal(mean: Floats, covariance: Floats) -> Mixture:
    """One with slightly heavier tails, beside the prior."""
    own = _mixture(np.ones(1), mean[None], covariance[None], np.array([_PRIOR_FREEDOM]))
    return blended(own, prior_proposal(len(mean)), _WIDE_SHARE)


def fit_proposal(
    position: Floats,
    weights: Floats,
    effective: float,
    core: int,
    rng: np.random.Generator,
    widen: float = 1.0,
) -> Mixture:
    """`effective` is about how many independent points the weighted sample is worth."""
    position, weights = _condensed(position, weights / weights.sum(), rng)
    d = position.shape[1]
    effective = min(effective, 1 / np.sum(weights**2))
    mean = weights @ position
    factor = _sparse_factor(_scatter(position - mean, weights), effective, core)
    overall = factor @ factor.T
    count = int(np.clip(effective / (_POINTS_A_DIMENSION * core), 1, _MOST_COMPONENTS))
    shares, means, covariances = np.ones(1), mean[None, :core], overall[None, :core, :core]
    regression = np.linalg.solve(overall[:core, :core], overall[:core]).T
    scales = np.ones((1, d))
    if count > 1:
        shares, means, covariances, members = _expectation_maximisation(
            position[:, :core], weights, effective, covariances[0], count, rng
        )
        residuals = position - mean - (position - mean)[:, :core] @ regression.T
        usual, pull = weights @ residuals**2 + 1e-300, _SCALE_POOL / effective
        scales = (members @ residuals**2 / usual + pull) / (members.sum(axis=1) + pull)[:, None]
    # Estimated means and covariances are off by about d / n, and too wide is the safer error.
    covariances = (
        covariances * (widen + core / np.maximum(effective * shares, 2 * core))[:, None, None]
    )
    rest = np.sqrt(scales)[:, :, None] * factor[:, core:]
    covariances = regression @ covariances @ regression.T + rest @ rest.transpose(0, 2, 1)
    return _mixture(
        np.append(shares * (1 - _WIDE_SHARE - _PRIOR_SHARE), [_WIDE_SHARE, _PRIOR_SHARE]),
        np.vstack([mean + (means - mean[:core]) @ regression.T, mean, np.zeros(d)]),
        np.concatenate([covariances, [widen * _WIDE_SCALE**2 * overall, np.eye(d)]]),
        np.append(np.full(len(shares), 2 * d + 4.0), [_WIDE_FREEDOM, _PRIOR_FREEDOM]),
    )


def blended(first: Mixture, second: Mixture, share: float) -> Mixture:
    """The mixture that draws from `second` with probability `share`."""
    both = Mixture(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))
    scale = np.repeat([1 - share, share], [len(first.weights), len(second.weights)])
    return both._replace(weights=both.weights * scale, log_peaks=both.log_peaks + np.log(scale))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: `count` indices, in order."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return np.asarray(np.searchsorted(cumulative, points), dtype=np.int64)


def effective_size(weights: Floats) -> float:
    """How many equal weights these are worth."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def flattened(log_weights: Floats, effective: float) -> tuple[Floats, float]:
    """The weights to the largest power, up to 1, that leaves them this effective, and the power.

    They add up to their effective size, so that those of several samples can be joined.
    """
    relative = np.maximum(log_weights - log_weights.max(), -1e200)

    def surplus(log_power: float) -> float:
        return effective_size(np.exp(math.exp(log_power) * relative)) - effective

    power = 1.0 if surplus(0) >= 0 else math.exp(-480)
    if power < 1 and surplus(-480) > 0:
        power = math.exp(optimize.brentq(surplus, -480, 0, xtol=0.01))
    weights = np.exp(power * relative)
    return weights * effective_size(weights) / weights.sum(), power


def _condensed(
    position: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The same sample with repeated points merged, and no more than EM needs."""
    if len(position) > _MOST_POINTS:
        position, weights = (
            position[resample(weights, _MOST_POINTS, rng)],
            np.full(_MOST_POINTS, 1 / _MOST_POINTS),
        )
    _, first, group = np.unique(position.sum(axis=1), return_index=True, return_inverse=True)
    merged = np.bincount(group, weights).astype(np.float64)
    return position[first[merged > 1e-12]], merged[merged > 1e-12]


def _scatter(offsets: Floats, weights: Floats) -> Floats:
    scatter: Floats = (offsets.T * weights) @ offsets
    return scatter


def _sparse_factor(covariance: Floats, effective: float, core: int) -> Floats:
    """A Cholesky factor whose later rows keep only the entries that stand out from their noise."""
    d = len(covariance)
    # Too few points span too few directions. A share of the diagonal restores the rest.
    blend = min(1.0, (d / effective) ** 4)
    padding = blend * np.diag(covariance) + 1e-3 * blend + 1e-10
    factor = np.linalg.cholesky((1 - blend) * covariance + np.diag(padding)).astype(np.float64)
    for row in range(core, d):
        entries = factor[row, :row].copy()
        noise = 2 * factor[row, row] ** 2 / effective
        factor[row, :row] *= 1 - noise / np.maximum(entries**2, noise)
        factor[row, row] = math.hypot(factor[row, row], *(entries - factor[row, :row]))
    return factor


def _expectation_maximisation(
    position: Floats,
    weights: Floats,
    effective: float,
    overall: Floats,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The shares, means and covariances, and the weight (component, point) that each holds.

    Each covariance is drawn towards the components' average, by less as its points grow.
    """
    d, centre = position.shape[1], weights @ position
    # A normal's log density is linear in these features, so each step is two matrix products.
    position, (rows, columns) = position - centre, np.triu_indices(d)
    features = np.column_stack(
        [np.ones(len(position)), position, position[:, rows] * position[:, columns]]
    )
    means = position[rng.choice(len(position), count, replace=False, p=weights / weights.sum())]
    shares, covariances = np.full(count, 1 / count), np.repeat(2 * overall[None], count, axis=0)
    for _ in range(_EM_STEPS):
        precisions = np.linalg.inv(covariances)
        slopes = np.einsum("cij,cj->ci", precisions, means)
        heights = np.linalg.slogdet(covariances)[1] + np.sum(slopes * means, axis=1)
        curvatures = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1)
        log_parts = np.column_stack([np.log(shares) - heights / 2, slopes, curvatures]) @ features.T
        parts = np.exp(log_parts - log_parts.max(axis=0))
        members = parts * (weights / parts.sum(axis=0))
        members = members[members.sum(axis=1) * effective > 2]
        sums = members @ features
        shares, means = sums[:, 0], sums[:, 1 : d + 1] / sums[:, :1]
        scatters = np.empty((len(sums), d, d))
        scatters[:, rows, columns] = scatters[:, columns, rows] = sums[:, d + 1 :]
        scatters -= shares[:, None, None] * means[:, :, None] * means[:, None]
        pull = _POOL * d / effective
        pooled = scatters.sum(axis=0) + 1e-4 * overall
        covariances = (scatters + pull * pooled) / (shares + pull)[:, None, None]
    return shares / shares.sum(), means + centre, covariances, members


def _mixture(weights: Floats, means: Floats, covariances: Floats, freedom: Floats) -> Mixture:
    d, factors = means.shape[1], np.ascontiguousarray(np.linalg.cholesky(covariances))
    log_peaks = (
        np.log(weights)
        + special.gammaln((freedom + d) / 2)
        - special.gammaln(freedom / 2)
        - d / 2 * np.log(freedom * math.pi)
        - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    )
    return Mixture(weights, np.ascontiguousarray(means), factors, freedom, log_peaks)
