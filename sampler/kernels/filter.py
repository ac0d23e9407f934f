"""The particle filter, free or conditional on a reference path.

It is an auxiliary particle filter (Pitt and Shephard, 1999) whose first-stage weights and
proposals come from the `lookahead`. Each step resamples by regime (`resampling`), draws the drift,
carries the parents forward (`dynamics`), and draws and weighs the children (`children`). Weights
are never normalised, so the sum of the last ones is an unbiased estimate of the likelihood.

The conditional form is that of Lindsten, Jordan and Schon (2014), with ancestor sampling. The
reference's ancestor i is drawn in proportion to

    W_i P(x*_t | x_i) Normal(z*_t | persistence z_i, drift^2) Dirichlet(theta*_t | kappa eta_i),

and then a point uniformly within that ancestor's share of the stratum. The point fixes both the
reference's slot and the offset of the systematic sample around it.
"""

import math
from typing import NamedTuple

import numpy as np

from epishift.sampler.arrays import Floats, Ints
from epishift.sampler.kernels.algebra import value_at
from epishift.sampler.kernels.children import Children, Scratch, draw_drifts, draw_states
from epishift.sampler.kernels.compilation import inner, kernel
from epishift.sampler.kernels.dynamics import exchanges_at, integrate, log_dirichlet, to_shapes
from epishift.sampler.kernels.elementary import at_least, at_most, exp, largest, log, rough_sqrt
from epishift.sampler.kernels.lookahead import FIRST_STAGE, form_in
from epishift.sampler.kernels.model_arrays import (
    E,
    I,
    ModelArrays,
    Path,
    S,
    Z,
    drift_of,
    initial_shapes,
    transition,
    transmission,
)
from epishift.sampler.kernels.moments import DRIFT
from epishift.sampler.kernels.observation import IMPOSSIBLE
from epishift.sampler.kernels.resampling import (
    Ancestors,
    Weights,
    accumulate,
    allocate,
    draw_ancestors,
    exponentiate,
    mark_of,
    regime_of,
)
from epishift.sampler.kernels.variates import (
    RandomState,
    categorical,
    log_unpacked,
    uniform,
    unpacked,
)

_CACHE_LINE = 8  # floats


class Particles(NamedTuple):
    """The particles at every step, or, with a depth of 2, at the last two."""

    states: Floats  # (depth, row, N), as in a path
    log_weights: Floats  # (depth, N)
    ancestors: Ancestors  # (depth, N + 1)
    edges: Ints  # (depth, K + 1)


@kernel
def aligned_rows(rows: int, length: int) -> Floats:
    """Empty rows that start on a cache line, if the length is a multiple of 8 as tuned ones are.

    A 512-bit load that straddles two lines costs twice as much.
    """
    block = np.empty(rows * length + _CACHE_LINE)
    start = _CACHE_LINE - np.int64(block.ctypes.data) // 8 % _CACHE_LINE
    return block[start : start + rows * length].reshape(rows, length)


@kernel
def working_rows(K: int, N: int) -> tuple[Scratch, Floats, Weights]:
    """A run's scratch rows, its log first-stage weights (K, N), and its parents' weights."""
    rows = aligned_rows(17 + 2 * K, N)
    scratch = Scratch(
        rows[:4], rows[4:8], rows[8:12], rows[12], rows[13], rows[14], rows[15], rows[16]
    )
    return scratch, rows[17 : 17 + K], Weights(rows[17 + K :], np.empty((K, N + 1)), np.empty(K))


