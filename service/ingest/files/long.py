"""Long tables: a row for each date, and perhaps for each region."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from epishift.service.errors import BadInput, FieldError
from epishift.service.ingest.files import names
from epishift.service.ingest.files.collect import Entry, collect
from epishift.service.ingest.files.layout import Layout
from epishift.service.ingest.files.numbers import has_digit, is_missing, looks_like_number
from epishift.service.ingest.files.selection import advice_on_where, selected_rows, where_columns
from epishift.service.ingest.files.table import Cell, Row, cell_at, is_empty, loose, text
from epishift.service.ingest.files.timing import Timing, find_timing
from epishift.service.ingest.phrases import listed, quoted
from epishift.service.ingest.readings import Readings
from epishift.service.schemas.fields import MAX_STEPS
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import MAX_VALUES, FileSeries

_RIVALS_SEEN = 500
_THOUSANDS = re.compile(r"\d{3}")


@dataclass(frozen=True)
class Columns:
    time: Timing
    value: int


def find_columns(layout: Layout, options: FileSeries) -> Columns:
    taken = set(where_columns(layout, options.where))
    if options.value_column is None:
        time = find_timing(layout, options, taken)
        return Columns(time, _only_value_column(layout, taken | set(time.columns)))
    value = layout.column(options.value_column, "series.value_column")
    time = find_timing(layout, options, taken | {value})
    if value in time.columns:
        raise BadInput("series.value_column", "This column holds the dates. Name another.")
    return Columns(time, value)


def read_long(layout: Layout, options: FileSeries) -> Readings:
    columns = find_columns(layout, options)
    time = columns.time
    entries = list(_entries(layout, columns, options))
    if not entries:
        raise BadInput("series.value_column", "The column is empty. Name one with values.")
    positions = time.positions([entry.when for entry in entries], layout, options.date_format)
    readings, clashes = collect(entries, positions, layout, options, dated=time.dated)
    if len(clashes) >= min(3, len(readings.values)):
        _blame_where(readings, clashes, layout, columns, options.where)
    if time.kind == "step numbers" and not clashes:
        _check_order(positions, layout.names[time.columns[0]])
    time_names = [layout.names[column] for column in time.columns]
    readings.numbered_weeks = time.kind != "dates" and any(map(names.is_week, time_names))
    readings.warnings += _warnings(time, time_names)
    return readings


def _only_value_column(layout: Layout, taken: set[int]) -> int:
    known = layout.names
    # A column without a name is an index. One that starts empty may have values further down.
    named = [i for i, name in enumerate(known) if name and i not in taken]
    free = [i for i in named if not _counts_time(known[i])]
    numeric = [i for i in free if any(map(looks_like_number, layout.sampled(i)))]
    unseen = [] if layout.sample_is_all else [i for i in free if not layout.sampled(i)]
    if len(numeric + unseen) == 1:
        return (numeric + unseen)[0]
    found = "Several columns hold" if numeric else "No column seems to hold"
    offered = listed(quoted(known[i]) for i in (numeric + unseen or named))
    advice = f"Set `series.value_column` to one of {offered}" if offered else "Add one"
    raise BadInput("series.value_column", f"{found} values. {advice}.")


def _counts_time(name: str) -> bool:
    return names.is_year(name) or names.is_week(name) or loose(name) in names.STEP | names.MONTH


def _entries(layout: Layout, columns: Columns, options: FileSeries) -> Iterator[Entry]:
    """The two cells of each row that matter. A row that only repeats another is dropped."""
    time, width = columns.time, len(layout.header)
    by_order = time.kind == "row order"
    usual_width = max(width, min(map(len, layout.sample[:5])))
    seen: set[tuple[Cell, Cell]] = set()
    count, all_sums = 0, True
    for number, row in selected_rows(layout, options.where):
        when, value = time.cell(row), cell_at(row, columns.value)
        if not row or (not by_order and (when, value) in seen):
            continue
        sums = columns.value > 0 and names.is_total(text(row[0]))
        if by_order:
            # In a table of one column, an empty cell is a missing value; an empty line is not.
            is_gap = width > 1 and is_empty(row)
            is_units = count == 0 and not is_missing(value) and not has_digit(value)
            # "Total" may also be the name of the region, on every row.
            if is_gap or is_units or (sums and not all_sums):
                continue
        seen.add((when, value))
        count, all_sums = count + 1, all_sums and sums
        if count > MAX_VALUES:
            raise _too_many_rows(layout, columns, options)
        spills = len(row) > width and _spills(row, width, usual_width, columns.value)
        yield Entry(number, f"row {number}", when, value, spills, sums)


def _spills(row: Row, width: int, usual_width: int, value_column: int) -> bool:
    """Whether an unquoted delimiter, as in 1,336, has split a cell and shifted the rest."""
    split_number = len(row) > usual_width and _THOUSANDS.match(text(row[value_column + 1]))
    return bool(split_number) or not is_empty(row[width:])


def _other_columns(layout: Layout, columns: Columns) -> list[int]:
    used = {columns.value, *columns.time.columns}
    return [index for index in range(len(layout.header)) if index not in used]


def _too_many_rows(layout: Layout, columns: Columns, options: FileSeries) -> BadInput:
    by_date: dict[Cell, list[Row]] = {}
    for _, row in islice(selected_rows(layout, options.where), MAX_VALUES):
        if len(rows := by_date.setdefault(columns.time.cell(row), [])) < 2 and len(by_date) < 1000:
            rows.append(row)
    twins = next((rows for rows in by_date.values() if len(rows) == 2), [])
    advice = advice_on_where(layout, twins, _other_columns(layout, columns))
    return BadInput(
        "series.where" if advice else "file",
        f"Over {MAX_VALUES:,} rows are selected, and a series has at most {MAX_STEPS:,} steps. "
        f"{advice or 'Keep only the rows to fit.'}",
    )


def _blame_where(
    readings: Readings,
    clashes: dict[int, list[Entry]],
    layout: Layout,
    columns: Columns,
    where: dict[str, str],
) -> None:
    """Dates that come again and again mean several series in one table."""
    twins = {entry.when for entry in next(iter(clashes.values()))}
    selected = (row for _, row in selected_rows(layout, where))
    rows = list(islice((row for row in selected if columns.time.cell(row) in twins), _RIVALS_SEEN))
    if advice := advice_on_where(layout, rows, _other_columns(layout, columns)):
        for position, (one, other, *_) in clashes.items():
            readings.faults[position] = FieldError(
                "series.where",
                f"The file holds several series: {readings.label(position)} is in {one.place} and "
                f"{other.place} with different values. {advice}",
            )
        if len(clashes) > len(readings.values) / 2:
            # Even in a window where they agree, it is not known which series is meant.
            raise BadInput(*readings.faults[min(clashes)])


def _check_order(positions: list[int | None], name: str) -> None:
    steps = [position for position in positions if position is not None]
    if steps not in (sorted(steps), sorted(steps, reverse=True)):
        raise BadInput(
            "series.date_column",
            f"The numbers in {quoted(name)} are out of order, as when they start again each year. "
            "Sort the rows, or add a column of dates or years.",
        )


def _warnings(time: Timing, time_names: list[str]) -> list[Notice]:
    if time.kind == "row order":
        detail = (
            "No column of dates was found, so each row is one step, from the top down, and empty "
            "lines count for nothing. If there are dates, name them in `series.date_column`."
        )
        return [Notice(code="no_dates", detail=detail)]
    if time.kind == "dates" and names.is_week_ending(time_names[0]):
        detail = (
            f"{quoted(time_names[0])} seems to give the last day of each step, but it is read as "
            "the first. For weeks, add 6 to `series.reporting_delay_days` to date changes rightly."
        )
        return [Notice(code="week_ending_dates", detail=detail)]
    return []
