"""Sampling: the chains run, with their tuning frozen, until R-hat and ESS say that they may stop.

If they prove slow, the tuning is refitted to what they have drawn, which then counts as further
warm-up, and a new *window* begins. The draws returned all come from one window.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.convergence import diagnose_all, shortfall
from epishift.sampler.encoding import points_at
from epishift.sampler.kernels.mixture import Mixture
from epishift.sampler.kernels.model_arrays import Path
from epishift.sampler.moves import Draw, MarkovMoves
from epishift.sampler.parameters import named_draws, parameter_names
from epishift.sampler.posterior import ChainDiagnostics, StopReason
from epishift.sampler.proposal import blended, fit_proposal
from epishift.sampler.stages.evidence import EvidenceStage
from epishift.sampler.stages.stage import TASK_WORK, Context, SamplingError, Task
from epishift.sampler.stages.weighing import rounded
from epishift.sampler.stored import Completion, Finished, Segment, Thinning
from epishift.sampler.tuning import (
    TRIES,
    Tally,
    Tuning,
    most_particles,
    with_move_shares,
    with_particles,
)

# An iteration is some marginal moves, and every few begin with a sweep.
_MARGINAL_MOVES, _SWEEP_EVERY = 3, 4
_PROBE_EVERY = 16
_BURN_IN = 10
_HURRIED_DRAWS = 10
_EXPLORED_SHARE, _USUAL_DIMENSIONS = 0.12, 20
_FEWEST_DRAWS = 100  # before R-hat is believed
# The ends of a band need more draws than R-hat and ESS do. For each of the ESS that is asked for,
# a fit takes the fewer draws, and goes on towards the more while that is little work.
_DRAWS_AN_ESS, _WORK_AN_ESS = (2, 6), TASK_WORK / 110
_LAST_RETUNING = 1000 * TASK_WORK  # so that the last window gets most of the default time limit


@dataclass(frozen=True)
class Chain:
    position: Floats
    path: Path | None  # None until the chain has started
    trace: Floats  # (draw, d)
    seen: Tally


@dataclass(frozen=True)
class ChainPart:
    """One task's share of a chain."""

    chain: Chain  # its trace and observations are of this part alone
    segment: Segment


