"""Does each Markov kernel leave the joint distribution of parameters, path and data unchanged?

Draw (parameters, path, data) from the model, by NumPy and SciPy alone. Given its data, each draw is
an exact posterior sample, and after an exact kernel it is one still. So for any statistic g, the
paired differences g(after) - g(before) have mean zero, and are independent between draws. This is
the two-sample form of Geweke's (2004) test; pairing and ranks make it sharper.
"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import interpolate, special, stats

from epishift.sampler.encoding import points_at, space_of
from epishift.sampler.filtering import kernels_of
from epishift.sampler.kernels.coordinates import BOUNDED, BOUNDED_LOG, FREE, KNOTS
from epishift.sampler.kernels.model_arrays import Path
from epishift.sampler.moves import Draw, MarkovMoves
from epishift.sampler.parameters import offsets_of
from epishift.sampler.proposal import fit_proposal
from epishift.sampler.tuning import INDEPENDENT, LOCAL, SCREENED, Tuning
from validation import faults
from validation.invariance_cases import CASES, DELAYED, DRIFTING, GAPS, PLAIN, STEPS
from validation.prior import (
    Joint,
    draw_joint,
    field_of,
    first_shapes,
    log_transmissions,
    precisions_of,
    shapes_after,
    shares_of,
    transitions_of,
)

# A case has up to 130 statistics. A correct kernel passes this with probability 0.999 or more.
Z_LIMIT = 4.5
_WRONG_FACTORS = np.array([1.3, 1.2, 1.0, 0.9, 0.8, 0.7])


def _marginal(markov, state):
    # Marginal moves need the estimate of a conditional filter, itself tested alone.
    return markov.marginal_moves(*markov.update_path(state), 3)[0]


def _shifts(markov, state):
    for _ in range(5):
        state = markov.shift_labels(state)
    return markov.update_parameters(state)


def _iteration(moves):
    def apply(markov, state):
        return markov.marginal_moves(*markov.sweep(state, shift=moves > 0), moves)[0]

    return apply


def _path(markov, state):
    return markov.update_path(state)[0]


_DIRECT = tuple(np.flatnonzero(~SCREENED))


@dataclass(frozen=True)
class Kernel:
    apply: Callable
    repeats: int = 1
    share: float = 1.0  # of the draws: a slow kernel gets fewer
    particles: int | None = None  # by default the fewest allowed, where a filter's error shows most
    kinds: tuple[int, ...] = (*_DIRECT, *(INDEPENDENT, LOCAL) * 2)  # of its marginal moves
    misled: bool = False  # by a wrong moment filter


KERNELS = {
    "conditional SMC": Kernel(_path, repeats=2),
    "parameter updates": Kernel(lambda markov, state: markov.update_parameters(state)),
    "label shift": Kernel(_shifts),
    # With more particles more moves are accepted, and it is their errors that show.
    "direct moves": Kernel(_marginal, repeats=2, share=0.5, particles=16, kinds=_DIRECT),
    "multiple tries": Kernel(_marginal, repeats=2, share=0.5, particles=16, kinds=(INDEPENDENT,)),
    "local screening": Kernel(_marginal, share=0.5, particles=16, kinds=(LOCAL,)),
    "screened, misled": Kernel(
        _marginal, share=0.5, particles=16, kinds=(INDEPENDENT, LOCAL), misled=True
    ),
    "plain particle Gibbs": Kernel(_iteration(0), repeats=2, share=0.5),
    "whole iteration": Kernel(_iteration(2), repeats=2, share=0.5),
}
# Each error, with the case and the kernel whose test must fail on it.
ERRORS = {
    faults.lookahead_left_in_the_weights: (DRIFTING, "direct moves"),
    faults.screening_counted_twice: (DRIFTING, "multiple tries"),
    faults.screening_that_decides: (DRIFTING, "screened, misled"),
    faults.screening_without_the_current_point: (DRIFTING, "local screening"),
    faults.delays_a_step_late_in_the_filter: (DELAYED, "conditional SMC"),
    faults.delays_a_step_late_in_the_parameter_updates: (DELAYED, "parameter updates"),
}
# These need more draws, or compile the filter anew.
SLOW_ERRORS = {
    faults.multiple_tries_without_the_current_point: (DRIFTING, "multiple tries"),
    faults.pending_reports_of_the_wrong_parent: (DELAYED, "conditional SMC"),
    faults.proposals_without_a_jacobian: (PLAIN, "direct moves"),
    faults.label_shift_without_its_jacobian: (PLAIN, "label shift"),
    faults.guided_drift_not_corrected: (DRIFTING, "conditional SMC"),
    faults.ancestors_without_the_drifts_density: (DRIFTING, "conditional SMC"),
    faults.ancestors_without_the_transition_probability: (DRIFTING, "conditional SMC"),
}
# These need four times the draws again, so their kernels must also pass with that many.
FAINT_ERRORS = {
    faults.stale_estimate: (PLAIN, "direct moves"),
    faults.first_stage_not_wholly_divided_out: (DRIFTING, "conditional SMC"),
}


def _log_likelihoods(model, joint):
    """Any function of parameters and data will do, so the moment filter's may serve."""
    kernels, estimates = kernels_of(model), []
    for point, values in zip(joint.points, joint.values, strict=True):
        kernels.arrays.values[:] = values
        estimates.append(kernels.approximate(point[None])[0])
    return np.array(estimates)


