"""A column of cells to numbers, once its decimal mark is settled."""

from collections.abc import Sequence

from epishift.service.errors import FieldError
from epishift.service.ingest.files.layout import Layout
from epishift.service.ingest.files.numbers import (
    Mark,
    is_missing,
    is_two_faced,
    mark_by_continuity,
    preferring,
    proven_marks,
    to_number,
)
from epishift.service.ingest.files.table import Cell, text
from epishift.service.ingest.phrases import number, quoted
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import MAX_VALUE, FileSeries

# What cannot be read gives the end of a sentence about its cell.
Value = float | FieldError | None

# The usual decimal mark for a delimiter and the mark in a number such as 1.336.
_CUSTOM: dict[tuple[str | None, str], Mark] = {
    (",", "."): ".",
    (",", ","): ".",
    (";", "."): ",",
    ("\t", ","): ".",
}
_NO_NUMBER = FieldError(
    "series.value_column",
    "is not a number. Correct it, empty the cell if it is missing, or leave it out with "
    "`series.from` or `series.to`.",
)
_TOO_LARGE = FieldError("series.value_column", "is too large to be a count. Correct it.")
_TWO_FACED = FieldError(
    "series.decimal_mark",
    'may have a decimal mark or a thousands mark. Set `series.decimal_mark` to "." or ",".',
)


def read_values(
    cells: Sequence[Cell], layout: Layout, options: FileSeries
) -> tuple[list[Value], list[Notice]]:
    mark = options.decimal_mark
    warnings: list[Notice] = []
    doubtful = next(filter(is_two_faced, cells), None) if mark is None else None
    if doubtful is not None:
        mark, warnings = _settle_mark(cells, doubtful, layout)
    return [_value(cell, mark) for cell in cells], warnings


def _settle_mark(
    cells: Sequence[Cell], doubtful: Cell, layout: Layout
) -> tuple[Mark | None, list[Notice]]:
    """By the column's other numbers, then by the other columns, and last by custom."""
    proven, smoothest = proven_marks(cells), mark_by_continuity(cells)
    if proven:
        agreed = len(proven) == 1 and smoothest in (None, *proven)
        return proven.pop() if agreed else None, []
    if smoothest:
        return smoothest, []
    elsewhere = proven_marks(cell for row in layout.sample for cell in row)
    if len(elsewhere) == 1:
        return elsewhere.pop(), []
    mark = _CUSTOM.get((layout.table.delimiter, "," if "," in text(doubtful) else "."))
    if mark is None:
        return None, []
    detail = (
        f"{quoted(text(doubtful))} is read as {number(to_number(doubtful, mark) or 0)}, as is "
        "usual with this delimiter. If that is wrong, set `series.decimal_mark`."
    )
    return mark, [Notice(code="decimal_mark_assumed", detail=detail)]


def _value(cell: Cell, mark: Mark | None) -> Value:
    if is_missing(cell):
        return None
    if mark is None and is_two_faced(cell):
        return _TWO_FACED
    value = to_number(cell, mark) if mark else preferring(".", cell)
    if value is None:
        return _NO_NUMBER
    return value if abs(value) <= MAX_VALUE else _TOO_LARGE
