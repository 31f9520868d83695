import csv
import io
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segmic2t._io.user_table import TableError, UserTable


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "people.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return UserTable(path, "name")

    return read


def column(typed, kind, cells):
    table = typed("name\tx\n" + "".join(f"a\t{cell}\n" for cell in cells))
    return [getattr(row, kind)("x") for row in table.rows]


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    separator=st.sampled_from("\t;,|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    title=st.sampled_from([[], [["sep=;"]], [["The name and age of all"], []], [["Name", "x"]]]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    mark=st.sampled_from(".,"),
    spelling=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d/%m/%Y", "%d-%b-%y"]),
)
def test_any_way_of_saving_gives_the_same_cells(
    typed, separator, encoding, ending, quoting, title, case, mark, spelling
):
    people = [("Zoë, B", 70.5, datetime(2020, 3, 1)), ("007", 8.125, datetime(2021, 1, 31))]
    rows = [
        [name, str(age).replace(".", mark), day.strftime(spelling)] for name, age, day in people
    ]
    header = map(case, ["name", "age (years)", "scan date"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([*title, header, rows[0], ["", "", ""], [], rows[1], ["c", "N/A"]])
    found = [
        (row.text("name"), row.number("age"), row.date("scan_date"))
        for row in typed(text.getvalue(), encoding).rows
    ]
    assert found == [*people, ("c", None, None)]


@pytest.mark.parametrize("text", ["name age\na 70,5\n", "name   scan day   age\na   3 May   70.5"])
def test_an_editor_may_have_turned_tabs_into_spaces(typed, text):
    assert [(row.text("name"), row.number("age")) for row in typed(text).rows] == [("a", 70.5)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "-"], [1.234, None]),
        (["1,234", "70,5"], [1.234, 70.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\u00a0234,5", "\u22121,5E-2", "0,125"], [1234.5, -0.015, 0.125]),
    ],
)
def test_numbers(typed, cells, values):
    assert column(typed, "number", cells) == values


def test_dates(typed):
    days = ["20200301", "2020/3/1", "01.03.20", "March 1st, 2020", "1. März 2020", "43891"]
    assert set(column(typed, "date", days)) == {datetime(2020, 3, 1)}
    moments = ["2020-03-01T15:30:00+01:00", "1 Mar 2020 2:30 PM", "2020/03/01 14:30:00.0 UTC"]
    assert set(column(typed, "date", moments)) == {datetime(2020, 3, 1, 14, 30)}


@pytest.mark.parametrize(
    ("kind", "cells", "cause"),
    [
        ("date", ["3/1/2020"], "day or the month"),
        ("date", ["3/1/2020", "2020/1/31", "13 May 2020"], "day or the month"),
        ("date", ["3/1/2020", "13/1/2020", "1/13/2020"], "day or the month"),
        ("date", ["2020-02-30"], "not a date"),
        ("date", ["2020"], "not a date"),
        ("number", ["1,234"], "1.234 or 1234"),
        ("number", ["89+"], "not a number"),
        ("number", ["inf"], "not a number"),
    ],
)
def test_a_doubtful_cell_is_named(typed, kind, cells, cause):
    with pytest.raises(TableError, match=rf"people.csv, line 2, column x: .*{cause}"):
        column(typed, kind, cells)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column name"),
        ("PK\3\4", "workbook"),
        ("name,age\na,70,5\n", "line 2 has 3 cells"),
        ("name sex age\na 70\n", "line 2 has 2 cells"),
        ('name,age\n"a,70\nb,71\n', "line 2: a quotation mark"),
        ("name,AGE,Age\na,70,71\n", "2 columns age"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(typed, text, cause):
    with pytest.raises(TableError, match=cause):
        typed(text).rows[0].number("age")
