"""The importance method's weights and paths, from the particle filter at given draws."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epishift.sampler.arrays import Floats, Ints, Regimes
from epishift.sampler.kernels.model_arrays import R, S, Z
from epishift.sampler.moves import MarkovMoves
from epishift.sampler.stages.stage import Context
from epishift.sampler.tuning import Tally, Tuning

_PROBE_EVERY = 16
# Paths are kept far more finely than their noise, and no finer, which halves what is stored.
_BITS_OF_E_AND_I, _BITS_OF_S_AND_R, _DRIFT_UNIT = 11, 13, 2.0**-10


@dataclass(frozen=True)
class Weighed:
    """Draws that the particle filter has been run at."""

    places: Ints  # (draw, 2): the chain, and the place in its trace
    log_likelihoods: Floats  # (draw,)
    log_weights: Floats  # (draw,)
    states: NDArray[np.float32]  # (draw, row, step)
    regimes: Regimes  # (draw, step)
    seen: Tally


def weigh(context: Context, task: int, tuning: Tuning, places: Ints, position: Floats) -> Weighed:
    moves, steps = MarkovMoves(context.model, tuning, context.rng(task)), context.model.steps
    states, regimes = (
        np.zeros((len(position), moves.kernels.path_rows, steps), np.float32),
        np.zeros((len(position), steps), np.int8),
    )
    log_likelihoods, log_weights = np.full((2, len(position)), -np.inf)
    for n, estimate in enumerate(moves.estimates(position, probe_every=_PROBE_EVERY)):
        if estimate.log_likelihood > -math.inf:
            log_likelihoods[n], log_weights[n] = estimate.log_likelihood, estimate.log_correction
            regimes[n], states[n] = moves.filter.draw_path()
    return Weighed(places, log_likelihoods, log_weights, rounded(states), regimes, moves.seen)


def rounded(states: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of paths (path, row, step). The larger of S and R takes what is left of 1."""
    shares = np.maximum(states[:, :Z], 0)
    for c, bits in enumerate(
        (_BITS_OF_S_AND_R, _BITS_OF_E_AND_I, _BITS_OF_E_AND_I, _BITS_OF_S_AND_R)
    ):
        unit = 1 << (24 - bits)
        shares[:, c] = ((shares[:, c].view(np.int32) + unit // 2) & -unit).view(np.float32)
    excess, by_s = shares.sum(axis=1, dtype=np.float64) - 1, shares[:, S] >= shares[:, R]
    shares[:, S] -= excess * by_s
    shares[:, R] -= excess * ~by_s
    return np.hstack([shares, np.round(states[:, Z:] / _DRIFT_UNIT) * np.float32(_DRIFT_UNIT)])
