"""Numbers and dates as a reader with no statistics would have them."""

import datetime as dt
import math

from epishift.service.plan import Series


def number(value: float | None, digits: int = 3) -> str:
    """With no more significant digits than it deserves, and no exponent unless it is tiny."""
    if value is None:
        return "\N{EN DASH}"
    if value == 0 or abs(value) < 1e-6:
        return f"{value:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def percent(share: float) -> str:
    return f"{share:,.0%}"


def chance(probability: float | None) -> str:
    """Draws never show that something is certain."""
    if probability is None:
        return "\N{EN DASH}"
    if probability >= 0.995:
        return "over 99%"
    return "under 1%" if probability < 0.005 else percent(probability)


def likelihood(probability: float) -> str:
    return "very likely" if probability >= 0.9 else "probably" if probability >= 0.6 else "possibly"


def day(date: str | None, t: int | None = None) -> str:
    if date is None:
        return f"step {t}"
    when = dt.date.fromisoformat(date)
    return f"{when.day} {when:%B %Y}"


def step(series: Series, date: str | None, t: int) -> str:
    """To follow "around", "to" or "from"."""
    return f"the week of {day(date)}" if date and series.step == "week" else day(date, t)


def count(amount: float, noun: str) -> str:
    return f"{amount:,.0f} {noun}" + ("" if round(amount) == 1 else "s")


def cases(series: Series) -> str:
    """What the series counts."""
    return "active cases" if series.measure == "prevalence" else f"new cases a {series.step}"


def amount(series: Series, value: float) -> str:
    """A value of the series, to two significant digits."""
    if series.population is None:
        return f"{number(100 * value, 2)}%"
    return number(value, 2) if value >= 10 else f"{value:.0f}"
