"""The model as flat arrays, in the form that the kernels read.

A *point* holds one value of every parameter, in this order:

    alpha, beta_1.., gamma, precision, kappa, p_1.., f_2..f_K, P row by row, 7 weekday multipliers

Steps and regimes count from 0 here.
"""

from typing import NamedTuple

from epishift.sampler.arrays import Floats, Ints, Regimes
from epishift.sampler.kernels.compilation import inner

S, E, I, R = range(4)
ALPHA, FIRST_BETA = 0, 1


class Layout(NamedTuple):
    """Where each parameter, or the first of its kind, stands in a point."""

    regimes: int
    gamma: int
    precision: int
    kappa: int
    identification: int
    modifiers: int
    transitions: int
    weekday: int


class Problem(NamedTuple):
    at: Layout
    values: Floats  # (T,), negative where missing
    beta_period: Ints  # (T,)
    identification_period: Ints  # (T,)
    weekday: Ints  # (T,)
    initial_state: Floats  # (4,) concentrations
    observed: int  # the compartment that is seen: E for incidence, I for prevalence
    counts: bool  # negative binomial, or else Beta
    population: float  # 1 under the Beta
    substeps: int
    import_share: float


class Path(NamedTuple):
    regimes: Regimes  # (T,)
    states: Floats  # (4, T), packed (see `variates`)


@inner
def transmission(problem: Problem, point: Floats, t: int, regime: int) -> float:
    """f beta on the way into step t."""
    modifier = point[problem.at.modifiers + regime - 1] if regime else 1.0
    rate: float = modifier * point[FIRST_BETA + problem.beta_period[t]]
    return rate


@inner
def transition(at: Layout, point: Floats, before: int, after: int) -> float:
    probability: float = point[at.transitions + before * at.regimes + after]
    return probability


@inner
def reporting(problem: Problem, point: Floats, t: int) -> float:
    """The mean of the observation at step t, divided by the observed compartment."""
    at = problem.at
    share = point[at.identification + problem.identification_period[t]]
    onset = point[ALPHA] if problem.observed == E else 1.0
    scale: float = problem.population * share * onset * point[at.weekday + problem.weekday[t]]
    return scale
