"""Wide tables: dates for headers, and a row for each series."""

from itertools import islice

from epishift.service.errors import BadInput
from epishift.service.ingest.files.collect import Entry, collect
from epishift.service.ingest.files.dates import (
    WEEK_FORMATS,
    is_iso_week,
)
from epishift.service.ingest.files.layout import Layout, dates_across
from epishift.service.ingest.files.numbers import looks_like_number
from epishift.service.ingest.files.selection import advice_on_where, selected_rows
from epishift.service.ingest.files.table import Row, cell_at, folded, is_empty, text
from epishift.service.ingest.files.timing import Timing
from epishift.service.ingest.phrases import quoted
from epishift.service.ingest.readings import Readings
from epishift.service.schemas.series import FileSeries

_RIVALS_SHOWN = 50


def read_wide(layout: Layout, options: FileSeries) -> Readings:
    header, by_week = layout.header, options.date_format in WEEK_FORMATS
    dated = dates_across(header, options.date_format)
    number, row = _only_row(layout, options, dated)
    spills = not is_empty(row[len(header) :])
    # What stands between two dates should be one as well, and is reported if it is not.
    entries = [
        Entry(number, f"row {number}, column {i + 1}", header[i], cell_at(row, i), spills)
        for i in range(dated[0], dated[-1] + 1)
    ]
    time = Timing("weeks" if by_week or is_iso_week(header[dated[0]]) else "dates")
    positions = time.positions([entry.when for entry in entries], layout, options.date_format)
    return collect(entries, positions, layout, options, dated=True)[0]


def _only_row(layout: Layout, options: FileSeries, dated: list[int]) -> tuple[int, Row]:
    labels = sorted(set(range(len(layout.header))) - set(dated))
    wanted = options.value_column
    rows = (
        (number, row)
        for number, row in selected_rows(layout, options.where)
        if (wanted is None or any(folded(cell_at(row, i)) == folded(wanted) for i in labels))
        and any(looks_like_number(cell_at(row, index)) for index in dated if index < len(row))
    )
    found = list(islice(rows, _RIVALS_SHOWN))
    if len(found) == 1:
        return found[0]
    if found:
        named = [index for index in labels if text(layout.header[index])]
        advice = advice_on_where(layout, [row for _, row in found], named)
        raise BadInput(
            "series.where",
            f"The file holds several series, as in row {found[0][0]} and row {found[1][0]}. "
            f"{advice or 'Set `series.value_column` to the label of one, or keep only one.'}",
        )
    if wanted is not None:
        raise BadInput(
            "series.value_column",
            f"The dates run across this table, and no row is labelled {quoted(wanted)}. "
            "Leave this out, and pick a row with `series.where`.",
        )
    raise BadInput("series.where" if options.where else "file", "No row has values. Pick one.")