@kernel
def run_filter(
    model: ModelArrays,
    point: Floats,
    schedule: Floats,
    lookahead: Floats,
    reference: Path,
    particles: Particles,
    random: RandomState,
) -> float:
    """The log of the likelihood's estimate. With an empty reference the filter is free.

    `point` is (size,), `schedule` (row, T) and `lookahead` (T, K, LOOKAHEAD_SIZE).
    """
    T, K, (depth, N) = len(lookahead), model.at.regimes, particles.log_weights.shape
    scratch, first_stage, weights = working_rows(K, N)
    roots = aligned_rows(2, N)
    drift, held = drift_of(model.at, point), len(reference.regimes) > 0
    for t in range(T):
        now, last, guides = t % depth, (t - 1) % depth, lookahead[t]
        edges, log_weights = particles.edges[now], particles.log_weights[now]
        if t == 0:
            for k in range(K):
                weights.log_masses[k] = guides[k, FIRST_STAGE]
            slot, total = begin(model, point, reference, particles, weights, scratch, random)
        else:
            _weigh_parents(model, point, guides, particles, last, roots, first_stage, weights)
            if not largest(weights.log_masses) > IMPOSSIBLE / 2:
                return -np.inf
            parent = -1
            if held:
                parent = _reference_parent(
                    model, point, schedule, reference, t, particles, scratch, random
                )
            slot = resample(reference, t, parent, particles, weights, random)
            inherit(model, point, schedule, t, particles, first_stage, weights, scratch)
            ancestors = particles.ancestors[now]
            for n in range(N):
                scratch.roots[E, n] = roots[0, ancestors[n]]
                scratch.roots[I, n] = roots[1, ancestors[n]]
            total = point[model.at.kappa]
        children = Children(edges, slot, particles.states[now], log_weights)
        if t and drift > 0:
            draw_drifts(
                drift, reference.states[Z, t] if held else 0.0, guides, children, scratch, random
            )
        if t:
            integrate(model, point, scratch.rates, scratch.shapes)
            to_shapes(exchanges_at(schedule, t), total, scratch.shapes)
        draw_states(model, schedule, reference, t, total, guides, children, scratch, random)
    return log_total_weight(particles.log_weights[(T - 1) % depth], scratch.rates)


@inner
def log_total_weight(log_weights: Floats, spare: Floats) -> float:
    top, mass = exponentiate(log_weights, spare), 0.0
    for n in range(len(spare)):
        mass += spare[n]
    return top + log(mass) if top > IMPOSSIBLE / 2 else -np.inf


@kernel
def trace_path(particles: Particles, random: RandomState) -> Path:
    """One path, drawn by its final weight, from particles of full depth."""
    T, N = particles.log_weights.shape
    path = Path(np.empty(T, np.int8), np.empty((particles.states.shape[1], T)))
    weights = np.empty(N)
    exponentiate(particles.log_weights[T - 1], weights)
    particle = categorical(random, weights)
    for t in range(T - 1, -1, -1):
        path.regimes[t] = regime_of(particles.edges[t], particle)
        for c in range(len(path.states)):
            path.states[c, t] = particles.states[t, c, particle]
        particle = particles.ancestors[t, particle]
    return path


