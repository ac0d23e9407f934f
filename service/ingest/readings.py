"""Values by day or by step number, as they were given: what requests and files have in common."""

import datetime as dt
from dataclasses import dataclass, field

from epishift.service.errors import BadInput, FieldError
from epishift.service.ingest.phrases import number
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import InlineSeries


@dataclass
class Readings:
    """Keyed by position: a date's ordinal, or in an undated series the step's number."""

    dated: bool
    from_file: bool
    numbered_weeks: bool = False  # with or without years
    values: dict[int, float | None] = field(default_factory=dict)
    # Where each was given: its index in the request, or its place in the file, as "row 12".
    places: dict[int, str] = field(default_factory=dict)
    # What could not be read. It is an error only if the window holds it.
    faults: dict[int, FieldError] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    @property
    def values_field(self) -> str:
        return "series.value_column" if self.from_file else "series.values"

    @property
    def dates_field(self) -> str:
        return "series.date_column" if self.from_file else "series.dates"

    def label(self, position: int) -> str:
        return dt.date.fromordinal(position).isoformat() if self.dated else f"step {position}"

    def bad_value(self, position: int, problem: str) -> BadInput:
        place, label = self.places[position], self.label(position)
        if self.from_file:
            return BadInput(self.values_field, f"The value in {place} ({label}) {problem}")
        return BadInput(f"{self.values_field}.{place}", f"The value for {label} {problem}")


def read_inline(series: InlineSeries) -> Readings:
    values, dates = series.values, series.dates
    if dates is not None and len(dates) != len(values):
        raise BadInput(
            "series.dates",
            f"There are {len(dates)} dates for {len(values)} values. Give one date for each value.",
        )
    positions = range(1, len(values) + 1) if dates is None else [day.toordinal() for day in dates]
    readings = Readings(dated=dates is not None, from_file=False)
    for index, (position, value) in enumerate(zip(positions, values, strict=True)):
        if position not in readings.values:
            readings.values[position] = value
            readings.places[position] = str(index)
        elif value != readings.values[position]:
            readings.faults[position] = FieldError(
                f"series.dates.{index}",
                f"{readings.label(position)} is also date {readings.places[position]}, with "
                "another value. Give each date once.",
            )
        if value is not None and value < 0 and series.measure != "incidence":
            problem = f"is {number(value)}, but {series.measure} is never negative. Give null."
            readings.faults[position] = readings.bad_value(position, problem).errors[0]
    return readings
