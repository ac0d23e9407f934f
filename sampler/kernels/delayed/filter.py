"""The particle filter of a model with delays, free or conditional on a reference path.

It is that of `kernels/filter.py`, with a lookahead on the `linear` state. Each particle carries
what its infections so far will add to each signal at each later step, so that any delay is exact.

A change of ancestor would change the reference's later reports, so there is no ancestor sampling:
the reference keeps its own ancestry (Andrieu, Doucet and Holenstein, 2010).
"""

from typing import NamedTuple

import numpy as np

from epishift.sampler.arrays import Floats, Ints
from epishift.sampler.kernels.children import (
    Children,
    Scratch,
    begin_states,
    draw_compartment,
    draw_shocks,
    end_states,
    held_draw,
)
from epishift.sampler.kernels.compilation import inner, kernel
from epishift.sampler.kernels.delayed.linear import CHAIN, LEVEL, STATE, Nominal, next_stage
from epishift.sampler.kernels.delayed.lookahead import DRIFT_GUIDE, E_GUIDE, I_GUIDE, SHARE_GUIDE
from epishift.sampler.kernels.dynamics import (
    exchanges_at,
    first_infections,
    infections_of,
    integrate,
    to_shapes,
)
from epishift.sampler.kernels.elementary import at_least, at_most, exp, largest, log
from epishift.sampler.kernels.filter import (
    Particles,
    aligned_rows,
    begin,
    inherit,
    log_total_weight,
    resample,
    working_rows,
)
from epishift.sampler.kernels.model_arrays import (
    E,
    I,
    ModelArrays,
    Path,
    S,
    U,
    Z,
    drift_of,
    precision_at,
    scale_at,
    transmission,
)
from epishift.sampler.kernels.moments import DRIFT
from epishift.sampler.kernels.observation import IMPOSSIBLE, weigh
from epishift.sampler.kernels.resampling import Ancestors, Weights, accumulate
from epishift.sampler.kernels.variates import RandomState, unpacked
from epishift.sampler.schedule import IMPORTS

# An epidemic goes on while one of E and I is left, so neither counts as far below the other.
_LEAST_OF_THE_OTHER, _LEAST_RATIO, _LEAST_COUNTED = 0.1, 1e-6, 1e-300
_CUSHION = 4.0  # of E and of I, as a gamma's shape: about so many persons


class _Memory(NamedTuple):
    """What the particles of one step carry besides their states."""

    v: Floats  # (width, N): the linear state, zeros, and then 1
    chain: Floats  # (M + 1, N)
    pending: Floats  # (N, J, L + 1): what each signal counts at this step and at later ones


@inner
def _read_guide(
    guides: Floats, at: int, own: int, edges: Ints, v: Floats, scratch: Scratch
) -> None:
    """Each particle's slope and curvature in coordinate `own`, from its regime's `guides`."""
    for k in range(len(guides)):
        row, first, end = guides[k, at], edges[k], edges[k + 1]
        slopes, curvatures = scratch.slopes[first:end], scratch.curvatures[first:end]
        for n in range(len(slopes)):
            slopes[n], curvatures[n] = 0.0, at_least(row[own], 0.0)
        for i in range(len(row)):
            values = v[i, first:]
            for n in range(len(slopes)):
                slopes[n] -= row[i] * values[n]


@inner
def _in_roots(roots: Floats, nominal: float, cushion: float, scratch: Scratch) -> None:
    """Turn a guide in the `_cushioned_log` of a compartment into one in its root."""
    for n in range(len(roots)):
        share = roots[n] * roots[n]
        stretch = (1 + cushion / nominal) * share / (share + cushion)
        slope, curvature = stretch * scratch.slopes[n], stretch * stretch * scratch.curvatures[n]
        inverse = 1 / at_least(roots[n], 1e-15)
        scratch.slopes[n] = 2 * slope * inverse
        scratch.curvatures[n] = at_least(4 * curvature + 2 * slope, 2 * curvature) * inverse**2


