"""The names of months and weekdays in English, German, French, Spanish, Italian, Portuguese and
Dutch, whatever the server's locale."""

import unicodedata

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica "
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"
)


def _plain(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))


def month_number(word: str) -> int | None:
    """For a lower-case name, or three or more of its first letters."""
    start = " " + _plain(word)
    found = [number for number, names in enumerate(_MONTHS, 1) if start in " " + names]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def is_weekday(word: str) -> bool:
    return len(word) >= 2 and " " + _plain(word) in " " + _WEEKDAYS
