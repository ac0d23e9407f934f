"""Numbers in files."""

import pytest

from tests.ingest.helpers import read, refusal, table, values, warnings


def column(*cells, delimiter=";", beside="", **options):
    row = delimiter.join(["{day}", '"{count}"', f'"{beside}"'])
    header = delimiter.join(["date", "cases", "other"])
    return read(table(header, row, cells), value_column="cases", **options)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["757", "1.336", "9.220"], [757, 1336, 9220]),
        (["757", "1,336", "9,220"], [757, 1336, 9220]),
        (["9876", "10.123"], [9876, 10123]),
        (["1", "2.125", "3"], [1, 2.125, 3]),
        (["1,336", "2,5"], [1.336, 2.5]),
        (["1.336", "0.857"], [1.336, 0.857]),
        (["1.336", "1.234.567"], [1336, 1234567]),
        (["1.336,5", "2.040"], [1336.5, 2040]),
        (["1,336.5", "1,23,456"], [1336.5, 123456]),
        (["1 336", "2\u00a0040", "2\u202f750,5", "2'300"], [1336, 2040, 2750.5, 2300]),
        (["1.336E+03", "2.040E+03"], [1336, 2040]),
        (["1.2e3", "+5", " 12.0 ", "\uff11\uff12"], [1200, 5, 12, 12]),
    ],
)
def test_marks_are_settled_by_the_column(cells, expected, delimiter):
    reply = column(*cells, delimiter=delimiter)
    assert values(reply) == expected
    assert "decimal_mark_assumed" not in warnings(reply)


def test_marks_are_settled_by_other_columns():
    assert values(column("1.336", "2.040", beside="0,98")) == [1336, 2040]
    assert values(column("1.336", "2.040", beside="0.98")) == [1.336, 2.04]


def test_custom_is_followed_only_with_a_warning():
    for reply in (column("1.336", "2.040"), column("1,336", "2,040", delimiter=",")):
        assert values(reply) == [1336, 2040]
        assert "read as 1336" in warnings(reply)["decimal_mark_assumed"]


@pytest.mark.parametrize(
    "cells", [["1,336", "2,040"], ["1,5", "2.5", "1,336"], ["984.0", "1.336", "2.040"]]
)
def test_a_mark_in_real_doubt_names_the_option(cells):
    error = refusal(column, *cells)
    assert error.field == "series.decimal_mark"
    assert "336" in error.detail


def test_the_option_settles_it():
    assert values(column("1,336", "2,040", decimal_mark=".")) == [1336, 2040]
    assert values(column("1,336", "2,040", decimal_mark=",")) == [1.336, 2.04]


def test_one_column_with_decimal_commas():
    assert values(read("y\n0,1\nNA\n0,25\n", population=None)) == [0.1, None, 0.25]


def test_percentages_are_proportions():
    reply = column("1.5%", "0,7 %", population=None)
    assert values(reply) == [0.015, 0.007]


@pytest.mark.parametrize("cell", ["-3", "\u22123", "(3)", "3-"])
def test_negative_numbers_are_corrections(cell):
    reply = column("5", cell, "6")
    assert values(reply) == [5, None, 6]
    assert "2020-03-10" in warnings(reply)["negative_correction"]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "null", ".", "-", "X", "#N/A", "#VALUE!"])
def test_missing_is_not_zero(cell):
    assert values(column("5", cell, "0")) == [5, None, 0]


@pytest.mark.parametrize("cell", ["<5", "about 3", "nil", "inf", "1e999", "1,2,3", "12 34", "1_0"])
def test_anything_else_names_its_row_unless_the_window_leaves_it_out(cell):
    error = refusal(column, "5", "6", cell, "7")
    assert error.field == "series.value_column"
    assert f'row 4 (2020-03-11), "{cell}"' in error.detail
    assert values(column("5", "6", cell, "7", to="2020-03-10")) == [5, 6]


def test_a_note_after_the_last_number_ends_the_series():
    reply = column("5", "6", "no longer reported", *[""] * 9)
    assert values(reply) == [5, 6]
    assert "row 4" in warnings(reply)["text_ignored"]
