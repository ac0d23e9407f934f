"""Epidemics drawn from the model's prior and fitted under it, so that the truth is known."""

import datetime as dt
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from epishift import sampler
from epishift.sampler.distributions import frozen
from epishift.sampler.parameters import parameter_table
from epishift.service.ingest import parse_request, plan_fit
from epishift.service.plan import FitPlan
from epishift.service.results.fit import Fit
from epishift.service.schemas.requests import FitRequest

START = dt.date(2021, 3, 1)
FITTED_DAYS, HELD_BACK_DAYS = 56, 14
SWITCHING, STEADY = 60, 15
# Few draws, since what is judged is a mean over many fits.
SAMPLER = {"chains": 2, "draws": 150}
MODEL = {
    "regimes": 2,
    "weekday_effect": False,
    "substeps": 1,
    "priors": {
        "beta": {"mean": 0.4, "sd": 0.08},
        "dispersion": {"shape": 4, "rate": 0.1},
        "kappa": {"shape": 4, "rate": 4e-6},
        "transitions": {"stay": 30, "switch": 1},
        "initial_state": [20_000, 5, 5, 1],
    },
}


@dataclass(frozen=True)
class Epidemic:
    parameters: sampler.Parameters
    truth: sampler.Simulation  # it runs on past the fitted days
    fit: Fit


@cache
def switching() -> list[Epidemic]:
    return _epidemics(range(SWITCHING), regimes=None)


@cache
def steady() -> list[Epidemic]:
    """These never leave regime 1, and are fitted with two regimes all the same."""
    seeds = range(SWITCHING, SWITCHING + STEADY)
    return _epidemics(seeds, regimes=[1] * (FITTED_DAYS + HELD_BACK_DAYS))


def fit_all(plans: Sequence[FitPlan]) -> list[Fit]:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_fit, plans))


def standard_error(by_series: Sequence[float]) -> float:
    """Of a mean. Series are independent, where the days of one series are not."""
    return float(np.std(by_series, ddof=1) / np.sqrt(len(by_series)))


def _fit(plan: FitPlan) -> Fit:
    with threadpool_limits(1):
        return Fit(plan, sampler.fit(plan.sampler_model(), plan.sampler_settings()))


def series_of(values: list[float]) -> dict:
    """As a request has it."""
    dates = [str(START + dt.timedelta(n)) for n in range(len(values))]
    series = {"measure": "incidence", "population": 5e6, "keep_zeros": True}
    return series | {"values": values, "dates": dates}


def _plan(values: list[float], seed: int) -> FitPlan:
    request = {
        "series": series_of(values),
        "model": MODEL,
        "sampler": SAMPLER | {"seed": seed},
    }
    return plan_fit(parse_request(FitRequest, request))


def simulated(
    seeds: range, regimes: list[int] | None = None
) -> tuple[list[sampler.Parameters], list[sampler.Simulation]]:
    """Parameters from the prior, and an epidemic at each, which runs on past the fitted days."""
    model = _plan([1.0] * FITTED_DAYS, 0).sampler_model()
    longer = replace(model, values=(None,) * (FITTED_DAYS + HELD_BACK_DAYS))
    drawn = [_from_prior(model, np.random.default_rng([seed, 1])) for seed in seeds]
    truths = [
        sampler.simulate(longer, parameters, seed=seed, regimes=regimes)
        for seed, parameters in zip(seeds, drawn, strict=True)
    ]
    return drawn, truths


def _epidemics(seeds: range, regimes: list[int] | None) -> list[Epidemic]:
    drawn, truths = simulated(seeds, regimes)
    plans = [
        _plan(truth.values[:FITTED_DAYS].tolist(), seed)
        for seed, truth in zip(seeds, truths, strict=True)
    ]
    return [Epidemic(*parts) for parts in zip(drawn, truths, fit_all(plans), strict=True)]


def _from_prior(model: sampler.Model, rng: np.random.Generator) -> sampler.Parameters:
    drawn = {row.name: float(frozen(row.prior).ppf(rng.random())) for row in parameter_table(model)}
    return sampler.Parameters(
        alpha=drawn["alpha"],
        beta=(drawn["beta"],),
        gamma=drawn["gamma"],
        precision=drawn["dispersion"],
        kappa=drawn["kappa"],
        identification=(drawn["p_1"],),
        modifiers=(1.0, drawn["f_2"]),
        transitions=tuple(tuple(rng.dirichlet(row)) for row in model.priors.transitions),
    )
