"""What is ambiguous, missing or too large is refused with its place and the flag that settles it."""

import contextlib
import zipfile

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import grand
from grand.files.sheets import grid
from tests.files.reading_helpers import counts, csv_file, read, workbook

HOLE = "time,calls | 9:00,2 | 9:30,4 | 10:30,8"
BLANK = "time,calls | 9:00,2 | 9:30,N/A | 10:00,8"
TWICE = "time,calls | 9:00,2 | 9:00,3 | 9:30,4"


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (
            "time,calls | 3/4/2024 9:00,1 | 3/4/2024 9:30,2",
            "row 2, column A.*--dates dmy",
            {"dates": "mdy"},
            [1, 2],
        ),
        (
            "time,calls,volume | 9:00,1,3 | 9:30,2,4",
            r"row 1.*B \('calls'\), C.*--column calls=",
            {"columns": {"calls": "VOLUME"}},
            [3, 4],
        ),
        (
            "time,answered | 9:00,1 | 9:30,2",
            "count of arrivals.*--column calls=",
            {"columns": {"calls": "B"}},
            [1, 2],
        ),
        (TWICE, "row 3, column A.*repeats the time 09:00 of row 2.*--repeats", {"repeats": "sum"}, [5, 4]),
        (TWICE, "--repeats first", {"repeats": "first"}, [2, 4]),
        (HOLE, "row 4.*30min from 10:00 is missing.*--missing", {"missing": "zero"}, [2, 4, 0, 8]),
        (HOLE, "--missing interpolate", {"missing": "interpolate"}, [2, 4, 6, 8]),
        (BLANK, "row 3, column B.*blank.*--missing", {"missing": "zero"}, [2, 0, 8]),
        (BLANK, "--missing interpolate", {"missing": "interpolate"}, [2, 5, 8]),
        (
            "time;calls | 9:00;1.250 | 9:30;1.500",
            "row 2, column B.*--decimal",
            {"decimal": "comma"},
            [1250, 1500],
        ),
        ("time,rate | 9:00,2 | 9:30,4", "row 1, column B.*--rate-per", {"rate_per": "min"}, [60, 120]),
        ("time,calls | 9:00,428", "row 2.*--row-length", {"row_length": "30min"}, [428]),
        (
            "period,calls | 1,5 | 2,6 | 3,9",
            "row 2, column A.*--row-length",
            {"row_length": "15min"},
            [5, 6, 9],
        ),
        (
            "time,calls | 2024-10-27 01:00,1 | 2024-10-27 01:00,2 | 2024-10-27 02:00,3",
            "row 3.*--timezone",
            {"timezone": "Europe/London"},
            [1, 2, 3],
        ),
    ],
)
def test_the_flag_that_a_message_names_settles_it(tmp_path, text, message, options, expected):
    path = csv_file(tmp_path, text)
    with pytest.raises(grand.InputError, match=message):
        read(path, "4min")
    source = read(path, "4min", **options)
    assert counts(source.queue) == expected
    assert bool(source.warnings) == ("missing" in options or "repeats" in options or "answered" in text)


@pytest.mark.parametrize(
    ("cells", "unit", "minutes"),
    [
        (("04:30:00", "05:00:00"), "min", 4.5),
        (("04:30:00", "05:00:00"), "h", 270),
        (("0.003125", "0.004"), "d", 4.5),
    ],
)
def test_handling_times_that_a_spreadsheet_may_have_changed(tmp_path, cells, unit, minutes):
    path = csv_file(tmp_path, "time,calls,aht | 9:00,1,{} | 9:30,1,{}".format(*cells))
    with pytest.raises(grand.InputError, match=f"row 2, column C.*--duration-unit {unit}"):
        read(path)
    assert read(path, duration_unit=unit).queue.service[0].mean == pytest.approx(minutes)