@inner
def _fill(values: Floats, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@inner
def begin(
    model: ModelArrays,
    point: Floats,
    reference: Path,
    particles: Particles,
    weights: Weights,
    scratch: Scratch,
    random: RandomState,
) -> tuple[int, float]:
    """Set up the first step, by the regimes' masses in `weights`.

    Returns the reference's slot, or -1, and the sum of the shapes.
    """
    edges, K, shapes = particles.edges[0], model.at.regimes, initial_shapes(model, point)
    allocate(weights.log_masses, len(scratch.rates), edges)
    for k in range(K):
        stratum = particles.log_weights[0, edges[k] : edges[k + 1]]
        _fill(stratum, -math.log(K * len(stratum)))
    for c in range(4):
        _fill(scratch.shapes[c], shapes[c])
    _fill(scratch.roots[DRIFT], 0.0)
    total = shapes[0] + shapes[1] + shapes[2] + shapes[3]
    if len(reference.regimes) == 0:
        return -1, total
    k = reference.regimes[0]
    return int(edges[k] + int(uniform(random) * (edges[k + 1] - edges[k]))), total


@inner
def _weigh_parents(
    model: ModelArrays,
    point: Floats,
    guides: Floats,
    particles: Particles,
    last: int,
    roots: Floats,
    first_stage: Floats,
    weights: Weights,
) -> None:
    """Fill the parents' `roots` (2, N) of E and I, log `first_stage` (K, N), and `weights`."""
    states, log_weights = particles.states[last], particles.log_weights[last]
    s, e, i, z = states[S], roots[0], roots[1], states[Z]
    for n in range(len(z)):
        e[n], i[n] = rough_sqrt(unpacked(states[E, n])), rough_sqrt(unpacked(states[I, n]))
    for k in range(len(guides)):
        form, ahead, each = form_in(guides[k]), first_stage[k], weights.each[k]
        for n in range(len(z)):
            # A particle that has died may hold anything.
            value = value_at(form, (unpacked(s[n]), e[n], i[n], z[n]))
            ahead[n] = at_most(at_least(value, -1e100), 1e100)
            each[n] = log_weights[n] + ahead[n]
        accumulate(model.at, point, particles.edges[last], k, weights)


@inner
def resample(
    reference: Path,
    t: int,
    parent: int,
    particles: Particles,
    weights: Weights,
    random: RandomState,
) -> int:
    """Choose the strata and ancestors of step t, given the reference's. Returns its slot, or -1."""
    depth, N = particles.log_weights.shape
    edges, ancestors = particles.edges[t % depth], particles.ancestors[t % depth]
    allocate(weights.log_masses, N, edges)
    held = reference.regimes[t] if len(reference.regimes) else -1
    slot = -1
    for k in range(len(edges) - 1):
        offset = uniform(random)
        if k == held:
            mark = mark_of(weights, k, parent, offset) * (edges[k + 1] - edges[k])
            slot, offset = edges[k] + int(mark), mark - int(mark)
        draw_ancestors(weights.before[k], offset, ancestors[edges[k] : edges[k + 1] + 1])
    if slot >= 0:
        ancestors[slot] = parent  # already so, unless its weight is lost to rounding
    return slot


@inner
def inherit(
    model: ModelArrays,
    point: Floats,
    schedule: Floats,
    t: int,
    particles: Particles,
    first_stage: Floats,
    weights: Weights,
    scratch: Scratch,
) -> None:
    """Give each child its parent's state, its regime's rate f b, and its weight so far."""
    depth = len(particles.edges)
    edges, ancestors = particles.edges[t % depth], particles.ancestors[t % depth]
    parents, log_weights = particles.states[(t - 1) % depth], particles.log_weights[t % depth]
    for k in range(model.at.regimes):
        rate, ahead = transmission(model.at, point, schedule, t, k), first_stage[k]
        share = weights.log_masses[k] - log(float(edges[k + 1] - edges[k]))
        for n in range(np.uint32(edges[k]), np.uint32(edges[k + 1])):
            parent = ancestors[n]
            log_weights[n], scratch.rates[n] = share - ahead[parent], rate
            for c in range(4):
                scratch.shapes[c, n] = unpacked(parents[c, parent])
            scratch.roots[S, n] = scratch.shapes[S, n]
            scratch.roots[DRIFT, n] = model.persistence * parents[Z, parent]


@inner
def _reference_parent(
    model: ModelArrays,
    point: Floats,
    schedule: Floats,
    reference: Path,
    t: int,
    particles: Particles,
    scratch: Scratch,
    random: RandomState,
) -> int:
    at, regime, last = model.at, reference.regimes[t], (t - 1) % len(particles.edges)
    edges, log_weights, odds = particles.edges[last], particles.log_weights[last], scratch.rates
    for c in range(4):
        parents, shapes = particles.states[last, c], scratch.shapes[c]
        for n in range(len(odds)):
            shapes[n] = unpacked(parents[n])
        _fill(scratch.spare[c], log_unpacked(reference.states[c, t]))
    z, drift = reference.states[Z, t], drift_of(at, point)
    _fill(scratch.rates, transmission(model.at, point, schedule, t, regime) * exp(at_most(z, 50.0)))
    integrate(model, point, scratch.rates, scratch.shapes)
    to_shapes(exchanges_at(schedule, t), point[at.kappa], scratch.shapes)
    log_dirichlet(point[at.kappa], scratch.shapes, scratch.spare, odds)
    if drift > 0:
        before = particles.states[last, Z]
        for n in range(len(odds)):
            odds[n] -= 0.5 * ((z - model.persistence * before[n]) / drift) ** 2
    for j in range(at.regimes):
        log_switch = math.log(transition(at, point, j, regime))
        for n in range(edges[j], edges[j + 1]):
            odds[n] = at_least(odds[n] + log_switch + log_weights[n], IMPOSSIBLE)
    exponentiate(odds, scratch.spare[0])
    return categorical(random, scratch.spare[0])
