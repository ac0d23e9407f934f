"""Other files of the kinds that `cases/` has one of."""

import datetime as dt
import json
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from epishift.service.ingest import Upload, describe_file, with_places
from epishift.service.schemas.series import TableOptions
from tests.ingest.helpers import (
    COUNTS,
    MONDAY,
    days,
    lines,
    ods,
    planned,
    read,
    refusal,
    saved,
    table,
    values,
    warnings,
    workbook,
    xlsb,
)

DATES = list(map(str, days(len(COUNTS))))
RECORDS = [{"date": day, "cases": count} for day, count in zip(DATES, COUNTS, strict=True)]
WINTER = days(len(COUNTS), dt.date(2023, 12, 25))


def start_and_values(reply):
    return reply.rows[0].date, values(reply)


def sheet_of(rows, left=0):
    book = openpyxl.Workbook()
    for row in [[], *rows]:
        book.active.append([None] * left + list(row))
    return book, book.active


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"count": 14, "results": RECORDS}, indent=2),
        json.dumps(
            {"fields": [{"name": "a"}] * 30, "features": [{"attributes": r} for r in RECORDS]}
        ),
        json.dumps({"date": DATES, "cases": COUNTS}),
        json.dumps({"date": dict(enumerate(DATES)), "cases": dict(enumerate(COUNTS))}),
        json.dumps({"columns": ["date", "cases"], "data": list(zip(DATES, COUNTS, strict=True))}),
        json.dumps({record["date"]: {"cases": record["cases"]} for record in RECORDS}),
        json.dumps(dict(zip(DATES, COUNTS, strict=True))),
        json.dumps([["date", "cases"], *zip(DATES, COUNTS, strict=True)]),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS).encode("utf-16"),
    ],
    ids=range(10),
)
def test_json_in_its_usual_shapes(content):
    assert start_and_values(read(content)) == (MONDAY, COUNTS)


@pytest.mark.parametrize(
    "content",
    ['[{"date": "2020-03-09"', '{"a": 1}', '// export\n[{"a": 1}]', "[[" * 50_000],
    ids=range(4),
)
def test_json_without_a_table_is_refused(content):
    assert "JSON" in refusal(read, content).detail


@pytest.mark.parametrize(("scale", "hours"), [(1, 0), (1000, 12), (10**9, 5), (1000, -1), (1, -9)])
def test_times_since_1970_in_any_unit_and_zone(scale, hours):
    stamps = [((day - dt.date(1970, 1, 1)).days * 24 + hours) * 3600 * scale for day in days(14)]
    assert start_and_values(read(table(dates=stamps))) == (MONDAY, COUNTS)


def test_days_since_1970_are_not_taken_for_the_1950s():
    content = table(dates=[(day - dt.date(1970, 1, 1)).days for day in days(14)])
    assert "unix-days" in refusal(read, content).detail
    assert start_and_values(read(content, date_format="unix-days")) == (MONDAY, COUNTS)


def test_serial_numbers_in_a_workbook_of_the_1904_system():
    serials = [(day - dt.date(1904, 1, 1)).days for day in days(14)]
    for dates in (serials, days(14)):
        book, _ = sheet_of([("date", "cases"), *zip(dates, COUNTS, strict=True)])
        book.epoch = CALENDAR_MAC_1904
        assert start_and_values(read(saved(book))) == (MONDAY, COUNTS)


@pytest.mark.parametrize("day_0", [dt.date(1899, 12, 30), dt.date(1904, 1, 1)])
def test_serial_numbers_of_either_system_in_other_kinds_of_workbook(day_0):
    serials = [(day - day_0).days for day in days(14)]
    rows = [("date", "cases"), *zip(serials, COUNTS, strict=True)]
    for content in (ods(rows, day_0), xlsb(rows, day_0.year == 1904)):
        assert start_and_values(read(content)) == (MONDAY, COUNTS)


def test_serial_numbers_in_an_xls_of_the_1904_system():
    content = Path(__file__).with_name("from-1904.xls").read_bytes()
    assert start_and_values(read(content)) == (MONDAY, COUNTS)


@pytest.mark.parametrize("pattern", ["%b %d", "%d/%m", "%m-%d", "%d.%m.", "%m月%d日"])
@pytest.mark.parametrize("order", [1, -1])
def test_dates_without_a_year_in_either_order(pattern, order):
    content = table(dates=[f"{day:{pattern}}" for day in WINTER][::order], counts=COUNTS[::order])
    assert refusal(read, content).field == "series.year"
    assert start_and_values(read(content, year=2023)) == (WINTER[0], COUNTS)


def test_dates_without_a_year_across_a_table_or_by_a_pattern():
    wide = lines(",".join(["place", *(f"{day:%d-%b}" for day in WINTER)]), [("A", *COUNTS)])
    assert start_and_values(read(wide, year=2023)) == (WINTER[0], COUNTS)
    unclear = table(dates=[f"{day}/3" for day in range(1, 11)], counts=COUNTS[:10])
    assert refusal(read, unclear, year=2020).field == "series.date_format"
    for pattern in ("%d/%m", "%d/%m/%Y"):
        assert read(unclear, year=2020, date_format=pattern).rows[-1].date == dt.date(2020, 3, 10)
    assert "year_unused" in warnings(read(table(), year=2019))


def test_each_group_gets_its_years_over_several_seasons():
    weeks = days(120, dt.date(2021, 10, 4), every=7)
    rows = [
        (name, day.isocalendar().week, 20 + t % 7)
        for name, own in {"A": weeks, "B": weeks[15:]}.items()
        for t, day in enumerate(own)
    ]
    options = {"year": 2021, "date_format": "iso-week"}
    batch = planned(lines("place,week,cases", rows), series=options, by="place")
    found = [(plan.series.start, plan.series.steps) for plan in batch.values()]
    assert found == [(weeks[0], 120), (weeks[15], 105)]


