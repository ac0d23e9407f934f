"""The compiled filters with their memory and their random numbers, for use from Python."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.distributions import require
from epishift.sampler.encoding import arrays_of
from epishift.sampler.kernels.delayed import filter as delayed_filter
from epishift.sampler.kernels.delayed import lookahead as delayed_lookahead
from epishift.sampler.kernels.delayed import moments as delayed_moments
from epishift.sampler.kernels.delayed.linear import LINEAR_SIZE, linearise
from epishift.sampler.kernels.filter import Particles, aligned_rows, run_filter, trace_path
from epishift.sampler.kernels.lanes import LANES
from epishift.sampler.kernels.lookahead import LOOKAHEAD_SIZE, fill_lookaheads
from epishift.sampler.kernels.model_arrays import Path, U
from epishift.sampler.kernels.moments import RECORD_SIZE, run_moments
from epishift.sampler.kernels.schedule import fill_schedule
from epishift.sampler.kernels.variates import RandomState, new_random_state
from epishift.sampler.model import Model
from epishift.sampler.nominal import nominal_of
from epishift.sampler.parameters import Parameters, point_of

NO_REFERENCE = Path(np.empty(0, np.int8), np.empty((U, 0)))
_MOST_RECORDED = 3_000_000  # numbers that the moment filter keeps at once


class Prepared(NamedTuple):
    """A parameter set with all that the particle filter needs to run at it."""

    point: Floats
    schedule: Floats
    lookahead: Floats
    log_approximation: float  # the moment filter's log likelihood
    linear: Floats | None = None  # with delays


class Kernels:
    """Those of a model without delays."""

    def __init__(self, model: Model) -> None:
        self.arrays = arrays_of(model)
        self.path_rows = U
        self._record_shape: tuple[int, ...] = (model.steps, model.regimes, RECORD_SIZE)

    def approximate(self, points: Floats) -> Floats:
        """The moment filter's log likelihood at each of `points` (n, size)."""
        found, no_records = np.empty(len(points)), np.empty((0, *self._record_shape))
        for first in range(0, len(points), LANES):
            block = points[first : first + LANES]
            found[first : first + LANES] = self._moments(_filled(block), no_records)[: len(block)]
        return found

    def prepare(self, points: Floats, reach: float) -> Iterator[Prepared]:
        """Each of `points` (n, size) in turn. Many are worked out at once, which is far quicker."""
        most = max(1, min(LANES, _MOST_RECORDED // int(np.prod(self._record_shape))))
        for first in range(0, len(points), most):
            own = points[first : first + most]
            block = _filled(own) if most == LANES else own
            records = np.empty((len(block), *self._record_shape))
            schedules = np.empty((len(block), *self.arrays.formula.constants.shape))
            for point, schedule in zip(block, schedules, strict=True):
                fill_schedule(self.arrays.formula, point, schedule)
            approximations = self._moments(block, records).tolist()[: len(own)]
            yield from self._looking_ahead(block, schedules, records, approximations, reach)

    def run(
        self, at: Prepared, reference: Path, particles: Particles, random: RandomState
    ) -> float:
        arrays = self.arrays
        return run_filter(arrays, at.point, at.schedule, at.lookahead, reference, particles, random)

    def _moments(self, points: Floats, records: Floats) -> Floats:
        return run_moments(self.arrays, points, records)

    def _looking_ahead(
        self, points: Floats, schedules: Floats, records: Floats, found: list[float], reach: float
    ) -> Iterator[Prepared]:
        lookaheads = np.empty((*records.shape[:-1], LOOKAHEAD_SIZE))
        fill_lookaheads(self.arrays, points, schedules, records, reach, lookaheads)
        return map(Prepared, points, schedules, lookaheads, found)


class DelayedKernels(Kernels):
    """Those of a model with delays."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.nominal = nominal_of(model)
        self.path_rows = U + len(model.all_signals)
        self._record_shape = (model.steps, model.regimes, self.nominal.size + 1, self.nominal.size)

    def run(
        self, at: Prepared, reference: Path, particles: Particles, random: RandomState
    ) -> float:
        assert at.linear is not None
        return delayed_filter.run_filter(
            self.arrays, self.nominal, at.point, at.schedule, at.linear, at.lookahead,
            reference, particles, random,
        )  # fmt: skip

    def _moments(self, points: Floats, records: Floats) -> Floats:
        return delayed_moments.run_moments(self.arrays, self.nominal, points, records)

    def _looking_ahead(
        self, points: Floats, schedules: Floats, records: Floats, found: list[float], reach: float
    ) -> Iterator[Prepared]:
        (T, K, *_), arrays, width = self._record_shape, self.arrays, self.nominal.width
        rows = delayed_lookahead.SHARE_GUIDE + len(arrays.values) + width
        for point, schedule, record, approximation in zip(
            points, schedules, records, found, strict=False
        ):
            linear, lookahead = np.empty((T, LINEAR_SIZE)), np.empty((T, K, rows, width))
            linearise(arrays, self.nominal, point, schedule, linear)
            delayed_lookahead.fill_lookahead(
                arrays, self.nominal, point, schedule, linear, record, reach, lookahead
            )
            yield Prepared(point, schedule, lookahead, approximation, linear)


def kernels_of(model: Model) -> Kernels:
    return DelayedKernels(model) if model.delay else Kernels(model)


def _filled(block: Floats) -> Floats:
    """A whole block of lanes is quicker than a large part of one."""
    return np.resize(block, (LANES, block.shape[1])) if 2 < len(block) < LANES else block


class ParticleFilter:
    """`reach` is that of the lookahead. Without `keep_paths` it only estimates the likelihood."""

    def __init__(
        self,
        kernels: Kernels,
        particles: int,
        rng: np.random.Generator,
        *,
        reach: float = 1.0,
        keep_paths: bool = True,
    ) -> None:
        T, K, rows = kernels.arrays.values.shape[1], kernels.arrays.at.regimes, kernels.path_rows
        depth = T if keep_paths else 2
        self.kernels, self.reach = kernels, float(reach)
        self.random = new_random_state(rng)
        self._particles = Particles(
            aligned_rows(depth * rows, particles).reshape(depth, rows, particles),
            aligned_rows(depth, particles),
            np.zeros((depth, particles + 1), np.uint32),
            np.empty((depth, K + 1), np.int64),
        )

    def prepare(self, points: Floats) -> Iterator[Prepared]:
        """Each of `points` (n, size) in turn."""
        return self.kernels.prepare(points, self.reach)

    def run(self, at: Prepared, reference: Path = NO_REFERENCE) -> float:
        """The log of the likelihood's estimate; -inf if every particle dies."""
        return self.kernels.run(at, reference, self._particles, self.random)

    def estimates(self, points: Floats) -> Floats:
        """A free run at each of `points` (n, size)."""
        return np.array([self.run(each) for each in self.prepare(points)])

    def draw_path(self) -> Path:
        """A path from the latest run, which must have had a finite likelihood."""
        return trace_path(self._particles, self.random)


def log_likelihood(
    model: Model, parameters: Parameters, *, seed: int, particles: int = 1024, repeats: int = 1
) -> Floats:
    """Independent estimates of the log likelihood. It is their exponentials that are unbiased.

    Args:
        model: The series and its model. Its priors are not weighed.
        parameters: Where to estimate it.
        seed: Fixes the random numbers.
        particles: More give less noise. At least two for each regime.
        repeats: How many estimates to make.
    """
    point = point_of(model, parameters)
    require(particles >= 2 * model.regimes, "use at least two particles for each regime")
    rng = np.random.default_rng(seed)
    smc = ParticleFilter(kernels_of(model), particles, rng, keep_paths=False)
    (prepared,) = smc.prepare(point[None])
    return np.array([smc.run(prepared) for _ in range(repeats)])
