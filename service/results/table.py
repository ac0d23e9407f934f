"""A result as columns, and the form in which one is stored."""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from epishift.service.schemas.notice import Notice

# Raise this when a stored table changes in form or meaning: older ones are then computed afresh.
STORED_FORMAT = 1

Row = dict[str, Any]
Column = NDArray[Any] | list[Any]


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, Column]  # dates are ISO strings
    beside: Mapping[str, Any] = field(default_factory=dict)  # what a reply holds beside the rows
    warnings: Sequence[Notice] = ()  # those that concern this result alone

    @classmethod
    def from_rows(
        cls,
        names: Sequence[str],
        rows: Sequence[Row],
        beside: Mapping[str, Any] | None = None,
        warnings: Sequence[Notice] = (),
    ) -> Self:
        """A name that a row lacks is null there."""
        return cls(
            {name: [row.get(name) for row in rows] for name in names}, beside or {}, warnings
        )

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def cells(self, part: slice = slice(None)) -> Iterator[tuple[Any, ...]]:
        """Rows as tuples of plain values, with None for what is not finite."""
        return zip(*(_plain(column[part]) for column in self.columns.values()), strict=True)

    def rows(self, part: slice = slice(None)) -> list[Row]:
        return [dict(zip(self.columns, cells, strict=True)) for cells in self.cells(part)]

    def floats(self, name: str) -> NDArray[np.float64]:
        """A column of numbers, with NaN for null."""
        return np.array(self.columns[name], dtype=np.float64)

    def select(self, keep: Sequence[bool]) -> Self:
        columns = {
            name: [cell for cell, kept in zip(_plain(column), keep, strict=True) if kept]
            for name, column in self.columns.items()
        }
        return replace(self, columns=columns)

    def to_bytes(self) -> bytes:
        document = {
            "format": STORED_FORMAT,
            "columns": {name: _plain(column) for name, column in self.columns.items()},
            "beside": self.beside,
            "warnings": self.warnings,
        }
        return zlib.compress(to_json(document, inf_nan_mode="null"), level=1)

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self | None:
        """None for a table stored in another format."""
        document = from_json(zlib.decompress(stored))
        if document["format"] != STORED_FORMAT:
            return None
        warnings = [Notice(**warning) for warning in document["warnings"]]
        return cls(document["columns"], document["beside"], warnings)


def _plain(column: Column) -> list[Any]:
    if isinstance(column, list):
        return [None if isinstance(x, float) and not math.isfinite(x) else x for x in column]
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column.astype(object), np.array(None))
    cells: list[Any] = column.tolist()
    return cells
