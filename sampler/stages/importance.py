"""The importance method: chains on the moment filter's posterior, weighted by the particle filter.

The chains run until they pass R-hat. Some of their draws, picked blindly, then get a weight, the
exact filter's estimate over the moment filter's likelihood, and a path from that filter. The
weighted draws are consistent for the exact posterior (Vihola, Helske and Franks, 2020), and are
resampled at the end. The evidence is the approximate model's, from the chains' independent
proposals, times the mean weight.

The result is given only if the weights' tail is light and their effective sample is large enough.
If more draws are not likely to get there soon, particle Gibbs takes over.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.convergence import diagnose_all, shortfall
from epishift.sampler.encoding import points_at
from epishift.sampler.parameters import named_draws, parameter_names
from epishift.sampler.posterior import ChainDiagnostics, Convergence, Evidence, StopReason
from epishift.sampler.proposal import blended, effective_size, fit_proposal, flattened, resample
from epishift.sampler.stages.approximate_chains import (
    DRAWS_A_TURN,
    ApproximateChain,
    chains_work,
    run_chain,
)
from epishift.sampler.stages.evidence import FEWEST_SAMPLES, MAX_ERROR, evidence_from, max_pareto_k
from epishift.sampler.stages.sampling import SamplingStage
from epishift.sampler.stages.stage import TASK_WORK, Context, Task
from epishift.sampler.stages.weighing import Weighed, weigh
from epishift.sampler.stored import Completion, Finished, Segment, Thinning
from epishift.sampler.tuning import Tally, Tuning

_FEWEST_DRAWS = 1500  # of all chains; with fewer, R-hat fails by chance
_WEIGHTS_AN_ESS, _RESAMPLED_AN_ESS = 2.4, 2
_MOST_DRAWS_GROWTH, _MOST_WEIGHTS_GROWTH = 8, 16  # beyond these particle Gibbs is as quick
_MOST_PATH_STEPS = 1_500_000  # that a checkpoint may hold
_EARLIER_SHARE = 0.15  # of the last proposal in the next
_NINE_DIGITS = -(1 << 24)  # the bits of a draw that are stored; the others compress to nothing


@dataclass(frozen=True)
class ImportanceStage:
    """While its chains are short of `length` a round extends them. Any other round weighs."""

    name: ClassVar[str] = "sampling"

    tuning: Tuning
    starts: Floats  # (chain, d)
    length: int  # the draws of each chain, at which they are next judged
    goal: int  # the weights at which those are next judged
    traces: Floats  # (chain, draw, d)
    seen: tuple[Tally, ...]
    proposals: Floats  # (point, d + 1): since the proposal was last fitted
    discarded: int = 0  # draws of each chain that became warm-up
    convergence: dict[str, Convergence] = field(default_factory=dict)  # of the chains
    weighed: tuple[Weighed, ...] = ()

    @classmethod
    def first(cls, context: Context, tuning: Tuning, points: Floats) -> "Self | SamplingStage":
        if _first_goal(context) > _last_goal(context):
            return SamplingStage.first(context, tuning, points)
        chains, d = context.settings.chains, points.shape[1]
        return cls(
            replace(tuning, particles=context.settings.particles or tuning.particles),
            np.resize(points, (chains, d)),
            _first_length(context),
            _first_goal(context),
            np.empty((chains, 0, d)),
            (Tally.empty(),) * chains,
            np.empty((0, d + 1)),
        )

    @staticmethod
    def expected_work(context: Context, tuning: Tuning) -> float:
        weighing = _first_goal(context) * context.filter_work(tuning.particles)
        return 1.3 * (weighing + _first_length(context) * chains_work(context))

    def tasks(self, context: Context) -> list[Task]:
        if self._to_draw:
            most = TASK_WORK * len(self.starts) / chains_work(context)
            turns = math.ceil(min(self._to_draw, most) / DRAWS_A_TURN)
            return [
                partial(run_chain, context, n, self.tuning, position, turns)
                for n, position in enumerate(self.starts)
            ]
        chains, length, _ = self.traces.shape
        free = np.ones((length, chains), bool)
        for each in self.weighed:
            free[each.places[:, 1], each.places[:, 0]] = False
        most = math.ceil(2 * TASK_WORK / context.filter_work(self.tuning.particles))
        count = max(min(self.goal - self._weights, most), 2)
        places = np.argwhere(free.T)[np.arange(count) * free.sum() // count]
        return [
            partial(weigh, context, n, self.tuning, part, self.traces[part[:, 0], part[:, 1]])
            for n, part in enumerate(np.array_split(places, 2))
        ]

    def work_of(self, context: Context, outcomes: list[ApproximateChain | Weighed]) -> float:
        return sum(
            len(each.places) * context.filter_work(self.tuning.particles)
            if isinstance(each, Weighed)
            else len(each.trace) * chains_work(context) / len(self.starts)
            for each in outcomes
        )

    def remaining_work(self, context: Context) -> float:
        weighing = max(self.goal - self._weights, 0) * context.filter_work(self.tuning.particles)
        return self._to_draw * chains_work(context) + weighing

    def advance(
        self, context: Context, outcomes: list[ApproximateChain | Weighed]
    ) -> tuple["ImportanceStage | SamplingStage | Finished", list[Segment]]:
        """The next stage, and the segments of the result if that is the end."""
        if chains := [each for each in outcomes if isinstance(each, ApproximateChain)]:
            return self._extended(chains)._after_drawing(context), []
        weighed = (*self.weighed, *(each for each in outcomes if isinstance(each, Weighed)))
        return replace(self, weighed=weighed)._after_weighing(context)

    @property
    def _to_draw(self) -> int:
        return max(self.length - int(self.traces.shape[1]), 0)

    @property
    def _weights(self) -> int:
        return sum(len(each.places) for each in self.weighed)

    def _joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(each, name) for each in self.weighed])

    def _given_up(self, context: Context) -> SamplingStage:
        return SamplingStage.first(context, self.tuning, self.starts)

    def _extended(self, chains: list[ApproximateChain]) -> Self:
        return replace(
            self,
            starts=np.array([each.trace[-1] for each in chains]),
            traces=np.hstack([self.traces, [each.trace for each in chains]]),
            seen=tuple(Tally.pooled([a, b.seen]) for a, b in zip(self.seen, chains, strict=True)),
            proposals=np.vstack([self.proposals, *(each.proposals for each in chains)]),
        )

    def _after_drawing(self, context: Context) -> "Self | SamplingStage":
        if self._to_draw and not context.out_of_time:
            return self
        drawn, points = self.traces.shape[1], points_at(context.model, self.traces)
        draws = named_draws(parameter_names(context.model), points)
        factor = shortfall(diagnose_all(draws, tail=False), 2 * context.settings.target_ess)
        if factor <= 1 or context.out_of_time:
            return replace(self, length=drawn, convergence=diagnose_all(draws))
        if drawn + self.discarded >= _MOST_DRAWS_GROWTH * _first_length(context):
            return self._given_up(context)
        stage = self._refitted(context)
        if factor > 2.5 and not self.weighed:  # longer chains would only dilute where they stuck
            return replace(stage, traces=self.traces[:, :0], discarded=self.discarded + drawn)
        return replace(stage, length=math.ceil(drawn * np.clip(factor, 1.4, 2)))

    def _refitted(self, context: Context) -> Self:
        possible = self.proposals[np.isfinite(self.proposals[:, -1])]
        if not len(possible):
            return self
        weights, _ = flattened(possible[:, -1], len(possible) / 8)
        fitted = fit_proposal(
            possible[:, :-1], weights, len(weights), context.core, context.rng(), 1.05
        )
        tuning = replace(
            self.tuning, proposal=blended(fitted, self.tuning.proposal, _EARLIER_SHARE)
        )
        return replace(self, tuning=tuning, proposals=self.proposals[:0])

    def _after_weighing(
        self, context: Context
    ) -> tuple["Self | SamplingStage | Finished", list[Segment]]:
        if self._weights < self.goal and not context.out_of_time:
            return self, []
        log_weights, settings = self._joined("log_weights"), context.settings
        if not np.isfinite(log_weights.max()):
            return self._given_up(context), []
        weights, correction = np.exp(log_weights - log_weights.max()), evidence_from(log_weights)
        light = correction.pareto_k is not None and correction.pareto_k < max_pareto_k(len(weights))
        convergence = self._weighted_convergence(weights)
        growth = settings.target_ess / min(each.ess_bulk or 1 for each in convergence.values())
        reason: StopReason = "draws" if settings.draws else "converged"
        if not light or shortfall(convergence, settings.target_ess) > 1:
            if context.out_of_time:
                reason = "max_seconds"
            elif self.goal >= _last_goal(context) or self.goal * growth > 2 * _last_goal(context):
                return self._given_up(context), []
            else:
                # A tail that looks heavy in a few hundred weights often does not in twice as many.
                goal = self.goal * np.clip(1.1 * growth, 1.3 if light else 1.7, 2.5)
                goal = min(math.ceil(goal), _last_goal(context))
                length = max(self.length, math.ceil(goal / settings.chains) + 1)
                return replace(self, goal=goal, length=length), []
        segments, noise = self._resampled(context, weights), self._noise
        completion = Completion(
            stop_reason=reason,
            warmed_up=reason != "max_seconds",
            thinning=Thinning(),
            chains=tuple(
                ChainDiagnostics(len(segment.points), seen.acceptance, 1.0)
                for seen, segment in zip(self.seen, segments, strict=True)
            ),
            particles=self.tuning.particles,
            log_likelihood_sd=noise,
            method="importance",
            convergence=convergence,
            weights_ess=effective_size(weights),
            weights_pareto_k=correction.pareto_k,
        )
        return Finished(completion, self._evidence(weights, correction)), segments

    @property
    def _noise(self) -> float | None:
        return Tally.pooled([each.seen for each in self.weighed]).log_likelihood_sd

    def _weighted_convergence(self, weights: Floats) -> dict[str, Convergence]:
        """The chains' R-hat, and the weights' ESS less what the chains' correlation costs."""
        # A sample can lack the rare weights that its spread foretells, and look better than it is.
        middle, upper = np.log(np.quantile(weights, [0.5, 0.84]) + 1e-300)
        ess = min(effective_size(weights), len(weights) * math.exp(-((upper - middle) ** 2)))
        draws = self.traces[..., 0].size

        def kept(of_chains: float | None) -> float | None:
            return of_chains and ess / (1 + len(weights) * max(1 / of_chains - 1 / draws, 0))

        return {
            name: Convergence(each.r_hat, kept(each.ess_bulk), kept(each.ess_tail))
            for name, each in self.convergence.items()
        }

    def _resampled(self, context: Context, weights: Floats) -> list[Segment]:
        settings, model = context.settings, context.model
        draws = math.ceil(_RESAMPLED_AN_ESS * settings.target_ess / settings.chains)
        draws = settings.draws or draws
        # In order, so that copies of a path lie together and compress to nothing.
        chosen = resample(weights, draws * settings.chains, context.rng()).reshape(-1, draws)
        places, states, regimes = map(self._joined, ("places", "states", "regimes"))
        points = points_at(model, self.traces[places[chosen, 0], places[chosen, 1]])
        points = (points.view(np.int64) & _NINE_DIGITS).view(np.float64)
        span, thinning = range(draws), Thinning()
        return [
            Segment.of(
                n, context.round, span, thinning, points[n], states[own], regimes[own], model
            )
            for n, own in enumerate(chosen)
        ]

    def _evidence(self, weights: Floats, correction: Evidence) -> Evidence:
        approximate = evidence_from(self.proposals[:, -1])
        if approximate.log_evidence is None or correction.log_evidence is None:
            return Evidence(None, None, False, None, None)
        error = math.hypot(approximate.log_evidence_se or 0, correction.log_evidence_se or 0)
        shapes = [k for k in (approximate.pareto_k, correction.pareto_k) if k is not None]
        mean = np.average(
            self._joined("log_likelihoods")[weights > 0], weights=weights[weights > 0]
        )
        return Evidence(
            approximate.log_evidence + correction.log_evidence,
            error,
            approximate.reliable and correction.reliable and error <= MAX_ERROR,
            max(shapes, default=None),
            # An estimate that is weighted by itself is high by half its variance.
            float(mean) - (self._noise or 0) ** 2 / 2,
        )


def _first_goal(context: Context) -> int:
    settings = context.settings
    weights = max(1.2 * FEWEST_SAMPLES, _WEIGHTS_AN_ESS * settings.target_ess)
    return max((settings.draws or 0) * settings.chains, math.ceil(weights))


def _last_goal(context: Context) -> int:
    return min(_MOST_WEIGHTS_GROWTH * _first_goal(context), _MOST_PATH_STEPS // context.model.steps)


def _first_length(context: Context) -> int:
    draws = max(_FEWEST_DRAWS, 3 * _first_goal(context))
    return max(math.ceil(draws / context.settings.chains), DRAWS_A_TURN)
