"""A table as JSON or CSV, in chunks, so that a long one is never all in memory as text."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic_core import to_json

from epishift.service.results.table import Table

CHUNK_ROWS = 2000
# A spreadsheet runs a cell that starts with one of these, or with their full-width forms.
_FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def json_chunks(table: Table, envelope: Mapping[str, Any]) -> Iterator[bytes]:
    """One object: the envelope, what stands beside the rows, and the rows."""
    members = to_json({**envelope, **table.beside, "rows": []}, inf_nan_mode="null")
    yield members.removesuffix(b"]}")
    for part in _parts(table):
        rows = to_json(table.rows(part), inf_nan_mode="null")[1:-1]
        yield b"," + rows if part.start else rows
    yield b"]}"


def csv_chunks(table: Table) -> Iterator[bytes]:
    yield _lines([table.columns])
    for part in _parts(table):
        yield _lines(map(_cell, cells) for cells in table.cells(part))


def _parts(table: Table) -> Iterator[slice]:
    return (slice(first, first + CHUNK_ROWS) for first in range(0, len(table), CHUNK_ROWS))


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, str):
        would_run = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(
            _FORMULA_SIGNS
        )
        return f"'{value}" if would_run else value
    if isinstance(value, bool):
        return "true" if value else "false"
    return value
