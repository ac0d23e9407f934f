"""The rules that turn reported values into observations. Each works on evenly spaced values."""

import math
from collections.abc import Sequence
from itertools import pairwise

Values = list[float | None]

BUSY_COUNT = 50
# A longer run of zeros may be true.
_LONGEST_FALSE_RUN = 3


def differences(totals: Values) -> Values:
    """New cases from running totals. A difference needs both its days, so the first is missing."""
    return [
        None if before is None or after is None else after - before
        for before, after in pairwise([None, *totals])
    ]


def negatives(values: Values) -> list[int]:
    return [i for i, value in enumerate(values) if value is not None and value < 0]


def false_zeros(values: Values, *, daily: bool) -> list[int]:
    """The zeros between two busy steps, but for those on a weekday that is mostly zero."""
    others = [(i, value) for i, value in enumerate(values) if value]
    suspects: list[int] = []
    for (left, before), (right, after) in pairwise(others):
        if min(before, after) >= BUSY_COUNT:
            run = [i for i in range(left + 1, right) if values[i] == 0]
            suspects += run if len(run) <= _LONGEST_FALSE_RUN else []
    if not daily:
        return suspects
    quiet = {day for day in {i % 7 for i in suspects} if _mostly_zero(values, day)}
    return [i for i in suspects if i % 7 not in quiet]


def _mostly_zero(values: Values, weekday: int) -> bool:
    # Only busy weeks count: before and after a wave every weekday is zero.
    reports = [
        values[i]
        for i in range(weekday, len(values), 7)
        if values[i] is not None
        and max(value or 0 for value in values[max(0, i - 3) : i + 4]) >= BUSY_COUNT
    ]
    zeros = reports.count(0)
    return zeros >= 2 and zeros > len(reports) / 2


def without(values: Values, indices: Sequence[int]) -> Values:
    dropped = set(indices)
    return [None if i in dropped else value for i, value in enumerate(values)]


def weekly_sum(days: Values) -> float | None:
    seen = [value for value in days if value is not None]
    return math.fsum(seen) if len(seen) == 7 else None


def weekly_mean(days: Values) -> float | None:
    seen = [value for value in days if value is not None]
    return math.fsum(seen) / len(seen) if seen else None


def looks_cumulative(values: Values) -> bool:
    """Whether the values never fall, allowing for a rare correction."""
    seen = [value for value in values if value is not None]
    rises = sum(after > before for before, after in pairwise(seen))
    falls = sum(after < before for before, after in pairwise(seen))
    return rises >= 5 and falls <= len(seen) // 50 and seen[-1] >= 0.9 * max(seen)
