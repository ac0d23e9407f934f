"""The Markov kernels of one chain, and their order.

A *sweep* is particle Gibbs: parameters given the path, then the path by conditional SMC. Marginal
moves follow it. A marginal move is particle marginal Metropolis-Hastings (Andrieu,
Doucet and Holenstein, 2010): it proposes all parameters, runs a fresh filter, and accepts
parameters and path together on the ratio of the likelihood's estimates.

A *screened* move lets the moment filter choose among many proposals. It is accepted on the ratio of
exact over approximate likelihood, so a wrong approximation costs time and nothing else. A local one
is delayed acceptance (Christen and Fox, 2005). An independent one is multiple-try Metropolis (Liu,
Liang and Wong, 2000), whose choices do not depend on the chain, and so are prepared many at a time.

The current estimate must come from a particle system under the current parameters, conditional or
accepted. A Gibbs update voids it, so the conditional filter always stands between the two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.encoding import space_of
from epishift.sampler.filtering import NO_REFERENCE, ParticleFilter, Prepared, kernels_of
from epishift.sampler.kernels.gibbs import update_parameters
from epishift.sampler.kernels.lanes import LANES
from epishift.sampler.kernels.mixture import propose
from epishift.sampler.kernels.model_arrays import Path
from epishift.sampler.kernels.screening import Scored, choose, decode_all, propose_from
from epishift.sampler.model import Model
from epishift.sampler.relabelling import shift_labels
from epishift.sampler.tuning import CORRELATIONS, INDEPENDENT, SCREENED, TRIES, Tally, Tuning


class Draw(NamedTuple):
    """Where a chain stands: the coordinates of the parameters, and a path."""

    position: Floats
    path: Path


@dataclass
class Estimate:
    """Parameters with the logarithms of their likelihoods."""

    position: Floats
    log_prior_over_proposal: float
    log_likelihood: float = -math.inf  # the particle filter's
    log_approximation: float = -math.inf  # the moment filter's

    @classmethod
    def among(cls, scored: Scored, n: int) -> Self:
        """The nth of these points, which the particle filter has not been run at."""
        log_rest, log_approximation = scored.log_priors_over_proposal[n], scored.log_likelihoods[n]
        return cls(scored.position[n], log_rest, log_approximation=log_approximation)

    @property
    def log_weight(self) -> float:
        """The moment filter's posterior over the proposal."""
        return self.log_approximation + self.log_prior_over_proposal

    @property
    def log_correction(self) -> float:
        """Exact over approximate."""
        return self.log_likelihood - self.log_approximation


def log_weights_of(scored: Scored) -> Floats:
    """The log of the moment filter's posterior over the proposal, at each point."""
    return scored.log_likelihoods + scored.log_priors_over_proposal


