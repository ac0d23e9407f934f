"""The moment filter: a fast, deterministic approximation of the likelihood.

It keeps the mean and covariance of x = (S, E, I, z) in each regime. A step, for each regime:

1. Mixes the regimes' moments by the chance of coming from each (the interacting multiple model
   filter of Blom and Bar-Shalom, 1988).
2. Carries them through RK4 with its Jacobian, and adds the Dirichlet's covariance,
   (diag(eta) - eta eta') / (kappa + 1).
3. Takes the observed compartment to be gamma distributed, and conditions it on the observation by
   Laplace's method, which is exact for a Poisson count.
4. Moves the other compartments by their regression on that one, and z by its regression on the
   logarithm, so that a large surprise cannot throw z far.

It can be badly wrong, so it only proposes, screens and looks ahead; it never decides.
Many parameter sets run at once (see `lanes`).
"""

import math

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.equations import STATE_FLOOR
from epishift.sampler.kernels.algebra import (
    ORIGIN,
    ZEROS,
    Gaussian,
    Matrix,
    Vector,
    plus,
    plus_matrix,
    plus_outer,
    rescaled,
    sandwich,
    scaled,
    symmetric,
)
from epishift.sampler.kernels.compilation import inner, kernel
from epishift.sampler.kernels.dynamics import exchanges_at, flow_end, flow_from, flow_substep
from epishift.sampler.kernels.elementary import at_least, at_most, exp, log
from epishift.sampler.kernels.lanes import (
    LANES,
    lanes_of,
    matrix,
    number,
    put_matrix,
    put_symmetric,
    put_vector,
    read_lane,
    vector,
)
from epishift.sampler.kernels.model_arrays import (
    E,
    I,
    ModelArrays,
    S,
    drift_of,
    initial_shapes,
    precision_at,
    scale_at,
    transition,
    transmission,
)
from epishift.sampler.kernels.observation import (
    IMPOSSIBLE,
    fill_constants,
    find_modes,
    power_at_zero,
)
from epishift.sampler.kernels.schedule import fill_schedule

DRIFT = 3  # the place of z in x

_PENALTY = 1e3  # on the log likelihood, for a compartment that would be twice the population

# A regime's block is a mean and a covariance, and the working block begins as that does.
_FLOW = _REGIME_ROWS = 20
_ALPHA, _GAMMA, _KAPPA, _DRIFT_VARIANCE, _RATE, _SHARE, _EXCHANGES = range(_FLOW + 16, _FLOW + 23)
_WORK_ROWS = _EXCHANGES + 4

# What a record holds for each step and regime: the moments before the step, mixed for this regime,
# then those after it.
MIXED, FILTERED, RECORD_SIZE = 0, 20, 40


@inner
def moments_in(block: Floats, row: int, n: int) -> Gaussian:
    return Gaussian(vector(block, row, n), symmetric(matrix(block, row + 4, n)))


@inner
def _put_moments(block: Floats, n: int, mean: Vector, covariance: Matrix) -> None:
    put_vector(block, 0, n, mean)
    put_symmetric(block, 4, n, covariance)


@inner
def _with_dirichlet_noise(covariance: Matrix, mean: Vector, total: float) -> Matrix:
    s, e, i, _ = mean
    diagonal = (s, 0.0, 0.0, 0.0), (0.0, e, 0.0, 0.0), (0.0, 0.0, i, 0.0), ORIGIN
    noise = plus_outer(diagonal, -1.0, (s, e, i, 0.0))
    return plus_matrix(covariance, 1 / (total + 1), noise)


@inner
def first_moments(model: ModelArrays, point: Floats) -> Gaussian:
    """Those of x before the first observation."""
    s, e, i, r = initial_shapes(model, point)
    mean = scaled(1 / (s + e + i + r), (s, e, i, 0.0))
    return Gaussian(mean, _with_dirichlet_noise(ZEROS, mean, s + e + i + r))


@inner
def add_chance(chances: Floats, switches: Floats, totals: Floats, shares: Floats) -> None:
    """Add a regime's chance times that of a switch to `totals`; `shares` is its part of them."""
    for n in range(lanes_of(totals)):
        weight = chances[n] * switches[n] + 1e-300
        totals[n] += weight
        shares[n] = weight / totals[n]


@inner
def _mix_in(work: Floats, source: Floats, lanes: int) -> None:
    """Add one regime to the mixture in `work`, by the share in its row _SHARE."""
    for n in range(lanes):
        old, new, share = moments_in(work, 0, n), moments_in(source, 0, n), number(work, _SHARE, n)
        apart = plus(new.mean, -1.0, old.mean)
        within = plus_matrix(
            old.covariance, share, plus_matrix(new.covariance, -1.0, old.covariance)
        )
        covariance = plus_outer(within, share * (1 - share), apart)
        _put_moments(work, n, plus(old.mean, share, apart), covariance)


