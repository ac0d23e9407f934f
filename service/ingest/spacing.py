"""Whether dates run by day or by week. Anything else is refused by name."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from epishift.service.errors import BadInput
from epishift.service.ingest.readings import Readings
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import Step

# Gaps are allowed, so only this share of neighbouring dates need be one step apart.
_LEAST_SHARE = 0.25
# Fewer dates than this say less about the spacing than the whole series does.
_ENOUGH_DATES = 5
_NAMES = {
    "fortnightly": range(14, 15),
    "monthly": range(28, 32),
    "quarterly": range(89, 93),
    "yearly": range(365, 367),
}


def spacing_days(readings: Readings, window: Sequence[int], wanted: Step | None) -> int:
    """1 or 7, for the dates in the window. A file may change its spacing outside it."""
    everything = sorted(readings.values)
    if len(everything) == 1:
        return 7 if wanted == "week" else 1
    days = _regular(window) if len(window) >= _ENOUGH_DATES else None
    if days is None and (len(window) < _ENOUGH_DATES or min(_gaps(window)) < 7):
        days = _regular(everything) or _regular(window)
    if days is None:
        raise _refusal(readings, window if len(window) > 1 else everything)
    if days == 7 and wanted == "day":
        raise BadInput(
            "series.step",
            "The dates are a week apart, and weeks cannot be split into days. Leave `step` out.",
        )
    return days


def weekly_stretch(readings: Readings, window: Sequence[int]) -> list[Notice]:
    """Warn of daily new cases that go over to weekly totals, each of which would pass for a day."""
    seen = [position for position in window if readings.values[position] is not None]
    for gap, run in groupby(pairwise(seen), lambda pair: pair[1] - pair[0]):
        pairs = list(run)
        if gap == 7 and len(pairs) >= 3:
            first, last = readings.label(pairs[0][0]), readings.label(pairs[-1][1])
            detail = (
                f"From {first} to {last} the values are a week apart, and each is read as one "
                "day's cases. If they are weekly totals, fit that part alone with `series.from` "
                "and `series.to`."
            )
            return [Notice(code="spacing_changes", detail=detail)]
    return []


def _gaps(positions: Sequence[int]) -> Counter[int]:
    return Counter(later - earlier for earlier, later in pairwise(positions))


def _regular(positions: Sequence[int]) -> int | None:
    gaps = _gaps(positions)
    for days in (7, 1):
        on_grid = all(gap % days == 0 for gap in gaps)
        if gaps and on_grid and gaps[days] >= _LEAST_SHARE * gaps.total():
            return days
    return None


def _refusal(readings: Readings, positions: Sequence[int]) -> BadInput:
    usual = _gaps(positions).most_common(1)[0][0]
    if usual == 7 and (odd := [pair for pair in pairwise(positions) if (pair[1] - pair[0]) % 7]):
        earlier, later = odd[0]
        return BadInput(
            readings.dates_field,
            f"The dates are weekly, but {readings.label(later)} comes {later - earlier} days "
            f"after {readings.label(earlier)}. Date every week by the same weekday, or leave "
            "that part out with `series.from` or `series.to`.",
        )
    name = next((f"{name}, " for name, days in _NAMES.items() if usual in days), "")
    misread = " If the dates were misread, set `series.date_format`." * readings.from_file
    return BadInput(
        readings.dates_field,
        f"The dates are {name}mostly {usual} days apart, from {readings.label(positions[0])} on. "
        f"Only daily and weekly spacing can be fitted: give a value each day or week.{misread}",
    )
