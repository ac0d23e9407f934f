"""Pairs of cells, a time and a value, to readings."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from epishift.service.errors import BadInput, FieldError
from epishift.service.ingest.files import names
from epishift.service.ingest.files.dates import looks_like_date
from epishift.service.ingest.files.layout import Layout
from epishift.service.ingest.files.numbers import has_digit, is_missing, looks_like_number
from epishift.service.ingest.files.table import Cell, text
from epishift.service.ingest.files.values import read_values
from epishift.service.ingest.files.weeks import year_and_week
from epishift.service.ingest.phrases import listed, quoted
from epishift.service.ingest.readings import Readings
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import FileSeries

# So many empty cells at an end mean that the column starts or stops there.
_LONG_BLANK_RUN = 7


class Entry(NamedTuple):
    row: int
    place: str
    when: Cell
    value: Cell
    spills: bool  # its row has more cells than the header
    sums: bool = False  # its row starts with a word such as "Total"


Placed = list[tuple[int, Entry]]


def collect(
    entries: Sequence[Entry],
    positions: Sequence[int | None],
    layout: Layout,
    options: FileSeries,
    *,
    dated: bool,
) -> tuple[Readings, dict[int, list[Entry]]]:
    """The readings, and the entries that give one position different values."""
    readings = Readings(dated=dated, from_file=True)
    placed = _placed(entries, positions, options, readings)
    placed = _blank_notes_at_ends(placed, options, readings)
    placed = _without_padding(placed, options, dated)
    values, warnings = read_values([entry.value for _, entry in placed], layout, options)
    readings.warnings += warnings
    first: dict[int, Entry] = {}
    clashes: dict[int, list[Entry]] = {}
    for (position, entry), value in zip(placed, values, strict=True):
        number = None if isinstance(value, FieldError) else value
        if position not in first or not text(first[position].value):
            first[position] = entry
            readings.values[position], readings.places[position] = number, entry.place
        elif text(entry.value) and number != readings.values[position]:
            clashes.setdefault(position, [first[position]]).append(entry)
        if entry.spills:
            readings.faults[position] = _spilling(entry)
        elif isinstance(value, FieldError):
            where = f"In {entry.place} ({readings.label(position)}), {quoted(text(entry.value))}"
            readings.faults[position] = FieldError(value.field, f"{where} {value.detail}")
    for position, (one, other, *_) in clashes.items():
        readings.faults[position] = _clash(readings.label(position), one, other)
    return readings, clashes


def _placed(
    entries: Sequence[Entry], positions: Sequence[int | None], options: FileSeries, into: Readings
) -> Placed:
    """The entries that have a time, in its order. Titles, totals and footers have none."""
    timed = [index for index, position in enumerate(positions) if position is not None]
    skipped = []
    for index, (entry, position) in enumerate(zip(entries, positions, strict=True)):
        when = text(entry.when)
        if position is not None or not looks_like_number(entry.value) or names.is_total(when):
            continue
        if entry.sums and index == len(entries) - 1:
            continue
        amid = not timed or timed[0] < index < timed[-1]
        meant_as_one = looks_like_date(when) or year_and_week(when) or looks_like_number(when)
        if not is_missing(when) and (amid or meant_as_one):
            raise _no_date(entry, options)
        skipped.append(entry.place)
    if not timed:
        raise _no_date(entries[0], options)
    if skipped:
        detail = (
            f"A value without a date is left out, in {listed(skipped)}. "
            "If it belongs to the series, give it a date."
        )
        into.warnings.append(Notice(code="rows_skipped", detail=detail))
    placed = [(p, entry) for p, entry in zip(positions, entries, strict=True) if p is not None]
    return sorted(placed, key=lambda pair: pair[0])


def _blank_notes_at_ends(placed: Placed, options: FileSeries, into: Readings) -> Placed:
    """Words before the first number or after the last, as "no longer reported", are no value."""
    numeric = [i for i, (_, entry) in enumerate(placed) if has_digit(entry.value)]
    if not numeric:
        raise BadInput("series.value_column", "No number was found there. Name another column.")
    start = options.from_.toordinal() if options.from_ else placed[0][0]
    end = options.to.toordinal() if options.to else placed[-1][0]
    result, notes = list(placed), []
    for index in (*range(numeric[0]), *range(numeric[-1] + 1, len(placed))):
        position, entry = placed[index]
        if not is_missing(entry.value):
            result[index] = position, entry._replace(value="")
            if start <= position <= end:
                note = quoted(text(entry.value))
                notes.append(f"{note} in {entry.place} ({into.label(position)})")
    if notes:
        detail = (
            f"Text at an end of the series is taken as missing: {listed(notes, 5)}. "
            "If it stands for a number, put the number in."
        )
        into.warnings.append(Notice(code="text_ignored", detail=detail))
    return result


def _without_padding(placed: Placed, options: FileSeries, dated: bool) -> Placed:
    """Drop the empty cells that are there only because other columns have values."""

    def blank_run(pairs: Placed) -> int:
        return len(list(takewhile(lambda pair: not text(pair[1].value), pairs)))

    filled = [pair for pair in placed if text(pair[1].value)]
    days = {position for position, _ in filled}
    weekly_in_daily = len({p % 7 for p in days}) == 1 and len({p % 7 for p, _ in placed}) > 1
    if dated and len(days) >= 3 and weekly_in_daily:
        return filled
    leading, trailing = blank_run(placed), blank_run(placed[::-1])
    if options.to is None and trailing >= (_LONG_BLANK_RUN if dated else 1):
        placed = placed[:-trailing]
    if options.from_ is None and dated and leading >= _LONG_BLANK_RUN:
        placed = placed[leading:]
    return placed


def _no_date(entry: Entry, options: FileSeries) -> BadInput:
    found = f"In {entry.place}, {quoted(text(entry.when))}"
    if options.date_format is not None:
        advice = "Correct it or the format."
        return BadInput("series.date_format", f"{found} is no date in this format. {advice}")
    return BadInput(
        "series.date_column",
        f"{found} is no full date or week in the calendar. Correct it, name another "
        "`series.date_column`, or give its pattern in `series.date_format`.",
    )


def _spilling(entry: Entry) -> FieldError:
    return FieldError(
        "file",
        f"Row {entry.row} has more cells than the header, so they may have shifted. Put quotes "
        'around any cell that holds the delimiter, as in "1,336", or name every column.',
    )


def _clash(label: str, one: Entry, other: Entry) -> FieldError:
    times = ":" in text(one.when) and text(one.when) != text(other.when)
    advice = "Only daily and weekly spacing can be fitted, not hourly. " * times
    return FieldError(
        "file",
        f"{label} comes twice with different values: {quoted(text(one.value))} in {one.place} and "
        f"{quoted(text(other.value))} in {other.place}. {advice}Remove one of them, or leave the "
        "date out with `series.from` or `series.to`.",
    )