@inner
def _predict(model: ModelArrays, work: Floats, lanes: int) -> None:
    """Carry the moments in `work` one step, at the rate f b in its row _RATE."""
    phi, h = model.persistence, 1 / model.substeps
    for n in range(lanes):
        (s, e, i, z), covariance = moments_in(work, 0, n)
        a, b, c, d = rescaled(covariance, (1.0, 1.0, 1.0, phi))
        variance = d[DRIFT] + number(work, _DRIFT_VARIANCE, n)
        _put_moments(work, n, (s, e, i, phi * z), (a, b, c, (d[0], d[1], d[2], variance)))
        put_matrix(work, _FLOW, n, flow_from((s, e, i, 0.0)))
        # The mean of the product exp(z) S I is not the product of the means.
        together = 0.5 * variance + (a[I] + c[DRIFT] * s + a[DRIFT] * i) / (s * i)
        rate = number(work, _RATE, n) * exp(at_most(phi * z + at_most(together, 1.0), 50.0))
        work[_RATE * LANES + n] = h * at_most(rate, model.fastest)
    for _ in range(model.substeps):
        for n in range(lanes):
            rate, alpha, gamma = (
                number(work, _RATE, n),
                number(work, _ALPHA, n),
                number(work, _GAMMA, n),
            )
            put_matrix(work, _FLOW, n, flow_substep(matrix(work, _FLOW, n), rate, alpha, gamma))
    for n in range(lanes):
        mean, covariance = moments_in(work, 0, n)
        eta, jacobian = flow_end(vector(work, _EXCHANGES, n), mean, matrix(work, _FLOW, n))
        carried = sandwich(jacobian, covariance)
        _put_moments(work, n, eta, _with_dirichlet_noise(carried, eta, number(work, _KAPPA, n)))


@inner
def _moved(mean: float, change: float) -> float:
    """mean + change, bent from a fall by half so that it stays positive."""
    bent = -0.25 * mean * mean / change
    return at_least(mean + change if change > -0.5 * mean else bent, STATE_FLOOR)


@inner
def _conditioned(before: Gaussian, observed: int, ratio: float, shape: float) -> Gaussian:
    """Given that the observed compartment's mean is `ratio` times what it was, with this shape."""
    (s, e, i, z), covariance = before
    seen = e if observed == E else i
    shared = covariance[E] if observed == E else covariance[I]
    relative = (shared[E] if observed == E else shared[I]) / (seen * seen)
    gain = scaled(1 / (seen * relative), shared)  # on the observed compartment's relative error
    e = e * ratio if observed == E else _moved(e, gain[E] * (ratio - 1))
    i = i * ratio if observed == I else _moved(i, gain[I] * (ratio - 1))
    # Off the simplex the Dirichlet's covariance is negative, and the likelihood without bound.
    shrink = 1 / at_least(e + i, 1.0)
    e, i = e * shrink, i * shrink
    s = at_most(_moved(s, gain[S] * (ratio - 1)), at_least(1 - e - i, STATE_FLOOR))
    z += gain[DRIFT] * 0.5 * log(ratio * ratio * (1 + relative) * shape / (1 + shape))
    loading = ratio * gain[S], ratio * gain[E], ratio * gain[I], gain[DRIFT]
    residual = plus_outer(covariance, -relative, gain)
    return Gaussian((s, e, i, z), plus_outer(residual, 1 / shape, loading))


@inner
def _narrowing(before: float, after: float, power: float) -> float:
    """The log of the ratio of two gammas' widths in log x, from their shapes.

    Stirling's remainder is taken as log(1 + 1 / (6 shape)) / 2, which holds for tiny shapes too.
    Where a count of 0 (`power`) meets a tiny shape, nearly all the mass lies far below the mode and
    is untouched. The widths then say little, and would give a probability above 1.
    """
    ratio = before / after
    widths = 0.5 * log(ratio * ratio * (6 * after + 1) / (6 * before + 1))
    return widths * math.sqrt(at_most(after + power, 1.0))


@inner
def _observe(model: ModelArrays, y: float, work: Floats, rows: Floats, scores: Floats) -> None:
    """Condition `work` on y, and put the log of y's density, without its constant, in `scores`.

    The first two of `rows` hold each lane's precision and scale; the other five are scratch.
    """
    lanes, seen = len(scores), model.observed
    precisions, scales, means, shapes, modes = rows[0], rows[1], rows[2, :lanes], rows[3], rows[4:]
    for n in range(lanes):
        share, variance = number(work, seen, n), number(work, 4 + 5 * seen, n)
        means[n], shapes[n] = scales[n] * share, share * share / variance
    find_modes(model.observation, y, precisions, means, shapes, modes)
    ratios, curvatures, densities = modes[0], modes[1], modes[2]
    power = power_at_zero(model.observation, y)
    for n in range(lanes):
        before, ratio = shapes[n], ratios[n]
        after = before * ratio + curvatures[n]
        prior = before * (log(ratio) - ratio + 1)
        score = densities[n] + at_most(prior, 0.0) + _narrowing(before, after, power)
        beyond_everyone = at_least(number(work, seen, n) * ratio - 1, 0.0)
        scores[n] = score - _PENALTY * beyond_everyone if before > 0 else IMPOSSIBLE
        curvatures[n] = after
    for n in range(lanes):
        mean, covariance = _conditioned(moments_in(work, 0, n), seen, ratios[n], curvatures[n])
        _put_moments(work, n, mean, covariance)