class MarkovMoves:
    """Applies the kernels, and notes in `seen` how they fared."""

    def __init__(
        self, model: Model, tuning: Tuning, rng: np.random.Generator, *, keep_paths: bool = True
    ) -> None:
        self.model, self.tuning, self.rng = model, tuning, rng
        self.kernels, self.space = kernels_of(model), space_of(model)
        self.filter = ParticleFilter(
            self.kernels, tuning.particles, rng, reach=tuning.reach, keep_paths=keep_paths
        )
        self.seen = Tally.empty()
        self._picks = self._endless_picks()
        self._cumulative_shares = np.cumsum(tuning.move_shares)[:-1]

    def estimates(
        self, position: Floats, reference: Path = NO_REFERENCE, probe_every: int = 0
    ) -> Iterator[Estimate]:
        """Run the filters at each of position (n, d) that the prior allows, as it is asked for.

        A *probe* is a second run, to measure the noise. The filter holds the latest.
        """
        points, log_ratios = decode_all(self.space, self.tuning.proposal, position)
        prepared: Iterator[Prepared] = self.filter.prepare(points[log_ratios > -math.inf])
        for n, log_ratio in enumerate(log_ratios.tolist()):
            estimate = Estimate(position[n], log_ratio)
            if log_ratio > -math.inf:
                at = next(prepared)
                estimate.log_approximation = at.log_approximation
                estimate.log_likelihood = first = self.filter.run(at, reference)
                if probe_every and n % probe_every == 0:
                    estimate.log_likelihood = self.filter.run(at)
                    self.seen.add_probe(first, estimate.log_likelihood)
            yield estimate

    def estimate(self, position: Floats, reference: Path = NO_REFERENCE) -> Estimate:
        """At one position (d,)."""
        return next(self.estimates(position[None], reference))

    def approximate(self, position: Floats) -> Scored:
        """Run the moment filter at each of position (n, d) that the prior allows."""
        points, log_ratios = decode_all(self.space, self.tuning.proposal, position)
        allowed, log_likelihoods = log_ratios > -math.inf, np.full(len(points), -math.inf)
        log_likelihoods[allowed] = self.kernels.approximate(points[allowed])
        return Scored(position, log_likelihoods, log_ratios)

    def draws(self, count: int) -> Floats:
        """(count, d): independent draws from the proposal."""
        proposal = self.tuning.proposal
        return propose_from(proposal, proposal.means[:1], np.zeros(count), self.filter.random)

    def candidates(self, position: Floats, rho: float) -> Scored:
        """LANES proposals that are exchangeable with position, whose correlation with it is rho."""
        proposal, random, root = self.tuning.proposal, self.filter.random, math.sqrt(rho)
        centre = propose(proposal, position, root, random)
        return self.approximate(propose_from(proposal, centre[None], np.full(LANES, root), random))

    def screen(self, current: Estimate, candidates: Scored) -> Estimate:
        """One reversible step under the moment filter's posterior: `current`, or a candidate."""
        n = choose(current.log_weight, candidates, self.filter.random)
        return current if n < 0 else Estimate.among(candidates, n)

    def discard_picks(self) -> None:
        """Drop the proposals that were prepared and not used."""
        self._picks = self._endless_picks()

    def update_parameters(self, draw: Draw) -> Draw:
        position = draw.position.copy()
        update_parameters(self.kernels.arrays, self.space, draw.path, position, self.filter.random)
        return Draw(position, draw.path)

    def shift_labels(self, draw: Draw) -> Draw:
        """Leaves P out of step with the path, so `update_parameters` must follow."""
        return Draw(*shift_labels(self.model, self.space, draw.position, draw.path, self.rng))

    def update_path(self, draw: Draw) -> tuple[Draw, Estimate]:
        current = self.estimate(draw.position, draw.path)
        path = self.filter.draw_path() if current.log_likelihood > -math.inf else draw.path
        self.seen.add_path_update(draw.path, path)
        return Draw(draw.position, path), current

    def sweep(self, draw: Draw, *, shift: bool) -> tuple[Draw, Estimate]:
        return self.update_path(self.update_parameters(self.shift_labels(draw) if shift else draw))

    def marginal_move(self, current: Estimate, kind: int) -> Estimate:
        """`current` itself, or an accepted proposal, whose particles the filter then holds."""
        rho, log_ratio = CORRELATIONS[kind], -math.inf
        if not SCREENED[kind]:
            proposed = self.estimate(
                propose(self.tuning.proposal, current.position, rho, self.filter.random)
            )
            log_ratio = proposed.log_likelihood - current.log_likelihood
            log_ratio += proposed.log_prior_over_proposal - current.log_prior_over_proposal
        elif kind == INDEPENDENT:
            proposed, log_total, log_others = next(self._picks)
            log_ratio = proposed.log_correction - current.log_correction
            log_ratio += log_total - _log_sum(log_others, current.log_weight)
        elif (
            chosen := self.screen(current, self.candidates(current.position, rho))
        ) is not current:
            proposed = self.estimate(chosen.position)
            log_ratio = proposed.log_correction - current.log_correction
        accepted = -self.rng.standard_exponential() < log_ratio
        self.seen.add_move(kind, accepted)
        return proposed if accepted else current

    def marginal_moves(self, draw: Draw, current: Estimate, count: int) -> tuple[Draw, Estimate]:
        for kind in self._cumulative_shares.searchsorted(self.rng.random(count)).tolist():
            moved = self.marginal_move(current, kind)
            if moved is not current:
                draw, current = Draw(moved.position, self.filter.draw_path()), moved
        return draw, current

    def _endless_picks(self) -> Iterator[tuple[Estimate, float, float]]:
        """One of TRIES draws, with the logs of the sum of all their weights and of the others'."""
        while True:
            scored = self.approximate(self.draws(LANES * TRIES))
            log_weights = log_weights_of(scored).reshape(LANES, TRIES)
            chosen = np.argmax(log_weights + self.rng.gumbel(size=log_weights.shape), axis=1)
            log_totals = np.logaddexp.reduce(log_weights, axis=1).tolist()
            log_weights[np.arange(LANES), chosen] = -math.inf
            log_others = np.logaddexp.reduce(log_weights, axis=1).tolist()
            position = scored.position[TRIES * np.arange(LANES) + chosen]
            estimates = self.estimates(position, probe_every=LANES)
            yield from zip(estimates, log_totals, log_others, strict=True)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