def test_week_numbers_go_on_past_53_but_two_series_are_not_joined():
    weeks = [*range(47, 54), *range(1, 8)]
    assert values(read(table("week,cases", dates=weeks))) == COUNTS
    assert refusal(read, table("week,cases", dates=[50, 51, 52, 1, 2, 3, 4] * 2))


def test_columns_named_like_weeks_or_ages_beside_dates_stay_columns():
    content = table("date,w1,w2,w3,0-4,5-9,10-14", "{day},{count},1,2,3,4,5")
    assert values(read(content, value_column="w1")) == COUNTS


@pytest.mark.parametrize("left", [0, 2])
def test_percent_cells_are_read_as_they_are_shown(left):
    shares = [count / 1e5 for count in COUNTS]
    book, sheet = sheet_of([("date", "positive"), *zip(days(14), shares, strict=True)], left)
    for row in range(3, 17):
        sheet.cell(row, left + 2).number_format = "0.000%"
    for per in (1, 100):
        assert values(read(saved(book), per=per, population=1e5)) == COUNTS
    assert refusal(read, saved(book), per=1000).field == "series.per"
    sheet.cell(8, left + 2).value = "0.0095"
    assert "percent_cells" in warnings(read(saved(book), per=100))


@pytest.mark.parametrize("left", [0, 2])
def test_a_merged_label_holds_for_its_rows_and_a_merged_total_does_not(left):
    rows = [(48, day, count, sum(COUNTS)) for day, count in zip(days(14), COUNTS, strict=True)]
    book, sheet = sheet_of([("code", "date", "cases", "all"), *rows], left)
    for column in (left + 1, left + 4):
        sheet.merge_cells(start_row=3, end_row=16, start_column=column, end_column=column)
    assert values(read(saved(book), where={"code": 48}, value_column="cases")) == COUNTS
    assert list(filter(None, values(read(saved(book), value_column="all")))) == [sum(COUNTS)]


def test_merged_cells_that_were_saved_as_text():
    rows = [
        (name * (not t), DATES[t], n * y)
        for n, name in enumerate("AB", 1)
        for t, y in enumerate(COUNTS)
    ]
    content = lines("place,date,cases", rows)
    assert values(read(content, where={"place": "B"})) == [2 * count for count in COUNTS]
    assert list(planned(content, by="place")) == ["A", "B"]


@pytest.mark.parametrize("name", ["Week end", "date_to", "Fin de semaine", "W/E date", "Woche bis"])
def test_a_header_that_names_the_weeks_end(name):
    content = table(f"{name},cases", dates=days(14, dt.date(2020, 3, 8), every=7))
    assert "series.week_dates" in warnings(read(content))["week_ending_dates"]


def test_sums_of_seven_days_show_in_their_name_or_in_their_course():
    assert "rolling_sum" in warnings(read(table("date,Cases (last 7 days)")))
    daily = [40 + t + (t * t * 7919) % 23 for t in range(130)]
    sums = [sum(daily[t : t + 7]) for t in range(119)]
    assert "rolling_sum" in warnings(read(table(counts=sums)))
    assert "rolling_sum" not in warnings(read(table(counts=daily)))
    assert sum(filter(None, values(read(table(counts=sums), window_days=7)))) == sum(daily[6:125])


@pytest.mark.parametrize(
    "content",
    [
        "fips;Name;Einwohner\n06;California;39.029.342\n48;Texas;30.029.572\n99;Unassigned;0\n",
        workbook(
            places=[
                ["States"],
                ["code", "area", "name", "population"],
                [6, 1, "California", 39029342],
                [48, 2, "Texas", 30029572],
            ]
        ),
    ],
    ids=["text", "workbook"],
)
def test_a_second_file_gives_populations_and_names(content):
    spec = with_places({"by": "state"}, content.encode() if isinstance(content, str) else content)
    rows = [(code, *each.values()) for code in ("06", "48") for each in RECORDS]
    batch = planned(lines("state,date,cases", rows), **spec)
    assert [plan.series.population for plan in batch.values()] == [39029342, 30029572]
    assert spec["labels"]["48"] == "Texas"


def test_a_second_file_that_is_unclear_is_refused():
    assert "twice" in refusal(with_places, {}, b"A,100\nA,200\n").detail
    assert "population_column" in refusal(with_places, {}, b"place,a,b\nA,100,200\n").detail


def test_a_files_columns_are_described():
    rows = [["place", "date", "cases"], *(["A", *each.values()] for each in RECORDS)]
    found = describe_file(Upload(workbook(notes=[["version", 2]], data=rows)), TableOptions())
    assert (found.sheets, found.sheet) == (["notes", "data"], "data")
    assert [column.holds for column in found.columns] == ["text", "dates", "numbers"]
    assert found.columns[0].values == ["A"]


def test_the_second_file_is_a_part_of_the_form(server):
    spec = {"series": {"measure": "incidence"}, "by": "fips", "total": "Texas"}
    parts = {
        "file": table("fips,date,cases", "48,{day},{count}"),
        "populations": "fips,name,population\n48,Texas,30029572\n",
    }
    reply = server.http.post("/v1/batches/preview", files=parts, data={"spec": json.dumps(spec)})
    (row,) = reply.json()["rows"]
    assert (row["group"], row["label"], row["population"]) == ("48", "Texas", 30029572)
