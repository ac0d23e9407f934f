"""What the sampler chooses for itself, and the measurements that it chooses from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.mixture import Mixture
from epishift.sampler.kernels.model_arrays import Path, S
from epishift.sampler.model import Model
from epishift.sampler.proposal import prior_proposal
from epishift.sampler.settings import particle_range

# The kinds of marginal move, by their rho: from an independent draw to a short random walk. A
# screened one is the moment filter's choice among many such proposals.
CORRELATIONS = np.array([0.0, 0.6, 0.88, 0.98, 0.0, 0.7])
SCREENED = np.array([False, False, False, False, True, True])
DIRECT_SHARES = np.array([0.25, 0.25, 0.25, 0.25, 0.0, 0.0])
INDEPENDENT, LOCAL = 4, 5  # the screened kinds
SCREENED_SHARES = np.array([0.01, 0.015, 0.015, 0.01, 0.92, 0.03])
TRIES = 10  # of a screened move that is independent; a local one has LANES
_LEAST_MOVE_SHARE = 0.02
_MOVE_COSTS = np.array([1, 1, 1, 1, 0.6, 1.4])

FEWEST_PARTICLES, _FEWEST_WITH_DELAYS = 16, 48
_PARTICLES_A_TURN = 8  # of the kernels' loops
# A filter's cost is that of its particles and of this many more, for the lookahead and screening.
_OVERHEAD_PARTICLES = 60


@dataclass(frozen=True)
class Tuning:
    """The choices that a chain runs with. Any values give the same posterior."""

    particles: int
    proposal: Mixture
    move_shares: Floats  # how often each kind of marginal move is tried
    reach: float = 1.0  # of the lookahead
    fewest_particles: int = FEWEST_PARTICLES  # however small the noise looks

    @classmethod
    def initial(cls, dimensions: int, particles: int) -> Self:
        return cls(particles, prior_proposal(dimensions), DIRECT_SHARES)

    @property
    def screened_share(self) -> float:
        return float(self.move_shares[SCREENED].sum())

    @property
    def screens(self) -> bool:
        """Whether the moment filter has proved of use."""
        return bool(self.move_shares[INDEPENDENT] >= 0.25)


@dataclass
class Tally:
    """Sums over some work. Those of several tasks add up."""

    tried: Floats  # marginal moves of each kind
    accepted: Floats
    path_updates: int = 0
    share_changed: float = 0.0
    probes: int = 0
    noise: float = 0.0  # absolute differences between two estimates at one point

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(len(CORRELATIONS)), np.zeros(len(CORRELATIONS)))

    @classmethod
    def pooled(cls, parts: Sequence["Tally"]) -> Self:
        return cls(*(sum(getattr(part, field.name) for part in parts) for field in fields(cls)))  # type: ignore[arg-type]

    def add_move(self, kind: int, accepted: bool) -> None:
        self.tried[kind] += 1
        self.accepted[kind] += accepted

    def add_path_update(self, old: Path, new: Path) -> None:
        self.path_updates += 1
        self.share_changed += np.count_nonzero(old.states[S] != new.states[S]) / len(old.regimes)

    def add_probe(self, first: float, second: float) -> None:
        if min(first, second) > -math.inf:
            self.probes += 1
            self.noise += abs(first - second)

    @property
    def acceptance(self) -> float | None:
        return float(self.accepted.sum() / self.tried.sum()) if self.tried.any() else None

    @property
    def path_update_rate(self) -> float:
        return self.share_changed / self.path_updates

    @property
    def travel(self) -> float:
        """The accepted moves, counting each by its squared length, which goes as 1 - rho."""
        return float(self.accepted @ (1 - CORRELATIONS))

    @property
    def worth(self) -> float:
        """About how many independent points the chains' draws are, for fitting local shapes.

        ESS would not do: it is tiny for chains that each mix well in a mode of their own.
        """
        return self.travel / 2 + self.path_updates / 4

    @property
    def log_likelihood_sd(self) -> float | None:
        """From the mean absolute difference, which one dead end in the filter cannot dominate."""
        return self.noise / self.probes * math.sqrt(math.pi) / 2 if self.probes else None


def most_particles(model: Model) -> int:
    """The most that the sampler will choose by itself."""
    return min(4096, particle_range(model)[1] // 2)


def fewest_particles(model: Model) -> int:
    """With delays, a path that the lookahead underrates gives a rare, high estimate.

    The sd does not show that, and a chain sticks there, having no ancestor sampling to free it.
    """
    return _FEWEST_WITH_DELAYS if model.delay else FEWEST_PARTICLES


def whole_turns(particles: float, most: int) -> int:
    """The nearest number of particles that the kernels run at full speed."""
    rounded = _PARTICLES_A_TURN * round(particles / _PARTICLES_A_TURN)
    return max(FEWEST_PARTICLES, min(rounded, most))


def with_particles(tuning: Tuning, sd: float | None, most: int) -> Tuning:
    """The number that gives the most for its cost, given the sd of the log likelihood now.

    The variance v falls as 1 / N, and the draws needed grow about as exp(v). So the cost
    (N + overhead) exp(v) is least where v = N / (N + overhead).
    """
    if sd is None:
        return tuning
    unit = tuning.particles * sd**2
    best = unit / 2 + math.sqrt(unit**2 / 4 + unit * _OVERHEAD_PARTICLES)
    best = np.clip(best, 0.4 * tuning.particles, 4 * tuning.particles)
    return replace(tuning, particles=whole_turns(max(best, tuning.fewest_particles), most))


def with_move_shares(tuning: Tuning, seen: Tally) -> Tuning:
    """Favour the kinds that travel furthest for their cost. One that is not in use stays so."""
    if not seen.tried.any():
        return tuning
    used = tuning.move_shares > 0
    travel = used * (seen.accepted + 0.5) / (seen.tried + 10) * (1 - CORRELATIONS)
    travel /= _MOVE_COSTS
    least = _LEAST_MOVE_SHARE * used
    return replace(tuning, move_shares=least + (1 - least.sum()) * travel**2 / np.sum(travel**2))