@inner
def _cushioned_log(ratio: float, cushion: float) -> float:
    """The log of a ratio near 1, which falls far less as the ratio goes to 0.

    A few infected are so noisy that an epidemic which has nearly died out still catches up at
    times. In plain logs the lookahead would rule that out, and a chain that did draw such a path
    would stick there.
    """
    return (1 + cushion) * log((ratio + cushion) / (1 + cushion))


@inner
def _put_compartments(
    s: Floats, e: Floats, i: Floats, total: float, step: Floats, cushion: float, v: Floats
) -> None:
    """From packed S, E and I, which are `total` times the shares."""
    by_s, by_e, by_i = (
        1 / (total * step[STATE]),
        1 / (total * step[STATE + E]),
        1 / (total * step[STATE + I]),
    )
    for n in range(len(s)):
        exposed, infectious = by_e * unpacked(e[n]), by_i * unpacked(i[n])
        least = at_least(_LEAST_OF_THE_OTHER * at_least(exposed, infectious), _LEAST_RATIO)
        v[E, n] = _cushioned_log(at_least(exposed, least), cushion * total * by_e)
        v[I, n] = _cushioned_log(at_least(infectious, least), cushion * total * by_i)
    for n in range(len(s)):
        v[S, n] = log(at_least(by_s * s[n], _LEAST_RATIO))


@inner
def _put_chain(nominal: Nominal, t: int, level: float, memory: _Memory) -> None:
    for m in range(len(memory.chain)):
        inverse, stage, out = (
            exp(-nominal.log_chain[t, m] - level),
            memory.chain[m],
            memory.v[CHAIN + m],
        )
        for n in range(len(out)):
            out[n] = log(at_least(stage[n] * inverse, _LEAST_RATIO))


@inner
def _weigh_parents(
    guides: Floats, v: Floats, log_weights: Floats, ahead: Floats, each: Floats
) -> None:
    """Fill one regime's log first-stage weights `ahead`, and `each` with those times their own."""
    form = guides[len(guides) - len(v) :]
    for n in range(len(ahead)):
        ahead[n] = 0.0
    for i in range(len(v)):
        for n in range(len(ahead)):
            each[n] = 0.5 * form[i, i] * v[i, n]
        for j in range(i):
            for n in range(len(ahead) if form[i, j] else 0):
                each[n] += form[i, j] * v[j, n]
        for n in range(len(ahead)):
            ahead[n] -= each[n] * v[i, n]
    for n in range(len(ahead)):
        ahead[n] = at_most(at_least(ahead[n], -1e100), 1e100)  # a dead particle may hold anything
        each[n] = log_weights[n] + ahead[n]


@inner
def _gather(source: Floats, ancestors: Ancestors, out: Floats) -> None:
    for i in range(len(out)):
        for n in range(out.shape[1]):
            out[i, n] = source[i, ancestors[n]]


@inner
def _remember(
    model: ModelArrays,
    nominal: Nominal,
    lengths: Ints,
    ancestors: Ancestors,
    old: _Memory,
    new: _Memory,
) -> None:
    """Move the chain and what is pending one step on. The new c_0 is already in place."""
    for m in range(1, len(new.chain)):
        q = nominal.rates[m]
        for n in range(len(new.pending)):
            new.chain[m, n] = (1 - q) * old.chain[m, ancestors[n]] + q * old.chain[
                m - 1, ancestors[n]
            ]
    for n in range(len(new.pending)):
        infections = new.chain[0, n]
        for j in range(len(lengths)):
            earlier, pending, weights = (
                old.pending[ancestors[n], j, 1:],
                new.pending[n, j],
                model.delays[j],
            )
            for lag in range(lengths[j]):
                pending[lag] = earlier[lag] + weights[lag] * infections


