"""A search: a proposal q is moved from the prior to the posterior by adaptive importance sampling.

It draws a batch from q, and weighs each point by posterior / q. The weights are flattened,
by the largest power that leaves enough of them effective, and q is refitted to the weighted points.
So each batch takes q as far towards the posterior as the batch can show (Korba and Portier, 2022),
and a step in the wrong direction is undone by the next. Once the power is large the search is
*close*, and takes larger batches, to learn the posterior's shape.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.encoding import space_of
from epishift.sampler.kernels.lanes import LANES
from epishift.sampler.moves import MarkovMoves, log_weights_of
from epishift.sampler.proposal import effective_size, fit_proposal, flattened, resample
from epishift.sampler.stages.probing import PROBES, tuned_filter
from epishift.sampler.stages.stage import TASK_WORK, Context, SamplingError
from epishift.sampler.tuning import (
    Tally,
    Tuning,
)

_CLOSE_POWER = 0.35
_MOST_BATCHES, _USUAL_BATCHES = 60, 8
_KEPT = 0.7  # of the weight of earlier close batches
# Of q's variances, in all, so that it does not shrink before it has arrived.
_FAR_WIDENING, _CLOSE_WIDENING = 3.0, 1.0
_FIT_WORK = 1e5  # of refitting the proposal
_CRUDE_WARMUP = 150  # a `warmup` below this asks for haste


class _Batch(NamedTuple):
    size: int
    effective: float  # of its flattened weights


@dataclass(frozen=True)
class Search:
    """A proposal on its way to the posterior."""

    tuning: Tuning
    drawn: Floats  # (point, d + 1): each point of the batch so far, then its log weight
    sample: Floats  # (point, d + 1): those that the proposal was fitted to, then their weights
    seen: Tally
    batches: int = 0
    close: bool = False
    close_batches: int = 0
    log_mass: float = -math.inf  # of the posterior, as far as the last batch saw it
    corrections: Floats | None = None  # log of exact over approximate at some points, when done
    work: float = 0.0  # in the latest round

    @classmethod
    def starting_from(cls, tuning: Tuning) -> Self:
        nothing = np.empty((0, tuning.proposal.means.shape[1] + 1))
        return cls(tuning, nothing, nothing, Tally.empty())

    @property
    def done(self) -> bool:
        return self.corrections is not None

    def points(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, d), by their weights. Before any batch, the prior's centre."""
        if not len(self.sample):
            return np.zeros((count, self.sample.shape[1] - 1))
        return self.sample[rng.permutation(resample(self.sample[:, -1], count, rng)), :-1]


def widening(context: Context, close: bool) -> float:
    """Each direction gets a part, or many together would leave no weight effective."""
    return 1 + (_CLOSE_WIDENING if close else _FAR_WIDENING) / context.core


def is_crude(context: Context) -> bool:
    return context.settings.warmup is not None and context.settings.warmup < _CRUDE_WARMUP


