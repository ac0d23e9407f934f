"""The proposal q, a mixture of Student-t densities, and moves that are reversible under it.

A t variable is mean + s L xi, with xi standard normal and s^2 inverse gamma. A move from w draws a
component and s given w, then takes the Crank-Nicolson step

    w' = mean + rho (w - mean) + sqrt(1 - rho^2) s L xi.

With rho near 1 that is a random walk; rho = 0 stands for a fresh draw from q. All satisfy
q(w) Q(w, w') = q(w') Q(w', w), so Metropolis-Hastings accepts each on the ratio of posterior / q.
"""

import math
from typing import NamedTuple

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.compilation import inner, kernel
from epishift.sampler.kernels.elementary import at_least, exp, log
from epishift.sampler.kernels.resampling import exponentiate
from epishift.sampler.kernels.variates import RandomState, categorical, log_gamma_variate, normal

_POINTS_AT_ONCE = 96  # so that their rows stay in the nearest cache


class Mixture(NamedTuple):
    weights: Floats  # (C,)
    means: Floats  # (C, d)
    factors: Floats  # (C, d, d): L, lower triangular
    freedom: Floats  # (C,): degrees of freedom
    log_peaks: Floats  # (C,): log of the weight times the density at the mean


@inner
def _squared_distance(mixture: Mixture, c: int, position: Floats, white: Floats) -> float:
    factor, distance = mixture.factors[c], 0.0
    for a in range(len(position)):
        residual = position[a] - mixture.means[c, a]
        for b in range(a):
            residual -= factor[a, b] * white[b]
        white[a] = residual / factor[a, a]
        distance += white[a] * white[a]
    return distance


@inner
def _share_out(mixture: Mixture, position: Floats, white: Floats, shares: Floats) -> None:
    """Each component's part of q(position), over the largest part."""
    for c in range(len(shares)):
        nu, distance = mixture.freedom[c], _squared_distance(mixture, c, position, white)
        shares[c] = mixture.log_peaks[c] - 0.5 * (nu + len(position)) * math.log1p(distance / nu)
    exponentiate(shares, shares)


@inner
def _log_parts(mixture: Mixture, c: int, position: Floats, white: Floats, out: Floats) -> None:
    """The log of component c's part of q at each of position (n, d), along which the loops run."""
    factor, nu, d = mixture.factors[c], mixture.freedom[c], position.shape[1]
    for n in range(len(out)):
        out[n] = nu
    for a in range(d):
        row, mean, inverse = white[a], mixture.means[c, a], 1 / factor[a, a]
        for n in range(len(out)):
            row[n] = position[n, a] - mean
        for b in range(a):
            earlier, weight = white[b], factor[a, b]
            for n in range(len(out)):
                row[n] -= weight * earlier[n]
        for n in range(len(out)):
            row[n] *= inverse
            out[n] += row[n] * row[n]
    for n in range(len(out)):
        out[n] = mixture.log_peaks[c] - 0.5 * (nu + d) * log(out[n] / nu)


@kernel
def log_proposals(mixture: Mixture, position: Floats) -> Floats:
    """log q at each of position (n, d)."""
    found, white = np.empty(len(position)), np.empty((position.shape[1], _POINTS_AT_ONCE))
    parts = np.empty(_POINTS_AT_ONCE)
    for first in range(0, len(position), _POINTS_AT_ONCE):
        block, sums = position[first:][:_POINTS_AT_ONCE], found[first:][:_POINTS_AT_ONCE]
        _log_parts(mixture, 0, block, white, sums)
        for c in range(1, len(mixture.weights)):
            _log_parts(mixture, c, block, white, parts[: len(sums)])
            for n in range(len(sums)):
                sums[n] = at_least(sums[n], parts[n]) + log(1 + exp(-abs(sums[n] - parts[n])))
    return found


@kernel
def propose(mixture: Mixture, position: Floats, rho: float, random: RandomState) -> Floats:
    d = len(position)
    white, shares, proposed = np.empty(d), np.empty(len(mixture.weights)), np.empty(d)
    if rho == 0:
        c = categorical(random, mixture.weights)
        shape = spread = mixture.freedom[c]
    else:
        _share_out(mixture, position, white, shares)
        c = categorical(random, shares)
        shape = mixture.freedom[c] + d
        spread = mixture.freedom[c] + _squared_distance(mixture, c, position, white)
    step = math.sqrt((1 - rho * rho) * spread / 2 / math.exp(log_gamma_variate(random, shape / 2)))
    for a in range(d):
        white[a] = step * normal(random)
        proposed[a] = mixture.means[c, a] + rho * (position[a] - mixture.means[c, a])
        for b in range(a + 1):
            proposed[a] += mixture.factors[c, a, b] * white[b]
    return proposed