@inner
def _copy(source: Floats, target: Floats, lanes: int) -> None:
    for n in range(lanes):
        mean, covariance = moments_in(source, 0, n)
        _put_moments(target, n, mean, covariance)


@inner
def reweigh(chances: Floats, scores: Floats, top: Floats, total: Floats, out: Floats) -> None:
    """Multiply each regime's chance by its score, normalise, and add the step's log likelihood."""
    lanes = lanes_of(out)
    for n in range(lanes):
        top[n], total[n] = scores[0, n], 0.0
    for k in range(1, len(chances)):
        for n in range(lanes):
            top[n] = at_least(scores[k, n], top[n])
    for k in range(len(chances)):
        for n in range(lanes):
            chances[k, n] *= exp(scores[k, n] - top[n])
            total[n] += chances[k, n]
    for k in range(len(chances)):
        for n in range(lanes):
            chances[k, n] /= total[n]
    for n in range(lanes):
        out[n] += top[n] + log(total[n])


@kernel
def run_moments(model: ModelArrays, points: Floats, records: Floats) -> Floats:
    """The approximate log likelihood at each of 1 to LANES points; -inf where it breaks down.

    Unless it is empty, `records` (point, T, K, RECORD_SIZE) gets the moments.
    """
    at, K, lanes = model.at, model.at.regimes, lanes_of(points)
    regimes, work = np.zeros((2, K, _REGIME_ROWS * LANES)), np.zeros(_WORK_ROWS * LANES)
    rows, scores, switches = np.empty((7, LANES)), np.zeros((K, LANES)), np.empty((K, K, LANES))
    log_likelihoods, schedules = np.zeros(lanes), np.empty((lanes, *model.formula.constants.shape))
    chances = np.full((2, K, LANES), 1 / K)
    for n in range(lanes):
        fill_schedule(model.formula, points[n], schedules[n])
        point, h = points[n], 1 / model.substeps
        put_vector(
            work,
            _ALPHA,
            n,
            (h * point[at.alpha], h * point[at.gamma], point[at.kappa], drift_of(at, point) ** 2),
        )
        for j in range(K):
            for k in range(K):
                switches[j, k, n] = transition(at, point, j, k)
    for t in range(model.values.shape[1]):
        y, old, new = model.values[0, t], regimes[(t + 1) % 2], regimes[t % 2]
        for n in range(lanes):
            put_vector(work, _EXCHANGES, n, exchanges_at(schedules[n], t))
        if y >= 0:
            for n in range(lanes):
                rows[0, n] = precision_at(schedules[n], 0, t)
                rows[1, n] = scale_at(model, schedules[n], 0, t)
            fill_constants(model.observation, y, rows[0], rows[2, :lanes])
            for n in range(lanes):
                log_likelihoods[n] += rows[2, n]
        for k in range(K):
            before, chance = chances[(t + 1) % 2], chances[t % 2, k, :lanes]
            if t == 0:
                for n in range(lanes):
                    mean, covariance = first_moments(model, points[n])
                    _put_moments(work, n, mean, covariance)
            else:
                _copy(old[0], work, lanes)
                for n in range(lanes):
                    chance[n] = before[0, n] * switches[0, k, n]
                    work[_RATE * LANES + n] = transmission(at, points[n], schedules[n], t, k)
                for j in range(1, K):
                    add_chance(before[j], switches[j, k], chance, work[_SHARE * LANES :])
                    _mix_in(work, old[j], lanes)
            for n in range(len(records)):
                read_lane(work, n, records[n, t, k, MIXED:FILTERED])
            if t:
                _predict(model, work, lanes)
            if y >= 0:
                _observe(model, y, work, rows, scores[k, :lanes])
            _copy(work, new[k], lanes)
            for n in range(len(records)):
                read_lane(work, n, records[n, t, k, FILTERED:])
        if y >= 0:
            reweigh(chances[t % 2], scores, rows[2], rows[3], log_likelihoods)
    for n in range(lanes):
        log_likelihoods[n] = log_likelihoods[n] if abs(log_likelihoods[n]) < 1e200 else -np.inf
    return log_likelihoods
