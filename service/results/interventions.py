"""Whether transmission fell soon after each dated measure. This is timing, not proof of cause."""

import numpy as np
from numpy.typing import NDArray

from epishift.service.results.bands import interval
from epishift.service.results.fit import Fit
from epishift.service.results.table import Row, Table
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.requests import Intervention

DEFAULT_WINDOW_DAYS = 21
MAX_WINDOW_DAYS = 365
COLUMNS = (
    *("name", "date", "probability", "base_probability"),
    *("reduction", "reduction_lower", "reduction_upper"),
    *("lag_days", "lag_days_lower", "lag_days_upper"),
)


def interventions(fit: Fit, level: float, window_days: int = DEFAULT_WINDOW_DAYS) -> Table:
    beside = {"level": level, "window_days": window_days}
    if not fit.plan.interventions:
        return Table.from_rows(COLUMNS, [], beside)
    falls = np.pad(fit.levels.direction(slice(-1), slice(1, None)) < 0, ((1, 0), (0, 0)))
    # A window is the step that holds the date, and those that begin within `window_days` of it.
    width = window_days // fit.series.step_days + 1
    base = _base_probability(falls, width)
    rows = [
        {"name": measure.name, "date": measure.date.isoformat(), "base_probability": base}
        | _fall_after(fit, falls, measure, width, level)
        for measure in fit.plan.interventions
    ]
    return Table.from_rows(COLUMNS, rows, beside, single_regime(fit) or _cut_short(fit, width))


def _base_probability(falls: NDArray[np.bool_], width: int) -> float:
    """The probability that a date picked at random from the series would get."""
    so_far = np.pad(falls, ((1, 0), (0, 0))).cumsum(axis=0, dtype=np.int16)
    ends = np.minimum(np.arange(len(falls)) + width, len(falls))
    return float(np.mean(so_far[ends] > so_far[:-1]))


def _fall_after(
    fit: Fit, falls: NDArray[np.bool_], measure: Intervention, width: int, level: float
) -> Row:
    step = fit.events.index(measure.date, "date")
    first, end = max(step, 0), min(step + width, len(falls))
    if first >= end:
        return {}
    paths = np.flatnonzero(falls[first:end].any(axis=0))
    if not len(paths):
        return {"probability": 0.0}

    onset = first + falls[first:end, paths].argmax(axis=0)
    # From just before the first fall to the lowest point in the window: a fall may come in stages.
    later = np.arange(first, end)[:, None] >= onset
    lowest = first + np.where(later, fit.levels.modifier[first:end, paths], np.inf).argmin(axis=0)
    reduction = -np.expm1(fit.levels.log_ratio((onset - 1, paths), (lowest, paths)))
    lag = onset * fit.series.step_days - fit.events.day(measure.date, "date")
    return {
        "probability": len(paths) / falls.shape[1],
        **interval("reduction", reduction, level),
        **interval("lag_days", np.maximum(lag, 0).astype(np.float64), level),
    }


def single_regime(fit: Fit) -> list[Notice]:
    detail = (
        "A model with one regime cannot find a change in transmission, whatever the data. "
        "Set model.regimes to 2 or more, or run a comparison."
    )
    return [Notice(code="single_regime", detail=detail)] if fit.plan.model.regimes == 1 else []


def _cut_short(fit: Fit, width: int) -> list[Notice]:
    lasting = fit.levels.lasting
    last_report = max(i for i, value in enumerate(fit.series.values) if value is not None)
    dates = [
        measure.date.isoformat()
        for measure in fit.plan.interventions
        if not lasting < fit.events.index(measure.date, "date") <= last_report + 2 - lasting - width
    ]
    detail = (
        f"The window after {', '.join(dates)} reaches too near an end of the series for every "
        "fall in it to be seen, so a low probability there says little. Fit a longer series, or "
        "set a shorter window_days."
    )
    return [Notice(code="window_cut_short", detail=detail)] if dates else []
