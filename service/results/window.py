"""Cutting a table's rows to those between two dates or steps."""

from dataclasses import dataclass

from epishift.service.errors import BadInput
from epishift.service.results.calendar import Moment
from epishift.service.results.table import Table

# The columns that say where a row begins and ends.
_STEPS = (("t", "t"), ("start_t", "end_t"))
_DATES = (("date", "date"), ("start", "end"), ("target_end_date", "target_end_date"))


@dataclass(frozen=True)
class Window:
    """Its ends are included."""

    first: Moment | None = None
    last: Moment | None = None

    def __post_init__(self) -> None:
        alike = self.first is not None and type(self.first) is type(self.last)
        if alike and self.first > self.last:  # type: ignore[operator]
            raise BadInput("from", f"{self.first} is after `to`, {self.last}. Swap them.")

    def cut(self, table: Table) -> Table:
        """A period stays if any of it is inside. A table with no time in it stays whole."""
        if not any(begins in table.columns for begins, _ in (*_STEPS, *_DATES)):
            return table
        if self.first is not None:
            table = table.select([side >= 0 for side in _sides(table, self.first, "from")])
        if self.last is not None:
            table = table.select([side <= 0 for side in _sides(table, self.last, "to")])
        return table


def _sides(table: Table, moment: Moment, field: str) -> list[int]:
    """For each row: 1 if it is wholly after `moment`, -1 if wholly before, and else 0."""
    by_step = isinstance(moment, int)
    pairs = [pair for pair in (_STEPS if by_step else _DATES) if pair[0] in table.columns]
    if not pairs:
        raise BadInput(field, "These rows have no step numbers. Give a date as YYYY-MM-DD.")
    begins, ends = (list(table.columns[name]) for name in pairs[0])
    if None in begins:
        raise BadInput(field, "This series has no dates. Give a step number, counted from 1.")
    mark = moment if by_step else str(moment)
    return [int(begin > mark) - int(end < mark) for begin, end in zip(begins, ends, strict=True)]
