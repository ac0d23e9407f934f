"""The switching SEIR model of Feng and Wang (arXiv:2307.16138): data, priors and parameters.

For steps t = 1..T, with theta_t = (S, E, I, R) and regime x_t:

    x_1 uniform on 1..K            x_t | x_{t-1} ~ row x_{t-1} of P
    theta_1 ~ Dirichlet(initial)   theta_t ~ Dirichlet(kappa * eta_t)

eta_t is theta_{t-1} carried one step along the SEIR equations at transmission rate f_{x_t} beta.
The observation has mean m_t = p I_t (prevalence) or p alpha E_t (incidence), times a weekday's
multiplier. Steps and regimes count from 1, and rates are per step.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from epishift.sampler.arrays import Ints

Measure = Literal["prevalence", "incidence"]
Observation = Literal["beta", "negative_binomial"]

MAX_REGIMES = 6
# RK4 is unstable past this rate a substep, so the density is zero there.
MAX_RATE_PER_SUBSTEP = 3.0


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _positive(*numbers: float) -> bool:
    return all(0 < number < math.inf for number in numbers)


@dataclass(frozen=True)
class Normal:
    """A normal prior cut to (lower, upper). Among periods, it holds from step `start` on."""

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = math.inf
    start: int = 1

    def __post_init__(self) -> None:
        require(math.isfinite(self.mean) and _positive(self.sd), "give a finite mean and sd > 0")
        require(0 <= self.lower < self.upper, "bounds must satisfy 0 <= lower < upper")


@dataclass(frozen=True)
class Gamma:
    """A gamma prior with mean shape / rate."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        require(_positive(self.shape, self.rate), "shape and rate must be positive")


@dataclass(frozen=True)
class Uniform:
    """A uniform prior for a regime's modifier f."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        require(0 <= self.lower < self.upper <= 1, "bounds must satisfy 0 <= lower < upper <= 1")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Every prior of the model. K is the number of rows in `transitions`."""

    alpha: Normal
    beta: tuple[Normal, ...]  # one baseline a period
    gamma: Normal
    precision: Gamma  # the Beta's lambda, or the negative binomial's dispersion
    kappa: Gamma
    identification: tuple[Normal, ...]  # one p a period
    transitions: tuple[tuple[float, ...], ...]  # Dirichlet concentrations of the rows of P
    modifiers: tuple[Uniform, ...]  # f_2..f_K
    initial_state: tuple[float, ...]  # Dirichlet concentrations of theta_1
    weekday_concentration: float = 3.0

    def __post_init__(self) -> None:
        K = len(self.transitions)
        require(1 <= K <= MAX_REGIMES, f"transitions must have 1 to {MAX_REGIMES} rows")
        require(
            all(len(row) == K and _positive(*row) for row in self.transitions),
            "transitions must be a square matrix of positive concentrations",
        )
        require(len(self.modifiers) == K - 1, f"{K} regimes need {K - 1} modifiers")
        require(
            all(later.upper <= earlier.lower for earlier, later in pairwise(self.modifiers)),
            "modifiers must fall from one regime to the next, without overlap",
        )
        require(
            len(self.initial_state) == 4 and _positive(*self.initial_state),
            "initial_state must be four positive concentrations",
        )
        require(_positive(self.weekday_concentration), "weekday_concentration must be positive")
        for name, periods in (("beta", self.beta), ("identification", self.identification)):
            starts = [period.start for period in periods]
            require(
                starts[:1] == [1] and starts == sorted(set(starts)),
                f"the periods of {name} must start at step 1 and follow in order",
            )
        require(
            all(period.upper <= 1 for period in self.identification),
            "an identification rate needs an upper bound of at most 1",
        )


@dataclass(frozen=True, kw_only=True)
class Model:
    """A series with everything that is assumed about it."""

    # Proportions strictly within (0, 1) under "beta", counts under "negative_binomial".
    values: tuple[float | None, ...]
    priors: Priors
    measure: Measure = "prevalence"
    observation: Observation = "beta"
    population: float | None = None
    substeps: int = 1
    imports: float = 0.0  # persons a step
    first_weekday: int | None = None  # of step 1, Monday being 0; None for no weekday effect

    def __post_init__(self) -> None:
        seen = [value for value in self.values if value is not None]
        require(self.steps >= 2, "a series needs at least two steps")
        require(self.measure in ("prevalence", "incidence"), "measure is prevalence or incidence")
        require(self.substeps >= 1, "substeps must be 1 or more")
        require(self.first_weekday in (None, *range(7)), "first_weekday must be 0 to 6, or None")
        require(self.population is None or _positive(self.population), "population must be > 0")
        require(
            self.imports == 0 or 0 < self.imports < (self.population or 0),
            "imports need a population, and must be fewer than it",
        )
        if self.observation == "beta":
            require(all(0 < y < 1 for y in seen), "a Beta's values lie strictly within (0, 1)")
        else:
            require(self.observation == "negative_binomial", "unknown observation")
            require(self.population is not None, "a negative binomial needs a population")
            require(all(0 <= y < math.inf for y in seen), "counts must be finite and 0 or more")

    @property
    def steps(self) -> int:
        return len(self.values)

    @property
    def regimes(self) -> int:
        return len(self.priors.transitions)

    @property
    def import_share(self) -> float:
        """The share of S that imports move to E at each step."""
        return self.imports / self.population if self.population else 0.0


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One value of every parameter."""

    alpha: float
    beta: tuple[float, ...]  # one a period
    gamma: float
    precision: float  # lambda or dispersion
    kappa: float
    identification: tuple[float, ...]  # one a period
    modifiers: tuple[float, ...] = (1.0,)  # f_1..f_K, f_1 being 1
    transitions: tuple[tuple[float, ...], ...] = ((1.0,),)
    weekday: tuple[float, ...] = (1.0,) * 7  # from Monday


def period_of_steps(periods: tuple[Normal, ...], steps: int) -> Ints:
    """The index of the period that holds at each step. The last runs on past the series."""
    starts = [period.start for period in periods]
    return np.searchsorted(starts, np.arange(1, steps + 1), side="right").astype(np.int64) - 1


def weekday_of_steps(first_weekday: int | None, steps: int) -> Ints:
    return ((first_weekday or 0) + np.arange(steps, dtype=np.int64)) % 7