def _batch(context: Context, close: bool, exact: bool) -> _Batch:
    """A covariance needs points in proportion to its dimensions."""
    size = LANES * (9 + len(space_of(context.model).kinds)) * (2 if close else 1)
    if is_crude(context):
        return _Batch(size := LANES * (size // (3 * LANES)), size / 5)
    return _Batch(size, size / (5 if close and exact else 10 if close else 8))


def _close_batches(context: Context, exact: bool) -> tuple[int, int, float]:
    """The fewest and the most that a search takes, and the effective share that is enough."""
    if is_crude(context):
        return 1, 1, 0.0
    if exact:
        return 1, 5, 0.17
    if context.settings.method == "importance":
        return 2, 12, 0.15
    # Long chains repay a better proposal, but many dimensions allow less of one.
    return 6, 14, min(0.3, 6 / len(space_of(context.model).kinds))


def _point_work(context: Context, tuning: Tuning, exact: bool) -> float:
    return context.filter_work(tuning.particles) if exact else context.moment_work


def remaining_work(context: Context, search: Search, exact: bool) -> float:
    """A guess, from the batches that a search usually takes."""
    far, close = (_batch(context, close, exact).size for close in (False, True))
    points = max(_close_batches(context, exact)[0] + 2 - search.close_batches, 1) * close
    points += 0 if search.close else max(_USUAL_BATCHES - search.batches, 1) * far
    return 0 if search.done else points * _point_work(context, search.tuning, exact)


def continued(context: Context, task: int, search: Search, exact: bool) -> Search:
    """As many batches, or as much of one, as a task has room for."""
    rng, work = context.rng(task), 0.0
    while work < TASK_WORK and not search.done:
        batch, each = (
            _batch(context, search.close, exact),
            _point_work(context, search.tuning, exact),
        )
        count = min(batch.size - len(search.drawn), LANES * math.ceil(TASK_WORK / each / LANES))
        moves = MarkovMoves(context.model, search.tuning, rng, keep_paths=False)
        search = replace(search, drawn=np.vstack([search.drawn, _weighed(moves, count, exact)]))
        work += count * each
        if len(search.drawn) < batch.size:
            continue
        if not np.isfinite(search.drawn[:, -1]).any() and not len(search.sample):
            if exact:
                raise SamplingError(
                    "None of the parameter values drawn from the priors could have produced this "
                    "series. Check the population and the measure, and that the priors of the "
                    "rates and of the identification rate allow values as large as those observed."
                )
            # The particle filter may yet find a way.
            return replace(search, corrections=np.array([np.nan]), work=work)
        search, last = _refitted(context, search, exact, rng)
        work += _FIT_WORK
        if last or (exact and search.batches % 4 == 0):
            points = search.points(PROBES // 3 if is_crude(context) else PROBES, rng)
            tuning, seen, corrections = tuned_filter(context, search.tuning, points, rng)
            search = replace(
                search, tuning=tuning, seen=seen, corrections=corrections if last else None
            )
            work += 3 * PROBES * context.filter_work(search.tuning.particles)
    return replace(search, work=work)


def _weighed(moves: MarkovMoves, count: int, exact: bool) -> Floats:
    """(count, d + 1): draws from the proposal, each with its log weight."""
    position = moves.draws(count)
    if not exact:
        return np.column_stack([position, log_weights_of(moves.approximate(position))])
    estimates = moves.estimates(position)
    return np.column_stack(
        [position, [e.log_likelihood + e.log_prior_over_proposal for e in estimates]]
    )


def _refitted(
    context: Context, old: Search, exact: bool, rng: np.random.Generator
) -> tuple[Search, bool]:
    """The search after a whole batch, and whether that was its last."""
    possible = old.drawn[np.isfinite(old.drawn[:, -1])]
    new = replace(old, drawn=old.drawn[:0], batches=old.batches + 1)
    if not len(possible):
        return new, True
    position, log_weights = possible[:, :-1], possible[:, -1]
    weights, power = flattened(log_weights, _batch(context, old.close, exact).effective)
    sample = np.column_stack([position, weights])[weights > 1e-4]
    if old.close:
        earlier = old.sample[old.sample[:, -1] > 1e-3]
        sample = np.vstack([np.column_stack([earlier[:, :-1], _KEPT * earlier[:, -1]]), sample])
    widen = widening(context, old.close)
    proposal = fit_proposal(sample[:, :-1], sample[:, -1], len(sample), context.core, rng, widen)
    new = replace(
        new,
        tuning=replace(old.tuning, proposal=proposal),
        sample=sample,
        close=old.close or power > _CLOSE_POWER or new.batches >= _MOST_BATCHES,
        close_batches=old.close_batches + old.close,
        log_mass=float(np.logaddexp.reduce(log_weights)),
    )
    fewest, most, enough = _close_batches(context, exact)
    effective = effective_size(np.exp(log_weights - log_weights.max())) / len(old.drawn)
    return new, new.close_batches >= (fewest if effective >= enough else most)
