"""A fit with nothing left to decide. Its JSON is what the database keeps."""

import datetime as dt
import hashlib
import json
from collections.abc import Sequence
from typing import Literal

from epishift.sampler.model import Gamma, Measure, Model, Normal, Observation, Priors, Uniform
from epishift.sampler.settings import Settings
from epishift.service.schemas.fields import Schema
from epishift.service.schemas.model import ResolvedComparisonModel, ResolvedModel, ResolvedSampler
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.priors import RatePrior, StayOrSwitch
from epishift.service.schemas.requests import Intervention
from epishift.service.schemas.series import Step

STEP_DAYS: dict[Step, int] = {"day": 1, "week": 7}
# The Beta's log density needs values that are clear of 0 and 1 in floating point.
_LEAST_PROPORTION = 1e-300


class Series(Schema):
    """Evenly spaced observations. Steps count from 1, and may run past the end.

    There are two calendars: that of the reports, and that of the events behind them, which is
    `reporting_delay_days` earlier.
    """

    measure: Measure
    values: list[float | None]  # in the input's units; None is missing
    start: dt.date | None = None
    step: Step = "day"
    population: float | None = None
    reporting_delay_days: int = 0

    @property
    def steps(self) -> int:
        return len(self.values)

    @property
    def step_days(self) -> int:
        return STEP_DAYS[self.step]

    @property
    def observed(self) -> list[float]:
        return [value for value in self.values if value is not None]

    @property
    def sha256(self) -> str:
        """Of the data alone, so the same numbers give the same digest from any file."""
        start = self.start and self.start.isoformat()
        data = [self.measure, self.values, start, self.step, self.population]
        return hashlib.sha256(json.dumps(data).encode()).hexdigest()

    def report_date(self, t: int) -> dt.date | None:
        """The first day of step t."""
        return self.start and self.start + dt.timedelta((t - 1) * self.step_days)

    def event_date(self, t: int) -> dt.date | None:
        """The first day of step t, less the reporting delay."""
        reported = self.report_date(t)
        return reported and reported - dt.timedelta(self.reporting_delay_days)

    def report_step(self, when: dt.date | int) -> int:
        """The step that holds a report date, which may lie outside 1..steps. A step stays as is."""
        if isinstance(when, int):
            return when
        if self.start is None:
            raise ValueError("the series has no dates")
        return (when - self.start).days // self.step_days + 1

    def event_step(self, when: dt.date | int) -> int:
        """As `report_step`, for a date on the earlier calendar."""
        if isinstance(when, int):
            return when
        return self.report_step(when + dt.timedelta(self.reporting_delay_days))

    def fitted_values(self, observation: Observation) -> list[float | None]:
        """The values in the input's units, with zeros raised where a Beta is to give them."""
        if observation != "beta":
            return self.values
        least = 1.0 if self.population else min(value for value in self.observed if value > 0)
        return [least / 2 if value == 0 else value for value in self.values]


class FitPlan(Schema):
    format: Literal[1] = 1
    name: str | None
    series: Series
    model: ResolvedModel
    sampler: ResolvedSampler
    interventions: list[Intervention]
    warnings: list[Notice]

    def sampler_model(self) -> Model:
        series, model = self.series, self.model
        values = series.fitted_values(model.observation)
        if model.observation == "beta":
            whole = series.population or 1.0
            values = [None if y is None else max(y / whole, _LEAST_PROPORTION) for y in values]
        first_day = series.start if model.weekday_effect else None
        return Model(
            values=tuple(values),
            priors=_sampler_priors(model, series),
            measure=series.measure,
            observation=model.observation,
            population=series.population,
            substeps=model.substeps,
            imports=model.imports,
            first_weekday=first_day.weekday() if first_day else None,
        )

    def sampler_settings(self) -> Settings:
        return Settings(**self.sampler.model_dump())


def comparison_model(plans: Sequence[FitPlan]) -> ResolvedComparisonModel:
    """The `model` that a comparison of these fits echoes."""
    shared = plans[0].model.model_dump(exclude={"priors": {"modifiers"}})
    regimes = [plan.model.regimes for plan in plans]
    return ResolvedComparisonModel.model_validate(shared | {"regimes": regimes})


def _sampler_priors(model: ResolvedModel, series: Series) -> Priors:
    priors = model.priors
    precision = priors.lambda_ or priors.dispersion
    assert precision is not None
    if isinstance(priors.beta, RatePrior):
        beta = [Normal(priors.beta.mean, priors.beta.sd)]
    else:
        beta = [
            Normal(period.mean, period.sd, start=max(1, series.event_step(period.start or 1)))
            for period in priors.beta
        ]
    rows = priors.transitions
    if isinstance(rows, StayOrSwitch):
        regimes = range(model.regimes)
        rows = [[rows.stay if i == j else rows.switch for j in regimes] for i in regimes]
    return Priors(
        alpha=Normal(priors.alpha.mean, priors.alpha.sd),
        beta=tuple(beta),
        gamma=Normal(priors.gamma.mean, priors.gamma.sd),
        precision=Gamma(precision.shape, precision.rate),
        kappa=Gamma(priors.kappa.shape, priors.kappa.rate),
        identification=tuple(
            Normal(p.mean, p.sd, p.lower, p.upper, max(1, series.report_step(p.start or 1)))
            for p in priors.identification
        ),
        transitions=tuple(map(tuple, rows)),
        modifiers=tuple(Uniform(f.lower, f.upper) for f in priors.modifiers or ()),
        initial_state=tuple(priors.initial_state),
        weekday_concentration=(
            priors.weekday.concentration if priors.weekday else Priors.weekday_concentration
        ),
    )
