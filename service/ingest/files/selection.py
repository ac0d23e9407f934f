"""`where`: picking rows by their cells, and saying which column to pick by."""

from collections.abc import Iterable, Iterator, Sequence

from epishift.service.errors import BadInput
from epishift.service.ingest.files.dates import looks_like_date
from epishift.service.ingest.files.layout import Layout
from epishift.service.ingest.files.numbers import is_missing, looks_like_number
from epishift.service.ingest.files.table import Row, cell_at, folded, text
from epishift.service.ingest.phrases import choices, listed, quoted

_FIELD = "series.where"
_MOST_CHOICES = 2000


def where_columns(layout: Layout, where: dict[str, str]) -> list[int]:
    return [layout.column(name, _FIELD) for name in where]


def selected_rows(layout: Layout, where: dict[str, str]) -> Iterator[tuple[int, Row]]:
    conditions = list(zip(where_columns(layout, where), where.values(), strict=True))
    rows = layout.body()
    for column, value in conditions:
        rows = _matching(rows, column, value, layout.names[column])
    return rows


def _matching(
    rows: Iterator[tuple[int, Row]], column: int, value: str, name: str
) -> Iterator[tuple[int, Row]]:
    wanted, found = folded(value), False
    others: dict[object, None] = {}  # both a short cut past `folded`, and the choices to offer
    for numbered in rows:
        row = numbered[1]
        cell = row[column] if column < len(row) else ""
        if cell in others:
            continue
        if folded(cell) == wanted:
            found = True
            yield numbered
        elif len(others) < _MOST_CHOICES:
            others[cell] = None
    if not found:
        advice = choices(value, dict.fromkeys(map(text, others)))
        raise BadInput(_FIELD, f"No row has {quoted(value)} in the column {quoted(name)}. {advice}")


def advice_on_where(layout: Layout, rows: Sequence[Row], columns: Iterable[int]) -> str | None:
    """Name those of `columns` that tell the rows apart, if any do. Labels come before numbers."""
    labels: list[str] = []
    others: list[str] = []
    known = layout.names
    for column in columns:
        cells = list(dict.fromkeys(text(cell_at(row, column)) for row in rows))
        if len(cells) > 1:
            filled = [cell for cell in cells if not is_missing(cell)]
            words = any(not looks_like_number(cell) for cell in filled)
            is_label = words and not any(map(looks_like_date, filled))
            described = f"{quoted(known[column])} (such as {listed(map(quoted, cells), 8)})"
            (labels if is_label else others).append(described)
    if not labels and not others:
        return None
    return f"Set `series.where` to pick one, by the column {' or '.join((labels or others)[:4])}."