def _drift_statistics(model, joint):
    if not model.priors.drift:
        return []
    z = joint.drifts
    shocks = z[:, 1:] - model.priors.drift.persistence * z[:, :-1]
    shocks /= joint.points[:, [offsets_of(model).drift]]
    return [z, shocks**2, np.sum(shocks**2, axis=1), np.sum(shocks * z[:, :-1], axis=1)]


def _share_statistics(model, joint):
    if not model.priors.share_drift:
        return []
    u = joint.share_drifts[..., 0]
    shocks = u[:, 1:] - model.priors.share_drift.persistence * u[:, :-1]
    return [u, np.sum((shocks / field_of(model, joint.points, "share_drift")) ** 2, axis=1)]


def statistics(model, joint):
    """Each variable, and the terms of the joint density, which tie the variables together."""
    at, rows = offsets_of(model), np.arange(len(joint.points))
    points, regimes, log_states = joint.points, joint.regimes, joint.log_states
    transitions, log_dynamics, log_switches = transitions_of(model, points), 0, 0
    rates = log_transmissions(model, points, regimes, joint.drifts)
    for t in range(1, STEPS):
        shapes = shapes_after(model, points, log_states[:, t - 1], rates[:, t], t)
        terms = shapes * log_states[:, t] - special.gammaln(shapes)
        log_dynamics += terms.sum(axis=1) + special.gammaln(points[:, at.kappa])
        log_switches += np.log(transitions[rows, regimes[:, t - 1], regimes[:, t]])
    expected = shares_of(model, joint) * (model.population or 1)
    misfit = (np.sqrt(expected) - np.sqrt(np.abs(joint.values))) ** 2 * (joint.values >= 0)
    weighted = misfit.sum(axis=2) * precisions_of(model, points)[..., 0]
    misfit = misfit.reshape(len(rows), -1)
    switches = (np.diff(regimes) != 0).sum(axis=1)
    first = first_shapes(model, points)
    log_first = special.gammaln(first.sum(axis=1)) - special.gammaln(first).sum(axis=1)
    together = [
        *_drift_statistics(model, joint),
        *_share_statistics(model, joint),
        log_first + np.sum(first * log_states[:, 0], axis=1),
        _log_likelihoods(model, joint),
        log_dynamics,
        log_switches,
        switches,
        misfit.sum(axis=1),
        weighted,
    ]
    spreads = np.abs(points - np.median(points, axis=0))[:, : space_of(model).scalars]
    return np.column_stack(
        [
            points,
            spreads,
            (spreads / spreads.mean(axis=0)).sum(axis=1),
            regimes,
            log_states.reshape(len(rows), -1),
            misfit,
            *together,
        ]
    )


def encode(model, points):
    """The coordinates of each point: the inverse of the sampler's `decode`."""
    space = space_of(model)
    x = points[:, : space.scalars]
    free = np.where(space.kinds[: space.scalars] == FREE, x, np.log(np.abs(x)))
    bounded = np.isin(space.kinds[: space.scalars], (BOUNDED, BOUNDED_LOG))
    lower, upper = space.numbers[: space.scalars][bounded, 2:].T
    free[:, bounded] = special.logit((x[:, bounded] - lower) / (upper - lower))
    rows = transitions_of(model, points).transpose(1, 0, 2)
    simplexes = [np.roll(row, -k, axis=1) for k, row in enumerate(rows)]
    weeks = (field_of(model, points, "weekday", signal.name) for signal in model.all_signals)
    simplexes += [week for week in weeks if week.size]
    sticks = [np.log(x[:, :-1] / np.cumsum(x[:, ::-1], axis=1)[:, -2::-1]) for x in simplexes]
    free = np.hstack([free, *sticks])
    return np.column_stack(
        [
            interpolate.make_interp_spline(quantiles, KNOTS, k=1)(u)
            for quantiles, u in zip(space.quantiles, free.T, strict=True)
        ]
    )


