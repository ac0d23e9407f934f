"""The `series` of a request: given as values, or picked from a file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, Strict

from epishift.service.schemas.fields import (
    MAX_STEPS,
    WHOLE,
    Day,
    Flag,
    Number,
    Population,
    Schema,
    Text,
)

Step = Literal["day", "week"]

# More than MAX_STEPS, since a window or weekly steps may yet shorten the series.
MAX_VALUES = 10 * MAX_STEPS
MAX_VALUE = 1e12


def _as_cell(value: object) -> object:
    if value is None:
        return ""
    return str(value) if type(value) is int and abs(value) < 2**63 else value


class SeriesOptions(Schema):
    measure: Literal["prevalence", "incidence", "cumulative"] = Field(
        description="What is counted: active cases, new cases, or the running total of new cases. "
        "A running total is differenced, then fitted and reported as incidence."
    )
    population: Population | None = Field(
        None,
        description="Give it for counts; leave it out for proportions.",
        examples=[5_070_000],
    )
    from_: Day | None = Field(None, alias="from", description="The first report date to use.")
    to: Day | None = Field(None, description="The last report date to use.")
    drop_last: Annotated[int, Strict(), Field(ge=0, le=MAX_STEPS), WHOLE] = Field(
        0, description="How many still incomplete steps to leave off the end."
    )
    keep_zeros: Flag = Field(
        False, description="Keep a zero between two counts of 50 or more, which is else missing."
    )
    step: Step | None = Field(
        None,
        description="The step to aggregate to; by default the dates' own spacing. "
        "For an undated series, what one step is (by default a day).",
    )
    week_start: Literal["monday", "sunday"] = Field(
        "monday", description="The first day of a week, when days are gathered into weeks."
    )
    reporting_delay_days: Annotated[int, Strict(), Field(ge=0, le=365), WHOLE] = Field(
        0, description="Regimes, states and change points are dated this much before the reports."
    )


class InlineSeries(SeriesOptions):
    """A series given in the request itself."""

    values: list[Annotated[Number, Field(ge=-MAX_VALUE, le=MAX_VALUE)] | None] = Field(
        min_length=1,
        max_length=MAX_VALUES,
        fail_fast=True,
        description="Proportions, or counts when `population` is given. Null is missing; 0 is not.",
        examples=[[3, 8, 26, None, 225, 298]],
    )
    dates: list[Day] | None = Field(
        None,
        max_length=MAX_VALUES,
        fail_fast=True,
        description="One for each value, a day or a week apart. A date left out is missing.",
    )


class FileSeries(SeriesOptions):
    """Where the series stands in the uploaded file."""

    value_column: Text | None = Field(
        None, description="The column to fit; found by itself when there is only one."
    )
    date_column: Text | None = Field(
        None, description="The column of dates; found by itself when it is clear."
    )
    where: dict[Text, Annotated[Text, BeforeValidator(_as_cell)]] = Field(
        default_factory=dict,
        max_length=20,
        description='Keep the rows whose cells equal these; "" picks an empty cell.',
        examples=[{"region": "North"}],
    )
    sheet: Text | None = Field(None, description="The name of a workbook's sheet.")
    date_format: Text | None = Field(
        None,
        description="A strftime pattern, or `iso-week` or `mmwr-week` for year and week numbers.",
        examples=["%d/%m/%Y"],
    )
    decimal_mark: Literal[".", ","] | None = Field(
        None, description="Needed only when nothing in the file says whether 1.336 is 1336."
    )
