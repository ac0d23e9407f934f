"""What the name of a column says about it."""

import re

from epishift.service.ingest.files.table import folded, loose

DATE = frozenset({"date", "dates", "data", "datum", "fecha", "dato", "дата", "日付", "日期"})
DAY = frozenset({"day", "days", "tag", "jour", "dia", "día", "giorno", "dag"})
STEP = DAY | {"t", "time", "step", "timestep", "daynumber"}
MONTH = frozenset({"month", "monat", "mois", "mes", "mês", "mese", "maand"})

_YEAR = re.compile(r"(iso|mmwr|epi|cdc|melde|calendar)?(year|yr|jahr|ann[ée]e|a[nñ]n?o|jaar)")
_WEEK = re.compile(
    r"(year|jahr)?(iso|mmwr|epi|epidemiological|cdc|melde|kalender|calendar)?(year)?"
    r"(weeks?|wk|woche|kw|semaine|semana|settimana)(no|nr|num|number|ofyear|iso|epidemiol.gica)?"
)
_ABOUT_DATES = re.compile(r"(?<![a-z])(date|fecha|timestamp|datetime)|(?<!up)date$|datum")
_TOTAL = re.compile(r"(grand |sub)?total|sum\b|summe|gesamt|insgesamt|totaal|all\b|overall")


def is_year(name: str) -> bool:
    return _YEAR.fullmatch(loose(name)) is not None


def is_week(name: str) -> bool:
    return _WEEK.fullmatch(loose(name)) is not None


def is_about_dates(name: str) -> bool:
    return loose(name) in DATE or _ABOUT_DATES.search(folded(name)) is not None


def is_about_time(name: str) -> bool:
    return is_about_dates(name) or is_year(name) or is_week(name) or loose(name) in STEP | MONTH


def is_week_ending(name: str) -> bool:
    return re.search("weekend(ing|date|$)|endofweek|enddate", loose(name)) is not None


def is_total(label: str) -> bool:
    """For the label of a row that sums the others."""
    return _TOTAL.match(folded(label)) is not None
