"""Steps and their dates. Reports have one calendar, and the events behind them an earlier one."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from epishift.service.errors import BadInput

Moment = int | dt.date  # a step, from 1, or a day


@dataclass(frozen=True)
class Calendar:
    start: dt.date | None  # the first day of step 1; None for an undated series
    step_days: int

    def date(self, index: int) -> str | None:
        """The first day of the step with this index (from 0), in ISO form."""
        if self.start is None:
            return None
        return (self.start + dt.timedelta(int(index) * self.step_days)).isoformat()

    def dates(self, indices: Iterable[int]) -> list[str | None]:
        return [self.date(index) for index in indices]

    def columns(self, indices: range, each: int = 1) -> dict[str, list[Any]]:
        """`t` and `date`, for a table with `each` rows a step."""
        return {
            "t": [index + 1 for index in indices for _ in range(each)],
            "date": [date for date in self.dates(indices) for _ in range(each)],
        }

    def day(self, moment: Moment, field: str) -> int:
        """Days from the first day of step 1."""
        if isinstance(moment, int):
            return (moment - 1) * self.step_days
        if self.start is None:
            raise BadInput(field, "This series has no dates. Give a step number, counted from 1.")
        return (moment - self.start).days

    def index(self, moment: Moment, field: str) -> int:
        """The index of the step that holds `moment`, which may lie outside the series."""
        return self.day(moment, field) // self.step_days
