"""Markov moves on the moment filter's posterior, LANES proposals at a time.

An *approximate* posterior is prior(w) L~(w), with L~ the moment filter's likelihood.
Every proposal is reversible under the mixture q, so a point's *weight* is that posterior over q.
"""

import math
from typing import NamedTuple

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.compilation import kernel
from epishift.sampler.kernels.coordinates import Space, decode
from epishift.sampler.kernels.mixture import Mixture, log_proposals, propose
from epishift.sampler.kernels.resampling import exponentiate
from epishift.sampler.kernels.variates import RandomState, categorical, uniform


class Scored(NamedTuple):
    """Points, each with its approximate likelihood."""

    position: Floats  # (n, d)
    log_likelihoods: Floats  # (n,)
    log_priors_over_proposal: Floats  # (n,)


@kernel
def decode_all(space: Space, proposal: Mixture, position: Floats) -> tuple[Floats, Floats]:
    """At each of position (n, d): the point (n, size), and the log of the prior over q (n,)."""
    points, log_ratios = np.empty((len(position), space.at.size)), log_proposals(proposal, position)
    for n in range(len(position)):
        log_ratios[n] = decode(space, position[n], points[n]) - log_ratios[n]
    return points, log_ratios


@kernel
def propose_from(proposal: Mixture, position: Floats, rhos: Floats, random: RandomState) -> Floats:
    """A proposal from each of position (n, d), or from the only one, for each of `rhos` (n,)."""
    proposed = np.empty((len(rhos), position.shape[1]))
    for n in range(len(rhos)):
        moved = propose(proposal, position[min(n, len(position) - 1)], rhos[n], random)
        for j in range(len(moved)):
            proposed[n, j] = moved[j]
    return proposed


@kernel
def choose(log_weight: float, candidates: Scored, random: RandomState) -> int:
    """One of the candidates, or -1 for the current point, whose weight is given.

    The candidates must be drawn independently from a centre that was itself proposed from the
    current point. All are then exchangeable (Tjelmeland, 2004), and the choice among them is a
    Metropolised Gibbs step (Liu, 1996), which is reversible.
    """
    weights = np.empty(len(candidates.position) + 1)
    for n in range(len(candidates.position)):
        weights[n] = candidates.log_likelihoods[n] + candidates.log_priors_over_proposal[n]
    weights[-1] = log_weight
    if not math.isfinite(exponentiate(weights, weights)):
        return -1
    others = 0.0
    for n in range(len(candidates.position)):
        others += weights[n]
    chosen = categorical(random, weights[:-1])
    return chosen if uniform(random) * (others - weights[chosen] + weights[-1]) < others else -1