def test_a_handling_time_of_a_few_seconds_is_questioned(tmp_path):
    source = read(csv_file(tmp_path, "time,calls,aht | 9:00,1,4.5 | 9:30,1,4.5"), columns={"service": "aht"})
    assert source.queue.service.mean == 4.5 / 60
    assert "--duration-unit min" in source.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,calls,aht | 9:00,-3,60 | 9:30,1,60", "row 2, column B.*negative"),
        ("time,calls,aht | 9:00,inf,60 | 9:30,1,60", "row 2, column B.*Give a number"),
        ("time,calls,aht | 9:00,3,0 | 9:30,1,60", "row 2, column C.* is 0"),
        ("time,calls,aht | 9:00,3,60 | 25:30,1,60 | 10:00,1,60", "row 3, column A.*'25:30'"),
        ("time,calls,aht | 9:00,3,60 | ,1,60 | 10:00,1,60", "row 3, column A.*blank"),
        ("time,calls,aht | 9:00,3,60 | 9:30,1,60 | 10:00,1,60 | 10:10,1,60", "row 5.*inside the 30min"),
        ("time,calls,aht | 9:00,1,250,60 | 9:30,900,60", "row 2 has 4 cells under 3 headings"),
        ('time,calls,aht,note | 9:00,1,60,"a | 9:30,9,60,b | 10:00,9,60,c', "row 2 has a quotation mark"),
        ("time,calls | 9:00,3 | 9:30,1", "no column with the mean service time.*--service 4min"),
        ("time,aht,agents | 9:00,3,1 | 9:30,1,1", "count of arrivals"),
        ("calls,aht | 30,60 | 10,60", "no column with the time"),
        ("date,calls,aht | 2024-03-04,30,60 | 2024-03-05,10,60", "no column with the time"),
        ("time,calls", "no rows"),
        ("", "empty"),
        ("<!DOCTYPE html>\n<html><table></table></html>", "not a table"),
        ('{"calls": [1, 2]}', "not a table"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(grand.InputError, match=message):
        read(csv_file(tmp_path, text))


def test_two_sheets_need_a_choice_and_messages_name_the_sheet(tmp_path):
    def sheet(last):
        return [["time", "calls"], ["9:00", 1], ["9:30", last]]

    path = workbook(tmp_path, May=sheet(2), June=sheet("many"))
    with pytest.raises(grand.InputError, match=r"'May', 'June'.*--sheet"):
        read(path, "4min")
    assert (
        counts(read(path, "4min", sheet="may").queue) == counts(read(path, "4min", sheet=1).queue) == [1, 2]
    )
    with pytest.raises(grand.InputError, match=r"calls.xlsx, sheet 'June', row 3, column B"):
        read(path, "4min", sheet="June")
    with pytest.raises(grand.InputError, match="no sheet 'July'"):
        read(path, "4min", sheet="July")


@pytest.mark.parametrize("start", [b"", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89PNG\r\n"])
def test_a_binary_file_is_no_table(tmp_path, start):
    (tmp_path / "calls.csv").write_bytes(start + np.random.default_rng(0).bytes(5000))
    with pytest.raises(grand.InputError, match="not a table"):
        read(tmp_path / "calls.csv")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(grand.TooLargeError, match="limit of 256 MB"):
        read(tmp_path / "huge.csv")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BYTES", 2**20)
    path = workbook(tmp_path, Data=[["time", "calls"]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    with pytest.raises(grand.TooLargeError, match="unpacks to 2 MB"):
        read(path)


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_is_allocated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", 1)
    with pytest.raises(grand.TooLargeError, match="range of cells in use"):
        read(tmp_path / "far.xlsx")


CELLS = [
    *(
        "",
        "x",
        "0",
        "1",
        "2",
        "24",
        "900",
        "-1",
        "1e400",
        "1e14",
        "0.5",
        "1.250",
        "45365.5",
        "Total",
        "Mon",
        "Tue",
        "4min",
    ),
    *(
        "9:00",
        "9:30",
        "23:00",
        "0:00",
        "24:00",
        "9:00-9:00",
        "9-10",
        "04:00:00",
        "3/4/24",
        "2024-03-31",
        "1710414000",
    ),
    *("2024-03-31 01:00", "2024-10-27 01:00", "2024-03-31T02:00Z", "8999-12-31 23:00", "1901-01-01 00:00"),
]
HEADINGS = [
    "time",
    "date",
    "end",
    "hour",
    "calls",
    "rate",
    "aht",
    "agents",
    "Mon",
    "Tue",
    "9:00",
    "10:00",
    "x",
    "",
]
OPTIONS = {
    "service": ["4min", "gamma:scv=2"],
    "average": ["day", "week"],
    "day": ["Mon", "2024-03-31", "..Tue"],
    "missing": ["zero", "interpolate"],
    "repeats": ["sum", "first"],
    "timezone": ["Europe/London"],
    "row_length": ["30min", "2d"],
}


@st.composite
def tables(draw):
    headings = draw(st.sampled_from([["time", "calls"], ["date", "time", "calls"], ["time"], []]))
    headings = headings + draw(st.lists(st.sampled_from(HEADINGS), max_size=3))
    likely = {"time": CELLS[17:], "date": ["Mon", "2024-03-31", "2024-04-01", ""]}
    row = st.tuples(*(st.sampled_from(likely.get(h, CELLS[:7]) * 9 + CELLS) for h in headings))
    return " | ".join(map(",".join, [headings, *draw(st.lists(row, min_size=1, max_size=4))]))


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, deadline=None, derandomize=True)
@given(tables(), st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in OPTIONS.items()}))
def test_any_table_gives_a_queue_or_a_refusal(tmp_path_factory, text, options):
    with contextlib.suppress(grand.InputError, grand.TooLargeError):
        source = read(csv_file(tmp_path_factory.getbasetemp(), text), **options)
        assert sum(sum(counts(day.queue)) for day in source.days) == pytest.approx(
            sum(counts(source.queue)), abs=1e-3
        )