@dataclass(frozen=True)
class SamplingStage:
    tuning: Tuning
    chains: tuple[Chain, ...]
    explored: Mixture  # the warm-up's last proposal
    thinning: Thinning
    iterations: int  # done in this window; negative during burn-in
    goal: int  # the iterations after which the chains are next judged
    expected: float  # the iterations that they seem to need
    work_before: float  # this window
    hurried: bool  # time ran out in warm-up

    @classmethod
    def first(cls, context: Context, tuning: Tuning, members: Floats) -> Self:
        settings, hurried = context.settings, context.out_of_time
        burn_in = 0 if hurried else _BURN_IN if settings.warmup is None else settings.warmup
        goal = settings.draws or max(_FEWEST_DRAWS, _enough(context, tuning))
        starts = np.resize(members, (settings.chains, members.shape[1]))
        return cls(
            tuning=replace(tuning, particles=settings.particles or tuning.particles),
            chains=tuple(_unrecorded(position, None) for position in starts),
            explored=tuning.proposal,
            thinning=Thinning(),
            iterations=-burn_in,
            goal=min(goal, _HURRIED_DRAWS) if hurried else goal,
            expected=_expected_iterations(context, tuning),
            work_before=context.work_done,
            hurried=hurried,
        )

    @staticmethod
    def expected_work(context: Context, tuning: Tuning) -> float:
        iterations = _expected_iterations(context, tuning) + (context.settings.warmup or 0)
        return 1.2 * iterations * context.settings.chains * _iteration_work(context, tuning)

    @property
    def name(self) -> str:
        return "warmup" if self.iterations < -_BURN_IN else "sampling"

    def tasks(self, context: Context) -> list[Task]:
        span = range(self.iterations, self._end(context))
        thinning = self.thinning.widened(context.model, context.settings, span.stop)
        return [
            partial(_run_chain, context, n, self.tuning, chain.position, chain.path, span, thinning)
            for n, chain in enumerate(self.chains)
        ]

    def work_of(self, context: Context, parts: list[ChainPart]) -> float:
        return self._work(context, self._end(context) - self.iterations)

    def remaining_work(self, context: Context) -> float:
        expected = max(self.expected, self.goal)
        return self._work(context, 1.2 * expected - self.iterations)

    def advance(
        self, context: Context, parts: list[ChainPart]
    ) -> "SamplingStage | EvidenceStage | Finished":
        stage, settings = self._extended(context, parts), context.settings
        if stage.iterations < stage.goal and not context.out_of_time:
            return stage
        if stage.iterations <= 0:
            return replace(stage, iterations=0, goal=min(stage.goal, _HURRIED_DRAWS), hurried=True)
        if stage.hurried or settings.draws:
            complete = stage.iterations == settings.draws and not stage.hurried
            return stage._stopped(context, "draws" if complete else "max_seconds")
        points = points_at(context.model, stage._traces)
        diagnostics = diagnose_all(named_draws(parameter_names(context.model), points), tail=False)
        factor = shortfall(diagnostics, settings.target_ess)
        enough = _enough(context, self.tuning)
        if factor <= 1 and stage.iterations >= enough:
            return stage._stopped(context, "converged")
        if context.out_of_time:
            return stage._stopped(context, "max_seconds")
        if factor > 3 * stage._dearness and stage._may_retune(context):
            return stage._retuned(context)
        goal = enough if factor <= 1 else math.ceil(stage.iterations * np.clip(factor, 1.2, 1.5))
        return replace(stage, goal=goal, expected=max(enough, stage.iterations * min(factor, 50)))

    @property
    def _traces(self) -> Floats:
        return np.array([chain.trace for chain in self.chains])

    @property
    def _dearness(self) -> float:
        """How many times the usual draws a refit needs, which go as the dimensions squared."""
        return max(1.0, len(self.chains[0].position) / _USUAL_DIMENSIONS) ** 2

    def _work(self, context: Context, iterations: float) -> float:
        return iterations * len(self.chains) * _iteration_work(context, self.tuning)

    def _end(self, context: Context) -> int:
        """Where the next round stops."""
        most = max(1, int(TASK_WORK / _iteration_work(context, self.tuning)))
        remaining = (0 if self.name == "warmup" else self.goal) - self.iterations
        return self.iterations + math.ceil(remaining / math.ceil(remaining / most))

    def _extended(self, context: Context, parts: list[ChainPart]) -> Self:
        end = self._end(context)
        thinning = self.thinning.widened(context.model, context.settings, end)
        chains = []
        for old, part in zip(self.chains, parts, strict=True):
            kept = old.trace[:: thinning.trace // self.thinning.trace]
            seen = Tally.pooled([old.seen, part.chain.seen])
            chains.append(replace(part.chain, trace=np.vstack([kept, part.chain.trace]), seen=seen))
        return replace(self, chains=tuple(chains), iterations=end, thinning=thinning)

    def _may_retune(self, context: Context) -> bool:
        """Windows grow, so that each refit has more to learn from than the last."""
        settings = context.settings
        return (
            settings.marginal_moves
            and settings.warmup is None
            and self._work(context, self.iterations) >= self.work_before / 2
            and context.work_done < _LAST_RETUNING
        )

    def _retuned(self, context: Context) -> Self:
        seen = Tally.pooled([chain.seen for chain in self.chains])
        drawn = np.concatenate(self._traces)
        fitted = fit_proposal(drawn, np.ones(len(drawn)), seen.worth, context.core, context.rng())
        # The warm-up's proposal keeps in view any mode that the chains have not visited.
        proposal = blended(fitted, self.explored, min(_EXPLORED_SHARE * self._dearness, 0.5))
        tuning = with_move_shares(replace(self.tuning, proposal=proposal), seen)
        if context.settings.particles is None:
            tuning = with_particles(tuning, seen.log_likelihood_sd, most_particles(context.model))
        return replace(
            self,
            tuning=tuning,
            chains=tuple(_unrecorded(chain.position, chain.path) for chain in self.chains),
            thinning=Thinning(),
            iterations=0,
            goal=max(_FEWEST_DRAWS, self.iterations // 2),
            expected=4 * self.iterations,
            work_before=context.work_done,
        )

    def _stopped(self, context: Context, reason: StopReason) -> EvidenceStage:
        seen = Tally.pooled([chain.seen for chain in self.chains])
        draws = math.ceil(self.iterations / self.thinning.draws)
        chains = tuple(
            ChainDiagnostics(draws, chain.seen.acceptance, chain.seen.path_update_rate)
            for chain in self.chains
        )
        completion = Completion(
            reason,
            not self.hurried,
            self.thinning,
            chains,
            self.tuning.particles,
            seen.log_likelihood_sd,
        )
        return EvidenceStage.first(
            context, completion, self.tuning, seen, np.concatenate(self._traces)
        )


def _moves(context: Context) -> int:
    return _MARGINAL_MOVES if context.settings.marginal_moves else 0


def _sweep_every(context: Context, tuning: Tuning) -> int:
    return _SWEEP_EVERY if _moves(context) and tuning.screens else 1


def _iteration_work(context: Context, tuning: Tuning) -> float:
    """A sweep costs about as much as three filters that are prepared in bulk."""
    screening = _moves(context) * tuning.screened_share * TRIES * context.moment_work
    filters = _moves(context) * (2 - tuning.screened_share) + 3 / _sweep_every(context, tuning)
    return filters * context.filter_work(tuning.particles) + screening


def _enough(context: Context, tuning: Tuning) -> int:
    draws = float(np.clip(_WORK_AN_ESS / _iteration_work(context, tuning), *_DRAWS_AN_ESS))
    return math.ceil(draws * context.settings.target_ess / context.settings.chains)


def _expected_iterations(context: Context, tuning: Tuning) -> float:
    return context.settings.draws or 1.3 * max(_FEWEST_DRAWS, _enough(context, tuning))


def _unrecorded(position: Floats, path: Path | None) -> Chain:
    return Chain(position, path, np.empty((0, len(position))), Tally.empty())


def _run_chain(
    context: Context,
    chain: int,
    tuning: Tuning,
    position: Floats,
    path: Path | None,
    span: range,
    thinning: Thinning,
) -> ChainPart:
    moves = MarkovMoves(context.model, tuning, context.rng(chain))
    draw = Draw(position, path or _first_path(moves, position))
    draws: list[Floats] = []
    trace: list[Floats] = []
    paths, count, every = [], _moves(context), _sweep_every(context, tuning)
    for iteration in span:
        if iteration == span.start or iteration % every == 0:
            draw, current = moves.sweep(draw, shift=count > 0)
        draw, current = moves.marginal_moves(draw, current, count)
        if iteration % _PROBE_EVERY == 0 and every == 1:  # screened moves make their own probes
            next(moves.estimates(draw.position[None], probe_every=1))
        for stride, kept in ((thinning.draws, draws), (thinning.trace, trace)):
            if iteration >= 0 and iteration % stride == 0:
                kept.append(draw.position)
        if iteration >= 0 and iteration % thinning.paths == 0:
            paths.append(draw.path)
    moves.discard_picks()  # or their megabytes would wait for the collector of cycles
    points = points_at(context.model, np.reshape(draws, (-1, len(position))))
    states = np.reshape([path.states for path in paths], (-1, *draw.path.states.shape))
    if context.settings.method == "importance":  # which keeps less, for the sake of batches
        states = rounded(states.astype(np.float32))
    regimes = np.reshape([path.regimes for path in paths], (-1, context.model.steps))
    segment = Segment.of(
        chain, context.round, span, thinning, points, states, regimes, context.model
    )
    segment.to_bytes()  # it is remembered, and here the chains compress theirs side by side
    return ChainPart(
        Chain(draw.position, draw.path, np.reshape(trace, (-1, len(position))), moves.seen), segment
    )


def _first_path(moves: MarkovMoves, position: Floats) -> Path:
    for _ in range(200):
        if moves.estimate(position).log_likelihood > -math.inf:
            return moves.filter.draw_path()
    raise SamplingError(
        "No epidemic path through the series could be found to start from. Use more particles, "
        "and check the population and the prior of the identification rate."
    )
