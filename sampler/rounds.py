"""A fit as a sequence of rounds, for a caller that wants to spread, pause or resume it.

    checkpoint = start(model, settings)
    while not checkpoint.done:
        outcomes = [execute(task) for task in plan(checkpoint)]  # anywhere, in any order
        checkpoint, stretches, discard_earlier = advance(checkpoint, outcomes, seconds)
    posterior = assemble(checkpoint, all_stretches)

Every function is pure, so a round may be repeated after a crash and gives the same draws.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from epishift.sampler import codec
from epishift.sampler.codec import FormatError
from epishift.sampler.convergence import diagnose, shortfall
from epishift.sampler.encoding import named_draws
from epishift.sampler.kernels.layout import Path
from epishift.sampler.kernels.mixture import Mixture
from epishift.sampler.model import Gamma, Model, Normal, Priors, Uniform, require
from epishift.sampler.posterior import ChainDiagnostics, Evidence, Posterior
from epishift.sampler.settings import Settings, particle_range
from epishift.sampler.stages.evidence import Sample, Weighing
from epishift.sampler.stages.sampling import Chain, Sampling
from epishift.sampler.stages.stage import Context, SamplingError, Task
from epishift.sampler.stages.warmup import Visits, Warmup
from epishift.sampler.stored import RESULT_FORMAT, Finished, Stretch, Summary, Thinning
from epishift.sampler.tuning import Observations, Tuning
from epishift.sampler.warming import warm

__all__ = [
    "Checkpoint",
    "FormatError",
    "Outcome",
    "Round",
    "SamplingError",
    "Stretch",
    "Task",
    "advance",
    "assemble",
    "execute",
    "plan",
    "start",
    "warm",
]

# Change this whenever a stage's fields, or their meaning, change: unfinished fits then restart.
CHECKPOINT_FORMAT = "checkpoint-1"

Outcome = Any


@dataclass(frozen=True)
class Checkpoint:
    model: Model
    settings: Settings
    state: Warmup | Sampling | Weighing | Finished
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
        return codec.dumps(self, RESULT_FORMAT if self.done else CHECKPOINT_FORMAT)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        classes = [
            *(cls, Model, Priors, Normal, Gamma, Uniform, Settings),
            *(Finished, Summary, Thinning, ChainDiagnostics, Evidence),
            *(
                Warmup,
                Visits,
                Sampling,
                Chain,
                Weighing,
                Sample,
                Tuning,
                Observations,
                Mixture,
                Path,
            ),
        ]
        checkpoint: Checkpoint = codec.loads(data, [RESULT_FORMAT, CHECKPOINT_FORMAT], classes)
        return checkpoint


class Round(NamedTuple):
    checkpoint: Checkpoint
    stretches: list[Stretch]
    discard_earlier: bool  # the stretches of earlier rounds have become warm-up


def start(model: Model, settings: Settings) -> Checkpoint:
    least, most = particle_range(model)
    require(least <= (settings.particles or least) <= most, f"particles must be {least} to {most}")
    return Checkpoint(model, settings, Warmup.first(Context(model, settings, 0, 0.0)))


def plan(checkpoint: Checkpoint) -> list[Task]:
    state = checkpoint.state
    return [] if isinstance(state, Finished) else state.tasks(checkpoint._context)


def execute(task: Task) -> Outcome:
    return task()


def advance(checkpoint: Checkpoint, outcomes: Sequence[Outcome], seconds: float) -> Round:
    """Join a round's outcomes, given in the order of its tasks. It took `seconds` to run."""
    state, limit = checkpoint.state, checkpoint.settings.max_seconds or np.inf
    if isinstance(state, Finished):
        raise ValueError("the fit has finished")
    spent = checkpoint.seconds | {state.name: checkpoint.seconds[state.name] + seconds}
    elapsed, work = sum(spent.values()), state.round_work(checkpoint._context)
    context = replace(
        checkpoint._context, work_done=checkpoint.work_done + work, out_of_time=elapsed >= limit
    )
    # Threads would change the order of BLAS's sums, and with it the draws.
    with _libraries().limit(limits=1):
        following = state.advance(context, list(outcomes))

    stretches, discard = [], False
    if isinstance(state, Sampling):
        discard = isinstance(following, Sampling) and following.work_before > state.work_before
        stretches = [leg.stretch for leg in outcomes if len(leg.stretch.iterations) and not discard]
    if discard:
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
    return Round(following_checkpoint, stretches, discard)


def assemble(checkpoint: Checkpoint, stretches: Iterable[Stretch]) -> Posterior:
    if not isinstance(checkpoint.state, Finished):
        raise ValueError("the fit has not finished")
    summary, ordered = checkpoint.state.summary, sorted(stretches, key=lambda each: each.index)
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

    thinning = summary.thinning
    draws = named_draws(checkpoint.model, joined("points", "iterations", thinning.draws))
    convergence = {name: diagnose(values) for name, values in draws.items()}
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
    )


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