@inner
def _remember_first(
    model: ModelArrays,
    nominal: Nominal,
    point: Floats,
    schedule: Floats,
    children: Children,
    memory: _Memory,
) -> None:
    (J, L), states = model.delays.shape, children.states
    for k in range(model.at.regimes):
        rate = transmission(model.at, point, schedule, 0, k)
        for n in range(children.edges[k], children.edges[k + 1]):
            s, i = unpacked(states[S, n]), unpacked(states[I, n])
            infections, fading = first_infections(model, point, rate, schedule[IMPORTS, 0], s, i)
            memory.chain[0, n] = infections
            for m in range(1, len(memory.chain)):
                memory.chain[m, n] = memory.chain[m - 1, n] * next_stage(nominal, m, fading)
            for j in range(J):
                pending = memory.pending[n, j]
                for lag in range(L - 1, -1, -1):
                    pending[lag] = model.delays[j, lag] * infections + fading * pending[lag + 1]


@inner
def _draw_states(
    reference: Path,
    t: int,
    total: float,
    step: Floats,
    cushion: float,
    guides: Floats,
    v: Floats,
    children: Children,
    scratch: Scratch,
    random: RandomState,
) -> None:
    """From their `shapes`, whose means are in v. Leaves the states in v."""
    log_total, tiny, states = begin_states(total, children, scratch, random), False, children.states
    for c in range(4):
        if c == I:
            _put_compartments(
                scratch.shapes[S], states[E], scratch.shapes[I], total, step, cushion, v
            )
        if c in (E, I):
            _read_guide(guides, E_GUIDE if c == E else I_GUIDE, c, children.edges, v, scratch)
            _in_roots(scratch.roots[c], step[STATE + c], cushion, scratch)
        held = held_draw(reference, c, t, log_total)
        tiny |= draw_compartment(c, total, 0.0, held, children, scratch, random)
    end_states(reference, t, tiny, children, scratch)
    _put_compartments(states[S], states[E], states[I], 1.0, step, cushion, v)


@inner
def _weigh_reports(
    model: ModelArrays, schedule: Floats, t: int, pending: Floats, children: Children, seen: Floats
) -> None:
    log_weights = children.log_weights
    for j in range(len(model.values)):
        if model.values[j, t] >= 0:
            for n in range(len(seen)):
                seen[n] = pending[n, j, 0]
            for n in range(len(seen)):
                share = exp(at_most(children.states[U + j, n], 50.0))
                seen[n] = at_least(seen[n] * share, _LEAST_COUNTED)
            precision, scale = precision_at(schedule, j, t), scale_at(model, schedule, j, t)
            weigh(model.observation, model.values[j, t], precision, scale, seen, log_weights)
    for n in range(len(seen)):
        log_weights[n] = at_least(log_weights[n], IMPOSSIBLE)


@kernel
def _new_memory(model: ModelArrays, nominal: Nominal, N: int) -> _Memory:
    (J, L), v = model.delays.shape, aligned_rows(nominal.width, N)
    v[:] = 0.0
    v[-1] = 1.0
    return _Memory(v, aligned_rows(len(nominal.rates), N), np.zeros((N, J, L + 1)))


