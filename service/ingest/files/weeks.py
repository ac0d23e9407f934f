"""Year and week numbers. ISO weeks start on Monday and MMWR weeks on Sunday, and in some years
their numbers differ by one, so the system is never guessed."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Literal

from epiweeks import Week

from epishift.service.errors import BadInput
from epishift.service.ingest.files.dates import is_iso_week
from epishift.service.ingest.files.table import Cell, loose, text
from epishift.service.schemas.fields import FIRST_YEAR, LAST_YEAR

System = Literal["iso", "cdc"]

_YEAR_WEEK = re.compile(r"(\d{4})(?:[-_/ .]{0,2}(?:w|kw|ew|s|week) ?|[-_/ ]|(?=\d\d$))(\d\d?)")
_FLUVIEW_COLUMNS = {"regiontype", "region", "year", "week"}


def year_and_week(cell: Cell) -> tuple[int, int] | None:
    match = _YEAR_WEEK.fullmatch(text(cell).lower())
    return (int(match[1]), int(match[2])) if match else None


def is_week_label(cell: Cell) -> bool:
    """Such as "W10" or "Week 10", which needs a year from another column."""
    return year_and_week(f"2020/{text(cell)}") is not None


def named_system(
    date_format: str | None, time_names: Sequence[str], header: Sequence[str]
) -> System | None:
    """The system that the request, the names of the time columns or a known layout declares."""
    names = date_format or " ".join(map(loose, time_names))
    if "mmwr" in names or (date_format is None and set(map(loose, header)) >= _FLUVIEW_COLUMNS):
        return "cdc"
    return "iso" if re.search("iso(?!l)|kalenderwoche|meldewoche|\\bkw\\b", names) else None


def read_weeks(cells: Sequence[Cell], system: System | None) -> list[dt.date | None]:
    """The first day of each cell's week, or None where it has none."""
    weeks = [year_and_week(cell) for cell in cells]
    if system is None and any(map(is_iso_week, cells)):
        # It is ISO's own notation, unless only MMWR has one of these weeks.
        system = _system_by_week_53(weeks) or "iso"
    system = system or _system_by_week_53(weeks)
    if system is None:
        raise BadInput(
            "series.date_format",
            "The file has year and week numbers, but does not say which kind. Set "
            "`series.date_format` to `iso-week` (from Monday) or `mmwr-week` (from Sunday).",
        )
    return [week and _first_day(*week, system) for week in weeks]


def _system_by_week_53(weeks: Sequence[tuple[int, int] | None]) -> System | None:
    years = {week[0] for week in weeks if week and week[1] == 53}
    systems: tuple[System, ...] = ("iso", "cdc")
    fitting = [system for system in systems if all(_first_day(y, 53, system) for y in years)]
    return fitting[0] if len(fitting) == 1 else None


def _first_day(year: int, week: int, system: System) -> dt.date | None:
    try:
        return Week(year, week, system).startdate() if FIRST_YEAR < year <= LAST_YEAR else None
    except ValueError:
        return None
