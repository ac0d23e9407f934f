"""The replies of the result routes. They document what `service.results` sends."""

import datetime as dt
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from epishift.service.schemas.notice import Notice

_EXAMPLE_ID = "0b7c1e52a9d34f68b1c2d3e4f5a6b7c8"
_RowT = TypeVar("_RowT")


def _about(description: str, example: object) -> Any:
    return Field(description=description, examples=[example])


class _Reply(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Step(_Reply):
    t: int = _about("The step, from 1.", 16)
    date: dt.date | None = _about("The step's first day; null without dates.", "2021-03-16")


class ParameterRow(_Reply):
    name: str = _about("As in the columns of `draws`.", "beta")
    unit: str = _about("Rates are per step of the series.", "per day")
    mean: float = _about("The posterior mean.", 0.52)
    sd: float | None = _about("Null for a single draw.", 0.07)
    median: float = _about("The posterior median.", 0.51)
    lower: float = _about("Of the central interval at `level`.", 0.4)
    upper: float = _about("Of the central interval at `level`.", 0.67)
    r_hat: float | None = _about("Null if the draws are too few or never moved.", 1.003)
    ess_bulk: float | None = _about("The effective sample size in the bulk.", 812)
    ess_tail: float | None = _about("The effective sample size in the tails.", 640)


class RegimeRow(_Step):
    regime: int = _about("1 is the baseline; higher regimes transmit less.", 2)
    probability: float = _about("That this regime held at this step.", 0.98)


class PeriodRow(_Reply):
    regime: int = _about("The most probable regime at each step of the run.", 2)
    start_t: int = _about("The run's first step.", 16)
    end_t: int = _about("The run's last step.", 75)
    start: dt.date | None = _about("The date of `start_t`.", "2021-03-16")
    end: dt.date | None = _about("The date of `end_t`: that step's first day.", "2021-05-14")
    probability: float = _about("The regime's mean probability over the run.", 0.97)


class StateRow(_Step):
    compartment: Literal["S", "E", "I", "R"] = _about("Of the SEIR model.", "I")
    mean: float = _about("A proportion of the population, as are the rest.", 0.0062)
    median: float = _about("The posterior median.", 0.006)
    lower: float = _about("Of the central interval at `level`.", 0.0038)
    upper: float = _about("Of the central interval at `level`.", 0.0101)


class _Expected(_Step):
    mean: float = _about("Of the expected report, in the input's units.", 148.2)
    median: float = _about("Of the expected report.", 147.5)
    lower: float = _about("Of the expected report's interval at `level`.", 131.0)
    upper: float = _about("Of the expected report's interval at `level`.", 168.4)
    predictive_lower: float = _about("Of the interval for a report, with its noise.", 104)
    predictive_upper: float = _about("Of the interval for a report, with its noise.", 201)


class FittedRow(_Expected):
    observed: float | None = _about("The report; null where it is missing.", 152)


class ForecastRow(_Expected):
    horizon: int = _about("Steps past the end of the series.", 1)


class ReproductionRow(_Step):
    mean: float = _about("Of R_t = f beta S_t / gamma.", 0.79)
    median: float = _about("Of R_t.", 0.78)
    lower: float = _about("Of R_t's interval at `level`.", 0.66)
    upper: float = _about("Of R_t's interval at `level`.", 0.91)
    p_above_1: float = _about("The probability that R_t exceeds 1.", 0.02)
    modifier: float = _about("The mean of f.", 0.27)
    growth_rate: float = _about("A day: the E and I equations' mean leading eigenvalue.", -0.03)
    provisional: bool = _about("Within one generation of the last report.", False)


class DrawRow(_Reply):
    """With one more number for each row of `parameters`."""

    model_config = ConfigDict(
        extra="allow",
        json_schema_extra={"examples": [{"chain": 0, "draw": 0, "alpha": 0.31, "beta": 0.52}]},
    )
    __pydantic_extra__: dict[str, float | None]

    chain: int = _about("From 0.", 0)
    draw: int = _about("From 0 in each chain.", 0)


class ChainRow(_Reply):
    chain: int = _about("From 0.", 0)
    draws: int = _about("Kept, after warm-up.", 500)
    marginal_acceptance: float | None = _about("Null without marginal moves.", 0.31)
    path_update_rate: float = _about("The share of steps that a conditional filter changes.", 0.7)


class EvidenceRow(_Reply):
    log_evidence: float | None = _about("The log marginal likelihood; null if not made.", -312.4)
    log_evidence_se: float | None = _about("Its Monte Carlo standard error.", 0.04)
    reliable: bool = _about("A sound tail of weights, and an error of 0.15 or less.", True)
    posterior_mean_log_likelihood: float | None = _about(
        "The paper's statistic, normalised. It charges nothing for parameters.", -303.1
    )


class FitEvidenceRow(EvidenceRow):
    pareto_k: float | None = _about("The shape of the importance weights' tail.", 0.3)


class ChangePointRow(_Reply):
    direction: Literal["fall", "rise"] = _about("Of transmission.", "fall")
    probability: float = _about("That there was such a change around this date.", 0.98)
    t: int = _about("The new regime's first step: the median, given the change.", 16)
    t_lower: int = _about("Of the interval for `t`.", 14)
    t_upper: int = _about("Of the interval for `t`.", 18)
    date: dt.date | None = _about("The date of `t`.", "2021-03-16")
    date_lower: dt.date | None = _about("The date of `t_lower`.", "2021-03-14")
    date_upper: dt.date | None = _about("The date of `t_upper`.", "2021-03-18")
    ratio: float = _about("Transmission after to before: the median, given the change.", 0.27)
    ratio_lower: float = _about("Of the ratio's interval.", 0.17)
    ratio_upper: float = _about("Of the ratio's interval.", 0.36)


class InterventionRow(_Reply):
    name: str = _about("As it was given.", "Schools closed")
    date: dt.date = _about("As it was given.", "2021-03-12")
    probability: float | None = _about("Of a lasting fall within the window after it.", 0.98)
    base_probability: float = _about("The same for a date picked at random.", 0.22)
    reduction: float | None = _about("1 - after / before, given a fall; null with none.", 0.73)
    reduction_lower: float | None = _about("Of the reduction's interval.", 0.64)
    reduction_upper: float | None = _about("Of the reduction's interval.", 0.83)
    lag_days: float | None = _about("From the date to the fall, given one.", 4)
    lag_days_lower: float | None = _about("Of the lag's interval.", 2)
    lag_days_upper: float | None = _about("Of the lag's interval.", 6)


class FindingRow(_Reply):
    topic: str = _about("`now`, `changes`, `interventions`, `forecast` or `regimes`.", "changes")
    text: str = _about("Plain text for people.", "No clear, lasting change was found.")


class ComparisonRow(EvidenceRow):
    regimes: int = _about("K.", 2)
    fit_id: str = _about("The fit with this K.", _EXAMPLE_ID)
    converged: bool = _about("Whether that fit converged.", True)
    log_bayes_factor: float | None = _about("Against the best; null with no best.", -0.4)
    probability: float | None = _about("Among the reliable rows; null for the others.", 0.4)


class _Result(_Reply, Generic[_RowT]):
    rows: list[_RowT]
    converged: bool = _about("Whether to trust the results.", True)
    warnings: list[Notice] = _about("The job's, then any that concern this result alone.", [])


class _FitResult(_Result[_RowT], Generic[_RowT]):
    fit_id: str = _about("The fit's own id, also when it was asked for as `latest`.", _EXAMPLE_ID)


class _WithIntervals(_FitResult[_RowT], Generic[_RowT]):
    level: float = _about("The probability within each interval.", 0.95)


class ParametersResult(_WithIntervals[ParameterRow]): ...


class RegimesResult(_FitResult[RegimeRow]): ...


class PeriodsResult(_FitResult[PeriodRow]): ...


class StatesResult(_WithIntervals[StateRow]): ...


class FittedResult(_WithIntervals[FittedRow]): ...


class ReproductionResult(_WithIntervals[ReproductionRow]): ...


class DrawsResult(_FitResult[DrawRow]): ...


class EvidenceResult(_FitResult[FitEvidenceRow]): ...


class ChangePointsResult(_WithIntervals[ChangePointRow]): ...


class FindingsResult(_FitResult[FindingRow]): ...


class DiagnosticsResult(_FitResult[ChainRow]):
    particles: int = _about("In each filter.", 128)
    log_likelihood_sd: float | None = _about("Of the filter's estimate; about 1 is best.", 0.9)
    seconds: dict[str, float] = _about("Running time by stage.", {"warmup": 4.1, "sampling": 6.3})
    stop_reason: Literal["converged", "draws", "max_seconds"] = _about("As the job's.", "converged")


class InterventionsResult(_WithIntervals[InterventionRow]):
    window_days: int = _about("How long after its date a fall counts.", 21)


class ForecastResult(_WithIntervals[ForecastRow]):
    regime: int | None = _about("The regime held; null if it switches freely.", 2)


class InfectionsAverted(_Reply):
    """By the end of the series: persons, or without a population a proportion."""

    median: float = _about("Negative if the held regime would have infected fewer.", 41_000)
    lower: float = _about("Of the central interval at `level`.", 28_000)
    upper: float = _about("Of the central interval at `level`.", 57_000)


class CounterfactualResult(_WithIntervals[FittedRow]):
    regime: int = _about("The regime held.", 1)
    start_t: int = _about("The first step at which it is held.", 16)
    infections_averted: InfectionsAverted


class _ComparisonResult(_Result[_RowT], Generic[_RowT]):
    comparison_id: str = _about("The comparison's own id.", _EXAMPLE_ID)


class ComparisonResults(_ComparisonResult[ComparisonRow]):
    best: int | None = _about("The K with the highest reliable evidence.", 3)
    recommended: int | None = _about("The smallest K within a Bayes factor of 10 of the best.", 2)


class ComparisonFindings(_ComparisonResult[FindingRow]): ...
