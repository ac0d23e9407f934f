"""A fit as a sequence of rounds, for a caller that wants to spread, pause or resume it.

    checkpoint = start(model, settings)
    while not checkpoint.done:
        outcomes = [execute(task) for task in plan(checkpoint)]  # anywhere, in any order
        checkpoint, segments, discard_earlier = advance(checkpoint, outcomes, seconds)
    posterior = assemble(checkpoint, all_segments)

Every function is pure, so a round may be repeated after a crash and gives the same draws.
"""

import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from epishift.sampler import codec
from epishift.sampler.codec import FormatError
from epishift.sampler.convergence import diagnose_all, shortfall
from epishift.sampler.distributions import Drift, Gamma, LogNormal, Normal, Uniform, require
from epishift.sampler.encoding import space_of
from epishift.sampler.kernels.compilation import why_slow
from epishift.sampler.kernels.coordinates import coordinate_of
from epishift.sampler.kernels.mixture import Mixture
from epishift.sampler.kernels.model_arrays import Path
from epishift.sampler.model import Effect, Model
from epishift.sampler.moves import Draw, MarkovMoves
from epishift.sampler.parameters import named_draws
from epishift.sampler.posterior import ChainDiagnostics, Convergence, Evidence, Posterior
from epishift.sampler.priors import Priors
from epishift.sampler.settings import Settings, particle_range
from epishift.sampler.signals import Signal
from epishift.sampler.stages.approximate_chains import ApproximateChain
from epishift.sampler.stages.evidence import EvidenceStage, Sample
from epishift.sampler.stages.importance import ImportanceStage
from epishift.sampler.stages.sampling import Chain, SamplingStage
from epishift.sampler.stages.search import Search
from epishift.sampler.stages.stage import Context, SamplingError, Task
from epishift.sampler.stages.warmup import WarmupStage
from epishift.sampler.stages.weighing import Weighed
from epishift.sampler.stored import (
    FORMAT_1_CLASSES,
    RESULT_FORMAT,
    RESULT_FORMATS,
    Completion,
    Finished,
    Segment,
    Thinning,
)
from epishift.sampler.tuning import Tally, Tuning

__all__ = [
    "Checkpoint",
    "FormatError",
    "Outcome",
    "Round",
    "SamplingError",
    "Segment",
    "Task",
    "advance",
    "assemble",
    "compile_kernels",
    "execute",
    "fit",
    "plan",
    "start",
]

# Change this whenever a stage's fields, or their meaning, change: unfinished fits then restart.
CHECKPOINT_FORMAT = "checkpoint-5"

Outcome = Any


@dataclass(frozen=True)
class Checkpoint:
    """All that is needed to go on with a fit. `state` is the stage that it has reached."""

    model: Model
    settings: Settings
    state: WarmupStage | ImportanceStage | SamplingStage | EvidenceStage | Finished
    round: int = 1
    work_done: float = 0.0
    fraction: float = 0.0
    eta_seconds: float | None = None  # of its own running time
    seconds: dict[str, float] = field(
        default_factory=lambda: {"warmup": 0.0, "sampling": 0.0, "evidence": 0.0}
    )

    @property
    def done(self) -> bool:
        return isinstance(self.state, Finished)

    @property
    def stage(self) -> str:
        return self.state.name

    @property
    def _context(self) -> Context:
        return Context(self.model, self.settings, self.round, self.work_done)

    def to_bytes(self) -> bytes:
        format_name = RESULT_FORMAT if self.done else CHECKPOINT_FORMAT
        return codec.dumps(self, format_name, compress=self.done)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        classes = [
            *(
                cls,
                Model,
                Effect,
                Signal,
                Priors,
                Normal,
                LogNormal,
                Gamma,
                Uniform,
                Drift,
                Settings,
            ),
            *(Finished, Completion, Thinning, ChainDiagnostics, Convergence, Evidence),
            *(
                WarmupStage,
                Search,
                ImportanceStage,
                ApproximateChain,
                Weighed,
                SamplingStage,
                Chain,
            ),
            *(EvidenceStage, Sample, Tuning, Tally, Mixture, Path),
        ]
        checkpoint: Checkpoint = codec.loads(
            data, [*RESULT_FORMATS, CHECKPOINT_FORMAT], classes, FORMAT_1_CLASSES
        )
        return checkpoint


class Round(NamedTuple):
    """What one round gave: the next checkpoint, and the draws to keep."""

    checkpoint: Checkpoint
    segments: list[Segment]
    discard_earlier: bool  # the segments of earlier rounds have become warm-up


def start(model: Model, settings: Settings) -> Checkpoint:
    """A fit before its first round."""
    least, most = particle_range(model)
    require(least <= (settings.particles or least) <= most, f"particles must be {least} to {most}")
    return Checkpoint(model, settings, WarmupStage.first(Context(model, settings, 0, 0.0)))


def plan(checkpoint: Checkpoint) -> list[Task]:
    """The tasks of the next round."""
    state = checkpoint.state
    return [] if isinstance(state, Finished) else state.tasks(checkpoint._context)


def execute(task: Task) -> Outcome:
    """Run one task, in any process."""
    with _libraries().limit(limits=1):
        return task()