@kernel
def run_filter(
    model: ModelArrays,
    nominal: Nominal,
    point: Floats,
    schedule: Floats,
    linear: Floats,
    lookahead: Floats,
    reference: Path,
    particles: Particles,
    random: RandomState,
) -> float:
    """The log of the likelihood's estimate. With an empty reference the filter is free."""
    (J, T), K, (depth, N) = model.values.shape, model.at.regimes, particles.log_weights.shape
    scratch, first_stage, weights = working_rows(K, N)
    old, new, lengths = (
        _new_memory(model, nominal, N),
        _new_memory(model, nominal, N),
        np.zeros(J, np.int64),
    )
    for j in range(J):
        for lag in range(model.delays.shape[1]):
            lengths[j] = lag + 1 if model.delays[j, lag] else lengths[j]
    drift, held, slot = drift_of(model.at, point), len(reference.regimes) > 0, -1
    cushion = _CUSHION / point[model.at.kappa]
    for t in range(T):
        now, last, guides, step = t % depth, (t - 1) % depth, lookahead[t], linear[t]
        old, new, ancestors = new, old, particles.ancestors[now]
        if t == 0:
            for k in range(K):
                weights.log_masses[k] = -0.5 * guides[k, -1, -1]
            slot, total = begin(model, point, reference, particles, weights, scratch, random)
        else:
            if not _weigh_regimes(
                model, point, guides, old.v, particles, last, first_stage, weights
            ):
                return -np.inf
            slot, total = (
                resample(reference, t, slot, particles, weights, random),
                point[model.at.kappa],
            )
            inherit(model, point, schedule, t, particles, first_stage, weights, scratch)
            _gather(old.v, ancestors, new.v)
        children = Children(
            particles.edges[now], slot, particles.states[now], particles.log_weights[now]
        )
        v, z = new.v, scratch.roots[DRIFT]
        if t:
            for n in range(N):
                v[DRIFT, n] = z[n]
            if drift > 0:
                _read_guide(guides, DRIFT_GUIDE, DRIFT, children.edges, v, scratch)
                draw_shocks(
                    drift, reference.states[Z, t] if held else 0.0, z, children, scratch, random
                )
            for n in range(N):
                v[DRIFT, n] = z[n]
                scratch.rates[n] *= exp(at_most(z[n], 50.0))
            integrate(model, point, scratch.rates, scratch.shapes)
            for n in range(N):
                before, after = scratch.roots[S, n], scratch.shapes[S, n]
                new.chain[0, n] = infections_of(before, after, schedule[IMPORTS, t])
            _remember(model, nominal, lengths, ancestors, old, new)
            _put_chain(nominal, t, step[LEVEL], new)
            to_shapes(exchanges_at(schedule, t), total, scratch.shapes)
        shapes = scratch.shapes
        _put_compartments(shapes[S], shapes[E], shapes[I], total, step, cushion, v)
        _draw_shares(model, nominal, point, reference, t, guides, v, children, scratch, random)
        _draw_states(reference, t, total, step, cushion, guides, v, children, scratch, random)
        if t == 0:
            _remember_first(model, nominal, point, schedule, children, new)
            _put_chain(nominal, t, step[LEVEL], new)
        _weigh_reports(model, schedule, t, new.pending, children, scratch.rates)
    return log_total_weight(particles.log_weights[(T - 1) % depth], scratch.rates)


@inner
def _weigh_regimes(
    model: ModelArrays,
    point: Floats,
    guides: Floats,
    v: Floats,
    particles: Particles,
    last: int,
    first_stage: Floats,
    weights: Weights,
) -> bool:
    """Fill `first_stage` and `weights`. Says whether any parent is alive."""
    for k in range(len(guides)):
        _weigh_parents(guides[k], v, particles.log_weights[last], first_stage[k], weights.each[k])
        accumulate(model.at, point, particles.edges[last], k, weights)
    return largest(weights.log_masses) > IMPOSSIBLE / 2


@inner
def _draw_shares(
    model: ModelArrays,
    nominal: Nominal,
    point: Floats,
    reference: Path,
    t: int,
    guides: Floats,
    v: Floats,
    children: Children,
    scratch: Scratch,
    random: RandomState,
) -> None:
    """Move each u on from the parent's, which v holds, and put it into the states."""
    places, N = nominal.share_places, v.shape[1]
    for j in range(len(places)):
        for n in range(N if places[j] >= 0 else 0):
            v[places[j], n] *= model.share_persistence[j]
    for j in range(len(places)):
        if t and places[j] >= 0:
            held = reference.states[U + j, t] if children.slot >= 0 else 0.0
            _read_guide(guides, SHARE_GUIDE + j, places[j], children.edges, v, scratch)
            draw_shocks(point[model.share_drifts[j]], held, v[places[j]], children, scratch, random)
        for n in range(N):
            children.states[U + j, n] = v[places[j], n] if places[j] >= 0 else 0.0