def _tuning(model, kernel, rng):
    """With a proposal that is wrong, which must not matter."""
    d = len(space_of(model).kinds)
    sample = rng.standard_normal((2000, d)) * 0.9 + rng.choice([-0.2, 0.3], (2000, 1))
    return replace(
        Tuning.initial(d, kernel.particles or 2 * model.regimes),
        proposal=fit_proposal(sample, np.ones(2000), 2000, space_of(model).core, rng),
        move_shares=np.bincount(kernel.kinds, minlength=len(SCREENED)) / len(kernel.kinds),
    )


@lru_cache(maxsize=4)
def _exact_draws(model, draws, seed):
    return draw_joint(model, np.random.default_rng([seed, 0]), draws, GAPS)


def _after(model, kernel, before, rng):
    markov = MarkovMoves(model, _tuning(model, kernel, rng), rng)
    shares = before.share_drifts.transpose(0, 2, 1)[:, : len(model.all_signals) * bool(model.delay)]
    packed = np.where(before.log_states > -600, np.exp(before.log_states), before.log_states)
    paths = np.concatenate(
        [packed.transpose(0, 2, 1), before.drifts[:, None], shares], axis=1
    ).copy()
    states = []
    with faults.wrong_moment_filter(_WRONG_FACTORS) if kernel.misled else nullcontext():
        for n, z in enumerate(encode(model, before.points)):
            markov.kernels.arrays.values[:] = before.values[n]
            markov.discard_picks()  # they were scored on the last draw's values
            state = Draw(z, Path(before.regimes[n], paths[n]))
            for _ in range(kernel.repeats):
                state = kernel.apply(markov, state)
            states.append(state)
    paths = np.array([state.path.states.T for state in states])
    packed = paths[..., :4]
    return Joint(
        points_at(model, np.array([state.position for state in states])),
        np.array([state.path.regimes for state in states]),
        np.where(packed > 0, np.log(np.abs(packed)), packed),
        paths[..., 4],
        paths[..., 5:] if model.delay else before.share_drifts,
        before.values,
    )


def largest_z(case, kernel, *, draws, seed):
    """The largest z-score among the statistics, after a kernel has moved its share of the draws."""
    model, rng = CASES[case], np.random.default_rng([seed, 1])
    draws = round(draws * KERNELS[kernel].share)
    before = _exact_draws(model, draws, seed)
    after = _after(model, KERNELS[kernel], before, rng)
    both = Joint(
        *map(np.concatenate, zip(vars(before).values(), vars(after).values(), strict=True))
    )
    # Single precision, so that what a kernel left alone does not differ by rounding.
    ranks = stats.rankdata(statistics(model, both).round(12).astype(np.float32), axis=0)
    assert not np.isnan(ranks).any()
    differences = ranks[draws:] - ranks[:draws]
    moved = np.count_nonzero(differences, axis=0) > 50
    if not moved.any():
        raise AssertionError("the kernel moved nothing, so the test would prove nothing")
    differences = differences[:, moved]
    return float(np.max(np.abs(differences.mean(axis=0)) / stats.sem(differences, axis=0)))


def _z_of_kernels(draws, case):
    return [largest_z(case, kernel, draws=draws, seed=2) for kernel in KERNELS]


def _z_with_and_without(draws, error, place):
    with error():
        wrong = largest_z(*place, draws=draws, seed=2)
    return wrong, largest_z(*place, draws=draws, seed=2)


def kernels_pass(draws, mapped):
    print(f"Largest |z| among the statistics, up to {draws:,} draws; the limit is {Z_LIMIT}.\n")
    print("| case | " + " | ".join(KERNELS) + " |")
    print("|---" * (len(KERNELS) + 1) + "|")
    worst = 0.0
    for case, scores in zip(CASES, mapped(partial(_z_of_kernels, draws), CASES), strict=True):
        print(f"| {case} | " + " | ".join(f"{z:.1f}" for z in scores) + " |", flush=True)
        worst = max(worst, *scores)
    return worst < Z_LIMIT


def errors_are_caught(errors, draws, mapped):
    print(f"\nUp to {draws:,} draws.\n")
    print("| planted error | kernel | largest \\|z\\| | without it |\n" + "|---" * 4 + "|")
    passed, scores = True, mapped(partial(_z_with_and_without, draws), errors, errors.values())
    for (error, (_, kernel)), (wrong, right) in zip(errors.items(), scores, strict=True):
        name = error.__name__.replace("_", " ")
        print(f"| {name} | {kernel} | {wrong:.1f} | {right:.1f} |", flush=True)
        passed &= right < Z_LIMIT < wrong
    return passed


def main(draws=10_000):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        verdicts = [
            kernels_pass(draws, pool.map),
            errors_are_caught(ERRORS | SLOW_ERRORS, draws, pool.map),
            errors_are_caught(FAINT_ERRORS, 4 * draws, pool.map),
        ]
    return all(verdicts)