def advance(checkpoint: Checkpoint, outcomes: Sequence[Outcome], seconds: float) -> Round:
    """Join a round's outcomes, given in the order of its tasks. It took `seconds` to run."""
    state, limit = checkpoint.state, checkpoint.settings.max_seconds or np.inf
    if isinstance(state, Finished):
        raise ValueError("the fit has finished")
    spent = checkpoint.seconds | {state.name: checkpoint.seconds[state.name] + seconds}
    outcomes = list(outcomes)
    elapsed, work = sum(spent.values()), state.work_of(checkpoint._context, outcomes)
    context = replace(
        checkpoint._context, work_done=checkpoint.work_done + work, out_of_time=elapsed >= limit
    )
    segments: list[Segment] = []
    following: WarmupStage | ImportanceStage | SamplingStage | EvidenceStage | Finished
    with _libraries().limit(limits=1):
        if isinstance(state, ImportanceStage):
            following, segments = state.advance(context, outcomes)
        else:
            following = state.advance(context, outcomes)

    if isinstance(following, Finished):
        following = replace(following, why_slow=why_slow())

    discard = False
    if isinstance(state, SamplingStage):
        discard = isinstance(following, SamplingStage) and following.work_before > state.work_before
        segments = [
            part.segment for part in outcomes if len(part.segment.iterations) and not discard
        ]
    if discard or (isinstance(state, ImportanceStage) and isinstance(following, SamplingStage)):
        spent |= {"warmup": spent["warmup"] + spent["sampling"], "sampling": 0.0}
    pace = max(elapsed, 1e-9) / context.work_done
    remaining = 0.0
    if not isinstance(following, Finished):
        remaining = min(following.remaining_work(context), max(limit - elapsed, 0) / pace + work)
    fraction = 1 - (1 - checkpoint.fraction) * remaining / (work + remaining)
    following_checkpoint = Checkpoint(
        checkpoint.model,
        checkpoint.settings,
        following,
        checkpoint.round + 1,
        context.work_done,
        fraction,
        remaining * pace,
        spent,
    )
    return Round(following_checkpoint, segments, discard)


def assemble(checkpoint: Checkpoint, segments: Iterable[Segment]) -> Posterior:
    """The result of a finished fit, from the segments that its rounds gave."""
    if not isinstance(checkpoint.state, Finished):
        raise ValueError("the fit has not finished")
    summary, ordered = checkpoint.state.summary, sorted(segments, key=lambda each: each.index)
    chains = [[each for each in ordered if each.chain == n] for n in range(len(summary.chains))]

    def joined(name: str, counter: str, stride: int) -> np.ndarray:
        return np.array(
            [
                np.concatenate(
                    [getattr(each, name)[getattr(each, counter) % stride == 0] for each in chain]
                )
                for chain in chains
            ]
        )

    thinning, drifting = summary.thinning, checkpoint.model.priors.drift is not None
    names = ordered[0].parameter_names(checkpoint.model)
    draws = named_draws(names, joined("points", "iterations", thinning.draws))
    convergence = summary.convergence or diagnose_all(draws)
    met = shortfall(convergence, checkpoint.settings.target_ess) <= 1
    return Posterior(
        model=checkpoint.model,
        draws=draws,
        path_draws=joined("path_iterations", "path_iterations", thinning.paths)[0]
        // thinning.draws,
        states=joined("states", "path_iterations", thinning.paths),
        regimes=joined("regimes", "path_iterations", thinning.paths),
        convergence=convergence,
        converged=met and summary.warmed_up,
        stop_reason=summary.stop_reason,
        chains=summary.chains,
        particles=summary.particles,
        log_likelihood_sd=summary.log_likelihood_sd,
        seconds=checkpoint.seconds,
        evidence=checkpoint.state.evidence,
        drifts=joined("drifts", "path_iterations", thinning.paths) if drifting else None,
        method=summary.method,
        weights_ess=summary.weights_ess,
        weights_pareto_k=summary.weights_pareto_k,
        share_drifts=None
        if ordered[0].share_drifts is None
        else joined("share_drifts", "path_iterations", thinning.paths),
        why_slow=checkpoint.state.why_slow,
    )


def fit(model: Model, settings: Settings, *, executor: Executor | None = None) -> Posterior:
    """Sample the posterior. Raises SamplingError if the model cannot be fitted to its series.

    Args:
        model: The series and its priors.
        settings: The seed, the method, and when to stop.
        executor: A process pool, say, which makes the fit faster and gives the same draws.
    """
    compile_kernels(bool(model.delay))
    checkpoint, clock = start(model, settings), time.perf_counter()
    segments: list[Segment] = []
    while not checkpoint.done:
        outcomes = list((executor.map if executor else map)(execute, plan(checkpoint)))
        last, clock = clock, time.perf_counter()
        checkpoint, new, discard_earlier = advance(checkpoint, outcomes, clock - last)
        segments = new if discard_earlier else segments + new
    return assemble(checkpoint, segments)


@cache
def compile_kernels(delays: bool = False) -> None:
    """Compile the kernels, or load them from the cache, by a few moves on a tiny model."""
    rate, size = Normal(0.3, 0.1), Gamma(100, 0.1)
    priors = Priors(
        alpha=rate,
        beta=(rate,),
        gamma=rate,
        precision=size,
        kappa=size,
        identification=(Normal(0.3, 0.1, upper=1),),
        transitions=((1.0,),),
        modifiers=(),
        initial_state=(100, 1, 1, 1),
    )
    model = Model(values=(0.01, 0.01), priors=priors, delay=(0.5, 0.5) * delays)
    space = space_of(model)
    position = np.zeros(len(space.kinds))
    moves = MarkovMoves(model, Tuning.initial(len(position), 8), np.random.default_rng(0))
    moves.screen(moves.estimate(position), moves.candidates(position, 0.5))
    moves.marginal_moves(*moves.sweep(Draw(position, moves.filter.draw_path()), shift=True), 1)
    coordinate_of(space.quantiles[0], 0.0)


@cache
def _libraries() -> ThreadpoolController:
    """Threads would change the order of BLAS's sums, and with it the draws."""
    return ThreadpoolController()
